"""Result tables as tab-separated text that is safe to open in a spreadsheet."""

from pathlib import Path

import polars as pl

_FORMULA = r"^\s*(?:[=@]|[+-].*[(|!])"


def as_text(column: pl.Expr) -> pl.Expr:
    """The text, with a leading apostrophe where a spreadsheet would run it as a formula."""
    return pl.when(column.str.contains(f"(?s){_FORMULA}")).then("'" + column).otherwise(column)


def write_tsv(path: Path, table: pl.DataFrame, separator: str = "\t") -> None:
    texts = [name for name, dtype in table.schema.items() if dtype == pl.String]
    # Columns are reached by position: polars reads a name like `^a$` or `*` as a pattern.
    safe = table.with_columns(as_text(pl.nth(table.columns.index(n))).alias(n) for n in texts)
    safe.columns = pl.select(as_text(pl.lit(pl.Series(table.columns)))).to_series().to_list()
    safe.write_csv(path, separator=separator)
