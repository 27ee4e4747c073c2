"""Chromatograms in mzML, which is written indexed, in version 1.1."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import offsets_of
from peptally.io.files import atomic_output
from peptally.io.spectra.mzml_records import Records, Scope, read_records
from peptally.io.spectra.mzml_text import COUNTS, MZ, finish, header, term, unit_of
from peptally.io.text.xml_text import count_attribute, escape_column
from peptally.openms.swath.traces import Traces, TraceSink, trace_table

_TRACES_PER_SLICE = 4000  # about ten megabytes of text

_OF_FRAGMENT = term(1001473, "selected reaction monitoring chromatogram")
_OF_PRECURSOR = term(1000628, "basepeak chromatogram")  # by which viewers know an MS1 trace
_TIME = term(1000595, "time array", "", unit_of("UO:0000010", "second"))
_INTENSITY = term(1000515, "intensity array", "", COUNTS)
_DOUBLE, _ZLIB = term(1000523, "64-bit float"), term(1000574, "zlib compression")
_THEN_ZLIB = "compression followed by zlib compression"
_LOSSLESS = (_DOUBLE + _ZLIB, term(1000521, "32-bit float") + _ZLIB)
_NUMPRESS = (
    _DOUBLE + term(1002746, f"MS-Numpress linear prediction {_THEN_ZLIB}"),
    _DOUBLE + term(1002748, f"MS-Numpress short logged float {_THEN_ZLIB}"),
)

_TIME_ARRAY, _INTENSITY_ARRAY = "MS:1000595", "MS:1000515"
_TARGET, _SELECTED, _CHARGE = "MS:1000827", "MS:1000744", "MS:1000041"
_SEQUENCE = "peptide_sequence"
_SECONDS = {"UO:0000010": 1.0, "MS:1000039": 1.0, "second": 1.0}
_SECONDS |= {"UO:0000031": 60.0, "MS:1000038": 60.0, "minute": 60.0}
_TERMS = (_TIME_ARRAY, _INTENSITY_ARRAY, _TARGET, _SELECTED, _CHARGE, _SEQUENCE, *_SECONDS)


@contextmanager
def mzml_sink(path: Path, run: str) -> Iterator[TraceSink]:
    index: list[bytes] = []
    counts: list[int] = []
    with atomic_output(path) as scratch, scratch.open("w+b") as out:
        count_at = out.write(f"{header(run, _OF_FRAGMENT)}<chromatogramList".encode())
        out.write(count_attribute(0) + b' defaultDataProcessingRef="writing">\n')

        def add(rows: pl.DataFrame, traces: Traces, time_scale: float | None) -> None:
            index.extend(_write(out, rows, traces, time_scale))
            counts.append(rows.height)

        yield add
        out.seek(count_at)
        out.write(count_attribute(sum(counts)))
        out.seek(0, os.SEEK_END)
        finish(out, "chromatogram", index)


def _write(
    out: BinaryIO, rows: pl.DataFrame, traces: Traces, time_scale: float | None
) -> Iterator[bytes]:
    """Yields the entries of the index for what it has written."""
    times, intensities = _core.encode_traces(traces, time_scale)
    arrays = pl.DataFrame({"time": times, "intensity": intensities})
    rows = rows.hstack(arrays[rows["trace"]]).with_columns(
        escape_column(pl.col("name", "sequence"))
    )
    kind = _OF_PRECURSOR if rows["ms1"][0] else _OF_FRAGMENT
    text = _chromatogram(kind, _LOSSLESS if time_scale is None else _NUMPRESS)
    size = pl.col("text").str.len_bytes().cast(pl.Int64)
    for some in rows.iter_slices(_TRACES_PER_SLICE):
        start = size.cum_sum() - size + out.tell()
        entry = pl.format('<offset idRef="{}">{}</offset>\n', "name", start)
        texts = some.select("name", text=text).select("text", entry=entry)
        body, entries = texts.select(pl.all().str.join("").cast(pl.Binary)).row(0)
        out.write(body)
        yield entries


def _chromatogram(kind: str, encodings: tuple[str, str]) -> pl.Expr:
    target = term(1000827, "isolation window target m/z", "{}", MZ)
    window = f"<isolationWindow>\n{target}</isolationWindow>\n"
    selected = term(1000744, "selected ion m/z", "{}", MZ)
    return pl.concat_str(
        pl.format('<chromatogram id="{}" index="{}" ', "name", "index"),
        pl.format('defaultArrayLength="{}">\n' + f"{kind}<precursor>\n{window}", "points", "mz"),
        pl.format(f'<selectedIonList count="1">\n<selectedIon>\n{selected}', "mz"),
        pl.format(term(1000041, "charge state", "{}"), "charge"),
        pl.lit("</selectedIon>\n</selectedIonList>\n<activation>\n"),
        pl.lit(term(1000044, "dissociation method")),
        pl.format(
            '<userParam name="peptide_sequence" type="xsd:string" value="{}"/>\n', "sequence"
        ),
        pl.format(f"</activation>\n</precursor>\n<product>\n{window}</product>\n", "product"),
        pl.lit('<binaryDataArrayList count="2">\n'),
        _array(pl.col("time"), _TIME + encodings[0]),
        _array(pl.col("intensity"), _INTENSITY + encodings[1]),
        pl.lit("</binaryDataArrayList>\n</chromatogram>\n"),
        ignore_nulls=True,
    )


def _array(text: pl.Expr, terms: str) -> pl.Expr:
    form = '<binaryDataArray encodedLength="{}">\n' + terms + "<binary>{}</binary>\n"
    return pl.format(form + "</binaryDataArray>\n", text.str.len_bytes(), text)


def read_mzml_chromatograms(path: Path) -> Iterator[pl.DataFrame]:
    """In batches, as `trace_table` makes them.

    Records without intensities, such as those of pump pressure, have no points.
    """
    for records in read_records(path, "chromatogram", _TERMS):
        times, intensities = records.array_of(_TIME_ARRAY), records.array_of(_INTENSITY_ARRAY)
        counts = records.length_of(intensities)
        if (unequal := (intensities >= 0) & (records.length_of(times) != counts)).any():
            raise records.damaged(int(unequal.argmax()), "it has not as many times as intensities")
        filled = np.flatnonzero(counts)
        factor = records.unit_factor(Scope.ARRAY, _TIME_ARRAY, _SECONDS)[times[filled]]
        if (factor == 0).any():
            problem = "its times are neither seconds nor minutes"
            raise records.damaged(filled[(factor == 0).argmax()], problem)
        seconds = np.nan_to_num(factor, nan=1.0).repeat(counts[filled])
        yield trace_table(
            _described(records),
            records.decode(times[filled], "time") * seconds,
            records.decode(intensities[filled], "intensity"),
            offsets_of(counts),
        )


def _described(records: Records) -> pl.DataFrame:
    precursors = {
        "index": records.record_of(Scope.PRECURSOR),
        "sequence": records.words(Scope.PRECURSOR, _SEQUENCE),
        "charge": records.number(Scope.PRECURSOR, _CHARGE),
        "precursor_mz": records.number(Scope.PRECURSOR, _TARGET, _SELECTED),
    }
    own = {
        "index": records.record_of(Scope.RECORD),
        "id": records.ids,
        "product_mz": records.number(Scope.PRODUCT, _TARGET),
    }
    first = pl.DataFrame(precursors, nan_to_null=True).unique("index", keep="first")
    return pl.DataFrame(own, nan_to_null=True).join(
        first, on="index", how="left", maintain_order="left"
    )
