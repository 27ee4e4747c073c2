"""Ratios of medians and medians of ratios, on the log2 scale.

A nest is a pair of sample tables, numerator and denominator, that may be divided by each other.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from peptally.arrays import MAD_TO_SD, Floats, Ints
from peptally.model.features import Members
from peptally.model.row_statistics import BATCH_CELLS, medians_of, row_medians
from peptally.quantify.samples.replicates import median_of_replicates

ROUNDING = 1e-12  # a log2 ratio must pass a limit by more than this

Nest = tuple[pl.DataFrame, pl.DataFrame]


def abundance_ratios(logs: Floats, nests: Sequence[Nest]) -> Floats:
    """The median over the nests of the ratio of their two grouped abundances."""
    ratios = [median_of_replicates(logs, a) - median_of_replicates(logs, b) for a, b in nests]
    return row_medians(np.column_stack(ratios))


def pairwise_ratios(logs: Floats, members: Members, nests: Sequence[Nest]) -> tuple[Floats, Floats]:
    """Each owner's ratio and variability, from all pairs of samples in all of its rows.

    The ratio is the median over the nests of the median of each one's pairs.
    """
    pairs = [a.select("column").join(b.select("column"), how="cross") for a, b in nests]
    above, below = pl.concat(pairs).to_numpy().T
    own_pairs = np.split(np.arange(len(above)), np.cumsum([len(nest) for nest in pairs])[:-1])
    ratio, variability = np.full((2, len(members.offsets) - 1), np.nan)
    for owners, rows in _batches(members, len(above)):
        values = logs[rows.ravel()]
        pooled = (values.take(above, axis=1) - values.take(below, axis=1)).reshape(len(owners), -1)
        ratio[owners] = median = row_medians(pooled)
        variability[owners] = _variability(pooled, median)
        if len(nests) > 1:
            starts = np.arange(rows.shape[1])[:, None] * len(above)
            by_nest = medians_of(pooled, [(starts + own).ravel() for own in own_pairs])
            ratio[owners] = row_medians(by_nest)
    return ratio, variability


def _batches(members: Members, pairs: int) -> Iterator[tuple[Ints, Ints]]:
    """A few owners with equally many rows at a time, and a matrix of those rows."""
    sizes = np.diff(members.offsets)
    for size in np.unique(sizes[sizes > 0]):
        alike, step = np.flatnonzero(sizes == size), max(1, BATCH_CELLS // (size * pairs))
        for start in range(0, len(alike), step):
            owners = alike[start : start + step]
            yield owners, members.rows[members.offsets[owners, None] + np.arange(size)]


def _variability(pooled: Floats, median: Floats) -> Floats:
    """100·1.4826·median|r - m|/m, with all ratios r inverted if their median m is below 1."""
    upward = (pooled - median[:, None]) * np.where(median < 0, -1, 1)[:, None]
    return 100 * MAD_TO_SD * row_medians(np.abs(np.exp2(upward, out=upward) - 1))


def fold_change_levels(log_ratio: Floats, thresholds: Sequence[float]) -> Ints:
    """The number of the last threshold that each ratio passes, negative for a decrease."""
    level = np.zeros(len(log_ratio), dtype=np.int64)
    for number, threshold in enumerate(thresholds, 1):
        if threshold:
            level[np.abs(log_ratio) > abs(np.log2(threshold)) + ROUNDING] = number
    return np.where(log_ratio < 0, -level, level)
