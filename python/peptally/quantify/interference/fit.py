"""What the PSMs of one protein tell about interference and noise, by how they differ.

A PSM's deviation from the background is z = (1 − f)·d + noise, with d that of its protein and
f = strength · impurity. Deviations are channels by PSMs, and proteins are numbered from 0
without gaps. No step looks at the conditions.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from peptally.arrays import Floats, Ints

FEWEST_PSMS = 50

_STRENGTHS = np.linspace(0, 1.5, 61)
_EVIDENT = 3.0  # standard errors by which ratios must flatten before anything is corrected
_USUAL_NOISE = np.array([0.05, 0.05, 0.3]) ** 2
_LEAST_NOISE = 1e-5
# An interferer's error repeats in all replicates of a condition, while other noise averages out.
_HARM = np.array([1, 1, 5])
_DEGREES = 2
_ROUNDS = 3


def measure_strength(deviation: Floats, impurity: Floats, protein: Ints) -> float:
    """The least strength s that explains how a protein's PSMs flatten with their impurity u.

    With aᵢ = 1 − s·uᵢ, the product of zᵢ with the mean z of the protein's other PSMs is expected
    to be proportional to aᵢ·Σⱼ≠ᵢ aⱼ, whatever the noise of each. s is raised until the rest of
    these products correlates with u by less than one standard error.
    """
    known = ~np.isnan(impurity)
    size = np.bincount(protein, known)[protein]
    telling = known & (size > 2)
    if telling.sum() < FEWEST_PSMS:
        return 0.0
    impurity, protein, size = impurity[telling], protein[telling], size[telling]

    def sums(values: Floats) -> Floats:
        return np.bincount(protein, values).astype(np.float64, copy=False)[protein]

    product = np.zeros(len(protein))
    for channel in deviation:
        z = channel[telling]
        product += z * (sums(z) - z)
    product /= size - 1
    observed = sums(product)

    def unexplained(strength: float) -> float:
        own = 1 - np.minimum(strength * impurity, 0.95)
        expected = own * (sums(own) - own)
        expected /= sums(expected)
        terms = (sums(expected * impurity) - impurity) * (product - expected * observed)
        return float(terms.sum() / np.sqrt(np.square(terms).sum() + 1e-12))

    if unexplained(0) < _EVIDENT:
        return 0.0
    enough = bisect_left(_STRENGTHS[:-1], True, key=lambda strength: unexplained(strength) < 1)
    return float(_STRENGTHS[enough])


@dataclass(frozen=True)
class Consensus:
    """The PSMs of each protein, taken together."""

    precision: Floats  # of each PSM, as a measure of its protein
    typical: Floats  # per channel, the deviation of the median protein
    distinct: Floats  # per PSM, from 0 to 1: how far its protein differs from that beyond noise


def find_consensus(
    deviation: Floats, foreign: Floats, impurity: Floats, signal: Floats, protein: Ints
) -> Consensus:
    """Fit each protein's d = z/(1 − f) by reweighted least squares, with Student's t errors.

    A PSM of signal S and impurity u has the variance v = (α + β/S + γ·u²)/(1 − f)², whose three
    terms are fitted too. At a mean square distance r² from its protein it has the precision
    (ν + 1)/(ν·v + r²). A protein at the mean square distance D² from the median one, with the
    squared standard error e², is distinct by max(0, 1 − 2e²/D²).
    """
    estimate = deviation / (1 - foreign)
    terms = np.array([np.ones(len(signal)), np.median(signal) / signal, impurity**2])
    terms /= (1 - foreign) ** 2
    fitted = np.flatnonzero(np.bincount(protein)[protein] > 2)
    noise, fitted_terms = _USUAL_NOISE, terms.take(fitted, axis=1)
    precision = 1 / (noise @ terms)
    for _ in range(_ROUNDS):
        means, total = _means(estimate, precision, protein)
        distance, total = _distances(estimate, means, protein), total[protein]
        if len(fitted) >= FEWEST_PSMS:
            others = np.maximum(total - precision, 1e-9 * total)[fitted]
            from_others = distance[fitted] * (total[fitted] / others) ** 2
            noise = _refit_noise(noise, fitted_terms, from_others, 1 / others)
        # The protein's own error is added, or the PSM that dominates it would confirm itself.
        surprise = (distance + 1 / total) / (noise @ terms)
        precision = (_DEGREES + 1) / (_DEGREES + surprise) / ((noise * _HARM) @ terms)

    means, total = _means(estimate, precision, protein)
    typical = np.median(means, axis=1)
    extent = np.square(means - typical[:, None]).mean(axis=0)
    chance = 2 * np.bincount(protein, precision**2 * (noise @ terms)) / total**2
    return Consensus(precision, typical, (1 - chance / np.maximum(extent, chance))[protein])


def _means(estimate: Floats, weight: Floats, protein: Ints) -> tuple[Floats, Floats]:
    """Channels by proteins: the weighted means. And each protein's total weight."""
    total = np.bincount(protein, weight).astype(np.float64)
    return np.array([np.bincount(protein, weight * z) / total for z in estimate]), total


def _distances(estimate: Floats, means: Floats, protein: Ints) -> Floats:
    """Each PSM's mean square distance from its protein."""
    squares = np.zeros(len(protein))
    for own, mean in zip(estimate, means, strict=True):
        squares += np.square(own - mean[protein])
    return squares / len(estimate)


def _refit_noise(noise: Floats, terms: Floats, square: Floats, offset: Floats) -> Floats:
    """Steps towards square ≈ noise·terms + offset in a gamma regression, with outliers capped."""
    for _ in range(5):
        inverse = 1 / (noise @ terms + offset)
        observed = terms @ (np.minimum(square * inverse, 5) * inverse)
        noise = np.maximum(noise * observed / np.maximum(terms @ inverse, 1e-12), _LEAST_NOISE)
    return noise
