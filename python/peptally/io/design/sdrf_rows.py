"""From the rows of an SDRF, as annotators write them, to one row per run and channel."""

import polars as pl

from peptally import journal
from peptally.io.design.rules import lines_text
from peptally.model.design import RESERVED_SAMPLE_NAMES
from peptally.model.run_names import run_name

_PLACE = ("run", "channel")


def one_row_per_channel(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of one run and channel become one, where they describe one sample or its ingredients.

    A row may stand for each organism of a mixture, each labelled residue, or each file of a run.
    `lines` has those of all that were merged.
    """
    runs = {file: run_name(file) for file in rows["file"].drop_nulls().unique()}
    rows = rows.with_columns(run=pl.col("file").replace(runs))
    channel = pl.col("channel")
    # Beside a heavy sample, the one without a label is light.
    is_light = (channel == "heavy").any() & ~(channel == "light").any()
    rows = rows.with_columns(channel.fill_null(pl.when(is_light.over("run")).then(pl.lit("light"))))
    same = pl.struct("sample", "condition").n_unique() == 1
    mixed = (
        pl.col("organism").drop_nulls().n_unique() == pl.struct("sample", "condition").n_unique()
    )
    apart = pl.when(~(same | mixed).over(_PLACE) | pl.col("run").is_null()).then("line")
    merged = rows.group_by(*_PLACE, apart.alias("apart"), maintain_order=True).agg(
        pl.col("sample", "condition").drop_nulls().unique().sort().str.join("+"),
        pl.exclude("sample", "condition").drop_nulls().first(),
        lines="line",
    )
    return merged.with_columns(pl.col("sample", "condition").replace("", None)).drop("run", "apart")


def with_files(rows: pl.DataFrame) -> pl.DataFrame:
    """Samples that were never measured have `not available` for a file."""
    absent = pl.col("file").str.contains(r"(?i)^not (available|applicable)$").fill_null(False)
    lines = rows.filter(absent)["line"]
    if not 0 < len(lines) < rows.height:
        return rows
    journal.note(f"The SDRF names no data file in {lines_text(lines)}, which are left out.")
    return rows.filter(~absent)


def with_sample_names(rows: pl.DataFrame) -> pl.DataFrame:
    """A source that stands for several samples gets what tells them apart appended."""
    sample, replicate = pl.col("sample"), pl.col("replicate")

    def appended(part: pl.Expr, varies: pl.Expr) -> pl.Expr:
        name = pl.concat_str(sample, pl.when(varies).then(part), separator="_", ignore_nulls=True)
        return pl.when(sample.is_not_null()).then(name).alias("sample")

    for column in ("condition", "role"):
        rows = rows.with_columns(appended(pl.col(column), pl.n_unique(column).over("sample") > 1))
    only = pl.when(replicate.drop_nulls().n_unique() == 1).then(replicate.drop_nulls().first())
    rows = rows.with_columns(replicate.fill_null(only.over("sample")))
    # A number that merely rises with the fraction may have been dragged down a spreadsheet.
    rows = rows.with_columns(several=replicate.n_unique().over("sample", "fraction") > 1)
    rows = rows.with_columns(appended(replicate, pl.col("several").any().over("sample")))
    reserved = sample.str.to_lowercase().is_in(RESERVED_SAMPLE_NAMES)
    return rows.with_columns(appended(pl.lit(""), reserved))
