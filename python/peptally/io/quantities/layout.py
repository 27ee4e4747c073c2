"""What the columns of one table of quantities mean."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import polars as pl

# Roles of columns. Any other role is text that only `prepare` or `design` needs.
TEXTS = (
    *("protein", "peptide", "ion", "run", "channel", "gene", "description"),
    "sequence",  # stands in where the cell of the peptide is empty
    "holders",  # every protein with the peptide
    "form",  # the labelled form of a row whose intensity is that of all forms together
)
Q_VALUES = (
    *("run_q", "peptide_q", "protein_q", "run_protein_q", "library_q", "library_protein_q"),
    *("channel_q", "translated_q", "named_q"),
)
NUMBERS = ("charge", "rt", "peptides", *Q_VALUES)
FLAGS = (
    *("decoy", "contaminant", "only_by_site", "imputed", "excluded", "truncated"),
    *("standard", "quantitative", "identified"),
)


class Values(NamedTuple):
    """A column of intensities. A long table's rows name the run, and maybe the channel."""

    header: str
    run: str | None = None
    channel: str | None = None
    q_value: str | None = None  # the header of a column with each cell's q-value


@dataclass(frozen=True, kw_only=True)
class Habits:
    """What holds for all tables of a kind, besides the names of their columns."""

    prepare: Sequence[pl.Expr] = ()  # columns that are derived from those read
    # "log2 or linear" is for a program that writes either, and never another.
    scale: Literal["auto", "linear", "log2", "log10", "log2 or linear"] = "auto"
    rt_unit: float = 60  # seconds
    # What `;` stands between: one group's proteins, groups, or proteins that nobody has grouped.
    lists: Literal["members", "groups", "holders"] = "members"
    # What several rows of one ion and run are: its parts, measurements of one peak, or not meant.
    repeats: Literal["parts", "same peak", "none"] = "parts"
    unlabelled_rows: bool = False  # the channel is empty for a peptide that can carry no label
    # From a row per run and channel, with its condition and the like, to rows of a design.
    design: Callable[[pl.DataFrame], pl.DataFrame | None] | None = None


@dataclass(frozen=True)
class Layout:
    kind: str
    values: Sequence[Values]
    columns: Mapping[str, str]  # the header for each role that the table has
    habits: Habits = field(default_factory=Habits)
    reporters: bool = False  # the channels are isobaric, whatever they are called
    placeholders: int = 0  # first rows that only stand for a run and channel
