"""Spectra from mzXML."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats, Ints, Mask, offsets_of
from peptally.errors import InputError, file_error
from peptally.io.limits import oversized_arrays
from peptally.io.spectra.reading import Reading, check_count, precursor_table, scan_table
from peptally.io.text.xml_tables import Element, xml_table_batches
from peptally.model import activation
from peptally.model.spectra import Peaks, Spectra

_CID = activation.BITS["Collision-induced dissociation"]
_ACTIVATIONS = {
    "CID": _CID,
    "HCD": activation.BITS["beam-type collision-induced dissociation"],
    "HCID": activation.BITS["High-energy collision-induced dissociation"],
    "ETD": activation.BITS["Electron transfer dissociation"],
    "ETD+SA": activation.BITS["Electron transfer dissociation"] | _CID,
    "ECD": activation.BITS["Electron capture dissociation"],
    "PQD": activation.BITS["Pulsed q dissociation"],
}

_ELEMENTS = {
    "msRun": Element(("scanCount",)),
    "scan": Element(
        (
            *("num", "msLevel", "peaksCount", "retentionTime"),
            *("centroided", "compensationVoltage", "filterLine"),
        ),
        landmark=True,
    ),
    "precursorMz": Element(
        (
            *("precursorScanNum", "precursorCharge", "precursorIntensity"),
            *("windowWideness", "activationMethod"),
        ),
        text=True,
    ),
    "peaks": Element(("precision", "byteOrder", "contentType", "compressionType"), text=True),
    "offset": Element(),
}
_OF_SCANS = ("scan", "precursorMz", "peaks")
_DURATION = r"^(-)?P(?:([\d.]+)D)?T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?$"
_SECONDS = (86400, 3600, 60, 1)
_FLAGS = {"1": False, "true": False, "0": True, "false": True}
_BIG_ENDIAN_CODES = {"32": 7, "64": 8}  # of the core's encodings
_LONGEST_PADDING = 32  # writers give a scan without peaks one pair of zeros


def read(reading: Reading) -> Generator[Spectra, None, None]:
    """A scan's native ID is `scan=` and its number."""
    count, indexed, stated = 0, 0, None
    for tables in _whole_scans(reading.path):
        indexed += tables["offset"].height
        if tables["msRun"].height:
            stated = tables["msRun"]["scanCount"].cast(pl.Int64, strict=False)[0]
        if tables["scan"].height:
            yield _Batch(reading, count, tables).spectra()
            count += tables["scan"].height
    check_count(reading.path, "spectrum", count, stated, indexed)


def _whole_scans(path: Path) -> Generator[dict[str, pl.DataFrame], None, None]:
    """The last scan of each batch waits for the next, which may hold its peaks."""
    waiting: dict[str, pl.DataFrame] = {}
    for tables in xml_table_batches(path, _ELEMENTS, progress=True):
        tables |= {name: pl.concat([rows, tables[name]]) for name, rows in waiting.items()}
        if tables["scan"].height:
            is_last = pl.col("node") >= tables["scan"]["node"][-1]
            waiting = {name: tables[name].filter(is_last) for name in _OF_SCANS}
            tables |= {name: tables[name].filter(~is_last) for name in _OF_SCANS}
        yield tables
    if waiting:
        yield {name: rows.clear() for name, rows in tables.items()} | waiting


