"""The container of sqMass: tables of spectra or chromatograms, and their binary arrays."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats, Ints
from peptally.errors import InputError, file_error
from peptally.io.spectra.reading import DAMAGED
from peptally.io.sqlite import column_names, read_only, select

BATCH_BYTES = 1 << 23
_BATCH_RECORDS = 10_000

_NEEDED = {
    "SPECTRUM": ("ID", "MSLEVEL", "RETENTION_TIME", "NATIVE_ID"),
    "CHROMATOGRAM": ("ID", "NATIVE_ID"),
    "DATA": ("SPECTRUM_ID", "CHROMATOGRAM_ID", "COMPRESSION", "DATA_TYPE", "DATA"),
}
_RECORD_COLUMNS = pl.Schema(
    {
        **dict.fromkeys(("ID", "RUN_ID", "MSLEVEL"), pl.Int64()),
        "RETENTION_TIME": pl.Float64(),
        "NATIVE_ID": pl.String(),
    }
)
_ARRAY_COLUMNS = pl.Schema(dict.fromkeys(("row", "ID", "type", "code", "size"), pl.Int64))

Kind = Literal["spectrum", "chromatogram"]


class DataType(IntEnum):
    MZ = 0
    INTENSITY = 1
    TIME = 2

    @property
    def word(self) -> str:
        return ("m/z", "intensity", "time")[self]


@dataclass(frozen=True)
class Records:
    """All spectra or all chromatograms of an open file, by rising ID."""

    path: Path
    kind: Kind
    database: sqlite3.Connection
    table: pl.DataFrame

    def described_in(self, table: str, columns: dict[str, pl.DataType]) -> pl.DataFrame:
        """The rows of PRECURSOR or PRODUCT, in the order of the records, with their `index`."""
        owner = f"{self.kind.upper()}_ID"
        rows = select(self.database, table, pl.Schema({owner: pl.Int64(), **columns}))
        positions = self.table.select(pl.col("ID").alias(owner), index=pl.int_range(pl.len()))
        return rows.join(positions, on=owner, maintain_order="left").sort(
            "index", maintain_order=True
        )

    def error(self, record: int, problem: str) -> InputError:
        name = self.table["NATIVE_ID"][int(record)] or f"number {record + 1}"
        return file_error(self.path, f"{self.kind} '{name}': {problem}. {DAMAGED}")


@contextmanager
def open_records(path: Path, kind: Kind) -> Iterator[Records]:
    with read_only(path, "sqMass") as database:
        for table, needed in _NEEDED.items():
            found = column_names(database, table)
            if absent := [name for name in needed if name not in found]:
                lack = f"column {absent[0]} in its table {table}" if found else f"table {table}"
                raise file_error(
                    path, f"it is an SQLite file but no sqMass: it has no {lack}. Check the path."
                )
        rows = select(database, kind.upper(), _RECORD_COLUMNS).sort("ID")
        if (runs := rows["RUN_ID"].drop_nulls().n_unique()) > 1:
            raise file_error(path, f"it holds {runs} runs. Convert each to a file of its own.")
        records = Records(path, kind, database, rows)
        if (unclear := rows["ID"].is_null() | rows["ID"].is_duplicated()).any():
            raise records.error(unclear.arg_true()[0], "it has no ID of its own")
        if rows["NATIVE_ID"].has_nulls():
            raise records.error(rows["NATIVE_ID"].is_null().arg_true()[0], "it has no native ID")
        yield records


class Arrays:
    """Each record's intensities, and the m/z or times that they belong to.

    The table DATA is scanned once and then entered by row, since not every file has an index.
    """

    def __init__(self, records: Records) -> None:
        self._records = records
        self._axis = DataType.MZ if records.kind == "spectrum" else DataType.TIME
        listed = self._listed()
        if (odd := listed.filter(~pl.col("type").is_in([self._axis, DataType.INTENSITY]))).height:
            raise records.error(
                odd["index"][0],
                f"it has an array of DATA_TYPE {odd['type'][0]}, where {self._axis.value} "
                f"({self._axis.word}) and 1 (intensity) are expected",
            )
        self._of = {kind: self._one_each(listed, kind) for kind in (self._axis, DataType.INTENSITY)}

    def batches(self) -> Iterator[Ints]:
        """Positions of records that together hold about `BATCH_BYTES`."""
        sizes = np.sum([arrays["size"].to_numpy() for arrays in self._of.values()], axis=0)
        batch = np.cumsum(np.maximum(sizes, BATCH_BYTES // _BATCH_RECORDS)) // BATCH_BYTES
        if len(batch):
            yield from np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1)

    def intensities(self, positions: Ints) -> tuple[Floats, Ints]:
        """The values of these records, one after another, and how many each has."""
        return self._decode(positions, DataType.INTENSITY)

    def axes(self, positions: Ints, counts: Ints) -> Floats:
        """Their m/z or times, of which there must be `counts`."""
        values, found = self._decode(positions, self._axis)
        if (unequal := found != counts).any():
            at = unequal.argmax()
            problem = f"it has {found[at]} {self._axis.word} values but {counts[at]} intensities"
            raise self._records.error(positions[at], problem)
        return values

    def _listed(self) -> pl.DataFrame:
        owner = f"{self._records.kind.upper()}_ID"
        cursor = self._records.database.execute(
            f"SELECT rowid, {owner}, DATA_TYPE, COMPRESSION, length(DATA) FROM DATA NOT INDEXED "
            f"WHERE {owner} IS NOT NULL"
        )
        pieces = [pl.DataFrame(schema=_ARRAY_COLUMNS)]
        while rows := cursor.fetchmany(_BATCH_RECORDS):
            if (numbers := np.array(rows)).dtype.kind != "i":
                raise sqlite3.DataError("a row of DATA is incomplete, or has text for a number")
            pieces.append(pl.DataFrame(numbers, schema=_ARRAY_COLUMNS, orient="row"))
        positions = self._records.table.select("ID", index=pl.int_range(pl.len()))
        return pl.concat(pieces).join(positions, on="ID").sort("index")

    def _one_each(self, listed: pl.DataFrame, kind: DataType) -> pl.DataFrame:
        arrays = listed.filter(type=kind.value)
        counts = np.bincount(arrays["index"].to_numpy(), minlength=self._records.table.height)
        if (counts != 1).any():
            at = int((counts != 1).argmax())
            raise self._records.error(at, f"it has {counts[at] or 'no'} {kind.word} arrays")
        return arrays

    def _decode(self, positions: Ints, kind: DataType) -> tuple[Floats, Ints]:
        arrays = self._of[kind][positions]
        rows = arrays["row"].to_list()
        query = "SELECT rowid, CAST(DATA AS BLOB) FROM DATA WHERE rowid IN ({})"
        blobs = dict(self._records.database.execute(query.format(",".join(map(str, rows)))))
        try:
            return _core.decode_blobs([blobs[row] for row in rows], arrays["code"].to_list())
        except KeyError:
            raise sqlite3.DataError("the rows of DATA are out of order") from None
        except _core.DecodeError as error:
            problem, at = error.args
            raise self._records.error(
                positions[at], f"its {kind.word} array cannot be decoded: {problem}"
            ) from None
