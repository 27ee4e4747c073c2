"""Isolation windows: their limits, whether they tile the m/z axis, and which assays they hold."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints
from peptally.errors import EmptyResultError, InputError
from peptally.experiments.dia.run import SwathRun
from peptally.openms.swath.analysis import Fragments
from peptally.openms.swath.calibration.settings import WindowSettings

_TOLERANCE = 0.01  # Th


@dataclass(frozen=True)
class Placement:
    """Assays that are sought in the same spectra: those of one window or, for SONAR, of several."""

    rows: Ints
    windows: tuple[int, ...]
    summed: bool = False

    def load(self, run: SwathRun) -> Fragments:
        if not self.summed:
            return run.maps[self.windows[0]].load()
        lower, upper = run.windows["lower"], run.windows["upper"]
        return [(run.maps[i].load(), lower[i], upper[i]) for i in self.windows]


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
    if settings.pasef or settings.sonar:
        reached = np.maximum.accumulate(spans[:-1, 1]) - settings.min_upper_edge_dist
        gaps = np.maximum(spans[1:, 0] - reached, 0)
    faulty = np.flatnonzero(np.abs(gaps) > _TOLERANCE)
    _, first, counts = np.unique(gaps[faulty].round(2), return_index=True, return_counts=True)
    return [
        f"the windows {_span(*spans[i])} and {_span(*spans[i + 1])} "
        f"{'leave a gap of' if gaps[i] > 0 else 'overlap by'} {abs(gaps[i]):.4g} Th"
        + (f", as do {count - 1} more pair(s)." if count > 1 else ".")
        for i, count in sorted(zip(faulty[first], counts, strict=True))
    ]


def assign_assays(
    windows: pl.DataFrame, assays: pl.DataFrame, settings: WindowSettings
) -> list[Placement]:
    """As `placements`, and tells of the assays that are in none."""
    found, count = placements(windows, assays, settings), assays.height
    placed = np.zeros(count, dtype=np.bool_)
    for placement in found:
        placed[placement.rows] = True
    spans = ranges(windows, assays, settings)
    if not placed.any():
        raise EmptyResultError(
            f"None of the {count} assays lies in an isolation window: {spans}. "
            "Check that the library is meant for this run, and min_upper_edge_dist."
        )
    if lost := int((~placed).sum()):
        say = journal.warn if lost > count / 2 else journal.note
        say(f"{lost} of {count} assays lie in no window and are left out: {spans}.")
    return found


def placements(
    windows: pl.DataFrame, assays: pl.DataFrame, settings: WindowSettings
) -> list[Placement]:
    """Where the assays are sought, in the order of the windows and with ascending rows."""
    mz = assays["mz"].to_numpy()
    rows = accepted_rows(windows, mz, settings.min_upper_edge_dist)
    if settings.sonar:
        return _blocks(windows, mz, np.unique(np.concatenate(rows)))
    if settings.pasef:
        rows = _by_mobility(rows, windows, assays)
    elif settings.matching_window_only:
        rows = _nearest_only(rows, windows["centre"].to_numpy(), mz)
    return [Placement(held, (window,)) for window, held in enumerate(rows) if len(held)]


def _blocks(windows: pl.DataFrame, mz: Floats, rows: Ints) -> list[Placement]:
    """SONAR: blocks of m/z as wide as the widest window, each with all windows that touch it."""
    lower, upper = windows["lower"].to_numpy(), windows["upper"].to_numpy()
    start, width = lower.min(), (upper - lower).max()
    borders = start + width * np.arange((upper.max() - start) // width + 2)
    block = np.searchsorted(borders, mz[rows], side="right") - 1
    return [
        Placement(rows[block == i], tuple(np.flatnonzero(touching).tolist()), summed=True)
        for i in np.unique(block)
        for touching in [(lower <= borders[i + 1]) & (upper >= borders[i])]
    ]


def _by_mobility(rows: list[Ints], windows: pl.DataFrame, assays: pl.DataFrame) -> list[Ints]:
    if len(lacking := assays.filter(pl.col("mobility").is_null())["id"]):
        raise InputError(
            f"pasef chooses windows by ion mobility, and {len(lacking)} of {assays.height} assays "
            f"have none, such as '{lacking[0]}'. Give each a PrecursorIonMobility."
        )
    mobility = assays["mobility"].to_numpy()
    low, high = windows["mobility_lower"].to_numpy(), windows["mobility_upper"].to_numpy()
    inside = [
        held[(low[i] < mobility[held]) & (mobility[held] < high[i])] for i, held in enumerate(rows)
    ]
    return _nearest_only(inside, (low + high) / 2, mobility)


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


def ranges(windows: pl.DataFrame, assays: pl.DataFrame, settings: WindowSettings) -> str:
    """Words that set the precursors beside the windows."""
    if windows.is_empty() or assays.is_empty():
        return f"there are {assays.height} precursors and {windows.height} windows"

    def beside(own: str, lower: str, upper: str) -> str:
        values = assays[own].to_numpy()
        covered = _span(windows[lower].to_numpy().min(), windows[upper].to_numpy().max())
        return f"{_span(values.min(), values.max())}, the windows {covered}"

    text = f"the precursors span m/z {beside('mz', 'lower', 'upper')}"
    if settings.pasef:
        text += f"; in mobility {beside('mobility', 'mobility_lower', 'mobility_upper')}"
    return text


def mobility_table(windows: pl.DataFrame) -> list[str]:
    """A line for each window that has limits of ion mobility."""
    limits = windows.select("lower", "upper", "mobility_lower", "mobility_upper").drop_nulls()
    return [f"m/z {_span(*row[:2])}, ion mobility {_span(*row[2:])}" for row in limits.rows()]


def _nearest_only(rows: list[Ints], centres: Floats, values: Floats) -> list[Ints]:
    nearest, least = np.full(len(values), -1), np.full(len(values), np.inf)
    for window, held in enumerate(rows):
        distance = np.abs(values[held] - centres[window])
        nearer = distance < least[held]
        nearest[held[nearer]], least[held[nearer]] = window, distance[nearer]
    return [held[nearest[held] == window] for window, held in enumerate(rows)]


def _span(lower: float, upper: float) -> str:
    return f"{lower:.7g}–{upper:.7g}"
