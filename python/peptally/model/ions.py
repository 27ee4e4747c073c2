"""The ion table, in which every front end ends."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from peptally.arrays import Columns, Floats, Ints
from peptally.model.identifications import PSM_SCHEMA, Score

MEASUREMENT_SCHEMA = pl.Schema(
    {
        **{
            name: PSM_SCHEMA[name]
            for name in (
                *("run", "spectrum", "peptide", "sequence", "charge", "proteins", "decoy"),
                *("score", "pep", "rt", "mz"),
            )
        },
        "purity": pl.Float64(),
        "faims": pl.Float64(),
    }
)

# Why an abundance is missing. Its code is its position here plus one; 0 means it is not missing.
MISSING_REASONS = (
    "no-spectrum",
    "no-ms3",
    "other-activation",
    "empty-spectrum",
    "weak-precursor",
    "impure-precursor",
    "no-signal",
    "below-threshold",
    "incomplete",
    "not-identified",
    "absent",
    "covered",
    "same-mass",
    "label-conflict",
    "no-multiplet",
)


def reason_code(reason: str) -> int:
    return MISSING_REASONS.index(reason) + 1


@dataclass(frozen=True)
class Ions:
    """Measurements (PSMs or peak groups) with their abundance in each channel, before any FDR.

    It is stored as one long table, but held wide so that a PSM's text is not repeated per channel.
    """

    measurements: pl.DataFrame
    channels: tuple[str, ...]
    abundance: Floats  # measurements by channels; NaN where missing
    reason: NDArray[np.uint8]  # likewise; see `MISSING_REASONS`
    score: Score

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join the ions of runs with the same channels and score."""
        return replace(
            parts[0],
            measurements=pl.concat([part.measurements for part in parts]),
            abundance=np.concatenate([part.abundance for part in parts]),
            reason=np.concatenate([part.reason for part in parts]),
        )

    def with_abundance(self, abundance: Floats) -> Self:
        return replace(self, abundance=abundance)

    def take(self, rows: Ints) -> Self:
        return replace(
            self,
            measurements=self.measurements[rows],
            abundance=self.abundance[rows],
            reason=self.reason[rows],
        )


@dataclass(frozen=True)
class PrecursorIons:
    """The ions of DIA runs, with the text that a precursor has in every run held only once.

    `peaks` gives, any number of times, each run's `precursor` (a row of `precursors`), `rt`,
    `run_score` and `abundance`. A measurement without a `run_score` was not looked at again.
    """

    precursors: pl.DataFrame  # as measurements without run and time, in order of appearance
    runs: Sequence[str]
    peaks: Iterable[Columns]
    score: Score

    def by_run(self) -> Iterator[Ions]:
        for run, peaks in zip(self.runs, self.peaks, strict=True):
            measurements = self.precursors[peaks["precursor"]].with_columns(
                *(pl.Series(name, peaks[name], nan_to_null=True) for name in ("rt", "run_score")),
                run=pl.lit(run),
            )
            codes = reason_code("not-identified"), reason_code("no-signal")
            reason = np.where(np.isnan(peaks["run_score"]), *codes) * np.isnan(peaks["abundance"])
            abundance, reason = peaks["abundance"][:, None], reason.astype(np.uint8)[:, None]
            yield Ions(measurements, ("",), abundance, reason, self.score)


def columns_of(matrix: Floats, names: Sequence[str]) -> list[pl.Series]:
    """The columns of an abundance matrix, with null for missing."""
    return [
        pl.Series(name, column, nan_to_null=True)
        for name, column in zip(names, matrix.T, strict=True)
    ]
