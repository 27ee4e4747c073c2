"""Which sample sits in which run and channel."""

from dataclasses import dataclass

import polars as pl

ROLES = ("sample", "control", "bridge", "empty")

# The columns that stand beside the samples in the results.
RESERVED_SAMPLE_NAMES = ("protein_group", "q_value", "peptide", "peptides")

DESIGN_SCHEMA = pl.Schema(
    {
        "line": pl.UInt32,  # where the row stands in its file, for messages
        "file": pl.String,  # as written
        "run": pl.String,
        "channel": pl.String,  # null for label-free runs
        "sample": pl.String,  # null only for the role `empty`
        "condition": pl.String,
        "replicate": pl.String,
        "block": pl.String,
        "fraction": pl.String,
        "plex": pl.String,
        "role": pl.String,
    }
)


@dataclass(frozen=True)
class Design:
    rows: pl.DataFrame
    source: str = "the default design"

    @property
    def used(self) -> pl.DataFrame:
        """The rows that hold a sample."""
        return self.rows.filter(pl.col("role") != "empty")

    @property
    def samples(self) -> list[str]:
        """Sample names in order of first appearance."""
        return self.used["sample"].unique(maintain_order=True).to_list()


def linked_runs(rows: pl.DataFrame, linking: pl.Expr) -> pl.Series:
    """A number from 1 for each row, equal for runs that `linking` rows join by their samples."""
    links, number = pl.col("sample").is_not_null() & linking, pl.col("number")
    rows = rows.with_row_index("number").with_columns(number.min().over("run"))
    while True:
        lowest = pl.when(links).then(number.min().over("sample", links)).otherwise(number)
        joined = rows.with_columns(number=lowest).with_columns(number.min().over("run"))
        if joined["number"].equals(rows["number"]):
            return rows["number"].rank("dense")
        rows = joined
