"""Isolation windows: their limits, whether they tile the m/z axis, and which assays they hold."""

from dataclasses import replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.model.arrays import Floats, Ints
from peptally.swath.calibration_settings import WindowSettings
from peptally.swath.run import SwathRun

_TOLERANCE = 0.01  # Th


def sorted_by_upper_limit(run: SwathRun) -> SwathRun:
    order = np.argsort(run.windows["upper"].to_numpy(), kind="stable")
    return replace(run, windows=run.windows[order], maps=[run.maps[i] for i in order])


def limits_outside(windows: pl.DataFrame, limits: pl.DataFrame) -> list[str]:
    """A finding for each row of `limits` that reaches beyond its acquired window, if known."""
    both = limits.with_columns(start=windows["lower"], end=windows["upper"])
    start, end = pl.col("start"), pl.col("end")
    beyond = (pl.col("lower") < start - _TOLERANCE) | (pl.col("upper") > end + _TOLERANCE)
    return [
        f"line {line}: {_span(lower, upper)} reaches outside the acquired {_span(*acquired)}."
        for line, lower, upper, *acquired in both.filter(beyond & (start < end))
        .select("line", "lower", "upper", "start", "end")
        .rows()
    ]


def gaps_and_overlaps(windows: pl.DataFrame, settings: WindowSettings) -> list[str]:
    """A finding for each size of gap or overlap between neighbours."""
    if settings.matching_window_only:
        return []
    spans = windows.sort("lower", "upper").select("lower", "upper").to_numpy()
    gaps = spans[1:, 0] - (spans[:-1, 1] - settings.min_upper_edge_dist)
    faulty = np.flatnonzero(np.abs(gaps) > _TOLERANCE)
    _, first, counts = np.unique(gaps[faulty].round(2), return_index=True, return_counts=True)
    return [
        f"the windows {_span(*spans[i])} and {_span(*spans[i + 1])} "
        f"{'leave a gap of' if gaps[i] > 0 else 'overlap by'} {abs(gaps[i]):.4g} Th"
        + (f", as do {count - 1} more pair(s)." if count > 1 else ".")
        for i, count in sorted(zip(faulty[first], counts, strict=True))
    ]


def assign_assays(windows: pl.DataFrame, mz: Floats, settings: WindowSettings) -> list[Ints]:
    """For each window, the ascending rows of the precursors `mz` that are sought in it."""
    rows = accepted_rows(windows, mz, settings.min_upper_edge_dist)
    if settings.matching_window_only:
        rows = _nearest_only(rows, windows["centre"].to_numpy(), mz)
    placed = np.zeros(len(mz), dtype=np.bool_)
    for held in rows:
        placed[held] = True
    if not placed.any():
        raise EmptyResultError(
            f"None of the {len(mz)} assays lies in an isolation window: {ranges(windows, mz)}. "
            "Check that the library is meant for this run, and min_upper_edge_dist."
        )
    if lost := int((~placed).sum()):
        say = journal.warn if lost > len(mz) / 2 else journal.note
        say(f"{lost} of {len(mz)} assays lie in no window and are left out: {ranges(windows, mz)}.")
    return rows


def accepted_rows(windows: pl.DataFrame, mz: Floats, min_upper_edge_dist: float) -> list[Ints]:
    """Per window, the rows with lower < m/z < upper and upper − m/z ≥ `min_upper_edge_dist`."""
    order = np.argsort(mz)
    ascending, upper = mz[order], windows["upper"].to_numpy()
    starts = np.searchsorted(ascending, windows["lower"].to_numpy(), side="right")
    ends = np.searchsorted(ascending, upper)
    return [
        np.sort(order[start:end][limit - ascending[start:end] >= min_upper_edge_dist])
        for start, end, limit in zip(starts, ends, upper, strict=True)
    ]


def ranges(windows: pl.DataFrame, mz: Floats) -> str:
    """Words that set the precursors beside the windows."""
    if windows.is_empty() or not len(mz):
        return f"there are {len(mz)} precursors and {windows.height} windows"
    covered = _span(windows["lower"].to_numpy().min(), windows["upper"].to_numpy().max())
    return f"the precursors span m/z {_span(mz.min(), mz.max())}, the windows {covered}"


def _nearest_only(rows: list[Ints], centres: Floats, mz: Floats) -> list[Ints]:
    nearest, least = np.full(len(mz), -1), np.full(len(mz), np.inf)
    for window, held in enumerate(rows):
        distance = np.abs(mz[held] - centres[window])
        nearer = distance < least[held]
        nearest[held[nearer]], least[held[nearer]] = window, distance[nearer]
    return [held[nearest[held] == window] for window, held in enumerate(rows)]


def _span(lower: float, upper: float) -> str:
    return f"{lower:.7g}–{upper:.7g}"
