"""The background test: each ratio against those of rows of similar abundance."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from peptally.arrays import MAD_TO_SD, Floats
from peptally.model.row_statistics import BATCH_CELLS

WINDOW = 500
FEWEST_RATIOS = 20
SMALLEST_P = 1e-17
_BULK = 4  # standard deviations within which rows are taken to be unchanged
_FEWEST_DF = 3.5  # with heavier tails than these, hardly any change could be told from noise


def background_p_values(
    log_ratio: Floats, weight: Floats, adaptive: bool, threshold: float = 0
) -> Floats:
    """p = 2·(1 - Φ(z)), with z = |x - median|/(1.4826·MAD) in a window of 500 ranks by weight.

    The window ends at the rank of x, or of the last row of equal weight. If `adaptive`, it is
    centred there instead, and a fitted t distribution takes the place of Φ. With a `threshold`,
    p is the mean of those for |x - median| less it and plus it, as in TREAT.
    """
    p = np.full(len(log_ratio), np.nan)
    if len(p) < FEWEST_RATIOS:
        return p
    order = np.lexsort((log_ratio, -weight))  # so that no window depends on the rows' names
    x, ranked, size = log_ratio[order], -weight[order], min(WINDOW, len(p))
    windows = sliding_window_view(x, size)
    batches = np.array_split(windows, 1 + windows.size // BATCH_CELLS)
    centre, mad = np.hstack([_median_and_mad(batch) for batch in batches])
    end = np.searchsorted(ranked, ranked, side="right") + (size // 2 if adaptive else 0)
    own = np.clip(end - size, 0, len(windows) - 1)
    spread = MAD_TO_SD * np.where(mad > 1e-12, mad, np.nan)[own]
    z = np.abs(x - centre[own]) / spread
    # Subtracting from 1 loses the far tail, as it does in Proteome Discoverer.
    tail = _fitted_tail(z) if adaptive else lambda z: 1 - scipy.special.ndtr(z)
    p[order] = np.maximum(tail(z - threshold / spread) + tail(z + threshold / spread), SMALLEST_P)
    return p


def _fitted_tail(z: Floats) -> Callable[[Floats], Floats]:
    """P(T > z) for the scaled t distribution that is likeliest to give the bulk of z.

    Rows differ in variance, so even unchanged ones have heavier tails than a normal distribution.
    """
    counts, edges = np.histogram(z[z < _BULK], 40, (0, _BULK))
    df, scale = (
        grid.reshape(-1, 1)
        for grid in np.meshgrid(
            1 / np.linspace(0.001, 1 / _FEWEST_DF, 21), np.linspace(0.7, 1.2, 26)
        )
    )
    shares = -np.diff(scipy.special.stdtr(df, -edges / scale), axis=1)
    best = np.argmax(np.log(shares / shares.sum(axis=1, keepdims=True)) @ counts)
    return lambda z: scipy.special.stdtr(df[best], -z / scale[best])


def _median_and_mad(windows: Floats) -> Floats:
    middle = [(windows.shape[1] - 1) // 2, windows.shape[1] // 2]
    ordered = np.array(windows, order="C")
    ordered.sort(axis=1)
    median = ordered[:, middle].mean(axis=1)
    deviations = np.sort(np.abs(ordered - median[:, None]), axis=1)
    return np.array([median, deviations[:, middle].mean(axis=1)])
