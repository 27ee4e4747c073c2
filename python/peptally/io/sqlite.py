"""Whole columns into and out of SQLite."""

import sqlite3

import numpy as np
import polars as pl

_ROWS_FETCHED = 20_000
_ROWS_PER_INSERT = 500


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def table_names(database: sqlite3.Connection) -> set[str]:
    rows = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    return {name.upper() for (name,) in rows}


def column_names(database: sqlite3.Connection, table: str) -> set[str]:
    """Empty if there is no such table."""
    rows = database.execute("SELECT name FROM pragma_table_info(?)", [table])
    return {name.upper() for (name,) in rows}


def select(database: sqlite3.Connection, table: str, schema: pl.Schema) -> pl.DataFrame:
    """These columns of a table. An absent one is null, and so is a value of the wrong type."""
    names = column_names(database, table)
    present = pl.Schema({name: kind for name, kind in schema.items() if name in names})
    if not present:
        return pl.DataFrame(schema=schema)
    cursor = database.execute(f"SELECT {', '.join(present)} FROM {quoted(table)}")
    pieces = [pl.DataFrame(schema=present)]
    while rows := cursor.fetchmany(_ROWS_FETCHED):
        pieces.append(pl.DataFrame(rows, present, orient="row", strict=False))
    absent = [pl.lit(None, kind).alias(n) for n, kind in schema.items() if n not in present]
    return pl.concat(pieces).with_columns(absent)


def insert(database: sqlite3.Connection, table: str, rows: pl.DataFrame) -> None:
    """Append rows by column name. NaN becomes NULL.

    Many rows go into one statement, since sqlite3 takes the GIL back after each.
    """
    rows = rows[[column.name for column in rows if column.count()]]
    if rows.is_empty():
        return
    columns = [_bindable(column) for column in rows]
    most = database.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // rows.width
    step = min(_ROWS_PER_INSERT, most)
    opening = f"INSERT INTO {quoted(table)} ({', '.join(rows.columns)}) VALUES "
    slots = f"({','.join('?' * rows.width)})"
    for start in range(0, rows.height, step):
        count = min(step, rows.height - start)
        values: list[object] = [None] * (count * rows.width)
        for index, column in enumerate(columns):
            piece = column[start : start + count]
            values[index :: rows.width] = (
                piece.to_list() if isinstance(piece, pl.Series) else piece.tolist()
            )
        database.execute(opening + ",".join([slots] * count), values)


def _bindable(column: pl.Series) -> "pl.Series | np.ndarray":
    """sqlite3 binds int, float and str at once, but seeks an adapter for None and bool."""
    if column.dtype == pl.Boolean:
        column = column.cast(pl.Int8)
    # As NaN a null is bound quickly, and an INT column makes whole numbers of floats again.
    fits_a_float = column.dtype.is_float() or column.dtype in (pl.Int8, pl.Int32, pl.UInt32)
    if column.dtype.is_numeric() and (fits_a_float or not column.has_nulls()):
        return column.to_numpy()
    return column
