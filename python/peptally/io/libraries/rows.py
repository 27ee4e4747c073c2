"""What the reader of each library format hands over, and how it tells what is wrong."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import file_error

_ROWS_NAMED = 5

UNREAD = 1e300
"""Stands for a cell that was reported as no number, so that it is not reported again."""

PRECURSOR_ROWS = pl.Schema(
    {
        "line": pl.UInt32(),
        "id": pl.String(),  # if null, it is made from the peptide and charge
        "mz": pl.Float64(),
        "charge": pl.Int32(),
        "rt": pl.Float64(),
        "mobility": pl.Float64(),
        "modified": pl.String(),  # in any notation
        "sequence": pl.String(),
        "proteins": pl.String(),  # joined by semicolons
        "gene": pl.String(),
        "group_label": pl.String(),
        "compound": pl.String(),
        "formula": pl.String(),
        "smiles": pl.String(),
        "adducts": pl.String(),
    }
)

FRAGMENT_ROWS = pl.Schema(
    {
        "line": pl.UInt32(),
        "precursor": pl.UInt32(),  # row in the precursors, each of which has a fragment
        "id": pl.String(),
        "mz": pl.Float64(),
        "charge": pl.Int32(),
        "intensity": pl.Float64(),
        "ion_type": pl.String(),
        "ordinal": pl.Int32(),
        "annotation": pl.String(),
        "decoy": pl.Boolean(),
        "detecting": pl.Boolean(),
        "identifying": pl.Boolean(),
        "quantifying": pl.Boolean(),
        "peptidoforms": pl.String(),  # joined by bars
    }
)


@dataclass
class Problems:
    """What is wrong with one file. A `template` is filled with the cells of a row."""

    path: Path
    found: list[str] = field(default_factory=list)

    def add(self, rows: pl.DataFrame, template: str) -> None:
        self.found += _sentences(rows, template, _ROWS_NAMED)

    def warn(self, rows: pl.DataFrame, template: str) -> None:
        for sentence in _sentences(rows, template, 1):
            journal.warn(f"{self.path}: {sentence}")

    def stop_if_any(self) -> None:
        if self.found:
            raise file_error(self.path, self.found)


@dataclass(frozen=True)
class LibraryRows:
    """A library as its file has it. An assay may be described in several rows of `precursors`.

    What is not given is null. A cell that is already among the `problems` may hold anything.
    """

    precursors: pl.DataFrame
    fragments: pl.DataFrame
    problems: Problems


def starts_of_runs(rows: pl.DataFrame) -> pl.Series:
    """Whether each row is the first, or differs from the one before."""
    differs = pl.any_horizontal(pl.all().ne_missing(pl.all().shift(1)))
    return rows.select(differs | (pl.int_range(pl.len()) == 0)).to_series()


def _sentences(rows: pl.DataFrame, template: str, named: int) -> list[str]:
    sentences = [
        (f"line {row['line']}: " if row.get("line") else "") + template.format_map(row)
        for row in rows.head(named).iter_rows(named=True)
    ]
    if rows.height > named:
        sentences[-1] += f" The same goes for {rows.height - named} more."
    return sentences
