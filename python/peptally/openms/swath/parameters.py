"""The parameters of `peptally OpenSwathWorkflow`."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from peptally import journal
from peptally.io.libraries.settings import LibrarySettings
from peptally.model.settings import Settings
from peptally.openms.command.parameters import File, Mount
from peptally.openms.command.tool import Tool, Values
from peptally.openms.swath.calibration.settings import (
    CalibrationSettings,
    RtNormalizationSettings,
    WindowSettings,
)
from peptally.openms.swath.settings import (
    OPENMS_EXTRACTION,
    OPENMS_SCORING,
    ExtractionSettings,
    ScoringSettings,
)
from peptally.openms.swath.unused_parameters import IDLE, PICKER

_LIBRARY = File("input", ("traML", "tsv", "pqp"))


class Inputs(Settings):
    spectra: Annotated[list[Path], File("input", ("mzML", "mzXML", "sqMass"))]
    """One run: a single file, or an mzML for each of its windows and one for MS1."""

    tr: Annotated[Path, _LIBRARY]
    """The library of assays."""

    tr_type: Literal["traML", "tsv", "pqp"] | None = None
    """Its format, if that is not to be detected."""

    tr_irt: Annotated[Path, _LIBRARY] | None = None
    """Assays that anchor the run's time to the library's scale."""

    tr_irt_nonlinear: Annotated[Path, _LIBRARY] | None = None
    """Many more anchors, which are sought near the times that -tr_irt or -rt_norm predicts."""

    rt_norm: Annotated[Path, File("input", ("trafoXML",))] | None = None
    """Pairs of run time and library time to fit, instead of seeking anchors."""

    swath_windows_file: Annotated[Path, File("input")] | None = None
    """A line of lower and upper m/z for each window, which replace the acquired limits."""

    split_file_input: bool = False
    """Read even a single file as one window."""

    enable_ipf: bool = True
    """Score each identifying transition of the library, so that IPF can tell peptidoforms apart."""

    use_elution_model_score: bool = False
    """Score how well an exponentially modified Gaussian fits the fragments' profiles."""

    read_options: Literal["normal", "cache", "cacheWorkingInMemory", "workingInMemory"] = "normal"
    """'normal' and 'workingInMemory' hold the run in memory. The other two keep it in
    -tempDirectory, and load a window at a time. Results are the same."""

    temp_directory: str = "/tmp" if os.name == "posix" else tempfile.gettempdir()
    """A folder with room for the run's peaks, uncompressed, if -readOptions is a cache."""

    batch_size: int = Field(1000, ge=0)
    """A thread holds the traces of at most this many assays at a time; 0 for no limit. Results do
    not depend on it."""


class Outputs(Settings):
    out_features: Annotated[Path, File("output", ("featureXML",))] | None = None
    """Where to write the peak groups with each of their traces. At least one of this, -out_tsv and
    -out_osw is required."""

    out_tsv: Annotated[Path, File("output", ("tsv",))] | None = None
    """Where to write them as a table for PyProphet."""

    out_osw: Annotated[Path, File("output", ("osw",))] | None = None
    """Where to write them with the library, as an SQLite file for PyProphet."""

    out_chrom: Annotated[Path, File("output", ("mzML", "sqMass"))] | None = None
    """Where to write the extracted chromatograms, as mzML or sqMass by the extension."""

    out_qc: Annotated[Path, File("output", ("json",))] | None = None
    """Where to write how often each charge occurs in MS1."""

    extra_rt_extraction_window: float = Field(0.0, ge=0)
    """Make the chromatograms of -out_chrom longer by this many seconds. No score changes."""

    chromatogram_encoding: Literal["numpress", "lossless"] = "numpress"
    """'numpress' keeps times to 0.05 s and intensities to about four digits, as OpenMS does."""

    irt_mzml: Annotated[Path, File("output", ("mzML", "sqMass"))] | None = None
    """Where to write the anchors' chromatograms."""

    irt_trafo: Annotated[Path, File("output", ("trafoXML",))] | None = None
    """Where to write the map from run time to library time, with its anchors."""

    debug_mz_file: Annotated[Path, File("output")] | None = None
    """Where to write a table of the anchors' fragments with their m/z errors."""

    debug_im_file: Annotated[Path, File("output")] | None = None
    """Where to write a table of the anchors' ions with their seen and their library mobility."""


def _defaults(settings: Settings, prefix: str = "") -> Iterator[tuple[str, object]]:
    """The values that were stated for `settings`, by their paths."""
    for name in sorted(settings.model_fields_set):
        if isinstance(value := getattr(settings, name), Settings):
            yield from _defaults(value, f"{prefix}{name}:")
        else:
            yield prefix + name, value


