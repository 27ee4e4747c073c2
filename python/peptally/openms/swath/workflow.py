"""OpenSwathWorkflow: from one DIA run and a library to files of scored peak groups."""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from peptally import _core, journal
from peptally.arrays import Ints
from peptally.errors import EmptyResultError
from peptally.experiments.dia.run import SwathRun
from peptally.io.files import atomic_output, outputs_together
from peptally.io.libraries.formats import LibraryKind, read_library
from peptally.io.prefetch import mapped_ahead
from peptally.io.spectra.map_cache import disk_maps
from peptally.model.library import Library
from peptally.openms.formats.swath_tsv import swath_tsv_writer
from peptally.openms.swath.analysis import Fragments, analyse_window, extract_assays
from peptally.openms.swath.calibration.curves import TimeScales
from peptally.openms.swath.calibration.files import calibrated, read_references, traces_to
from peptally.openms.swath.calibration.mobility_correction import with_mobilities
from peptally.openms.swath.checks import fitted_to, needs_mobility
from peptally.openms.swath.inputs import load_run
from peptally.openms.swath.peak_groups import GroupWriter, PeakGroups
from peptally.openms.swath.qc import charge_distribution
from peptally.openms.swath.request import Request
from peptally.openms.swath.windows import Placement, assign_assays

if TYPE_CHECKING:
    from peptally.openms.formats.chromatograms import ChromatogramWriter


@dataclass(frozen=True)
class _Search:
    request: Request
    library: Library  # as it was read
    run: SwathRun
    scales: TimeScales
    mobility_line: tuple[float, float] | None
    windows: list[Placement]

    def assays(self, rows: Ints) -> Library:
        return with_mobilities(self.library.take(rows), self.mobility_line)

    def fragments(self, placement: Placement) -> Fragments | None:
        return placement.load(self.run) if placement.windows else None

    def surveys(self, assays: Library) -> _core.SpectrumMap | None:
        if not self.request.extraction.enable_ms1:
            return None
        return self.run.surveys_around(
            assays.assays["mz"].to_numpy(), _isotopes_in_view(self.request)
        )

    def analyse(self, placement: Placement) -> PeakGroups:
        request, assays = self.request, self.assays(placement.rows)
        return analyse_window(
            self.fragments(placement),
            self.surveys(assays),
            assays,
            self.scales,
            request.extraction,
            request.scoring,
            request.inputs.batch_size,
        )


def run_open_swath(request: Request) -> None:
    inputs = request.inputs
    kind: LibraryKind | None = "traml" if inputs.tr_type == "traML" else inputs.tr_type
    with journal.timed("libraries"):
        library = read_library(inputs.tr, request.reading, kind)
        references = read_references(request)
    with ExitStack() as stack:
        with journal.timed("spectra"):
            run = _load(request)
        request = fitted_to(request, library, run)
        windows = _windows(request, library, run)
        if request.outputs.out_qc:
            _write_qc(stack.enter_context(atomic_output(request.outputs.out_qc)), run)
        with journal.timed("calibration"):
            calibration = calibrated(request, references, run)
        if run.ms1 is not None and request.extraction.enable_ms1 and _needs_whole_surveys(request):
            run = replace(run, ms1=run.ms1.load())
        search = _Search(
            request, library, run, calibration.scales, calibration.mobility_line, windows
        )
        stack.enter_context(outputs_together())
        with journal.timed("analysis and writing"):
            features = _write(search, stack)
    journal.note(
        f"Wrote {features:,} peak groups of a library of {library.assays.height:,} assays."
    )


def _load(request: Request) -> SwathRun:
    inputs = request.inputs
    with_ms1 = request.extraction.enable_ms1 or request.calibration.ms1_im_calibration
    return load_run(
        inputs.spectra,
        inputs.split_file_input,
        inputs.swath_windows_file,
        request.windows,
        request.force,
        with_ms1 or request.outputs.out_qc is not None,
        with_mobility=needs_mobility(request),
        new_map=disk_maps(request.inputs.cache) if request.inputs.cache else _core.SpectrumMap,
    )


def _isotopes_in_view(request: Request) -> int:
    return max(request.extraction.ms1_isotopes, request.scoring.spectra.dia_nr_isotopes)


def _needs_whole_surveys(request: Request) -> bool:
    """Whether a result rests on more of an MS1 spectrum than the part around the precursors."""
    extraction, spectra = request.extraction, request.scoring.spectra
    widths = (
        (extraction.mz_extraction_window_ms1, extraction.mz_extraction_window_ms1_unit),
        (spectra.dia_extraction_window, spectra.dia_extraction_unit),
    )
    return (
        extraction.edge_peaks == "openms"
        or request.scoring.spectrum_addition_method == "resample"
        or any(width > (1 if unit == "Th" else 500) for width, unit in widths)
    )


def _write_qc(path: Path, run: SwathRun) -> None:
    charges = {} if run.ms1 is None else charge_distribution(run.ms1.load(), run.ms1_profile)
    path.write_text(json.dumps({"ChargeDistributionMS1": list(charges.items())}, indent=2) + "\n")


