"""A library as the core takes it, and the core's results as tables."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats, Ints
from peptally.model.library import Library

_ROLES = ("detecting", "identifying", "quantifying")
_POSITIONS = ("assay", "outlier", "feature", "transition", "isotope", "part")


@dataclass(frozen=True)
class AssayArrays:
    precursors: Floats
    residues: Floats
    residue_offsets: Ints
    transitions: Floats
    transition_offsets: Ints

    def between(self, start: int, end: int) -> "AssayArrays":
        count = len(self.transition_offsets) - 1
        residues = self.residue_offsets[start : end + 1]
        transitions = self.transition_offsets[start : end + 1]
        by_row = self.transitions.reshape(self.transition_offsets[-1], -1)
        return AssayArrays(
            self.precursors.reshape(count, -1)[start:end].ravel(),
            self.residues[residues[0] : residues[-1]],
            residues - residues[0],
            by_row[transitions[0] : transitions[-1]].ravel(),
            transitions - transitions[0],
        )


def assay_arrays(
    library: Library,
    expected_rt: Floats,
    residues: tuple[Floats, Ints] | None,
    formulas: Floats | None = None,
) -> AssayArrays:
    """A library as the core takes it."""
    assays, transitions = library.assays, library.transitions
    precursors = [
        assays["mz"].to_numpy(),
        _charges(assays),
        assays["rt"].to_numpy(),
        expected_rt,
        assays["mobility"].to_numpy(),
        np.full((assays.height, 5), np.nan) if formulas is None else formulas,
    ]
    fragments = [
        transitions["mz"].to_numpy(),
        _charges(transitions),
        np.maximum(transitions["intensity"].to_numpy(), 0),
        *(transitions[role].cast(pl.Float64).to_numpy() for role in _ROLES),
    ]
    return AssayArrays(
        np.column_stack(precursors).ravel(),
        *(residues or (np.empty(0), np.zeros(assays.height + 1, dtype=np.int64))),
        np.column_stack(fragments).ravel(),
        library.offsets,
    )


def _charges(ions: pl.DataFrame) -> Floats:
    """Without their signs, and 1 where they are unknown."""
    charges: Floats = np.fmax(np.abs(ions["charge"].to_numpy()), 1.0)
    return charges


def matrix_table(matrix: "_core.Matrix") -> pl.DataFrame:
    names, values = matrix
    if not len(values):
        return _empty_table(tuple(names)).clone()
    return pl.DataFrame(list(map(_column, names, values.reshape(len(names), -1))))


@cache
def _empty_table(names: tuple[str, ...]) -> pl.DataFrame:
    return pl.DataFrame([_column(name, np.empty(0)) for name in names])


def _column(name: str, values: Floats) -> pl.Series:
    column = pl.Series(name, values, nan_to_null=True)
    return column.cast(pl.UInt32) if name in _POSITIONS else column
