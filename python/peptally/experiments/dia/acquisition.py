"""Which isolation windows each precursor is sought in."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats, Ints
from peptally.experiments.dia.run import SwathRun
from peptally.model.spectrum_store import Spans

_MOBILITY_MARGIN = 0.05  # of the mobility
_FEWEST_SCANS_PER_WINDOW = 5


def recur(spectra: int, windows: int) -> bool:
    """Whether so many MS2 spectra with so many isolation windows are DIA."""
    return spectra >= _FEWEST_SCANS_PER_WINDOW * windows


def no_dia(spectra: int, windows: int) -> str:
    return (
        f"its {spectra:,} MS2 spectra have {windows:,} different isolation windows, "
        "so it is no DIA run, in which a few windows recur. Check the file; labelled DDA runs go "
        "to `peptally isobaric` or `peptally multiplex`."
    )


def outside_windows(windows: str, precursors: Floats) -> str:
    return (
        f"it has {windows}, but the library's precursors lie from {precursors.min():.1f} to "
        f"{precursors.max():.1f}. Check that the library is meant for it."
    )


@dataclass(frozen=True)
class Segments:
    """Stretches of precursor m/z between `borders`, and the windows that serve each.

    In diaPASEF, several windows hold a stretch, each between limits of mobility. They are its
    `rivals`, with those limits, and the best in m/z first.
    """

    borders: Floats
    windows: list[tuple[int, ...]]
    rivals: list[dict[int, tuple[float, float]]]

    @property
    def staggered(self) -> bool:
        return any(len(windows) > 1 for windows in self.windows)

    def assign(self, assays: pl.DataFrame) -> dict[tuple[int, ...], Ints]:
        """The ascending rows of the precursors for each set of windows; no row is in two."""
        segment = np.searchsorted(self.borders, assays["mz"].to_numpy(), side="right") - 1
        order = np.argsort(segment, kind="stable")
        ends = np.searchsorted(segment[order], np.arange(len(self.borders)))
        found: dict[tuple[int, ...], list[Ints]] = defaultdict(list)
        for windows, rivals, span in zip(self.windows, self.rivals, pairwise(ends), strict=True):
            rows = order[slice(*span)]
            if len(rivals) > 1:
                chosen = _best_holding(assays["mobility"].gather(rows).to_numpy(), rivals)
                for window in np.unique(chosen).tolist():
                    found[window,].append(rows[chosen == window])
            elif windows and len(rows):
                found[windows].append(rows)
        return {windows: np.sort(np.concatenate(parts)) for windows, parts in found.items()}


def _best_holding(mobility: Floats, rivals: dict[int, tuple[float, float]]) -> Ints:
    """The first window that holds a whole mobility peak, or else the most of it."""
    low, high = np.array([*rivals.values()]).T
    margin = np.minimum(mobility[:, None] - low, high - mobility[:, None])
    whole = _MOBILITY_MARGIN * mobility[:, None]
    return np.asarray(np.take([*rivals], np.minimum(margin, whole).argmax(axis=1)))


def segments_of(run: SwathRun) -> Segments:
    """Where windows overlap, the one that best holds a precursor's isotopes serves it.

    Staggered windows overlap widely and take turns, so that two together sample a peak twice as
    often. Both serve then.
    """
    lower, upper = run.windows["lower"].to_numpy(), run.windows["upper"].to_numpy()
    limits = run.windows.select("mobility_lower", "mobility_upper").rows()
    borders, chosen, rivals = np.unique([lower, upper]), [], []
    for middle in (borders[:-1] + borders[1:]) / 2:
        # Isotopes lie above the precursor, so room is needed most there.
        margin = np.minimum(middle - lower, (upper - middle) / 3)
        holding = [int(w) for w in np.argsort(-margin, kind="stable") if margin[w] > 0]
        gates = {window: limits[window] for window in holding if None not in limits[window]}
        rivals.append(gates if len(set(gates.values())) > 1 else {})
        others = [] if rivals[-1] else holding[1:]
        partners = [other for other in others if _take_turns(run, holding[0], other)]
        chosen.append(tuple(sorted(holding[:1] + partners[:1])))
    return Segments(borders, chosen, rivals)


def _take_turns(run: SwathRun, first: int, second: int) -> bool:
    (low, high, *_), (other_low, other_high, *_) = run.windows.row(first), run.windows.row(second)
    times, others = run.maps[first].times(), run.maps[second].times()
    if min(high, other_high) - max(low, other_low) < 0.3 * (high - low) or len(times) < 3:
        return False
    phase = np.interp(others, times, np.arange(len(times))) % 1
    return bool(len(phase) and 0.2 < np.median(phase) < 0.8)


def spectra_of(run: SwathRun, windows: tuple[int, ...], spans: Spans | None) -> _core.SpectrumMap:
    """For `spans`, see `SpectrumStore.load`."""
    if len(windows) == 1:
        return run.maps[windows[0]].load(0.0, np.inf, spans)
    # Whole, since their level of faint signal comes from a sample of all their spectra.
    return _core.SpectrumMap.interleaved([run.maps[window].load() for window in windows])


def cycle_time(run: SwathRun, segments: Segments) -> float:
    """The seconds between two points of a chromatogram: the median over the range of m/z.

    Segments count by their width, since real windows leave slivers between them. It is 0 if
    no window has two spectra.
    """
    steps, widths = [], []
    for windows, width in zip(segments.windows, np.diff(segments.borders), strict=True):
        times = np.concatenate([[], *(run.maps[window].times() for window in windows)])
        if len(times) > 1:
            steps.append(np.ptp(times) / (len(times) - 1))
            widths.append(width)
    return float(np.quantile(steps, 0.5, weights=widths, method="inverted_cdf")) if steps else 0.0
