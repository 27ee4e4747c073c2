"""How noisy each replicate and each condition is, by all proteins (Ritchie et al. 2006)."""

from dataclasses import replace

import numpy as np

from peptally.arrays import Floats, Ints
from peptally.quantify.statistics.linear_model import LinearModel

# Smaller differences of variance gain next to nothing, and would only make ratios differ from
# those of the table of abundances.
_NOISIER_REPLICATE = 1.5
_UNLIKE_CONDITIONS = 1.25
_OWN_CLASS = 2
_STANDARD_ERRORS = 3
_ROUNDS = 40


def weighted(model: LinearModel, logs: Floats) -> tuple[LinearModel, Floats]:
    """The model with weights and noise classes, and each cell's weight within its condition.

    A replicate is never trusted more than the median one of its condition: two that are quiet
    may just be two injections. It loses weight as far as it is over 1.5 times as variable.
    """
    variance, freedom = _replicate_variances(model, logs)
    condition = np.zeros(len(variance), np.int64)
    condition[model.replicate] = model.condition
    kinds = range(len(model.conditions))
    typical = np.array([np.median(np.log(variance[condition == kind])) for kind in kinds])
    excess = np.log(variance) - typical[condition]
    stands_out = excess > np.log(_NOISIER_REPLICATE) + _doubt(freedom)
    own = np.where(stands_out, _NOISIER_REPLICATE * np.exp(-excess), 1)[model.replicate]

    known = np.bincount(condition, freedom) > 1
    known &= [name is not None for name in model.conditions]
    if not known.any():
        return model, np.ones(len(own))
    doubt = _doubt(np.bincount(condition, freedom)[known].min())
    typical = np.where(known, typical - np.median(typical[known]), 0)
    if np.ptp(typical) < np.log(_UNLIKE_CONDITIONS) + doubt:
        typical[:] = 0
    noise = _classes(typical, np.log(_OWN_CLASS) + doubt)[model.condition]
    return replace(model, weight=own * np.exp(-typical)[model.condition], noise=noise), own


def _doubt(freedom: Floats) -> Floats:
    """How far chance moves the logarithm of a variance on so many degrees of freedom."""
    return _STANDARD_ERRORS * np.sqrt(2 / np.maximum(freedom, 1e-9))


def _replicate_variances(model: LinearModel, logs: Floats) -> tuple[Floats, Floats]:
    """vᵣ in var(y) = σ²·vᵣ, where σ² is the row's, and the degrees of freedom behind each.

    They solve Σ e²/(vᵣ·s²) = Σ (1 − h) over all rows, with e and h the replicate's residual and
    leverage, which is the equation of restricted maximum likelihood.
    """
    variance = np.ones(model.replicate.max() + 1)
    for _ in range(_ROUNDS):
        weight = 1 / variance[model.replicate]
        fit = replace(model, weight=weight, noise=model.replicate).fit(logs)
        telling = (fit.df > 1) & (fit.variance > 0)
        found = (fit.squares[telling] / fit.variance[telling, None]).sum(axis=0)
        freedom = fit.freedom[telling].sum(axis=0).clip(0)
        step = (found.clip(0) + 1) / (freedom + 1)
        variance = (variance * step).clip(1e-3, 1e3)
        if np.abs(np.log(step)).max() < 0.005:
            break
    return variance, freedom


def _classes(logs: Floats, reach: Floats) -> Ints:
    """From the quietest up, a class holds the conditions within `reach` of its first."""
    classes, start, count = np.zeros(len(logs), np.int64), logs.min(), 0
    for at in np.argsort(logs):
        if logs[at] > start + reach:
            start, count = logs[at], count + 1
        classes[at] = count
    return classes
