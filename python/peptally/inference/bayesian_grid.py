"""The parameters that Bayesian inference tries, and how it judges them."""

from itertools import product
from typing import NamedTuple

import numpy as np

from peptally.arrays import Floats, Mask
from peptally.inference.bayesian_settings import ModelParameters, ParameterSearch

_ROC_DECOYS = 100


class Parameters(NamedTuple):
    alpha: float
    """pep_emission"""
    beta: float
    """pep_spurious_emission"""
    gamma: float
    """prot_prior"""


def grid_points(given: ModelParameters) -> list[Parameters]:
    """All combinations, but for those in which chance emits far more than a protein does."""
    axes = [
        (given.pep_emission, (0.1, 0.25, 0.5, 0.65, 0.8)),
        (given.pep_spurious_emission, (0.01, 0.2, 0.4)),
        (given.prot_prior, (0.2, 0.5, 0.7)),
    ]
    values = (grid if value < 0 else (value,) for value, grid in axes)
    points = [Parameters(*point) for point in product(*values)]
    return [p for p in points if p.beta - p.alpha < 0.3 or p.alpha + p.beta > 1] or points


def objective(posterior: Floats, decoy: Mask, settings: ParameterSearch) -> float:
    """(1 − w)(1 − Δ) + w · R, for the miscalibration Δ and the partial ROC area R.

    Going down the posteriors, the estimated FDR is the mean of 1 − posterior so far, and the
    observed one is D/T or D/(T + D), for T targets and D decoys.
    """
    # Rounding keeps noise in the last digits from ranking proteins that are equal.
    error, block = np.unique(np.round(1 - posterior, 14), return_inverse=True)
    sizes = np.bincount(block)
    proteins = np.cumsum(sizes, dtype=np.float64)
    decoys = np.cumsum(np.bincount(block, decoy), dtype=np.float64)
    targets = proteins - decoys
    observed = decoys / proteins
    if settings.conservative_fdr:
        observed[:-1] = np.where(targets > 0, decoys / np.maximum(targets, 1), 1)[:-1]
    calibration = 1 - _miscalibration(np.cumsum(error * sizes) / proteins, observed)
    return (1 - settings.aucweight) * calibration + settings.aucweight * _roc_area(targets, decoys)


def _miscalibration(estimated: Floats, observed: Floats) -> float:
    """The mean distance from the diagonal of the line from the origin through these points."""
    if estimated[-1] == 0:
        return float(observed[-1])
    offset = np.concatenate([[0], observed - estimated])
    a, b = np.abs(offset[:-1]), np.abs(offset[1:])
    crosses = offset[:-1] * offset[1:] < 0
    height = np.divide(a**2 + b**2, a + b, out=a + b, where=crosses) / 2
    return float((np.diff(estimated, prepend=0) * height).sum() / estimated[-1])


def _roc_area(targets: Floats, decoys: Floats) -> float:
    """The area under targets against decoys up to the hundredth decoy, as a share of its box."""
    end = int(np.searchsorted(decoys, _ROC_DECOYS)) + 1
    t, d = np.concatenate([[0], targets[:end]]), np.concatenate([[0], decoys[:end]])
    if d[-1] == 0:
        return 1.0
    return float(np.trapezoid(t, d) / (max(t[-1], 1) * d[-1]))
