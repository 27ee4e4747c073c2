"""Spectra from sqMass."""

import sqlite3
import zlib
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally import _core, journal
from peptally.arrays import offsets_of
from peptally.errors import InputError, file_error
from peptally.io.files import scratch_folder
from peptally.io.limits import most_inflated
from peptally.io.spectra import mzml
from peptally.io.spectra.reading import Reading
from peptally.io.spectra.sqmass import Arrays, Records, open_records
from peptally.io.sqlite import column_names
from peptally.model import activation
from peptally.model.schemas import conformed
from peptally.model.spectra import PRECURSOR_SCHEMA, SCAN_SCHEMA, Peaks, Spectra

_ISOLATION = ("ISOLATION_TARGET", "ISOLATION_LOWER", "ISOLATION_UPPER")
_PRECURSOR_COLUMNS: dict[str, pl.DataType] = {
    **dict.fromkeys(("CHARGE", "ACTIVATION_METHOD"), pl.Int32()),
    **dict.fromkeys(_ISOLATION, pl.Float64()),
}
# OpenMS numbers the methods in the order in which `activation` lists them.
_ACTIVATION_BITS = dict(enumerate(activation.BITS.values()))
_NO_TIME = -1.0
_BYTES_INFLATED_AT_ONCE = 1 << 16


def read(reading: Reading) -> Generator[Spectra, None, None]:
    """The format has no ion mobility arrays."""
    with open_records(reading.path, "spectrum") as records:
        arrays = Arrays(records)
        scans, precursors = _from_embedded_mzml(records, reading) or (
            _scans(records),
            _precursors(records),
        )
        for positions in arrays.batches():
            # Only an array itself tells its length, so the intensities are decoded of all.
            intensity, counts = arrays.intensities(positions)
            batch = scans[positions].with_columns(peaks=counts)
            chosen = reading.chosen(batch)
            if not chosen.all():
                ends = offsets_of(counts)
                intensity = _core.join_slices(intensity, ends[:-1][chosen], ends[1:][chosen])
            mz = arrays.axes(positions[chosen], counts[chosen])
            journal.progress(f"Reading {records.path.name}", (positions[-1] + 1) / scans.height)
            yield Spectra(
                batch,
                precursors.filter(pl.col("index").is_between(positions[0], positions[-1])),
                Peaks(mz, intensity, offsets_of(counts * chosen)),
            )


def _scans(records: Records) -> pl.DataFrame:
    level, time = records.table["MSLEVEL"], records.table["RETENTION_TIME"]
    for bad, problem in (
        (~level.is_between(0, 99).fill_null(False), "it states no valid MS level"),
        (~time.is_finite().fill_null(True), "its retention time is no number"),
    ):
        if bad.any():
            raise records.error(bad.arg_true()[0], problem)
    known = records.table.select(
        index=pl.int_range(pl.len()), id="NATIVE_ID", level=level, rt=time.replace(_NO_TIME, None)
    )
    return conformed(known, SCAN_SCHEMA)


def _precursors(records: Records) -> pl.DataFrame:
    """The table has one m/z for both the selected ion and the target, and 0 for what is unknown."""
    rows = records.described_in("PRECURSOR", _PRECURSOR_COLUMNS)
    if (bad := rows.filter(pl.any_horizontal(~pl.col(_ISOLATION).is_finite()))).height:
        raise records.error(bad["index"][0], "its isolation window is no number")
    target, lower, upper = (pl.col(name).replace(0, None) for name in _ISOLATION)
    known = rows.select(
        "index",
        mz=target,
        charge=pl.col("CHARGE").replace(0, None),
        target=target,
        lower_offset=lower,
        upper_offset=upper,
        activation=pl.col("ACTIVATION_METHOD").replace_strict(_ACTIVATION_BITS, default=0),
    )
    return conformed(known, PRECURSOR_SCHEMA)


def _from_embedded_mzml(
    records: Records, reading: Reading
) -> tuple[pl.DataFrame, pl.DataFrame] | None:
    """Scans and precursors from RUN_EXTRA, an mzML without peaks, if that lists every spectrum.

    It alone has FAIMS voltages, mobility limits, parent scans and precursors beyond the first.
    """
    if not (batches := _embedded_batches(records, reading)):
        return None
    scans = pl.concat([batch.scans for batch in batches])
    precursors = pl.concat([batch.precursors for batch in batches])
    ids = records.table["NATIVE_ID"]
    if ids.equals(scans["id"]):
        return scans, precursors
    if scans["id"].is_duplicated().any() or not ids.is_in(scans["id"].implode()).all():
        return None
    # Spectra were taken out of the tables afterwards.
    kept = pl.DataFrame({"id": ids, "position": np.arange(len(ids))}).join(
        scans, on="id", maintain_order="left"
    )
    precursors = kept.select("position", "index").join(
        precursors, on="index", maintain_order="left_right"
    )
    scans, precursors = (rows.with_columns(index="position") for rows in (kept, precursors))
    return scans.select(SCAN_SCHEMA.names()), precursors.select(PRECURSOR_SCHEMA.names())


def _embedded_batches(records: Records, reading: Reading) -> list[Spectra]:
    database = records.database
    if records.table.is_empty() or "DATA" not in column_names(database, "RUN_EXTRA"):
        return []
    found = database.execute("SELECT CAST(DATA AS BLOB) FROM RUN_EXTRA WHERE length(DATA) > 0")
    if len(blobs := found.fetchmany(2)) != 1:
        return []
    with scratch_folder() as folder:
        embedded = replace(reading, path=folder / records.path.name, wanted=pl.lit(False))
        _inflate(blobs[0][0], embedded.path)
        try:
            return list(mzml.read(embedded))
        except InputError as error:
            problems = [f"in its table RUN_EXTRA, {problem}" for problem in error.problems]
            raise file_error(records.path, problems) from None


def _inflate(blob: bytes, path: Path) -> None:
    """To disk, since the text takes some kilobytes a spectrum."""
    inflater, step = zlib.decompressobj(), _BYTES_INFLATED_AT_ONCE
    with path.open("wb") as out:
        try:
            for at in range(0, len(blob), step):
                out.write(inflater.decompress(blob[at : at + step]))
                if out.tell() > most_inflated(at + step):
                    raise sqlite3.DataError("RUN_EXTRA inflates past the limit on compressed data")
        except zlib.error:
            raise sqlite3.DataError("the zlib data of RUN_EXTRA are damaged") from None
    if not inflater.eof:
        raise sqlite3.DataError("the zlib data of RUN_EXTRA are cut off")
