"""A missing reporter is no zero. Before rows are summed, it gets what the others imply."""

from collections.abc import Iterable

import numpy as np

from peptally.arrays import Floats, Ints, Mask

_ROUNDS = 30
_FAINT = 0.1  # the quantile of the rows' weakest reporters that passes for the detection limit


def with_gaps_filled(reporters: Floats, owner: Ints, limit: float | None = None) -> Floats:
    """Rows by channels. A gap gets a·p, the fit to the values of all rows of its owner.

    A channel has p = Σx/Σa and a row a = Σx/Σp, over the values that are there, so without gaps
    the sum is the plain one. A channel that all rows lack stays missing. One that most lack is
    truly weak, and its gaps get at most the detection `limit`, by default that of these rows.
    """
    seen = reporters > 0
    lit = seen.any(axis=1)
    if seen[lit].all():
        return reporters
    gappy = np.flatnonzero(lit & ~seen.all(axis=1))
    rows = np.flatnonzero(lit & np.isin(owner, owner[gappy]))
    rows = rows[np.argsort(owner[rows], kind="stable")]
    _, starts, own, sizes = np.unique(
        owner[rows], return_index=True, return_inverse=True, return_counts=True
    )
    present, values = seen[rows], np.where(seen[rows], reporters[rows], 0)
    counts = np.add.reduceat(present, starts, dtype=np.int64)
    open_gaps = ~present & (counts > 0)[own]
    needy = np.isin(own, own[open_gaps.any(axis=1)])
    if not needy.any():
        return reporters
    expected = _fitted(values[needy], present[needy], np.unique(own[needy], return_inverse=True)[1])
    limit = detection_limit([reporters]) if limit is None else limit
    is_weak = (2 * counts < sizes[:, None])[own[needy]]
    expected = np.where(is_weak, np.minimum(expected, limit), expected)
    filled = reporters.copy()
    filled[rows[needy]] = np.where(open_gaps[needy], expected, reporters[rows[needy]])
    return filled


def detection_limit(parts: Iterable[Floats]) -> float:
    """That of all rows of these matrices together; 0 if none has a reporter."""
    weakest = np.concatenate([np.fmin.reduce(np.where(p > 0, p, np.nan), axis=1) for p in parts])
    weakest = weakest[~np.isnan(weakest)]
    return float(np.quantile(weakest, _FAINT)) if len(weakest) else 0.0


def _fitted(values: Floats, present: Mask, own: Ints) -> Floats:
    starts = np.flatnonzero(np.diff(own, prepend=-1))
    by_row, by_channel = values.sum(axis=1), np.add.reduceat(values, starts)
    amount = by_row / present.sum(axis=1)
    for _ in range(_ROUNDS):
        profile = (by_channel / np.add.reduceat(present * amount[:, None], starts).clip(1e-300))[
            own
        ]
        amount = by_row / (present * profile).sum(axis=1)
    return np.asarray(amount[:, None] * profile)