INPUTS = Mount(
    Inputs,
    renamed={
        "spectra": "in",
        "read_options": "readOptions",
        "temp_directory": "tempDirectory",
        "batch_size": "batchSize",
    },
    advanced=(
        "rt_norm",
        "split_file_input",
        "enable_ipf",
        "use_elution_model_score",
        "read_options",
        "temp_directory",
        "batch_size",
    ),
)

OUTPUTS = Mount(
    Outputs,
    renamed={
        "irt_mzml": "Debugging:irt_mzml",
        "irt_trafo": "Debugging:irt_trafo",
        "debug_mz_file": "Calibration:debug_mz_file",
        "debug_im_file": "Calibration:debug_im_file",
    },
    advanced=("out_qc", "extra_rt_extraction_window", "chromatogram_encoding"),
)

WINDOWS = Mount(
    WindowSettings, advanced=("min_upper_edge_dist", "matching_window_only", "sort_swath_maps")
)

EXTRACTION = Mount(
    ExtractionSettings,
    defaults=dict(_defaults(OPENMS_EXTRACTION)),
    advanced=(
        "use_ms1_ion_mobility",
        "ms1_isotopes",
        "ms1_isotope_spacing",
        "extraction_function",
        "edge_peaks",
    ),
)

CALIBRATION = Mount(
    CalibrationSettings,
    renamed={
        name: f"Calibration:{name}" for name in ("im_correction_function", "ms1_im_calibration")
    },
    advanced=tuple(CalibrationSettings.model_fields),
)

LIBRARY = Mount(
    LibrarySettings,
    "Library",
    "How the libraries are read.",
    renamed={"retention_time_interpretation": "retentionTimeInterpretation"},
)

NORMALIZATION = Mount(
    RtNormalizationSettings,
    "RTNormalization",
    "Which anchors are kept, and what is fitted to them.",
)

_FOLLOWS_MS1 = "Has no meaning here, since -enable_ms1 turns these scores on and off."

SCORING = Mount(
    ScoringSettings,
    "Scoring",
    "How peak groups are picked, scored and reported.",
    defaults=dict(_defaults(OPENMS_SCORING)),
    renamed={
        "picking": "TransitionGroupPicker",
        "picking:traces": "TransitionGroupPicker:PeakPickerMRM",
        "picking:integration": "TransitionGroupPicker:PeakIntegrator",
        "picking:integration:fit_emg": "TransitionGroupPicker:PeakIntegrator:fit_EMG",
        "spectra": "DIAScoring",
        "elution_model": "EMGScoring",
        "scores": "Scores",
    },
    omitted=("scores:use_elution_model_score",),
    reworded={
        "scores:use_ms1_correlation": _FOLLOWS_MS1,
        "scores:use_ms1_fullscan": _FOLLOWS_MS1,
        "scores:use_uis_scores": "Score the identifying transitions even with -enable_ipf false.",
    },
)


def _check_results(values: Values) -> str | None:
    outputs = values[OUTPUTS]
    if outputs.out_features or outputs.out_tsv or outputs.out_osw:
        return None
    return "-out_features, -out_tsv or -out_osw is required. Give at least one of them."


def _check_anchors(values: Values) -> str | None:
    inputs, outputs = values[INPUTS], values[OUTPUTS]
    first = inputs.tr_irt and not inputs.rt_norm
    any_anchors = first or inputs.tr_irt_nonlinear
    correcting = values[CALIBRATION].mz_correction_function != "none"
    lacking = {
        "-tr_irt_nonlinear": inputs.tr_irt_nonlinear and not (inputs.tr_irt or inputs.rt_norm),
        "-mz_correction_function": correcting and not any_anchors,
        "-Calibration:debug_mz_file": outputs.debug_mz_file and not any_anchors,
        "-Calibration:debug_im_file": outputs.debug_im_file and not any_anchors,
        "-Debugging:irt_mzml": outputs.irt_mzml and not first,
    }
    if not (flags := ", ".join(flag for flag, lacks in lacking.items() if lacks)):
        return None
    return f"{flags}: this needs anchors. Give -tr_irt, and no -rt_norm."


def _check_separations(values: Values) -> str | None:
    windows, calibration = values[WINDOWS], values[CALIBRATION]
    exclusive = [
        name for name in ("pasef", "sonar", "matching_window_only") if getattr(windows, name)
    ]
    if len(exclusive) > 1:
        return f"-{' and -'.join(exclusive)} each choose the windows in their own way. Give one."
    if values[SCORING].scores.use_sonar_scores and not windows.sonar:
        return "-Scoring:Scores:use_sonar_scores needs -sonar."
    if values[OUTPUTS].debug_im_file and calibration.irt_im_extraction_window < 0:
        return "-Calibration:debug_im_file needs an -irt_im_extraction_window of 0 or more."
    return None