@dataclass(frozen=True)
class _Batch:
    reading: Reading
    first: int  # position in the file of the first scan
    tables: dict[str, pl.DataFrame]

    def spectra(self) -> Spectra:
        scans = self._scans()
        peaks = self._peaks(scans["peaks"].to_numpy(), self.reading.chosen(scans))
        return Spectra(scans, self._precursors(), peaks)

    def _scans(self) -> pl.DataFrame:
        rows = self.tables["scan"]
        self._refuse("scan", rows["num"].is_null(), "it has no number")
        level = self.reading.completed_levels(self._numbers("scan", "msLevel"), rows["filterLine"])
        self._refuse("scan", ~np.isin(level, np.arange(100)), "it states no valid MS level")
        counts = self._numbers("scan", "peaksCount")
        valid = (counts >= 0) & (counts < 2**32) & (counts % 1 == 0)
        self._refuse("scan", ~valid, "it states no valid number of peaks")
        centroided = rows["centroided"].str.to_lowercase()
        return scan_table(
            rows["filterLine"],
            index=self.first + np.arange(rows.height),
            id="scan=" + rows["num"],
            level=level,
            rt=self._seconds(),
            profile=centroided.replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean),
            faims=self._numbers("scan", "compensationVoltage"),
            peaks=counts,
        )

    def _seconds(self) -> Floats:
        """Times are durations of XML Schema, such as `PT1M30.5S`."""
        text = self.tables["scan"]["retentionTime"].str.strip_chars().replace("", None)
        sign, *parts = text.str.extract_groups(_DURATION).struct.unnest()
        seconds = np.zeros(len(text))
        stated = np.zeros(len(text), dtype=bool)
        for part, factor in zip(parts, _SECONDS, strict=True):
            seconds += factor * part.fill_null("0").cast(pl.Float64, strict=False).to_numpy()
            stated |= part.is_not_null().to_numpy()
        bare = text.cast(pl.Float64, strict=False).to_numpy()
        self.reading.repairs.count("unit", ~np.isnan(bare))
        seconds = np.where(stated, np.where(sign.is_null(), seconds, -seconds), bare)
        bad = ~np.isfinite(seconds) & text.is_not_null().to_numpy()
        self._refuse("scan", bad, "its retentionTime is no time")
        return seconds

    def _precursors(self) -> pl.DataFrame:
        rows = self.tables["precursorMz"]
        mz, charge, intensity, width = (
            self._numbers("precursorMz", name)
            for name in ("text", "precursorCharge", "precursorIntensity", "windowWideness")
        )
        methods = rows["activationMethod"]
        return precursor_table(
            index=self.first + self._owners("precursorMz"),
            reference="scan=" + rows["precursorScanNum"],
            mz=mz,
            charge=charge,
            intensity=intensity,
            target=mz,
            lower_offset=width / 2,
            upper_offset=width / 2,
            activation=methods.replace_strict(_ACTIVATIONS, default=0, return_dtype=pl.Int64),
        )

    def _peaks(self, counts: Ints, chosen: Mask) -> Peaks:
        rows, owners = self.tables["peaks"], self._owners("peaks")
        arrays = np.bincount(owners, minlength=len(counts))
        self._refuse("scan", (arrays != 1) & (counts > 0), "it has not one list of peaks")
        codes = rows["precision"].fill_null("32").replace_strict(_BIG_ENDIAN_CODES, default=-1)
        compression = rows["compressionType"].fill_null("none")
        usual = (
            (codes >= 0)
            & compression.is_in(["none", "zlib"])
            & (rows["byteOrder"].fill_null("network") == "network")
            & (rows["contentType"].fill_null("m/z-int") == "m/z-int")
        )
        sizes = rows["text"].str.len_bytes().to_numpy().astype(np.int64)
        length = 2 * counts[owners]
        self._refuse("peaks", (length == 0) & (sizes > _LONGEST_PADDING), "it declares no peaks")
        self._refuse("peaks", (length > 0) & ~usual.to_numpy(), "its peaks have an unknown form")
        length *= chosen[owners]
        for past, problem in oversized_arrays(length, int(sizes.sum())):
            self._refuse("peaks", past, f"its array of peaks {problem}")
        used, ends = np.flatnonzero(length), offsets_of(sizes)
        text = np.frombuffer("".join(rows["text"].to_list()).encode(), np.uint8)
        zlib = (compression == "zlib").to_numpy()
        columns = (ends[:-1], ends[1:], length, zlib, codes.to_numpy())
        pairs = np.empty(length.sum())
        try:
            _core.decode_arrays(text, np.column_stack(columns)[used].astype(np.int64), pairs)
        except _core.DecodeError as error:
            problem, at = error.args
            raise self._error(owners[used[at]], f"its peaks cannot be decoded: {problem}") from None
        return Peaks(pairs[::2].copy(), pairs[1::2].copy(), offsets_of(counts * chosen))

    def _owners(self, element: str) -> Ints:
        """For each row, the position of its scan."""
        nodes, rows = self.tables["scan"]["node"].to_numpy(), self.tables[element]
        if element == "scan":
            return np.arange(len(nodes))
        owners = (np.searchsorted(nodes, rows["node"].to_numpy()) - 1).clip(0)
        if (astray := nodes[owners] != rows["parent"].to_numpy()).any():
            raise self._error(owners[astray.argmax()], f"a <{element}> is out of place")
        return owners

    def _numbers(self, element: str, name: str) -> Floats:
        text = self.tables[element][name].str.strip_chars().replace("", None)
        values = text.cast(pl.Float64, strict=False).to_numpy()
        bad = ~np.isfinite(values) & text.is_not_null().to_numpy()
        self._refuse(element, bad, f"its {element if name == 'text' else name} is no number")
        return values

    def _refuse(self, element: str, bad: Mask | pl.Series, problem: str) -> None:
        if bad.any():
            raise self._error(self._owners(element)[np.argmax(np.asarray(bad))], problem)

    def _error(self, scan: int, problem: str) -> InputError:
        number, line = self.tables["scan"].select("num", "line").row(int(scan))
        return file_error(
            self.reading.path,
            f"scan {number or '?'} in line {line}: {problem}. "
            "The file is damaged: copy or convert it again.",
        )
