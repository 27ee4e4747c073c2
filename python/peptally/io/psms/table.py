"""What all readers of search results share: checking columns, and ranking hits."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from peptally.chem.modifications import UnsignedMass
from peptally.chem.notation import to_proforma
from peptally.errors import file_error
from peptally.model.identifications import PROTEIN_SCHEMA, PSM_SCHEMA, Identifications, Score
from peptally.model.schemas import conformed

_EXAMPLES_PER_KIND = 3


@dataclass
class Problems:
    """Gathers what is wrong with a file, from tables that have a `line` column."""

    path: Path
    found: list[str] = field(default_factory=list)

    def check(self, table: pl.DataFrame, wrong: pl.Expr, shown: str, complaint: str) -> None:
        """Record the rows that are `wrong`; column `shown` takes the place of `{}`."""
        rows = table.lazy().filter(wrong).select("line", shown=shown).collect()
        for line, value in rows.head(_EXAMPLES_PER_KIND).iter_rows():
            text = complaint.replace("{}", "" if value is None else str(value))
            self.found.append(f"line {line}: {text}")
        if rows.height > _EXAMPLES_PER_KIND:
            self.found[-1] += f" (Found {rows.height:,} times in all.)"

    def numbers(
        self, table: pl.DataFrame, column: str, *, whole: bool = False, required: bool = False
    ) -> pl.Series:
        """A text column as numbers. Unless it is `required`, blank and NaN become null."""
        text = pl.col(column).str.strip_chars()
        number = text.cast(pl.Float64, strict=False)
        parsed = table.select("line", column, _number=number, _blank=text.fill_null("") == "")
        number = pl.col("_number")
        usable = number.is_not_nan().fill_null(False)
        if whole:
            usable &= (number == number.round()) & (number.abs() < 2**31)
        absent = pl.col("_blank") | number.is_nan().fill_null(False)
        self.check(
            parsed,
            ~usable if required else ~usable & ~absent,
            column,
            f"{column} is '{{}}', which is not a {'whole ' * whole}number. "
            "Correct it, or export the file again.",
        )
        kept = pl.when(usable).then(number).cast(pl.Int64 if whole else pl.Float64)
        return parsed.select(kept.alias(column)).to_series()

    def probabilities(self, table: pl.DataFrame, column: str) -> None:
        self.check(
            table,
            ~pl.col(column).is_between(0, 1),
            column,
            "{} is given as a probability but is not between 0 and 1. Check the score's type.",
        )

    def peptides(
        self, table: pl.DataFrame, column: str, unsigned: UnsignedMass | None = None
    ) -> pl.DataFrame:
        """`peptide` and `sequence` from a column of modified peptides."""
        parsed = to_proforma(table[column], unsigned)
        self.check(
            table.select("line", written=column).hstack(parsed),
            pl.col("peptide").is_null(),
            "written",
            "'{}' is not a peptide. Residues are capital letters, modifications are in brackets.",
        )
        return parsed

    def raise_any(self) -> None:
        if self.found:
            raise file_error(self.path, self.found)


def identifications(hits: pl.DataFrame, proteins: pl.DataFrame, score: Score) -> Identifications:
    """Rank hits, given in file order with any sortable `query` key. Absent columns are null."""
    query, row = pl.col("query"), pl.int_range(pl.len(), dtype=pl.UInt32)
    psms = hits.sort(query, -score.oriented(), maintain_order=True).with_columns(
        query=query.rle_id(),
        rank=row - pl.when(query.ne_missing(query.shift(1))).then(row).forward_fill() + 1,
    )
    proteins = (
        conformed(proteins, PROTEIN_SCHEMA)
        .group_by("accession", maintain_order=True)
        .agg(pl.all().drop_nulls().first())
    )
    # Some engines' estimates exceed 1.
    psms = conformed(psms, PSM_SCHEMA).with_columns(pl.col("stated_q").clip(0, 1))
    return Identifications(psms, proteins, score)


def attach(table: pl.DataFrame, other: pl.DataFrame, on: str | list[str]) -> pl.DataFrame:
    """Add the columns of `other`, keeping the rows of `table` and their order."""
    return table.join(other, on=on, how="left", maintain_order="left")


def blank_to_null(column: str) -> pl.Expr:
    return pl.when(pl.col(column) != "").then(column)
