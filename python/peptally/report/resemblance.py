"""Which samples resemble which: those in the wrong condition, and those like no other."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from peptally.arrays import Floats, Ints
from peptally.model.row_statistics import row_means, row_medians
from peptally.report.study import centred

_FEWEST_PROTEINS = 30
_MOST_MOVES = 20
# In units of the squared distance between two replicates.
_CLEARLY_NEARER = 0.3
_OUTLYING = 4.0
_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Resemblance:
    """Samples are given by their position."""

    swapped: list[tuple[int, int]]
    misplaced: list[tuple[int, str]]  # with the condition that it resembles
    outlying: list[tuple[int, float]]  # with its distance over the usual one


def compare_samples(
    logs: Floats, samples: pl.DataFrame, terms: pl.DataFrame | None = None
) -> Resemblance:
    """`logs` is by proteins and the rows of `samples`, which all have a condition.

    The effects of `terms`, which the tests adjust for, are taken out first.
    """
    for batch in ("plex", "block"):
        logs = _without_batches(logs, samples[batch])
    names, condition = np.unique(samples["condition"].to_numpy(), return_inverse=True)
    if terms is not None and terms.width:
        logs = _without_terms(logs, condition, terms)
    found = _distances(logs)
    if found is None:
        return Resemblance([], [], [])
    moved, moves = _sorted_by_likeness(found, condition)
    moves = [
        move
        for move in moves
        if _are_apart(found, moved, condition[move[0]], moved[move[0]])
        and sum(_evidence(logs, at, moved, condition[at]) for at in move)
        > _STANDARD_ERRORS * len(move) ** 0.5
    ]
    return Resemblance(
        [(move[0], move[1]) for move in moves if len(move) == 2],
        [(move[0], names[moved[move[0]]]) for move in moves if len(move) == 1],
        _outlying(found, moved if moves else condition),
    )


def _without_batches(logs: Floats, batch: pl.Series) -> Floats:
    if batch.has_nulls() or batch.n_unique() == 1 or batch.is_unique().any():
        return logs
    logs = logs.copy()
    for name in batch.unique():
        own = (batch == name).to_numpy()
        values = logs[:, own]
        values[(~np.isnan(values)).sum(axis=1) < 2] = np.nan
        logs[:, own] = centred(values)
    return logs


def _without_terms(logs: Floats, condition: Ints, terms: pl.DataFrame) -> Floats:
    """Least squares beside the conditions, with each gap filled by its fit over and over."""
    columns = [
        np.nan_to_num(centred(term.to_numpy()[None])).T
        if term.dtype.is_float()
        else term.cast(pl.String).to_dummies().to_numpy()
        for term in terms
    ]
    own, others = np.eye(condition.max() + 1)[condition], np.hstack(columns)
    design, missing = np.hstack([own, others]), np.isnan(logs)
    inverse, values = np.linalg.pinv(design).T, np.nan_to_num(centred(logs))
    for _ in range(10 if missing.any() else 0):
        values = np.where(missing, values @ inverse @ design.T, values)
    return np.asarray(logs - (values @ inverse)[:, own.shape[1] :] @ others.T)


def _distances(logs: Floats) -> Floats | None:
    """Variances of the log ratios of each pair, with each protein in units of its own noise.

    The noise comes from each sample's nearest neighbour, so that the design has no say in it.
    """
    logs = centred(logs[(~np.isnan(logs)).sum(axis=1) > 2])
    if len(logs) < _FEWEST_PROTEINS:
        return None
    plain = _pair_variances(logs)
    gaps = (logs - logs[:, np.nan_to_num(plain, nan=np.inf).argmin(axis=1)]) ** 2
    counts = (~np.isnan(gaps)).sum(axis=1)
    if not counts.any():
        return None
    noise = np.nansum(gaps, axis=1) / counts.clip(1)
    typical = max(float(np.median(noise[counts > 0])), 1e-6)
    # A few values say little of a variance, and no single protein may decide.
    scale = np.sqrt((counts * noise + 4 * typical) / (counts + 4))
    return _pair_variances((logs / scale[:, None]).clip(-5, 5))


def _pair_variances(values: Floats) -> Floats:
    """NaN for a sample with itself, and for pairs that share too few proteins."""
    present, x = (~np.isnan(values)).astype(np.float32), np.nan_to_num(values).astype(np.float32)
    shared, sums, squares = present.T @ present, x.T @ present, (x * x).T @ present
    shared[shared < _FEWEST_PROTEINS] = np.nan
    np.fill_diagonal(shared, np.nan)
    return np.asarray(
        (squares + squares.T - 2 * x.T @ x) / shared - ((sums - sums.T) / shared) ** 2
    )


def _median(values: Floats) -> float:
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) else np.nan


def _sorted_by_likeness(distance: Floats, condition: Ints) -> tuple[Ints, list[tuple[int, ...]]]:
    """Move the sample that is most clearly nearer to another condition, and repeat."""
    nearest = np.fmin.reduce(distance, axis=0)
    # A noisy sample is far from all, which says nothing of whether it is a relative.
    excess, unit = distance - nearest, np.fmax(nearest, _median(nearest)).clip(1e-9)
    condition, moves = condition.copy(), list[tuple[int, ...]]()
    kinds, settled = range(condition.max() + 1), np.zeros(len(condition), bool)
    for _ in range(_MOST_MOVES):
        to = np.column_stack([row_medians(excess[:, condition == kind]) for kind in kinds])
        own = to[np.arange(len(condition)), condition]
        gain = np.nan_to_num((own[:, None] - to) / unit[:, None]) * ~settled[:, None]
        gain[:, np.bincount(condition) < 2] = 0
        sample, other = map(int, np.unravel_index(gain.argmax(), gain.shape))
        if gain[sample, other] < _CLEARLY_NEARER:
            break
        back = gain[:, condition[sample]] * (condition == other)
        move = (sample, int(back.argmax())) if back.max() >= _CLEARLY_NEARER else (sample,)
        condition[[*move]] = [other, condition[sample]][: len(move)]
        settled[[*move]] = True
        moves.append(move)
    return condition, moves


def _within(distance: Floats, members: NDArray[np.bool_]) -> float:
    return _median(distance[np.ix_(members, members)])


def _are_apart(distance: Floats, condition: Ints, first: int, second: int) -> bool:
    """Whether two conditions form groups of their own. If not, no sample is in the wrong one."""
    a, b = condition == first, condition == second
    if not a.any():
        return False
    between = distance[np.ix_(a, b)]
    within = np.fmax(_within(distance, a), _within(distance, b))
    return bool(np.nanquantile(between, 0.1) > (1 + _CLEARLY_NEARER) * within)


def _evidence(logs: Floats, sample: int, moved: Ints, left: int) -> float:
    """In standard errors, how much nearer a sample is to its new condition than to the one `left`.

    Few shared proteins put some sample nearer to another condition by chance.
    """
    others = np.arange(len(moved)) != sample
    old, new = (row_means(logs[:, others & (moved == kind)]) for kind in (left, moved[sample]))
    gains = np.abs(logs[:, sample] - old) - np.abs(logs[:, sample] - new)
    return float(np.nansum(gains) / max(np.sqrt(np.nansum(gains**2)), 1e-9))


def _outlying(distance: Floats, condition: Ints) -> list[tuple[int, float]]:
    """Those whose nearest replicate is far, beside both their own condition's and the study's."""
    alike = condition[:, None] == condition
    nearest = np.fmin.reduce(np.where(alike, distance, np.nan), axis=1)
    found = []
    for sample in np.flatnonzero(nearest > _OUTLYING * _median(nearest)):
        others = alike[sample] & (np.arange(len(condition)) != sample)
        if others.sum() < 2:  # of two, the one that is far from everything is at fault
            is_odd = np.nanmin(distance[sample]) >= np.nanmin(distance[others]) * 2
        else:
            is_odd = nearest[sample] > _OUTLYING * _within(distance, others)
        if is_odd:
            found.append((int(sample), float(np.sqrt(nearest[sample] / _median(nearest)))))
    return found
