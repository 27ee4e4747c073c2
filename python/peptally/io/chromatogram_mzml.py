"""Writing the chromatograms of assays as indexed mzML 1.1."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from peptally import _core
from peptally.io.files import atomic_output
from peptally.io.mzml_text import COUNTS, MZ, header, term, unit_of
from peptally.io.peak_group_text import isotope_name
from peptally.io.xml_text import count_attribute, escape_column
from peptally.model.arrays import Floats
from peptally.model.library import Library
from peptally.model.traces import Traces

_TIME_STEPS_PER_SECOND = 10.0
_LATEST_TIME = 2**29 / _TIME_STEPS_PER_SECOND  # that numpress can hold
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


class ChromatogramWriter:
    """Each call writes its traces that have points, by rising m/z."""

    def __init__(self, out: BinaryIO, lossless: bool) -> None:
        self._out = out
        self._lossless = lossless
        self._index: list[bytes] = []
        self.count = 0

    def add_fragments(self, library: Library, traces: Traces) -> None:
        """A trace per transition."""
        transitions = library.transitions
        described = library.assays[transitions["assay"]].select(
            "mz", "charge", "sequence", name=transitions["id"], product=transitions["mz"]
        )
        self._add(described.with_row_index("trace").sort("product", "trace"), traces, _OF_FRAGMENT)

    def add_precursors(self, library: Library, mz: Floats, traces: Traces) -> None:
        """Equally many traces per assay, one for each isotope."""
        assay, isotope = np.divmod(
            np.arange(len(mz)), len(mz) // max(1, library.assays.height) or 1
        )
        name = isotope_name(pl.col("id"), pl.lit(pl.Series(isotope)))
        described = library.assays[assay].select(
            "charge", "sequence", mz=pl.Series(mz), name=name, product=0.0
        )
        self._add(described.with_row_index("trace").sort("mz", "trace"), traces, _OF_PRECURSOR)

    def _add(self, described: pl.DataFrame, traces: Traces, kind: str) -> None:
        lossy = not self._lossless and _fits_numpress(traces)
        times, intensities = _core.encode_traces(
            traces.time, traces.intensity, traces.offsets, _TIME_STEPS_PER_SECOND if lossy else None
        )
        arrays = pl.DataFrame(
            {"points": np.diff(traces.offsets), "time": times, "intensity": intensities},
            schema_overrides={"time": pl.String, "intensity": pl.String},
        )
        rows = described.hstack(arrays[described["trace"]]).filter(pl.col("points") > 0)
        rows = rows.with_row_index("index", self.count).with_columns(
            escape_column(pl.col("name", "sequence"))
        )
        self.count += rows.height
        text = _chromatogram(kind, _NUMPRESS if lossy else _LOSSLESS)
        size = pl.col("text").str.len_bytes().cast(pl.Int64)
        for some in rows.iter_slices(_TRACES_PER_SLICE):
            start = size.cum_sum() - size + self._out.tell()
            entry = pl.format('<offset idRef="{}">{}</offset>\n', "name", start)
            texts = some.select("name", text=text).select("text", entry=entry)
            body, entries = texts.select(pl.all().str.join("").cast(pl.Binary)).row(0)
            self._out.write(body)
            self._index.append(entries)

    def finish(self) -> None:
        out = self._out
        out.write(b"</chromatogramList>\n</run>\n</mzML>\n")
        start = out.tell()
        out.write(b'<indexList count="1">\n<index name="chromatogram">\n')
        out.writelines(self._index)
        out.write(b"</index>\n</indexList>\n<indexListOffset>%d</indexListOffset>\n" % start)
        out.write(b"<fileChecksum>")


@contextmanager
def chromatogram_writer(path: Path, run: str, *, lossless: bool) -> Iterator[ChromatogramWriter]:
    """Unless `lossless`, times are kept to 0.05 s and intensities to about four digits."""
    with atomic_output(path) as scratch, scratch.open("w+b") as out:
        count_at = out.write(f"{header(run, _OF_FRAGMENT)}<chromatogramList".encode())
        out.write(count_attribute(0) + b' defaultDataProcessingRef="writing">\n')
        writer = ChromatogramWriter(out, lossless)
        yield writer
        writer.finish()
        out.seek(count_at)
        out.write(count_attribute(writer.count))
        out.seek(0)
        checksum = hashlib.file_digest(out, lambda: hashlib.sha1(usedforsecurity=False))
        out.write(f"{checksum.hexdigest()}</fileChecksum>\n</indexedmzML>\n".encode())


def _fits_numpress(traces: Traces) -> bool:
    unsigned = traces.time.min(initial=0) >= 0 and traces.intensity.min(initial=0) >= 0
    return bool(unsigned and traces.time.max(initial=0) < _LATEST_TIME)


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
