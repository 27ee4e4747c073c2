"""A DIA run from its files, with its windows checked."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally import _core, journal
from peptally.errors import InputError, file_error
from peptally.experiments.dia.run import SwathRun, UnusableSpectraError, collect_run
from peptally.io.parameters.swath_windows import read_swath_windows
from peptally.io.spectra import read_spectra
from peptally.model.spectra import Spectra
from peptally.model.spectrum_store import NewStore
from peptally.openms.swath.calibration.settings import WindowSettings
from peptally.openms.swath.windows import (
    gaps_and_overlaps,
    limits_outside,
    mobility_table,
    sorted_by_upper_limit,
)


def load_run(
    paths: Sequence[Path],
    split: bool,
    windows_file: Path | None,
    settings: WindowSettings,
    force: bool,
    with_ms1: bool,
    *,
    with_mobility: bool = False,
    new_map: NewStore = _core.SpectrumMap,
) -> SwathRun:
    """One run, from one file or from a file per window. Several `paths` imply `split`."""
    limits = read_swath_windows(windows_file) if windows_file else None
    split = split or len(paths) > 1
    wanted = pl.col("level").is_between(1 if with_ms1 else 2, 2)
    batches = (
        read_spectra(path, wanted, with_mobility=with_mobility, traced=True) for path in paths
    )
    run = _joined(
        paths,
        [_read(path, own, split, force, new_map) for path, own in zip(paths, batches, strict=True)],
        force,
    )
    if not run.maps and run.ms1 is None:
        advice = "" if with_ms1 else " To analyse MS1 alone, set enable_ms1 and use_precursors."
        raise file_error(paths[0], f"there are no MS2 spectra in it.{advice}")
    if windows_file and limits is not None:
        run = sorted_by_upper_limit(run) if settings.sort_swath_maps else run
        run = _with_limits(run, windows_file, limits, force)
    if lines := mobility_table(run.windows):
        journal.note("\n  ".join([f"{paths[0].name} has windows in m/z and ion mobility:", *lines]))
    _check_windows(run.windows, windows_file or paths[0], settings, force)
    surveys = "" if run.ms1 is None else f" and {len(run.ms1.times())} MS1 spectra"
    fragments = sum(len(spectra.times()) for spectra in run.maps)
    journal.note(f"{paths[0].name}: {fragments} MS2 spectra in {len(run.maps)} windows{surveys}.")
    return run


def _read(
    path: Path, batches: Iterable[Spectra], split: bool, force: bool, new_map: NewStore
) -> SwathRun:
    try:
        run = collect_run(batches, split=split, new_map=new_map)
    except UnusableSpectraError as problem:
        raise file_error(path, str(problem)) from None
    _object(path, list(run.mixed), "Its quantities would be wrong.", force)
    repeats = [
        f"several spectra of the window at m/z {centre:.7g} have the time {repeated[0]:g} s."
        for centre, times in zip(run.windows["centre"], (m.times() for m in run.maps), strict=True)
        if len(repeated := times[1:][np.diff(times) == 0])
    ]
    advice = "If they are ion mobility scans, combine those of a frame when converting the run."
    _object(path, repeats, advice, force)
    return run


def _joined(paths: Sequence[Path], parts: list[SwathRun], force: bool) -> SwathRun:
    surveys = [i for i, part in enumerate(parts) if part.ms1 is not None]
    if len(surveys) > 1:
        finding = f"{len(surveys)} of the files hold MS1 spectra, and only this one would be used."
        _object(paths[surveys[-1]], [finding], "Give the files of one run at a time.", force)
    return replace(
        parts[surveys[-1] if surveys else 0],
        windows=pl.concat([part.windows for part in parts]),
        maps=[spectra for part in parts for spectra in part.maps],
    )


def _with_limits(run: SwathRun, path: Path, limits: pl.DataFrame, force: bool) -> SwathRun:
    if limits.height != run.windows.height:
        raise file_error(
            path,
            f"it lists {limits.height} windows, but the run has {run.windows.height}. "
            "Give one line for each MS2 window, and none for MS1.",
        )
    advice = (
        "Lines are matched to the windows in the order of acquisition or, with sort_swath_maps, "
        "by rising m/z."
    )
    _object(path, limits_outside(run.windows, limits), advice, force)
    return replace(run, windows=run.windows.with_columns(limits["lower"], limits["upper"]))


def _check_windows(
    windows: pl.DataFrame, source: Path, settings: WindowSettings, force: bool
) -> None:
    if centres := windows.filter(pl.col("upper") <= pl.col("lower"))["centre"].to_list():
        raise file_error(
            source,
            f"{len(centres)} of {windows.height} isolation windows have no width, the first at m/z "
            f"{centres[0]:.7g}. Give their limits as swath_windows_file.",
        )
    limited = windows.drop_nulls(["mobility_lower", "mobility_upper"]).height
    if settings.pasef and limited < windows.height:
        raise file_error(
            source,
            f"{windows.height - limited} of {windows.height} windows state no limits of ion "
            "mobility, which pasef needs. Give the run as one mzML in which the mobility scans of "
            "a frame are combined, or leave pasef out.",
        )
    if limited and not settings.pasef:
        journal.warn(f"The windows of {source} are limited in ion mobility. Set pasef to use that.")
    advice = (
        "Assays in a gap would be lost, and those in an overlap reported twice. Trim overlaps with "
        "min_upper_edge_dist or swath_windows_file; for PRM, set matching_window_only, and for "
        "diaPASEF or SONAR, pasef or sonar."
    )
    if settings.min_upper_edge_dist:
        edge = settings.min_upper_edge_dist
        advice = f"That is after taking min_upper_edge_dist = {edge:g} off each window. {advice}"
    _object(source, gaps_and_overlaps(windows, settings), advice, force)


def _object(path: Path, findings: list[str], advice: str, force: bool) -> None:
    """Stop at these findings or, with `force`, warn of them."""
    if not findings:
        return
    text = f"{file_error(path, findings)}\n{advice}"
    if not force:
        raise InputError(f"{text} To go on regardless, set force.")
    journal.warn(text)
