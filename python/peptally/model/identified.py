"""Accepted PSMs and proteins, with all that an exchange format says of them.

A *named value* is held as text, under a name of the form `TYPE:NAME`, as in `float:deltaCn`. The
types are those of OpenMS: int, float, string, and each of them with `List` appended.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import polars as pl

from peptally.arrays import Floats, Mask
from peptally.model.identifications import Score

# What is known of each place at which a peptide lies in a protein. Positions count from 0.
PLACE_COLUMNS = ("aa_before", "aa_after", "start", "end")


@dataclass(frozen=True)
class Search:
    """How the spectra were searched, as far as the results tell."""

    engine: str = ""
    version: str = ""
    settings: Mapping[str, str] = field(default_factory=dict)  # by idXML's attribute names
    fixed: tuple[str, ...] = ()  # as in `Oxidation (M)`
    variable: tuple[str, ...] = ()
    values: Mapping[str, str] = field(default_factory=dict)  # named values


@dataclass(frozen=True)
class IdentificationRun:
    """The columns of `Inference`'s tables, and more.

    `psms` also has the columns of `Ions.measurements`, `file` (position in `files`), `written` (the
    peptide in the output's notation), `references` (an accession per place) and `PLACE_COLUMNS`
    (lists along `references`, or null). `proteins` also has `description` and `sequence`.
    """

    files: Sequence[str]
    psms: pl.DataFrame
    proteins: pl.DataFrame
    groups: pl.DataFrame
    psm_score: Score
    protein_score: Score
    search: Search = field(default_factory=Search)
    time: datetime = field(default_factory=datetime.now)
    by_peptide: bool = False  # whether a PSM is judged by the q-value of its peptide

    @property
    def has_q_values(self) -> bool:
        return self.psms["q_value"].count() + self.proteins["q_value"].count() > 0

    @property
    def psm_main_score(self) -> pl.Expr:
        if not self.has_q_values:
            return pl.col("score")
        return pl.col("peptide_q_value" if self.by_peptide else "q_value").fill_null(1.0)

    @property
    def protein_main_score(self) -> pl.Expr:
        """Of proteins and groups alike."""
        return pl.col("q_value").fill_null(1.0) if self.has_q_values else pl.col("score")


def named_values(table: pl.DataFrame) -> list[str]:
    """The columns that hold named values."""
    return [name for name in table.columns if ":" in name]


def has_value(abundance: Floats) -> Mask:
    """The rows that are not missing altogether."""
    return np.asarray(~np.isnan(abundance).all(axis=1))