def _windows(request: Request, library: Library, run: SwathRun) -> list[Placement]:
    """Each has its assays in the order of their IDs. In a run of MS1 alone, one has all."""
    by_id = library.assays["id"].arg_sort().to_numpy().astype(np.int64)
    if not run.maps:
        return [Placement(by_id, ())]
    found = assign_assays(
        run.windows, library.assays["id", "mz", "mobility"][by_id], request.windows
    )
    return [replace(placement, rows=by_id[placement.rows]) for placement in found]


def _write(search: _Search, stack: ExitStack) -> int:
    """Each window is written while the next is analysed. Returns the number of peak groups.

    They go by window, assay ID as text, then rank. Their IDs count on from the run's, which comes
    from the first path of -in, and are the same in all formats.
    """
    outputs, count = search.request.outputs, 0
    writers, traces = list(map(stack.enter_context, _feature_writers(search))), None
    if outputs.out_chrom:
        traces = stack.enter_context(traces_to(outputs.out_chrom, search.request))
    # A second window keeps the cores busy while Python prepares one. From a cache, it costs memory.
    ahead = 1 if search.request.inputs.cache else 2
    for done, groups in enumerate(mapped_ahead(search.analyse, search.windows, ahead)):
        if groups.features.height:
            ids = (
                pl.int_range(groups.features.height, eager=True) + search.request.run_id + count + 1
            )
            for write in writers:
                write(groups, ids)
        if traces:
            _write_chromatograms(search, search.windows[done], traces)
        count += groups.features.height
        journal.progress("Scoring", (done + 1) / len(search.windows))
    if not count:
        raise EmptyResultError(f"No peak group was found: {_why_nothing(search)}")
    return count


def _feature_writers(search: _Search) -> Iterator[AbstractContextManager[GroupWriter]]:
    request, outputs = search.request, search.request.outputs
    file = os.fsencode(request.run_file).decode(errors="replace")
    if outputs.out_features:
        from peptally.openms.formats.featurexml import featurexml_writer

        yield featurexml_writer(outputs.out_features, request.run_id, request.history)
    if outputs.out_tsv:
        yield swath_tsv_writer(
            outputs.out_tsv,
            file,
            ms1=request.extraction.enable_ms1,
            sonar=request.windows.sonar,
            ipf=request.scoring.scores.use_uis_scores,
        )
    if outputs.out_osw:
        from peptally.openms.formats.osw import osw_writer

        yield osw_writer(outputs.out_osw, search.library, request.inputs.tr, file, request.run_id)


def _write_chromatograms(
    search: _Search, placement: Placement, writer: "ChromatogramWriter"
) -> None:
    settings, assays = search.request.extraction, search.assays(np.sort(placement.rows))
    if settings.rt_extraction_window >= 0:
        wider = settings.rt_extraction_window + search.request.outputs.extra_rt_extraction_window
        settings = settings.model_copy(update={"rt_extraction_window": wider})
    if (ms1 := search.surveys(assays)) is not None:
        mz, traces = extract_assays(ms1, assays, search.scales, settings, precursors=True)
        writer.add_precursors(assays, mz, traces)
    if (spectra := search.fragments(placement)) is not None:
        writer.add_fragments(assays, extract_assays(spectra, assays, search.scales, settings)[1])


def _why_nothing(search: _Search) -> str:
    """Names the first step that leaves nothing."""
    request, has_points, has_signal = search.request, False, False
    if request.scoring.stop_report_after_feature == 0:
        return "-Scoring:stop_report_after_feature is 0. Give a higher number, or -1."
    for placement in search.windows:
        assays, ms1 = search.assays(placement.rows), not placement.windows
        if (spectra := search.surveys(assays) if ms1 else search.fragments(placement)) is not None:
            _, traces = extract_assays(
                spectra, assays, search.scales, request.extraction, precursors=ms1
            )
            has_points |= len(traces.time) > 0
            has_signal |= bool(traces.intensity.any())
    if not has_points:
        expected = search.scales.to_run(search.library.assays["rt"].to_numpy())
        return (
            f"the assays are expected from {expected.min():.0f} to {expected.max():.0f} s, and no "
            "spectrum lies within -rt_extraction_window of them. Map the library's times to the "
            "run's with -tr_irt or -rt_norm, or give -rt_extraction_window -1."
        )
    if not has_signal:
        return (
            "every extracted chromatogram is zero. Check that the library is meant for this run, "
            "-mz_extraction_window and its unit, any -ion_mobility_window against the unit of the "
            "library's mobilities, and the retention time calibration."
        )
    return (
        "the chromatograms have signal, but picking keeps no peak in them. Check the section "
        "Scoring:TransitionGroupPicker: min_peak_width, minimal_quality and, if a window has fewer "
        "than 10 spectra in 200 s, PeakPickerMRM:noise_min_points."
    )
