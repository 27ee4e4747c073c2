"""The background test: each ratio against those of the next more abundant rows."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from peptally.model.arrays import Floats
from peptally.quantify.ratios import MAD_TO_SD
from peptally.quantify.replicates import BATCH_CELLS

WINDOW = 500
FEWEST_RATIOS = 20
SMALLEST_P = 1e-17


def background_p_values(log_ratio: Floats, weight: Floats) -> Floats:
    """p = 2·(1 - Φ(|x - median|/(1.4826·MAD))), over the 500 ranks by weight that end at x's own.

    The first 500 share one window, and rows of equal weight share that of the last of them.
    """
    p = np.full(len(log_ratio), np.nan)
    if len(p) < FEWEST_RATIOS:
        return p
    order = np.argsort(-weight, kind="stable")
    x, ranked, size = log_ratio[order], -weight[order], min(WINDOW, len(p))
    windows = sliding_window_view(x, size)
    batches = np.array_split(windows, 1 + windows.size // BATCH_CELLS)
    centre, mad = np.hstack([_median_and_mad(batch) for batch in batches])
    own = np.maximum(np.searchsorted(ranked, ranked, side="right") - size, 0)
    z = np.abs(x - centre[own]) / (MAD_TO_SD * np.where(mad > 1e-12, mad, np.nan)[own])
    # Subtracting from 1 loses the far tail, as it does in Proteome Discoverer.
    p[order] = np.maximum(2 * (1 - ndtr(z)), SMALLEST_P)
    return p


def _median_and_mad(windows: Floats) -> Floats:
    middle = [(windows.shape[1] - 1) // 2, windows.shape[1] // 2]
    ordered = np.array(windows, order="C")
    ordered.sort(axis=1)
    median = ordered[:, middle].mean(axis=1)
    deviations = np.sort(np.abs(ordered - median[:, None]), axis=1)
    return np.array([median, deviations[:, middle].mean(axis=1)])
