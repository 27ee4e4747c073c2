"""Aligning samples on the proteins that do not change between them.

The most similar samples are joined first, so replicates are aligned on each other and then move as
one, and conditions meet as averages, in which changed proteins stand out best. The design is not
consulted: it cannot leak into the tests.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from peptally import journal
from peptally.arrays import MAD_TO_SD, Floats

_OUTLYING = 3  # standard deviations
# The peak at the median gives way only to one that is so much higher.
_CLEARLY_HIGHER = 1.5
# A peak must lie so many standard errors from the median to be preferred at all.
_STANDARD_ERRORS = 2


def align(logs: Floats) -> tuple[Floats, Floats]:
    """For samples by proteins: each sample's level, and their mean profile without the levels."""
    levels = np.zeros(len(logs))
    sums, counts = np.nan_to_num(logs), (~np.isnan(logs)).astype(np.float64)
    cluster = np.arange(len(logs))

    def mean(of: int) -> Floats:
        profile: Floats = sums[of] / np.where(counts[of] > 0, counts[of], np.nan)
        return profile

    for kept, joined in _joins(_dissimilarity(logs)):
        shift = _shift(mean(joined), mean(kept))
        levels[cluster == joined] += shift
        cluster[cluster == joined] = kept
        sums[kept] += sums[joined] - shift * counts[joined]
        counts[kept] += counts[joined]
    centre = levels.mean()
    return levels - centre, mean(cluster[0]) + centre


def _dissimilarity(logs: Floats) -> Floats:
    """The variance of each pair's log ratios, shrunk towards a large one if they are few."""
    present = (~np.isnan(logs)).astype(np.float64)
    values = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True))
    shared, sums, squares = present @ present.T, values @ present.T, values**2 @ present.T
    scatter = squares + squares.T - 2 * values @ values.T
    scatter -= (sums - sums.T) ** 2 / np.maximum(shared, 1)
    variance = (scatter + 1) / np.maximum(shared - 1, 1e-3)
    variance[shared == 0] = 1e9
    symmetric: Floats = np.maximum(variance, variance.T)
    return symmetric


def _joins(distance: Floats) -> Iterator[tuple[int, int]]:
    """The joins of average-linkage clustering, by following chains of nearest neighbours."""
    np.fill_diagonal(distance, np.inf)
    sizes = np.ones(len(distance))
    chain: list[int] = []
    for _ in range(len(distance) - 1):
        chain = chain or [int(np.argmax(sizes > 0))]
        while len(chain) < 2 or distance[chain[-1], chain[-2]] > distance[chain[-1]].min():
            chain.append(int(distance[chain[-1]].argmin()))
        kept, joined = sorted([chain.pop(), chain.pop()])
        merged = np.average(distance[[kept, joined]], axis=0, weights=sizes[[kept, joined]])
        distance[kept] = distance[:, kept] = merged
        distance[joined] = distance[:, joined] = np.inf
        sizes[kept], sizes[joined] = sizes[kept] + sizes[joined], 0
        yield kept, joined


def _shift(profile: Floats, reference: Floats) -> float:
    ratios = profile - reference
    ratios = ratios[~np.isnan(ratios)]
    if len(ratios):
        return unchanged_ratio(ratios)
    journal.warn(
        "Some samples have no protein in common with the others, so they are normalised by their "
        "median abundance. If they are fractions of one sample, say so in the design."
    )
    return float(np.nanmedian(profile) - np.nanmedian(reference))


def unchanged_ratio(ratios: Floats) -> float:
    """The log ratio of the proteins that do not change: the peak of the ratios' density.

    With d the peak's distance from the median of the ratios within three spreads of it, and e its
    standard error, the result is median + d·max(0, 1 − (2e/d)⁴): that median, unless the data speak
    against it.
    """
    ratios = np.sort(ratios)
    if len(ratios) < 5:
        return float(np.median(ratios))
    peak, spread, error = _peak(ratios)
    doubt = _STANDARD_ERRORS * error
    offsets = np.abs(ratios - peak)
    median = float(np.median(ratios[offsets <= max(_OUTLYING * spread, offsets.min())]))
    distance = peak - median
    return median if abs(distance) <= doubt else peak - float(doubt**4 / distance**3)


def _peak(ratios: Floats) -> tuple[float, float, float]:
    """Its place, spread and rough standard error.

    While under half of the proteins change in either direction, the median lies on the flank of the
    right peak, even if another is a little higher.
    """
    densest, spread = _densest_part(ratios)
    # Changed proteins inflate the spread up to twofold; many ratios bear a kernel so much narrower.
    width = spread * float(np.clip((40 / len(ratios)) ** 0.25, 0.5, 1))
    peak, other = _climb(ratios, float(np.median(ratios)), width), _climb(ratios, densest, width)
    if _kernel(ratios, other, width).sum() > _CLEARLY_HIGHER * _kernel(ratios, peak, width).sum():
        peak = other
    spread = min(spread, _narrower_side(ratios, peak))
    return peak, spread, spread / float(np.sqrt(_kernel(ratios, peak, width).sum()))


def _densest_part(ratios: Floats) -> tuple[float, float]:
    """The middle of the shortest stretch with a quarter of the sorted values (more, if they are
    few), and the standard deviation of a normal distribution that is as dense."""
    span = round(len(ratios) * min(0.5, 0.25 + len(ratios) ** -0.5))
    lengths = ratios[span:] - ratios[:-span]
    start = lengths.argmin()
    width = lengths[start] / (2 * NormalDist().inv_cdf(0.5 + span / (len(ratios) + 1) / 2))
    return float(ratios[start] + lengths[start] / 2), max(float(width), 1e-9)


def _narrower_side(ratios: Floats, peak: float) -> float:
    """The standard deviation on the side of the peak that changed proteins widen less."""
    sides = peak - ratios[ratios < peak], ratios[ratios > peak] - peak
    spreads = [MAD_TO_SD * float(np.median(side)) for side in sides if len(side) >= 20]
    return max(min(spreads, default=np.inf), 1e-9)


def _kernel(ratios: Floats, centre: float, width: float) -> Floats:
    weights: Floats = np.exp(-0.5 * np.minimum(((ratios - centre) / width) ** 2, 1000))
    return weights


def _climb(ratios: Floats, centre: float, width: float) -> float:
    """The nearest peak of the kernel density, by mean shift, with Newton's steps near the top."""
    for _ in range(200):
        weights, offsets = _kernel(ratios, centre, width), (ratios - centre) / width
        weights /= weights.sum()
        slope, curvature = (weights * offsets).sum(), 1 - (weights * offsets**2).sum()
        step = slope / max(curvature, 0.25) if abs(slope) < 0.1 else slope
        centre += float(step) * width
        if abs(step) < 1e-7:
            break
    return centre
