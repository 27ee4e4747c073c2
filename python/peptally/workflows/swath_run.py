"""The two per-run stages of a DIA job: the search, and the second look at what the study found."""

import ctypes
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import file_error
from peptally.io.files import run_name
from peptally.io.prefetch import prefetched
from peptally.io.spectra import read_spectra
from peptally.model.arrays import Floats
from peptally.model.library import Library
from peptally.model.spectra import Spectra
from peptally.swath.acquisition import Segments, segments_of
from peptally.swath.consensus import Alignment
from peptally.swath.dia_settings import SearchSettings
from peptally.swath.run import SwathRun, UnusableSpectraError, collect_run
from peptally.swath.search import search_run
from peptally.swath.self_calibration import RunCalibration, calibrate_run

_FEWEST_SCANS_PER_WINDOW = 5
_CANDIDATES = 3
_LARGEST_READ_AHEAD = 250e6  # bytes of a file


class Loaded(NamedTuple):
    path: Path
    run: SwathRun
    segments: Segments


@dataclass(frozen=True)
class Searched:
    calibration: RunCalibration
    candidates: pl.DataFrame


def load_runs(paths: Sequence[Path], settings: SearchSettings) -> Iterator[Loaded]:
    """One by one. Small runs are read while the last is searched; large ones would crowd memory."""
    runs = (_load(path, settings) for path in paths)
    are_small = all(path.is_file() and path.stat().st_size < _LARGEST_READ_AHEAD for path in paths)
    yield from prefetched(runs) if are_small else runs
    # glibc keeps what the reading thread freed, where the next steps could not use it.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def search(
    loaded: Loaded,
    library: Library,
    settings: SearchSettings,
    *,
    standards: Library | None = None,
    given: RunCalibration | None = None,
) -> Searched | None:
    """Calibrate a run, unless that is `given`, and search it. None if it cannot be calibrated."""
    path, run, segments = loaded
    _report_windows(path, run, segments, library)
    calibration = given or calibrate_run(run, segments, library, settings)
    if calibration is None and standards:
        calibration = calibrate_run(run, segments, standards, settings)
        calibration = calibration and replace(calibration, on_standards=True)
    if calibration is None:
        return None
    calibration.correct(run)
    expected = calibration.to_run(library.assays["rt"].to_numpy())
    found = search_run(run, segments, library, expected, calibration.tolerances, _CANDIDATES)
    return Searched(calibration, found)


def look_again(
    library: Library,
    places: Floats,
    loaded: Loaded,
    calibration: RunCalibration,
    alignment: Alignment,
) -> pl.DataFrame | None:
    """Candidates with their fragments' areas, near the `places` that all runs agree on.

    None if the run's windows hold none of the library.
    """
    _, run, segments = loaded
    if not segments.assign(library.assays["mz"].to_numpy()):
        return None
    calibration.correct(run)
    tolerances = replace(calibration.tolerances, rt_reach=4 * alignment.spread)
    expected = alignment.from_reference(places)
    return search_run(run, segments, library, expected, tolerances, 2, with_fragments=True)


def _load(path: Path, settings: SearchSettings) -> Loaded:
    wanted = pl.col("level").is_between(1 if settings.use_ms1 else 2, 2)
    # The maps leave out spectra without peaks, of which a blank may have many.
    scans: list[int] = []

    def counted(batch: Spectra) -> Spectra:
        scans.append(int((batch.scans["level"] == 2).sum()))
        return batch.centroided()

    try:
        run = collect_run(map(counted, read_spectra(path, wanted)))
    except UnusableSpectraError as problem:
        raise file_error(path, str(problem)) from None
    if not any(len(spectra.times()) for spectra in run.maps):
        raise file_error(
            path, "it has no MS2 spectrum with peaks. Check its conversion, or leave the run out."
        )
    if sum(scans) < _FEWEST_SCANS_PER_WINDOW * len(run.maps):
        raise file_error(
            path,
            f"its {sum(scans):,} MS2 spectra have {len(run.maps):,} different isolation windows, "
            "so it is no DIA run, in which a few windows recur. Check the file.",
        )
    if not (run.windows["upper"] > run.windows["lower"]).all():
        raise file_error(
            path, "its isolation windows have no width. Convert it again, to mzML with msconvert."
        )
    return Loaded(path, run, segments_of(run))


def _report_windows(path: Path, run: SwathRun, segments: Segments, library: Library) -> None:
    mz = library.assays["mz"].to_numpy()[::2]
    inside = sum(map(len, segments.assign(mz).values()))
    windows = (
        f"{len(run.maps)} {'staggered ' * segments.staggered}windows from m/z "
        f"{segments.borders[0]:.1f} to {segments.borders[-1]:.1f}"
    )
    if not inside:
        raise file_error(
            path,
            f"it has {windows}, but the library's precursors lie from {mz.min():.1f} to "
            f"{mz.max():.1f}. Check that the library is meant for it.",
        )
    journal.note(f"{run_name(path)}: {windows}, holding {inside:,} of {len(mz):,} precursors.")


def describe(name: str, calibration: RunCalibration) -> str:
    tolerances = calibration.tolerances
    kind = "standards" if calibration.on_standards else "of its precursors"
    source = f"{calibration.anchors:,} {kind}" if calibration.anchors else "other runs"
    errors: Sequence[float] = [
        a + 700 * b for a, b in (calibration.ms2_error, calibration.ms1_error)
    ]
    return (
        f"{name}: calibrated on {source}. Peaks are {tolerances.peak_width:.1f} s wide and sought "
        f"within {tolerances.rt_reach or np.inf:.0f} s; fragments are {errors[0]:+.1f} ppm off and "
        f"sought within {tolerances.ms2_ppm:.1f}, precursors {errors[1]:+.1f} and "
        f"{tolerances.ms1_ppm:.1f}."
    )
