"""A robust, rising curve between two time scales."""

from dataclasses import dataclass

import numpy as np

from peptally.alignment.lowess import lowess
from peptally.arrays import MAD_TO_SD, Floats

_MOST_POINTS = 2500
_FEWEST_FOR_A_CURVE = 25
_POINTS_PER_FIT = 60
_KNOTS = 60


@dataclass(frozen=True)
class TimeFit:
    """Straight between its knots, whose x and y both rise, and beyond them."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def __call__(self, x: Floats) -> Floats:
        knots, values = np.array(self.x), np.array(self.y)
        piece = (np.searchsorted(knots, x) - 1).clip(0, len(knots) - 2)
        y: Floats = values[piece] + (x - knots[piece]) * (np.diff(values) / np.diff(knots))[piece]
        return y

    def inverse(self) -> "TimeFit":
        return TimeFit(self.y, self.x)


def fit_times(x: Floats, y: Floats) -> TimeFit:
    """Lowess made monotone; for few points, the line of the median slope (Theil and Sen)."""
    order = np.lexsort((y, x))
    x, y = (values[order][:: len(order) // _MOST_POINTS + 1] for values in (x, y))
    knots = np.unique(np.quantile(x, np.linspace(0, 1, _KNOTS)))
    if len(x) >= _FEWEST_FOR_A_CURVE and len(knots) > 2:
        span = float(np.clip(_POINTS_PER_FIT / len(x), 0.08, 0.7))
        fitted = np.interp(knots, x, lowess(x, y, span))
        # The mean of the two monotone envelopes follows neither an early nor a late outlier.
        fitted = (np.maximum.accumulate(fitted) + np.minimum.accumulate(fitted[::-1])[::-1]) / 2
    else:
        dx, dy = x[:, None] - x, y[:, None] - y
        slope = max(float(np.median(dy[dx > 0] / dx[dx > 0])), 0) if len(knots) > 1 else 0.0
        knots = np.array([x[0], x[-1] if len(knots) > 1 else x[0] + 1])
        fitted = slope * knots + np.median(y - slope * x)

    # Outside, it goes on as over its outer tenths, which is steadier than its last piece.
    span, tenth = knots[-1] - knots[0], 0.1 * (knots[-1] - knots[0])
    inner = np.interp([knots[0] + tenth, knots[-1] - tenth], knots, fitted)
    beyond = fitted[[0, -1]] + 10 * (fitted[[0, -1]] - inner)
    values = np.concatenate([beyond[:1], fitted, beyond[1:]]) + 1e-6 * np.arange(len(knots) + 2)
    return TimeFit(
        (float(knots[0] - span), *knots.tolist(), float(knots[-1] + span)), tuple(values.tolist())
    )


def fit_line(x: Floats, y: Floats) -> tuple[float, float]:
    """Start and slope: through the curve near both ends of x, then through the median residual."""
    ends = np.quantile(x, [0.15, 0.85])
    slope = float(np.diff(fit_times(x, y)(ends))[0] / max(np.diff(ends)[0], 1e-9))
    return float(np.median(y - slope * x)), slope


def robust_spread(residuals: Floats) -> float:
    """1.4826 · median |r|, the standard deviation of the bulk."""
    return MAD_TO_SD * float(np.median(np.abs(residuals)))