def _check_cache(values: Values) -> str | None:
    folder = _cache(values[INPUTS])
    if folder is None or (os.access(folder, os.W_OK | os.X_OK) and folder.is_dir()):
        return None
    return f"-tempDirectory {folder}: this is no folder that you may write to. Name another."


def _cache(inputs: Inputs) -> Path | None:
    return Path(inputs.temp_directory) if inputs.read_options.startswith("cache") else None


def _scoring(values: Values) -> ScoringSettings:
    """With the switches that stand outside its section."""
    inputs, scoring = values[INPUTS], values[SCORING]
    switches = {
        "use_elution_model_score": inputs.use_elution_model_score,
        "use_uis_scores": inputs.enable_ipf or scoring.scores.use_uis_scores,
    }
    return scoring.model_copy(update={"scores": scoring.scores.model_copy(update=switches)})


def _run(values: Values) -> None:
    from peptally.openms.swath.request import Job, Sources, Targets
    from peptally.openms.swath.workflow import run_open_swath

    inputs, outputs = values[INPUTS], values[OUTPUTS]
    _warn_of_idle_flags(values)
    sources = Sources(
        spectra=inputs.spectra,
        split=inputs.split_file_input,
        windows=inputs.swath_windows_file,
        library=inputs.tr,
        library_kind="traml" if inputs.tr_type == "traML" else inputs.tr_type,
        anchors=inputs.tr_irt,
        nonlinear_anchors=inputs.tr_irt_nonlinear,
        time_pairs=inputs.rt_norm,
    )
    targets = Targets(
        featurexml=outputs.out_features,
        tsv=outputs.out_tsv,
        osw=outputs.out_osw,
        chromatograms=outputs.out_chrom,
        qc=outputs.out_qc,
        anchor_chromatograms=outputs.irt_mzml,
        trafo=outputs.irt_trafo,
        mz_errors=outputs.debug_mz_file,
        mobility_pairs=outputs.debug_im_file,
        extra_seconds=outputs.extra_rt_extraction_window,
        lossless=outputs.chromatogram_encoding == "lossless",
    )
    job = Job(
        sources,
        targets,
        reading=values[LIBRARY],
        windows=values[WINDOWS],
        calibration=values[CALIBRATION],
        normalization=values[NORMALIZATION],
        extraction=values[EXTRACTION],
        scoring=_scoring(values),
        cache=_cache(inputs),
        batch_size=inputs.batch_size,
        force=values.common.force,
        history=values.processing("Quantitation"),
    )
    run_open_swath(job)


def _warn_of_idle_flags(values: Values) -> None:
    inputs, outputs, calibration = values[INPUTS], values[OUTPUTS], values[CALIBRATION]
    if calibration.irt_im_extraction_window < 0 and calibration.ms1_im_calibration:
        journal.warn("ms1_im_calibration has no effect without -irt_im_extraction_window.")
    anchored = inputs.tr_irt_nonlinear or (inputs.tr_irt and not inputs.rt_norm)
    if calibration.irt_im_extraction_window >= 0 and not anchored:
        journal.warn("Ion mobility is not calibrated: that takes -tr_irt, and no -rt_norm.")
    if inputs.rt_norm and inputs.tr_irt:
        journal.warn("-tr_irt has no effect, because -rt_norm is given.")
    if outputs.extra_rt_extraction_window and not outputs.out_chrom:
        journal.warn("-extra_rt_extraction_window has no effect without -out_chrom.")


TOOL = Tool(
    "OpenSwathWorkflow",
    [
        INPUTS,
        OUTPUTS,
        WINDOWS,
        EXTRACTION,
        CALIBRATION,
        LIBRARY,
        NORMALIZATION,
        SCORING,
        IDLE,
    ],
    run=_run,
    checks=[_check_results, _check_anchors, _check_separations, _check_cache],
    force_help="Go on when the windows overlap or have gaps, or when those of -swath_windows_file "
    "reach beyond the acquired ones.",
    sections={
        "Debugging": "Files that show how the time scale was calibrated.",
        "Calibration": "Details of the calibration of m/z and ion mobility.",
    },
    aliases={
        "use_ms1_traces": "enable_ms1",
        "enable_uis_scoring": "enable_ipf",
        f"{PICKER}:PeakPickerChromatogram": f"{PICKER}:PeakPickerMRM",
    },
)
