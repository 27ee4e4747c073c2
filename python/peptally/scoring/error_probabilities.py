"""Error rates without decoys, from what the search engine says of each PSM."""

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints


def peps_from_q_values(q: Floats) -> Floats:
    """The error probabilities that the q-values of one list of targets imply.

    The best k hits hold k · q(k) false ones, and the PEP is the slope of that count, made to rise.
    """
    distinct, block, sizes = np.unique(q, return_inverse=True, return_counts=True)
    return _rising_slope(distinct * np.cumsum(sizes), sizes)[block]


def _rising_slope(false_so_far: Floats, sizes: Ints) -> Floats:
    from scipy.optimize import isotonic_regression

    slope: Floats = isotonic_regression(np.diff(false_so_far, prepend=0) / sizes, weights=sizes).x
    return slope.clip(0, 1)


def peptide_errors(psms: pl.DataFrame, key: str) -> pl.DataFrame:
    """A false match tends to recur, so further PSMs never make a peptide surer than its best."""
    parts = psms.select(key, error=pl.col("pep").fill_null(1))
    both = pl.concat([_errors_of_wholes(parts, key), parts.group_by(key).agg(pl.min("error"))])
    return both.group_by(key).agg(pl.max("error"))


def with_group_errors(links: pl.DataFrame, psms: pl.DataFrame) -> pl.DataFrame:
    """Add each group's `error`, from the peptides that may speak for it."""
    telling = links.filter("telling").select("protein_group", "sequence").unique()
    parts = telling.join(peptide_errors(psms, "sequence"), on="sequence")
    errors = _errors_of_wholes(parts, "protein_group")
    return links.join(errors, on="protein_group", how="left").with_columns(
        pl.col("error").fill_null(1)
    )


def _errors_of_wholes(parts: pl.DataFrame, whole: str) -> pl.DataFrame:
    """The `error` of each peptide from those of its PSMs, or of each protein from its peptides'.

    Correct parts pile up on few wholes while false ones scatter, so a whole is far more often false
    than its best part's probability says. As with decoys, each false part is taken to make a false
    whole: the wholes whose best part has an error of at most p hold Σ(errors ≤ p) false ones. The
    slope of that count is e(p), and a whole is false if all of its parts are: Π e(pᵢ).
    """
    error = np.sort(parts["error"].to_numpy())
    leading = parts.group_by(whole).agg(pl.min("error"))["error"].to_numpy()
    distinct, sizes = np.unique(leading, return_counts=True)
    false_so_far = np.cumsum(error)[np.searchsorted(error, distinct, "right") - 1]
    own = parts["error"].to_numpy()
    raised = np.interp(own, distinct, _rising_slope(false_so_far, sizes), right=1)
    parts = parts.with_columns(error=np.maximum(raised, own))
    # Sorted, so that rounding does not depend on the order of the parts.
    return parts.group_by(whole).agg(pl.col("error").sort().product())


def q_values_from_errors(error: Floats, place: Floats) -> Floats:
    """FDR = the mean error of all up to an item's `place`; q is the lowest FDR that admits it."""
    _, block, sizes = np.unique(place, return_inverse=True, return_counts=True)
    fdr = np.cumsum(np.bincount(block, error)) / np.cumsum(sizes)
    # A list that was cut at exactly the FDR must not fail it by rounding.
    q: Floats = np.minimum.accumulate(fdr[::-1])[::-1].round(14)[block]
    return q
