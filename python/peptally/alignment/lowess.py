"""Robust locally weighted regression (Cleveland 1979)."""

import numpy as np

from peptally.arrays import Floats

_ROBUSTNESS_ROUNDS = 3
_SKIPPED_SHARE = 0.01  # of the range of x


def lowess(x: Floats, y: Floats, span: float) -> Floats:
    """The fitted value at each of the ascending `x`, from lines through `span` of the points."""
    neighbours = min(max(int(span * len(x)), 2), len(x))
    rows = _fitted_rows(x)
    reaches = [np.partition(np.abs(x - x[i]), neighbours - 1)[neighbours - 1] for i in rows]
    trust = np.ones(len(x))
    for _ in range(_ROBUSTNESS_ROUNDS + 1):
        values = [_local_line(x, y, i, h, trust) for i, h in zip(rows, reaches, strict=True)]
        fitted: Floats = np.interp(x, x[rows], values)
        residuals = np.abs(y - fitted)
        residuals[residuals < 1e-12 * np.abs(y).max()] = 0  # rounding must not make an outlier
        # Six medians. Like OpenMS, take the two middle values of an odd number too.
        middle = np.sort(residuals)[len(x) // 2 - 1 : len(x) // 2 + 1]
        trust = _taper(residuals, 3 * middle.sum(), 2)
    return fitted


def _fitted_rows(x: Floats) -> list[int]:
    """Where a line is fitted. The points between these are near enough to be interpolated."""
    rows, step = [0], _SKIPPED_SHARE * (x[-1] - x[0])
    while x[rows[-1]] < x[-1]:
        next_other, beyond = np.searchsorted(x, x[rows[-1]] + np.array([0, step]), side="right")
        rows.append(int(max(next_other, beyond - 1)))
    return rows


def _taper(distance: Floats, reach: float, power: int) -> Floats:
    """(1 − (distance/reach)^power)^power, rounded off to 1 and 0 at the very ends."""
    weights = (distance <= 0.001 * reach).astype(np.float64)
    between = (distance > 0.001 * reach) & (distance <= 0.999 * reach)
    weights[between] = (1 - (distance[between] / reach) ** power) ** power
    return weights


def _local_line(x: Floats, y: Floats, row: int, reach: float, trust: Floats) -> float:
    weights = _taper(np.abs(x - x[row]), reach, 3) * trust
    if not weights.any():
        return float(y[row])
    weights /= weights.sum()
    centre = (weights * x).sum()
    variance = (weights * (x - centre) ** 2).sum()
    if np.sqrt(variance) > 0.001 * (x[-1] - x[0]):
        weights *= 1 + (x[row] - centre) * (x - centre) / variance
    return float((weights * y).sum())
