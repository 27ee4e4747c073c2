"""OSW, the SQLite result file of OpenSWATH: a PQP library with tables of peak groups."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from peptally.io.files import atomic_output
from peptally.io.libraries.formats import library_kind
from peptally.io.sqlite import copy_inflated, insert, quoted, table_names, written
from peptally.model.library import Library
from peptally.openms.formats.osw_tables import INDEXES, RESULT_TABLES
from peptally.openms.formats.pqp_writer import write_pqp_tables
from peptally.openms.swath.peak_groups import GroupWriter, PeakGroups


@dataclass(frozen=True)
class _IntegerIds:
    """From the IDs of a library to those in the file."""

    library: Library
    is_copied: bool

    def of(self, part: Library) -> tuple[pl.Series, pl.Series]:
        """Of the assays and the transitions of a `take` of the library."""
        if self.is_copied:
            return part.assays["id"].cast(pl.Int64), part.transitions["id"].cast(pl.Int64)
        assays = _rows_of(part.assays["id"], self.library.assays["id"])
        return assays, _rows_of(part.transitions["id"], self.library.transitions["id"])


@contextmanager
def osw_writer(
    path: Path, library: Library, source: Path, run_file: str, run_id: int
) -> Iterator[GroupWriter]:
    """Yields a function that adds peak groups with their IDs, which like `run_id` are below 2^63.

    `source` is the file that `library` was read from. A PQP is copied whole, and keeps its IDs.
    """
    ids = _IntegerIds(library, library_kind(source) == "pqp")
    with atomic_output(path) as scratch:
        if ids.is_copied:
            copy_inflated(source, scratch)
        with written(scratch, path) as database:
            if not ids.is_copied:
                write_pqp_tables(database, library)
            _create_result_tables(database)
            database.execute("INSERT INTO RUN VALUES (?, ?)", [run_id, run_file])

            def write(groups: PeakGroups, feature_ids: pl.Series) -> None:
                _insert_groups(database, groups, feature_ids.cast(pl.Int64), run_id, ids)

            yield write
            for name, columns in INDEXES.items():
                database.execute(f"CREATE INDEX IF NOT EXISTS {name} ON {columns}")


def _rows_of(wanted: pl.Series, ids: pl.Series) -> pl.Series:
    rows = ids.is_in(wanted.implode()).arg_true()
    return wanted.replace_strict(ids.gather(rows), rows, return_dtype=pl.Int64)


def _create_result_tables(database: sqlite3.Connection) -> None:
    # An earlier result may serve as the library; its scores must not pass for those of this run.
    for table in sorted(table_names(database)):
        if table == "RUN" or table.startswith(("FEATURE", "SCORE_", "PYPROPHET")):
            database.execute(f"DROP TABLE {quoted(table)}")
    database.execute("CREATE TABLE RUN(ID INT PRIMARY KEY NOT NULL, FILENAME TEXT NOT NULL)")
    for table, columns in RESULT_TABLES.items():
        typed = (
            f"{name} {'INT NOT NULL' if name.endswith(('ID', 'ISOTOPE')) else 'REAL'}"
            for name in columns
        )
        database.execute(f"CREATE TABLE {table}({', '.join(typed)})")


def _with_identifying(parts: pl.DataFrame, identifying: pl.DataFrame) -> pl.DataFrame:
    """A transition that both detects and identifies gets one row, with the values of both."""
    if identifying.is_empty():
        return parts
    keys = ["feature", "transition"]
    detecting = parts.drop_nulls("transition")
    merged = identifying.join(
        detecting.select(*keys, "masserror_ppm"), on=keys, how="left", maintain_order="left"
    )
    others = parts.join(identifying, on=keys, how="anti", maintain_order="left")
    return pl.concat([others, merged], how="diagonal").sort("feature", maintain_order=True)


def _insert_groups(
    database: sqlite3.Connection,
    groups: PeakGroups,
    feature_ids: pl.Series,
    run_id: int,
    ids: _IntegerIds,
) -> None:
    if groups.features.is_empty():
        return
    precursor_ids, transition_ids = ids.of(groups.library)
    features = groups.features.with_columns(
        pl.col("norm_rt", "delta_rt").fill_null(-1),
        feature_id=feature_ids,
        run_id=pl.lit(run_id, pl.Int64),
        precursor_id=precursor_ids.gather(groups.features["assay"]),
    )
    parts = _with_identifying(groups.parts, groups.identifying)
    parts = parts.with_columns(
        feature_id=feature_ids.gather(parts["feature"]),
        transition_id=transition_ids.gather(parts["transition"]),
    )
    for table, rows in (
        ("FEATURE", features),
        ("FEATURE_MS1", features.filter(pl.any_horizontal(pl.col("^var_ms1_.*$").is_not_null()))),
        ("FEATURE_MS2", features),
        ("FEATURE_PRECURSOR", parts.filter(pl.col("isotope").is_not_null(), pl.col("area") > 0)),
        ("FEATURE_TRANSITION", parts.drop_nulls("transition")),
    ):
        filled = {name: ours for name, ours in RESULT_TABLES[table].items() if ours in rows.columns}
        insert(database, table, rows.select(**filled))
