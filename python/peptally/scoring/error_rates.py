"""q-values from targets and decoys, which inference and rescoring both need."""

from typing import Literal

import numpy as np

from peptally.arrays import Floats, Mask

Formula = Literal["(D+1)/T", "(D+1)/(T+1)"]


def q_values(score: Floats, decoy: Mask, formula: Formula = "(D+1)/T") -> Floats:
    """The lowest FDR at which each item is accepted; higher scores are better.

    With T targets and D decoys scoring at least s, FDR(s) is given by `formula`, and
    q(s) = min(1, min over s′ ≤ s of FDR(s′)). Equal scores get equal q-values.
    """
    distinct, block = np.unique(-score, return_inverse=True)
    decoys = np.cumsum(np.bincount(block, decoy, minlength=len(distinct)))
    targets = np.cumsum(np.bincount(block, ~decoy, minlength=len(distinct)))
    fdr = (decoys + 1) / (np.maximum(targets, 1) if formula == "(D+1)/T" else targets + 1)
    q: Floats = np.minimum.accumulate(fdr[::-1])[::-1].clip(max=1)[block]
    return q


def confident(score: Floats, decoy: Mask) -> Mask:
    """The targets that are sure enough to calibrate on: those at 1% FDR, or above all decoys."""
    unbeaten = score > score[decoy].max(initial=-np.inf)
    return np.asarray(~decoy & (unbeaten | (q_values(score, decoy) <= 0.01)))


def accepted(score: Floats, decoy: Mask, q: Floats, fdr: float) -> tuple[Mask, bool]:
    """Which items pass, decoys too, and whether the targets are too few ever to reach `fdr`.

    A small panel cannot reach it even without one false hit, as FDR ≥ 1/T. Then those pass that
    beat every decoy.
    """
    passing = q <= fdr
    if passing.any() or not len(q):
        return passing, False
    unbeaten: Mask = score > score[decoy].max(initial=-np.inf)
    targets, decoys = (~decoy).sum(), decoy.sum()
    # A panel may come with false hits. But among many decoys, a few targets on top are mere luck.
    among_noise = fdr * (targets - decoys) < 2 and unbeaten.sum() >= 0.05 * decoys
    is_small = fdr > 0 and (fdr * targets < 1 or among_noise)
    return (unbeaten, True) if is_small else (passing, False)
