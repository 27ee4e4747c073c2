"""Extraction, picking and scoring of one's own arrays, outside any job."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from peptally import _core
from peptally.arrays import Floats, Floats32, offsets_of
from peptally.errors import InputError
from peptally.jobs.settings import Overrides, load_settings
from peptally.model.library import ASSAY_SCHEMA, TRANSITION_SCHEMA, Library
from peptally.model.spectra import Peaks
from peptally.openms.swath.analysis import analyse_traces
from peptally.openms.swath.calibration.curves import TimeScales
from peptally.openms.swath.peak_groups import PeakGroups
from peptally.openms.swath.picking_settings import GroupPickingSettings
from peptally.openms.swath.settings import ExtractionSettings, ScoreSwitches, ScoringSettings
from peptally.openms.swath.traces import Traces

_TRACE_SCORES = (
    r"^(var_(ms1_)?xcorr_.*|var_(library|intensity|log_sn|norm_rt|ms1_mi)_.*|var_mi_(weighted_)?score"
    r"|sn_ratio|total_xic|delta_rt|peak_quality)$"
)


def extract_chromatograms(
    mz: Sequence[ArrayLike],
    intensity: Sequence[ArrayLike],
    targets: ArrayLike,
    *,
    width: float = 50.0,
    unit: Literal["ppm", "Th"] = "ppm",
    function: Literal["tophat", "bartlett"] = "tophat",
) -> Floats32:
    """The signal around each target in each spectrum, as an array of targets by spectra.

    Args:
        mz: One array per spectrum, in any order of m/z.
        intensity: Likewise.
        targets: The m/z values to extract.
        width: The full width of the window around each.
        unit: The unit of `width`.
        function: `tophat` sums the peaks strictly inside the window; `bartlett` weighs them by
            1 − |m/z − target| / half width.
    """
    given = {"mz_extraction_window": width, "mz_extraction_window_unit": unit}
    settings = load_settings(ExtractionSettings, None, given, extraction_function=function)
    masses = [_numbers(values, "each spectrum's mz") for values in mz]
    heights = [_numbers(values, "each spectrum's intensity") for values in intensity]
    counts = [len(values) for values in masses]
    if counts != [len(values) for values in heights]:
        raise InputError("mz and intensity must hold arrays of the same lengths.")
    flat = (np.concatenate([np.empty(0), *arrays]) for arrays in (masses, heights))
    peaks = Peaks(next(flat), next(flat), offsets_of(np.array(counts, dtype=np.int64))).sorted()
    spectra = _core.SpectrumMap()
    spectra.add(peaks, np.arange(len(counts)), range(len(counts)))

    centres = _numbers(targets, "targets")
    half_widths = np.broadcast_to(
        width / 2 if unit == "Th" else centres * width / 2e6, len(centres)
    )
    windows = [(mz, half, -np.inf, np.inf) for mz, half in zip(centres, half_widths, strict=True)]
    _, values, _ = spectra.extract(windows, settings.model_dump_json())
    traces = np.zeros((len(centres), len(counts)), dtype=np.float32)
    traces[:, np.flatnonzero(counts)] = values.reshape(len(centres), np.count_nonzero(counts))
    return traces


def pick_peak_groups(
    time: ArrayLike, intensity: ArrayLike, *, set: Overrides | None = None
) -> pl.DataFrame:
    """The stretches in which some traces rise together, from the highest down.

    Args:
        time: Seconds, rising.
        intensity: Traces by time points, or one trace.
        set: Settings by their dotted names, such as `{"traces.use_gauss": True}`.

    Returns:
        Per group `rt` (the apex), `left`, `right`, `area`, and `areas` (one per trace).
    """
    picking = load_settings(GroupPickingSettings, None, set)
    scoring = ScoringSettings.model_validate(
        {
            "stop_report_after_feature": -1,
            "picking": picking.model_dump(),
            "scores": dict.fromkeys(ScoreSwitches.model_fields, False),
        }
    )
    groups = _analyse(time, intensity, None, None, 0.0, scoring)
    return _with_areas(groups, ["peak_quality"] * picking.compute_peak_quality)


def score_peak_groups(
    time: ArrayLike,
    intensity: ArrayLike,
    library_intensity: ArrayLike,
    *,
    ms1_intensity: ArrayLike | None = None,
    expected_rt: float | None = None,
    set: Overrides | None = None,
) -> pl.DataFrame:
    """Pick the peak groups of one precursor's fragments and score them, the best first.

    Args:
        time: Seconds, rising.
        intensity: Fragments by time points.
        library_intensity: What is expected of each fragment.
        ms1_intensity: The precursor's isotopes by the same time points.
        expected_rt: Seconds. The time score is the distance from it over the length of `time`.
        set: Picking settings, as for `pick_peak_groups`.

    Returns:
        The columns of `pick_peak_groups`, `score` (by which the rows are sorted), and the
        chromatogram, library, time and MS1 trace scores under the names of OpenSWATH.
    """
    with_ms1, seconds = ms1_intensity is not None, _numbers(time, "time")
    switches = {"use_ms1_correlation": with_ms1, "use_ms1_mi": with_ms1, "use_dia_scores": False}
    scoring = ScoringSettings.model_validate(
        {
            "stop_report_after_feature": -1,
            "rt_normalization_factor": (np.ptp(seconds) if len(seconds) else 0) or 1.0,
            "picking": load_settings(GroupPickingSettings, None, set).model_dump(),
            "scores": {**switches, "use_rt_score": expected_rt is not None},
        }
    )
    groups = _analyse(
        time, intensity, ms1_intensity, library_intensity, expected_rt or 0.0, scoring
    )
    return _with_areas(groups, [pl.col("quality").alias("score"), pl.col(_TRACE_SCORES)])


def _analyse(
    time: ArrayLike,
    fragments: ArrayLike,
    isotopes: ArrayLike | None,
    library_intensity: ArrayLike | None,
    rt: float,
    scoring: ScoringSettings,
) -> PeakGroups:
    seconds = _numbers(time, "time")
    if (np.diff(seconds) <= 0).any():
        raise InputError("time must rise from point to point. Sort the points.")
    traces = _traces(seconds, fragments, "intensity")
    count = len(traces.offsets) - 1
    expected = _numbers(
        np.ones(count) if library_intensity is None else library_intensity, "library_intensity"
    )
    if len(expected) != count or not count:
        raise InputError(f"There are {count} traces and {len(expected)} library intensities.")
    assay = pl.DataFrame([{"mz": 1.0, "rt": float(_numbers([rt], "expected_rt")[0])}], ASSAY_SCHEMA)
    flags = {"assay": 0, "mz": 1.0, "detecting": True, "quantifying": True}
    transitions = pl.DataFrame([{**flags, "intensity": x} for x in expected], TRANSITION_SCHEMA)
    ms1 = _traces(
        seconds, np.empty((0, len(seconds))) if isotopes is None else isotopes, "ms1_intensity"
    )
    return analyse_traces(traces, ms1, Library(assay, transitions), TimeScales.identity(), scoring)


def _traces(seconds: Floats, values: ArrayLike, name: str) -> Traces:
    matrix = _numbers(values, name, dimensions=2)
    if matrix.shape[1] != len(seconds):
        raise InputError(f"{name} must have a row per trace with {len(seconds)} points, like time.")
    offsets = np.arange(len(matrix) + 1) * len(seconds)
    return Traces(np.tile(seconds, len(matrix)), matrix.astype(np.float32).ravel(), offsets)


def _numbers(values: ArrayLike, name: str, dimensions: int = 1) -> Floats:
    try:
        array = np.array(values, dtype=np.float64, ndmin=dimensions)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != dimensions or not np.isfinite(array).all():
        raise InputError(f"{name} must be a {dimensions}-dimensional array of finite numbers.")
    return array


def _with_areas(groups: PeakGroups, more: Sequence[str | pl.Expr]) -> pl.DataFrame:
    fragments = groups.parts.drop_nulls("transition")
    areas = fragments.group_by("feature", maintain_order=True).agg("area")["area"]
    return groups.features.select(
        "rt", "left", "right", pl.col("intensity").alias("area"), areas.alias("areas"), *more
    )
