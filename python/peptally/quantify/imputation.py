"""Filling missing abundances. Rows and samples without any value are never filled."""

import numpy as np
import polars as pl

from peptally import _core, journal
from peptally.arrays import Floats, Mask
from peptally.errors import SettingsError
from peptally.quantify.settings import ImputationSettings

_LOW_PERCENTILE = 5
_LEAST_DEVIATION = 0.01  # log2
_ROWS_TO_FIT = 10


def impute(abundance: Floats, condition: pl.Series, settings: ImputationSettings) -> Floats:
    """`abundance` with its gaps filled. `condition` has an entry per sample, null if unknown."""
    if settings.mode == "none":
        return abundance
    if settings.mode == "replicate_based" and condition.is_null().all():
        raise SettingsError(
            "Imputation from replicates needs to know which samples are replicates. Give a design "
            "with conditions, or choose another imputation.mode."
        )
    present = ~np.isnan(abundance)
    gaps = ~present & present.any(axis=1, keepdims=True) & present.any(axis=0)
    if not gaps.any():
        return abundance
    if settings.mode == "knn":
        return np.where(gaps, _from_neighbors(abundance, settings.neighbors), abundance)
    random = np.random.default_rng(settings.seed)
    filled = abundance.copy()
    if settings.mode == "replicate_based":
        for name in condition.drop_nulls().unique().sort():
            own = (condition == name).fill_null(False).to_numpy()
            filled[:, own] = _from_replicates(abundance[:, own], gaps[:, own], random)
    left = gaps & np.isnan(filled)
    filled[left] = random.choice(_lowest(abundance[present]), left.sum())
    return filled


def _lowest(values: Floats) -> Floats:
    return np.sort(values[values <= np.percentile(values, _LOW_PERCENTILE)])


def _from_neighbors(abundance: Floats, neighbors: int) -> Floats:
    journal.warn(
        "Imputation from nearest neighbours fills a gap with a value like the row's others, which "
        "hides peptides that are truly absent from a condition. Use imputation.mode=none to see "
        "them."
    )
    logs = np.log2(abundance, order="C")
    filled = _core.impute_from_neighbors(logs, min(neighbors, len(logs)))
    return np.exp2(filled, out=filled).reshape(logs.shape)


def _from_replicates(abundance: Floats, gaps: Mask, random: np.random.Generator) -> Floats:
    """Draw from N(m, a + b·m) in log2: m is the row's median, and the line is fitted to all rows.

    Rows without a value stay empty, as do all if too few have a standard deviation.
    """
    logs = np.log2(abundance)
    counts = (~np.isnan(logs)).sum(axis=1)
    repeated = counts > 1
    if repeated.sum() < _ROWS_TO_FIT:
        return abundance
    medians = np.full(len(logs), np.nan)
    medians[counts > 0] = np.nanmedian(logs[counts > 0], axis=1)
    centred = medians - medians[repeated].mean()
    terms = np.column_stack([np.ones(len(logs)), centred])
    line = np.linalg.lstsq(terms[repeated], np.nanstd(logs[repeated], axis=1, ddof=1))[0]
    deviation = np.fmax(terms @ line, _LEAST_DEVIATION)
    rows = np.nonzero(gaps)[0]
    filled = abundance.copy()
    filled[gaps] = np.exp2(medians[rows] + deviation[rows] * random.standard_normal(len(rows)))
    return filled
