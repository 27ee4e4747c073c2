"""OpenSwathWorkflow's calibration, from the files that it rests on to those that show it."""

from dataclasses import dataclass

from peptally.experiments.dia.run import SwathRun
from peptally.io.files import atomic_output
from peptally.io.libraries.formats import read_library
from peptally.io.parameters.trafoxml import read_trafoxml, write_trafoxml
from peptally.io.text.tsv import write_tsv
from peptally.model.library import Library
from peptally.model.transformation import Transformation
from peptally.openms.swath.calibration.fitting import Calibration, calibrate, calibrate_from_pairs
from peptally.openms.swath.request import Job


@dataclass(frozen=True)
class References:
    first: Library | Transformation | None
    nonlinear: Library | None


def read_references(job: Job) -> References:
    """The anchors' times are taken as they stand, even if those of the assays are minutes."""
    sources = job.sources
    reading = job.reading.model_copy(update={"retention_time_interpretation": "iRT"})
    second = (
        read_library(sources.nonlinear_anchors, job.reading) if sources.nonlinear_anchors else None
    )
    if sources.time_pairs:
        return References(read_trafoxml(sources.time_pairs), second)
    return References(read_library(sources.anchors, reading) if sources.anchors else None, second)


def calibrated(job: Job, references: References, run: SwathRun, run_id: int) -> Calibration:
    """Also corrects the m/z of `run`, if that is asked for."""
    if references.first is None:
        calibration = calibrate_from_pairs(None, job.normalization)
    else:
        calibration = calibrate(
            run,
            references.first,
            references.nonlinear,
            settings=job.calibration,
            rt=job.normalization,
            windows=job.windows,
            extraction=job.extraction,
            scoring=job.scoring,
            with_chromatograms=job.targets.anchor_chromatograms is not None,
        )
    _write_evidence(job, calibration, run_id)
    return calibration


def _write_evidence(job: Job, calibration: Calibration, run_id: int) -> None:
    """These files stay when the analysis then finds nothing, since they may show why."""
    targets = job.targets
    if targets.trafo:
        write_trafoxml(targets.trafo, calibration.transformation)
    for path, table in (
        (targets.mz_errors, calibration.mz_errors),
        (targets.mobility_pairs, calibration.mobility_pairs),
    ):
        if path and table is not None:
            with atomic_output(path) as scratch:
                write_tsv(scratch, table)
    if path := targets.anchor_chromatograms:
        from peptally.openms.formats.chromatograms import chromatogram_writer

        file = job.sources.spectra[0]
        with chromatogram_writer(path, file, run_id, lossless=targets.lossless) as writer:
            for anchors, traces in calibration.chromatograms:
                writer.add_fragments(anchors, traces)
