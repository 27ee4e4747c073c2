"""OpenSwathWorkflow: from one DIA run and a library to files of scored peak groups."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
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
from peptally.io.libraries.formats import read_library
from peptally.io.prefetch import mapped_ahead
from peptally.io.spectra.map_cache import disk_maps
from peptally.model.library import Library
from peptally.openms.formats.swath_tsv import swath_tsv_writer
from peptally.openms.swath.analysis import Fragments, analyse_window, extract_assays
from peptally.openms.swath.calibration.curves import TimeScales
from peptally.openms.swath.calibration.files import calibrated, read_references
from peptally.openms.swath.calibration.mobility_correction import with_mobilities
from peptally.openms.swath.checks import fitted_to, needs_mobility
from peptally.openms.swath.inputs import load_run
from peptally.openms.swath.peak_groups import PeakGroups
from peptally.openms.swath.qc import charge_distribution
from peptally.openms.swath.request import Job
from peptally.openms.swath.windows import Placement, assign_assays

if TYPE_CHECKING:
    from peptally.openms.formats.chromatograms import ChromatogramWriter

_Writer = Callable[[PeakGroups, pl.Series], None]


@dataclass(frozen=True)
class _Search:
    job: Job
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
        if not self.job.extraction.enable_ms1:
            return None
        return self.run.surveys_around(assays.assays["mz"].to_numpy(), _isotopes_in_view(self.job))

    def analyse(self, placement: Placement) -> PeakGroups:
        job, assays = self.job, self.assays(placement.rows)
        return analyse_window(
            self.fragments(placement),
            self.surveys(assays),
            assays,
            self.scales,
            job.extraction,
            job.scoring,
            job.batch_size,
        )


def run_open_swath(job: Job) -> None:
    sources = job.sources
    with journal.timed("libraries"):
        library = read_library(sources.library, job.reading, sources.library_kind)
        references = read_references(job)
    with ExitStack() as outputs:
        with journal.timed("spectra"):
            run = _load(job)
        job = fitted_to(job, library, run)
        windows = _windows(job, library, run)
        if job.targets.qc:
            _write_qc(outputs.enter_context(atomic_output(job.targets.qc)), run)
        with journal.timed("calibration"):
            calibration = calibrated(job, references, run, _run_id(job))
        if run.ms1 is not None and job.extraction.enable_ms1 and _needs_whole_surveys(job):
            run = replace(run, ms1=run.ms1.load())
        search = _Search(job, library, run, calibration.scales, calibration.mobility_line, windows)
        outputs.enter_context(outputs_together())
        with journal.timed("analysis and writing"):
            features = _write(search, outputs)
    journal.note(
        f"Wrote {features:,} peak groups of a library of {library.assays.height:,} assays."
    )


def _load(job: Job) -> SwathRun:
    sources = job.sources
    with_ms1 = job.extraction.enable_ms1 or job.calibration.ms1_im_calibration
    return load_run(
        sources.spectra,
        sources.split,
        sources.windows,
        job.windows,
        job.force,
        with_ms1 or job.targets.qc is not None,
        with_mobility=needs_mobility(job),
        new_map=disk_maps(job.cache) if job.cache else _core.SpectrumMap,
    )


def _isotopes_in_view(job: Job) -> int:
    return max(job.extraction.ms1_isotopes, job.scoring.spectra.dia_nr_isotopes)


def _needs_whole_surveys(job: Job) -> bool:
    """Whether a result rests on more of an MS1 spectrum than the part around the precursors."""
    extraction, spectra = job.extraction, job.scoring.spectra
    widths = (
        (extraction.mz_extraction_window_ms1, extraction.mz_extraction_window_ms1_unit),
        (spectra.dia_extraction_window, spectra.dia_extraction_unit),
    )
    return (
        extraction.edge_peaks == "openms"
        or job.scoring.spectrum_addition_method == "resample"
        or any(width > (1 if unit == "Th" else 500) for width, unit in widths)
    )


def _write_qc(path: Path, run: SwathRun) -> None:
    charges = {} if run.ms1 is None else charge_distribution(run.ms1.load(), run.ms1_profile)
    path.write_text(json.dumps({"ChargeDistributionMS1": list(charges.items())}, indent=2) + "\n")


def _windows(job: Job, library: Library, run: SwathRun) -> list[Placement]:
    """Each has its assays in the order of their IDs. In a run of MS1 alone, one has all."""
    by_id = library.assays["id"].arg_sort().to_numpy().astype(np.int64)
    if not run.maps:
        return [Placement(by_id, ())]
    found = assign_assays(run.windows, library.assays["id", "mz", "mobility"][by_id], job.windows)
    return [replace(placement, rows=by_id[placement.rows]) for placement in found]


def _write(search: _Search, outputs: ExitStack) -> int:
    """Each window is written while the next is analysed. Returns the number of peak groups."""
    targets, count = search.job.targets, 0
    writers, traces = list(map(outputs.enter_context, _feature_writers(search))), None
    if targets.chromatograms:
        from peptally.openms.formats.chromatograms import chromatogram_writer

        file, run_id = search.job.sources.spectra[0], _run_id(search.job)
        writer = chromatogram_writer(targets.chromatograms, file, run_id, lossless=targets.lossless)
        traces = outputs.enter_context(writer)
    # A second window keeps the cores busy while Python prepares one. From a cache, it costs memory.
    ahead = 1 if search.job.cache else 2
    for done, groups in enumerate(mapped_ahead(search.analyse, search.windows, ahead)):
        if groups.features.height:
            ids = pl.int_range(groups.features.height, eager=True) + _run_id(search.job) + count + 1
            for write in writers:
                write(groups, ids)
        if traces:
            _write_chromatograms(search, search.windows[done], traces)
        count += groups.features.height
        journal.progress("Scoring", (done + 1) / len(search.windows))
    if not count:
        raise EmptyResultError(f"No peak group was found: {_why_nothing(search)}")
    return count


def _run_id(job: Job) -> int:
    """Features are numbered on from it, so that those of different runs can share a table."""
    digest = hashlib.blake2b(os.fsencode(job.sources.spectra[0]), digest_size=8).digest()
    return (int.from_bytes(digest) >> 2) + 1


def _feature_writers(search: _Search) -> Iterator[AbstractContextManager[_Writer]]:
    job, targets = search.job, search.job.targets
    file = os.fsencode(job.sources.spectra[0]).decode(errors="replace")
    if targets.featurexml:
        from peptally.openms.formats.featurexml import featurexml_writer

        yield featurexml_writer(targets.featurexml, _run_id(job), job.history)
    if targets.tsv:
        yield swath_tsv_writer(
            targets.tsv,
            file,
            ms1=job.extraction.enable_ms1,
            sonar=job.windows.sonar,
            ipf=job.scoring.scores.use_uis_scores,
        )
    if targets.osw:
        from peptally.openms.formats.osw import osw_writer

        yield osw_writer(targets.osw, search.library, job.sources.library, file, _run_id(job))


def _write_chromatograms(
    search: _Search, placement: Placement, writer: "ChromatogramWriter"
) -> None:
    settings, assays = search.job.extraction, search.assays(np.sort(placement.rows))
    if settings.rt_extraction_window >= 0:
        wider = settings.rt_extraction_window + search.job.targets.extra_seconds
        settings = settings.model_copy(update={"rt_extraction_window": wider})
    if (ms1 := search.surveys(assays)) is not None:
        mz, traces = extract_assays(ms1, assays, search.scales, settings, precursors=True)
        writer.add_precursors(assays, mz, traces)
    if (spectra := search.fragments(placement)) is not None:
        writer.add_fragments(assays, extract_assays(spectra, assays, search.scales, settings)[1])


def _why_nothing(search: _Search) -> str:
    """Names the first step that leaves nothing."""
    job, has_points, has_signal = search.job, False, False
    if job.scoring.stop_report_after_feature == 0:
        return "-Scoring:stop_report_after_feature is 0. Give a higher number, or -1."
    for placement in search.windows:
        assays, ms1 = search.assays(placement.rows), not placement.windows
        if (spectra := search.surveys(assays) if ms1 else search.fragments(placement)) is not None:
            _, traces = extract_assays(
                spectra, assays, search.scales, job.extraction, precursors=ms1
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
