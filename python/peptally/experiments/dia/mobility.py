"""Ion mobility in the native search: what is expected of a precursor, and how a run deviates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from peptally.alignment.time_fit import fit_line, robust_spread
from peptally.arrays import Floats, Ints
from peptally.model.library import Library

# 1/K0 of tryptic peptides is roughly a + b·m/z, for the charges 1, 2, 3, and more.
_TRENDS = np.array([(0.65, 9e-4), (0.48, 7.4e-4), (0.49, 5.8e-4), (0.5, 5e-4)])
_TOLERATED_GAPS = 0.1
_FEWEST_ANCHORS, _FEWEST_OF_A_CHARGE = 10, 20


def lacks_mobility(library: Library) -> bool:
    """Then all its values are predicted, as a few predicted ones would not fit with the rest."""
    known = (library.assays["mobility"] > 0).sum()
    return bool(known < (1 - _TOLERATED_GAPS) * library.assays.height)


def with_mobility(library: Library) -> Library:
    """With a value for each assay: its own, or else the usual one for its m/z and charge."""
    start, slope = _TRENDS[_charge_class(library.assays)].T
    usual = pl.Series(start + slope * library.assays["mz"].to_numpy())
    own = pl.when((pl.col("mobility") > 0) & (not lacks_mobility(library))).then("mobility")
    return Library(library.assays.with_columns(own.fill_null(usual)), library.transitions)


def _charge_class(assays: pl.DataFrame) -> Ints:
    return (assays["charge"].abs().fill_null(2).clip(1, len(_TRENDS)) - 1).to_numpy()


@dataclass(frozen=True)
class MobilityFit:
    """Observed = start + slope · the library's value. Each charge may have a line of its own."""

    lines: tuple[tuple[float, float], ...]
    reach: float  # how far a precursor's peaks lie from that at most

    @classmethod
    def of(cls, assays: pl.DataFrame, anchors: pl.DataFrame) -> Self | None:
        """The reach is 3 standard deviations of the residuals, and 2 of a mobility peak."""
        seen = anchors["mobility"].is_not_null()
        assays, anchors = assays.filter(seen), anchors.filter(seen)
        if anchors.height < _FEWEST_ANCHORS:
            return None
        given, observed = assays["mobility"].to_numpy(), anchors["mobility"].to_numpy()
        classes = [_charge_class(assays) == own for own in range(len(_TRENDS))]
        pooled = fit_line(given, observed)
        lines = tuple(
            fit_line(given[own], observed[own]) if own.sum() >= _FEWEST_OF_A_CHARGE else pooled
            for own in classes
        )
        spread = robust_spread(observed - cls(lines, 0).expected(assays)) * (1 + 15 / len(given))
        width = float(np.median(anchors["mobility_width"].to_numpy()))
        # A library made from this very run has no error, and merged peaks have no width.
        return cls(lines, max(3 * spread + 2 * width, 0.02 * float(np.median(observed))))

    @classmethod
    def typical_of(cls, others: Sequence[Self]) -> Self:
        """The median of other runs' fits, with a reach that covers how they differ at 1/K0 = 1."""
        lines = np.array([other.lines for other in others])
        reach = 1.3 * max(other.reach for other in others) + np.ptp(lines[:, 1].sum(axis=1))
        return cls(tuple(map(tuple, np.median(lines, axis=0).tolist())), float(reach))

    def expected(self, assays: pl.DataFrame) -> Floats:
        start, slope = np.array(self.lines)[_charge_class(assays)].T
        return np.asarray(start + slope * assays["mobility"].to_numpy())
