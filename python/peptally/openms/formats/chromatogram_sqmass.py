"""Chromatograms in sqMass, the SQLite form of mzML that OpenSWATH and PyProphet use."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import offsets_of
from peptally.io.files import atomic_output
from peptally.io.spectra.sqmass import Arrays, DataType, open_records
from peptally.io.sqlite import insert, written
from peptally.openms.swath.traces import Traces, TraceSink, trace_table

_OWNERS = "SPECTRUM_ID INT, CHROMATOGRAM_ID INT"
_KEY = "ID INT PRIMARY KEY NOT NULL"
_WINDOW = "ISOLATION_TARGET REAL, ISOLATION_LOWER REAL, ISOLATION_UPPER REAL"
_TABLES = {
    "RUN": f"{_KEY}, FILENAME TEXT NOT NULL, NATIVE_ID TEXT NOT NULL",
    "RUN_EXTRA": "RUN_ID INT, DATA BLOB NOT NULL",
    "SPECTRUM": f"{_KEY}, RUN_ID INT, MSLEVEL INT, RETENTION_TIME REAL, SCAN_POLARITY INT, "
    "NATIVE_ID TEXT NOT NULL",
    "CHROMATOGRAM": f"{_KEY}, RUN_ID INT, NATIVE_ID TEXT NOT NULL",
    "DATA": f"{_OWNERS}, COMPRESSION INT, DATA_TYPE INT, DATA BLOB NOT NULL",
    "PRODUCT": f"{_OWNERS}, CHARGE INT, {_WINDOW}",
    "PRECURSOR": f"{_OWNERS}, CHARGE INT, PEPTIDE_SEQUENCE TEXT, DRIFT_TIME REAL, "
    f"ACTIVATION_METHOD INT, ACTIVATION_ENERGY REAL, {_WINDOW}",
}
# Viewers and PyProphet look a trace up by its name, and then its arrays.
_INDEXES = {"data_chr_idx": "DATA(CHROMATOGRAM_ID)", "chrom_name_idx": "CHROMATOGRAM(NATIVE_ID)"}
# Codes for times and intensities: the three that OpenMS reads.
_ZLIB_DOUBLES, _ZLIB_NUMPRESS = (1, 1), (5, 6)


@contextmanager
def sqmass_sink(path: Path, run_file: str, run_id: int) -> Iterator[TraceSink]:
    with atomic_output(path) as scratch, written(scratch, path) as database:
        for table, columns in _TABLES.items():
            database.execute(f"CREATE TABLE {table}({columns})")
        database.execute("INSERT INTO RUN VALUES (?, ?, ?)", [run_id, run_file, run_file])

        def add(rows: pl.DataFrame, traces: Traces, time_scale: float | None) -> None:
            _insert_descriptions(database, rows, run_id)
            blobs = _core.encode_trace_blobs(traces, time_scale)
            codes = _ZLIB_DOUBLES if time_scale is None else _ZLIB_NUMPRESS
            both = rows.select("index", "trace")[np.arange(rows.height).repeat(2)]
            arrays = both.select(
                CHROMATOGRAM_ID="index",
                COMPRESSION=np.tile(codes, rows.height),
                DATA_TYPE=np.tile([DataType.TIME, DataType.INTENSITY], rows.height),
                DATA=pl.Series([of[trace] for trace in rows["trace"] for of in blobs]),
            )
            insert(database, "DATA", arrays)

        yield add
        for name, columns in _INDEXES.items():
            database.execute(f"CREATE INDEX {name} ON {columns}")


def _insert_descriptions(database: sqlite3.Connection, rows: pl.DataFrame, run_id: int) -> None:
    """What is unknown is 0 or -1, as OpenMS writes it."""
    named = rows.select(ID="index", RUN_ID=pl.lit(run_id, pl.Int64), NATIVE_ID="name")
    insert(database, "CHROMATOGRAM", named)
    shared = rows.select(CHROMATOGRAM_ID="index", ISOLATION_LOWER=0.0, ISOLATION_UPPER=0.0)
    insert(database, "PRODUCT", rows.select(*shared, CHARGE=0, ISOLATION_TARGET="product"))
    precursors = rows.select(
        *shared,
        CHARGE=pl.col("charge").fill_null(0),
        PEPTIDE_SEQUENCE="sequence",
        DRIFT_TIME=pl.col("mobility").fill_nan(None).fill_null(-1),
        ACTIVATION_METHOD=-1,
        ACTIVATION_ENERGY=0.0,
        ISOLATION_TARGET="mz",
    )
    insert(database, "PRECURSOR", precursors)


def read_sqmass_chromatograms(path: Path) -> Iterator[pl.DataFrame]:
    """In batches, as `trace_table` makes them."""
    with open_records(path, "chromatogram") as records:
        target: dict[str, pl.DataType] = {"ISOLATION_TARGET": pl.Float64()}
        peptide: dict[str, pl.DataType] = {"CHARGE": pl.Int32(), "PEPTIDE_SEQUENCE": pl.String()}
        precursors = records.described_in("PRECURSOR", target | peptide).select(
            "index", sequence="PEPTIDE_SEQUENCE", charge="CHARGE", precursor_mz="ISOLATION_TARGET"
        )
        products = records.described_in("PRODUCT", target).select(
            "index", product_mz="ISOLATION_TARGET"
        )
        described = records.table.select(index=pl.int_range(pl.len()), id="NATIVE_ID")
        for rows in (precursors, products):
            first = rows.unique("index", keep="first")
            described = described.join(first, on="index", how="left", maintain_order="left")
        arrays = Arrays(records)
        for positions in arrays.batches():
            intensity, counts = arrays.intensities(positions)
            time = arrays.axes(positions, counts)
            yield trace_table(described[positions], time, intensity, offsets_of(counts))
