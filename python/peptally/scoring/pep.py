"""Posterior error probabilities from targets and decoys."""

import numpy as np

from peptally.arrays import Floats, Mask
from peptally.errors import InputError

_HIGHEST_PEP = 0.9999


def estimate_peps(score: Floats, decoy: Mask) -> Floats:
    """The chance that a target with each PSM's score is false; higher scores are better.

    When targets and decoys compete for each spectrum, false targets are as frequent as decoys. So
    PEP = d/(1 − d), where d is the share of decoys among PSMs of about that score. Only the order
    of the scores is used, and a missing score is the worst.
    """
    if not len(score):
        return np.empty(0)
    if not decoy.any():
        raise InputError(
            "The PSMs have no posterior error probabilities, and no decoys to estimate them from. "
            "Search with decoys and keep them in the results, or infer proteins by aggregation."
        )
    _, tie = np.unique(np.where(np.isnan(score), np.inf, -score), return_inverse=True)
    psms = np.bincount(tie).astype(np.float64)
    share = _decoy_share(np.bincount(tie, decoy).astype(np.float64), psms).clip(max=0.5)
    peps: Floats = (share / (1 - share)).clip(max=_HIGHEST_PEP)[tie]
    return peps


def _decoy_share(decoys: Floats, psms: Floats) -> Floats:
    """A rising, continuous fit of decoys/psms, given per distinct score from the best down.

    Isotonic regression gives steps. The curve meets each at its middle, and passes between two at
    their pooled share, so that a short step does not lift a long one.
    """
    from scipy.optimize import isotonic_regression

    # One more decoy on top, as in (D + 1)/T: seeing none there does not prove that none can be.
    decoys, psms = np.r_[decoys[0] + 1, decoys[1:]], np.r_[psms[0] + 1, psms[1:]]
    starts = isotonic_regression(decoys / psms, weights=psms).blocks[:-1]
    hits, sizes = np.add.reduceat(decoys, starts), np.add.reduceat(psms, starts)
    ends = np.cumsum(sizes)
    rank, share = np.zeros((2, 2 * len(sizes)))
    rank[1::2], share[1::2] = ends - sizes / 2, hits / sizes
    rank[2::2], share[2::2] = ends[:-1], (hits[:-1] + hits[1:]) / (sizes[:-1] + sizes[1:])
    fitted: Floats = np.interp(np.cumsum(psms) - psms / 2, rank, share)
    return fitted
