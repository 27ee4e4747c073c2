"""Moderated variances (Smyth 2004), whose prior may follow intensity, count and other classes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from peptally.arrays import Floats, Mask
from peptally.quantify.statistics.settings import Prior

_ROWS_PER_TREND = 50  # fewer variances than this are too noisy to draw a curve through
_SPAN = 0.75


@dataclass(frozen=True)
class Trend:
    """What a row's variance is expected to depend on."""

    prior: Prior
    intensity: Floats
    count: Floats


def moderate(
    variance: Floats, df: Floats, trend: Trend, guides: Sequence[Floats] = ()
) -> tuple[Floats, Floats]:
    """s̃² = (d₀·s₀² + d·s²)/(d₀ + d), and d₀ + d, where s₀² and d₀ are estimated from all rows.

    ln s₀² is linear in the `guides`, if there are any.
    """
    known = df > 0
    if not (variance[known] > 0).any():
        return np.full(len(df), np.nan), df
    expected, prior_df = _prior(variance[known], df[known], known, trend, guides)
    own_share = df / np.where(known, df + prior_df, 1)
    return own_share * np.nan_to_num(variance) + (1 - own_share) * expected, df + prior_df


def unbiased_log(variance: Floats, df: Floats) -> Floats:
    return np.log(variance) - _log_bias(df)


def _prior(
    variance: Floats, df: Floats, known: Mask, expects: Trend, guides: Sequence[Floats]
) -> tuple[Floats, float]:
    """Each row's s₀², and d₀, by the moments of e = ln s² - ψ(d/2) + ln(d/2).

    ψ'(d₀/2) = var(e) - mean ψ'(d/2), and ln s₀² = E(e) + ψ(d₀/2) - ln(d₀/2).
    """
    prior, intensity, count = expects.prior, expects.intensity, expects.count
    if len(df) == 1:
        return np.full(len(known), variance[0]), 0
    variance = np.maximum(variance, 1e-5 * (np.median(variance) or 1))
    e = unbiased_log(variance, df)
    if prior == "count" and len(np.unique(count[known])) > 1:
        trend, terms = _loess(np.log2(count), known, e), 0
    else:
        trend, terms = _regression(
            [*_covariates(prior, known, intensity, count), *guides], known, e
        )
    expected = scipy.special.polygamma(1, df / 2).mean()
    excess = ((e - trend[known]) ** 2).sum() / (len(e) - terms) - expected
    if excess <= 0:
        return np.full(len(known), variance.mean()) if terms == 1 else np.exp(trend), np.inf
    prior_df = 2 * _inverse_trigamma(excess)
    return np.exp(trend + _log_bias(np.array(prior_df))), prior_df


def _log_bias(df: Floats) -> Floats:
    """E ln(χ²/d) = ψ(d/2) - ln(d/2)."""
    bias: Floats = scipy.special.digamma(df / 2) - np.log(df / 2)
    return bias


def _inverse_trigamma(value: float) -> float:
    low, high = 1e-8, 1e16
    for _ in range(60):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if scipy.special.polygamma(1, middle) > value else (low, middle)
    return low


def _covariates(prior: Prior, known: Mask, intensity: Floats, count: Floats) -> list[Floats]:
    rows = int(known.sum())
    if prior == "intensity":
        knots = 1 + sum(rows >= least for least in (3, 6, 30))  # as many as limma takes
        return _natural_spline(intensity, known, knots)
    if prior != "both" or rows < _ROWS_PER_TREND:
        return []
    # A curve says nothing about rows beyond those that it was drawn through.
    inside = [np.clip(x, x[known].min(), x[known].max()) for x in (intensity, np.log2(count))]
    return [*_natural_spline(inside[0], known, 4), *_natural_spline(inside[1], known, 3)]


def _natural_spline(x: Floats, known: Mask, knots: int) -> list[Floats]:
    """With a constant, a basis of the natural cubic splines with knots at even quantiles."""
    at = np.unique(np.quantile(x[known], np.linspace(0, 1, knots)))
    if len(at) < 2:
        return []
    x, at = (x - at[0]) / np.ptp(at), (at - at[0]) / np.ptp(at)
    cubes = [(np.maximum(x - k, 0) ** 3 - np.maximum(x - 1, 0) ** 3) / (1 - k) for k in at[:-1]]
    return [x, *(cube - cubes[-1] for cube in cubes[:-1])]


def _regression(covariates: list[Floats], known: Mask, e: Floats) -> tuple[Floats, int]:
    design = np.column_stack([np.ones(len(known)), *covariates])
    coefficients, _, rank, _ = np.linalg.lstsq(design[known], e)
    return design @ coefficients, int(rank)


def _loess(x: Floats, known: Mask, e: Floats) -> Floats:
    """Local parabolas with tricube weights, fitted once for each distinct x."""
    levels, level, sizes = np.unique(x[known], return_inverse=True, return_counts=True)
    means = np.bincount(level, e) / sizes
    fitted = np.empty(len(levels))
    for at, centre in enumerate(levels):
        distance = np.abs(levels - centre)
        order = np.argsort(distance)
        reach = distance[order[np.searchsorted(sizes[order].cumsum(), int(_SPAN * len(e)))]]
        tricube = np.maximum(1 - (distance / (reach or 1e-9)) ** 3, 0) ** 3
        root = np.sqrt(sizes * tricube)
        design = np.vander(levels - centre, 3) * root[:, None]
        fitted[at] = np.linalg.lstsq(design, means * root)[0][-1]
    return np.interp(x, levels, fitted)
