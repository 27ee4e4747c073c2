"""From estimates and their variances to p-values, intervals and false discovery rates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from peptally.arrays import Floats, Ints

CONFIDENCE = 0.95
_DISTINCT = 2000


@dataclass(frozen=True)
class Estimates:
    """A log2 ratio for each row, with its squared standard error and the freedom of that."""

    value: Floats
    variance: Floats
    df: Floats

    def take(self, rows: Ints) -> Self:
        return type(self)(self.value[rows], self.variance[rows], self.df[rows])

    def widened(self, variance: Floats, df: Floats) -> Self:
        """With a further source of error: df = (Σv)²/Σ(v²/df), after Satterthwaite."""
        total = self.variance + variance
        joint = total**2 / (self.variance**2 / self.df + variance**2 / df)
        return replace(self, variance=total, df=np.where(variance > 0, joint, self.df))

    def p_values(self, threshold: float = 0) -> Floats:
        """P(T > (|Δ| − τ)/se) + P(T > (|Δ| + τ)/se): TREAT (McCarthy and Smyth 2009) for τ > 0."""
        size, error = np.abs(self.value), np.sqrt(self.variance)
        near = scipy.special.stdtr(self.df, (threshold - size) / error)
        far = scipy.special.stdtr(self.df, (-threshold - size) / error) if threshold else near
        return np.asarray(near + far)

    def margins(self) -> Floats:
        """Half the width of each confidence interval."""
        # The quantile is dear, and hardly moves with the third decimal of many distinct values.
        df, row = np.unique(self.df, return_inverse=True)
        if len(df) > _DISTINCT:
            df, row = np.unique(self.df.round(2), return_inverse=True)
        critical = scipy.special.stdtrit(df, 0.5 + CONFIDENCE / 2)
        return np.asarray(critical[row] * np.sqrt(self.variance))


def benjamini_hochberg(p: Floats) -> Floats:
    """q₍ᵢ₎ = min over j ≥ i of m·p₍ⱼ₎/j, among the m values that are not NaN."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    scaled = p[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted
