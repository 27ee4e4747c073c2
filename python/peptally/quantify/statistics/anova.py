"""Tests that take each row's variance from that row alone: Welch's, the paired one and Tukey's."""

import numpy as np
import scipy

from peptally.arrays import Floats, Ints
from peptally.model.row_statistics import BATCH_CELLS, medians_of, moments
from peptally.quantify.statistics.contrasts import Contrast
from peptally.quantify.statistics.linear_model import LinearModel


def anova_p_values(logs: Floats, model: LinearModel, contrast: Contrast) -> Floats:
    """NaN with fewer than two replicates on a side, or without variance."""
    cells = medians_of(logs, model.cells)
    a, b = contrast.conditions
    own = {name: model.condition == at for at, name in enumerate(model.conditions) if name}
    if len(own) == 2 and not model.nuisance and not model.covariates:
        return _welch(cells[:, own[a]], cells[:, own[b]])
    if _is_nested(model):
        logs = _complete_blocks(logs, cells, model)
        cells = medians_of(logs, model.cells)
    fit = model.fit(logs, [contrast])
    n = {name: (~np.isnan(cells[:, columns])).sum(axis=1) for name, columns in own.items()}
    variance = np.where(fit.variance > 0, fit.variance, np.nan) * fit.unscaled[:, 0]
    q = np.abs(fit.estimate[:, 0]) / np.sqrt(variance / 2)
    q[np.minimum(n[a], n[b]) < 2] = np.nan
    groups = np.sum([count > 0 for count in n.values()], axis=0)
    p, shapes = np.full_like(q, np.nan), np.column_stack([groups, fit.df])
    for k, df in np.unique(shapes[~np.isnan(q)], axis=0):
        at = (groups == k) & (fit.df == df) & ~np.isnan(q)
        p[at] = studentized_range_tail(q[at], int(k), df)
    return p


def _welch(a: Floats, b: Floats) -> Floats:
    (n_a, mean_a, variance_a), (n_b, mean_b, variance_b) = moments(a), moments(b)
    error_a, error_b = variance_a / n_a, variance_b / n_b
    error = np.where(error_a + error_b > 1e-24, error_a + error_b, np.nan)
    df = error**2 / (error_a**2 / (n_a - 1) + error_b**2 / (n_b - 1))
    p: Floats = 2 * scipy.special.stdtr(df, -np.abs(mean_a - mean_b) / np.sqrt(error))
    return p


def _is_nested(model: LinearModel) -> bool:
    """Whether each block has exactly one replicate of each condition."""
    if len(model.nuisance) != 1:
        return False
    block, conditions = model.nuisance[0], len(model.conditions)
    sizes = np.bincount(block * conditions + model.condition)
    return len(sizes) % conditions == 0 and bool((sizes == 1).all())


def _complete_blocks(logs: Floats, cells: Floats, model: LinearModel) -> Floats:
    """Blank the blocks that lack a condition which the row has elsewhere."""
    block = model.nuisance[0]
    seen = np.zeros((len(logs), block.max() + 1, len(model.conditions)), dtype=bool)
    seen[:, block, model.condition] = ~np.isnan(cells)
    lacking = (seen != seen.any(axis=1, keepdims=True)).any(axis=2)
    columns: Ints = np.concatenate(model.cells)
    block_of_column = np.repeat(block, [len(cell) for cell in model.cells])
    kept = logs.copy()
    kept[:, columns] = np.where(lacking[:, block_of_column], np.nan, logs[:, columns])
    return kept


def studentized_range_tail(q: Floats, k: int, df: float) -> Floats:
    """P(R/s > q) = ∫ P(R > eᵘ)·f(u - ln q) du, for the range R of k normal values.

    f is the density of ln s, with s² = χ²/df. The integrand is smooth and dies out at both ends,
    so a plain sum over an even grid is exact to about nine digits.
    """
    if k == 2:
        two_sided: Floats = 2 * scipy.special.stdtr(df, -q / np.sqrt(2))
        return two_sided
    log_q, half = np.log(np.clip(q, 1e-5, 1e100)), df / 2
    step = min(0.08, 0.5 / np.sqrt(df))
    u = np.arange(np.log(55), min(log_q.min(), 0) - 1 - 25 / df, -step)
    tail = step * _range_tail(np.exp(u), k)
    constant = np.log(2) + half * np.log(half) - scipy.special.gammaln(half)
    sums = []
    for batch in np.array_split(log_q, 1 + len(q) * len(u) // BATCH_CELLS):
        log_s = u - batch[:, None]
        sums.append(np.exp(constant + df * log_s - half * np.exp(2 * log_s)) @ tail)
    p: Floats = np.minimum(np.concatenate(sums), 1)
    return p


def _range_tail(width: Floats, k: int) -> Floats:
    """P(R > w) = k ∫ φ(z)·Φ(z)ᵏ⁻¹·(1 - (1 - Φ(z - w)/Φ(z))ᵏ⁻¹) dz, where z is the largest."""
    step = 0.2
    z = np.arange(-8, 8, step) + width[:, None] / 2
    below = scipy.special.ndtr(z)
    share = np.minimum(scipy.special.ndtr(z - width[:, None]) / below, 1 - 1e-16)
    density = k * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * below ** (k - 1)
    tail: Floats = step * (density * -np.expm1((k - 1) * np.log1p(-share))).sum(axis=1)
    return tail
