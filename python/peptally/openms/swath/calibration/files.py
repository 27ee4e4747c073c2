"""OpenSwathWorkflow's calibration, from the files that it rests on to those that show it."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from peptally.experiments.dia.run import SwathRun
from peptally.io.files import atomic_output
from peptally.io.libraries.formats import read_library
from peptally.io.parameters.trafoxml import read_trafoxml, write_trafoxml
from peptally.io.text.tsv import write_tsv
from peptally.model.library import Library
from peptally.model.transformation import Transformation
from peptally.openms.swath.calibration.fitting import Calibration, calibrate
from peptally.openms.swath.request import Request

if TYPE_CHECKING:
    from peptally.openms.formats.chromatograms import ChromatogramWriter

References = tuple[Library | Transformation | None, Library | None]
"""The first anchors or pairs of times, and the nonlinear anchors."""


def read_references(request: Request) -> References:
    """The anchors' times are taken as they stand, even if those of the assays are minutes."""
    inputs = request.inputs
    reading = request.reading.model_copy(update={"retention_time_interpretation": "iRT"})
    second = (
        read_library(inputs.tr_irt_nonlinear, request.reading) if inputs.tr_irt_nonlinear else None
    )
    if inputs.rt_norm:
        return read_trafoxml(inputs.rt_norm), second
    return read_library(inputs.tr_irt, reading) if inputs.tr_irt else None, second


def calibrated(request: Request, references: References, run: SwathRun) -> Calibration:
    """Also corrects the m/z of `run`, if that is asked for."""
    calibration = calibrate(
        run,
        *references,
        settings=request.calibration,
        rt=request.normalization,
        windows=request.windows,
        extraction=request.extraction,
        scoring=request.scoring,
        with_chromatograms=request.outputs.irt_mzml is not None,
    )
    _write_evidence(request, calibration)
    return calibration


def _write_evidence(request: Request, calibration: Calibration) -> None:
    """These files stay when the analysis then finds nothing, since they may show why."""
    outputs = request.outputs
    if outputs.irt_trafo:
        write_trafoxml(outputs.irt_trafo, calibration.transformation)
    for path, table in (
        (outputs.debug_mz_file, calibration.mz_errors),
        (outputs.debug_im_file, calibration.mobility_pairs),
    ):
        if path and table is not None:
            with atomic_output(path) as scratch:
                write_tsv(scratch, table)
    if path := outputs.irt_mzml:
        with traces_to(path, request) as writer:
            for anchors, traces in calibration.chromatograms:
                writer.add_fragments(anchors, traces)


def traces_to(path: Path, request: Request) -> "AbstractContextManager[ChromatogramWriter]":
    from peptally.openms.formats.chromatograms import chromatogram_writer

    lossless = request.outputs.chromatogram_encoding == "lossless"
    return chromatogram_writer(path, request.run_file, request.run_id, lossless=lossless)
