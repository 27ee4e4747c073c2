"""Whether a run and a library have what a call of OpenSwathWorkflow asks of them."""

from dataclasses import replace

from peptally import journal
from peptally.errors import SettingsError
from peptally.experiments.dia.run import SwathRun
from peptally.model.library import Library
from peptally.openms.swath.request import Request
from peptally.openms.swath.settings import OPENMS_EXTRACTION

_CONVERT = "Convert the run with the mobility scans of each frame combined into one spectrum"


def needs_mobility(request: Request) -> bool:
    return bool(_mobility_flags(request) or _ms1_mobility_flags(request))


def fitted_to(request: Request, library: Library, run: SwathRun) -> Request:
    """The request, less what its inputs give no occasion for. What they cannot give is an error."""
    _check_ms1(request, run)
    _check_mobility(request, library, run)
    extraction, scoring, name = request.extraction, request.scoring, request.run_file
    in_ms1 = extraction.enable_ms1 and extraction.use_ms1_ion_mobility
    if needs_mobility(request) and in_ms1 and run.ms1 is not None and not run.ms1.has_mobility():
        journal.warn(f"{name} has no ion mobility in MS1. Give -use_ms1_ion_mobility false.")
        extraction = extraction.model_copy(update={"use_ms1_ion_mobility": False})
    if request.windows.sonar:
        if extraction.ms1_isotopes not in (0, OPENMS_EXTRACTION.ms1_isotopes):
            journal.warn("-ms1_isotopes has no effect: -sonar takes the monoisotopic peak alone.")
        extraction = extraction.model_copy(update={"ms1_isotopes": 0})
    if library.identifying.is_empty():
        scores = scoring.scores.model_copy(update={"use_uis_scores": False})
        scoring = scoring.model_copy(update={"scores": scores})
    return replace(request, extraction=extraction, scoring=scoring)


def _check_ms1(request: Request, run: SwathRun) -> None:
    name, ms1 = request.run_file, request.extraction.enable_ms1
    if not run.maps and not (ms1 and request.scoring.picking.use_precursors):
        raise SettingsError(
            f"{name} has only MS1 spectra. To seek the precursors in those, give "
            "-enable_ms1 true and -Scoring:TransitionGroupPicker:use_precursors."
        )
    if run.ms1 is None and ms1:
        journal.warn(f"{name} has no MS1 spectra to score. Give -enable_ms1 false.")


def _mobility_flags(request: Request) -> list[str]:
    asked = {
        "-ion_mobility_window": request.extraction.ion_mobility_window > 0,
        "-irt_im_extraction_window": request.calibration.irt_im_extraction_window >= 0,
        "-Scoring:Scores:use_ion_mobility_scores": request.scoring.scores.use_ion_mobility_scores,
    }
    return [flag for flag, is_given in asked.items() if is_given]


def _ms1_mobility_flags(request: Request) -> list[str]:
    extraction, calibration = request.extraction, request.calibration
    gated = extraction.enable_ms1 and extraction.use_ms1_ion_mobility
    calibrated = calibration.irt_im_extraction_window >= 0
    asked = {
        "-im_extraction_window_ms1": gated and extraction.im_extraction_window_ms1 > 0,
        "-Calibration:ms1_im_calibration": calibrated and calibration.ms1_im_calibration,
    }
    return [flag for flag, is_given in asked.items() if is_given]


def _check_mobility(request: Request, library: Library, run: SwathRun) -> None:
    if not needs_mobility(request):
        return
    surveys = [] if run.ms1 is None else [run.ms1]
    for flags, maps, level in (
        (_mobility_flags(request), run.maps or surveys, "MS2" if run.maps else "MS1"),
        (_ms1_mobility_flags(request), surveys, "MS1"),
    ):
        if flags and not all(each.has_mobility() for each in maps if len(each.times())):
            raise SettingsError(
                f"{', '.join(flags)}: the {level} peaks of {request.run_file} have no ion "
                f"mobility. {_CONVERT}, or leave that out."
            )
    if lacking := library.assays["mobility"].null_count():
        journal.warn(
            f"{lacking} of {library.assays.height} assays have no ion mobility, so peaks of any "
            "mobility count for them. Give each a PrecursorIonMobility."
        )
