"""From the rows of a protein, or the ions of a peptide, to one abundance per sample."""

from typing import Literal

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats
from peptally.model.features import Members
from peptally.model.reporter_gaps import with_gaps_filled

Method = Literal["reporter_sum", "sum", "top_n", "maxlfq", "median_polish", "robust_fit"]

# An owner whose rows all have zero weight keeps its values.
_LEAST_WEIGHT = 1e-9


def default_method(isobaric: bool) -> Method:
    """Reporter ions are measured together and seldom missing, so their sum weighs them well."""
    return "reporter_sum" if isobaric else "robust_fit"


def roll_up(
    abundance: Floats,
    members: Members,
    method: Method,
    *,
    weight: Floats | None = None,
    ranking: tuple[Floats, pl.Series] | None = None,
    n: int = 3,
) -> Floats:
    """Owners by samples.

    'top_n' takes no weights. It needs `ranking`: each row's largest raw abundance and its sequence.
    """
    if method == "top_n":
        if ranking is None:
            raise ValueError("'top_n' needs a ranking")
        best = _best_ranked(members, *ranking, n)
        return _sums(abundance, best) / np.maximum(np.diff(best.offsets), 1)[:, None]
    if method == "reporter_sum":
        rows = np.arange(len(members.rows))
        filled = with_gaps_filled(abundance[members.rows], members.owner)
        # The reporters of a row share its weight.
        own = None if weight is None else np.fmax.reduce(weight[members.rows], axis=1)[:, None]
        return roll_up(filled, Members(rows, members.offsets), "sum", weight=own)
    if weight is not None:
        weight = np.fmax(weight, _LEAST_WEIGHT, order="C", dtype=np.float64)
    if method == "sum":
        if weight is None:
            return _sums(abundance, members)
        return _weighted_sums(abundance, members, weight)
    profiles = _core.fit_profiles(
        np.ascontiguousarray(abundance, dtype=np.float64),
        weight,
        np.ascontiguousarray(members.rows, dtype=np.int64),
        np.ascontiguousarray(members.offsets, dtype=np.int64),
        method,
    )
    return profiles.reshape(-1, abundance.shape[1])


def _sums(abundance: Floats, members: Members) -> Floats:
    sums = np.zeros((len(members.offsets) - 1, abundance.shape[1]))
    filled = np.diff(members.offsets) > 0
    values = abundance[members.rows]
    sums[filled] = np.add.reduceat(np.fmax(values, 0, out=values), members.offsets[:-1][filled])
    sums[sums == 0] = np.nan
    return sums


def _weighted_sums(abundance: Floats, members: Members, weight: Floats) -> Floats:
    """Σᵢ wᵢₛ·aᵢₛ, rescaled to the owner's plain total over the samples."""
    weighted = _sums(weight * abundance, members)
    plain = _sums(np.nansum(abundance, axis=1, keepdims=True), members)
    rescaled: Floats = weighted * (plain / np.nansum(weighted, axis=1, keepdims=True))
    return rescaled


def _best_ranked(members: Members, largest: Floats, sequence: pl.Series, n: int) -> Members:
    """Each owner's `n` most abundant rows, with only the best form of each sequence."""
    rows = members.rows
    best = (
        pl.DataFrame(
            {"row": rows, "owner": members.owner, "top": largest[rows], "sequence": sequence[rows]}
        )
        .filter(pl.col("top").fill_nan(0) > 0)
        .sort(["top", "row"], descending=[True, False])
        .filter(pl.struct("owner", "sequence").is_first_distinct() | pl.col("sequence").is_null())
        .filter(pl.int_range(pl.len()).over("owner") < n)
    )
    return Members.of(best["row"].to_numpy(), best["owner"].to_numpy(), len(members.offsets) - 1)
