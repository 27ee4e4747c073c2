"""Spectra from mzXML, through pyteomics."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from lxml import etree
from pyteomics import mzxml
from pyteomics.auxiliary import PyteomicsError

from peptally.errors import file_error
from peptally.io.files import open_input, report_progress
from peptally.io.mzml import scans_with_filter_facts
from peptally.model import activation
from peptally.model.spectra import PRECURSOR_SCHEMA, SCAN_SCHEMA, Peaks, Spectra, offsets_of

_BATCH_PEAKS = 2_000_000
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

Scan = dict[str, Any]


def read_mzxml(path: Path, wanted: pl.Expr) -> Iterator[Spectra]:
    """See `io.spectra.read_spectra`. A scan's native ID is `scan=` and its number."""
    first, batch, peaks, last = 0, [], 0, None
    with open_input(path) as stream:
        try:
            for scan in mzxml.MzXML(stream, use_index=False, read_schema=False, huge_tree=True):
                _check(path, scan)
                batch.append(scan)
                peaks, last = peaks + len(scan["m/z array"]), scan["num"]
                if peaks >= _BATCH_PEAKS:
                    report_progress(path, stream)
                    yield _spectra(batch, first, wanted)
                    first, batch, peaks = first + len(batch), [], 0
            if batch:
                yield _spectra(batch, first, wanted)
        except (etree.LxmlError, PyteomicsError, zlib.error, ValueError, KeyError) as error:
            place = f"the scan after scan {last}" if last else "the first scan"
            raise file_error(
                path,
                f"{place} cannot be read ({error}). "
                "The file is cut off or damaged: copy or convert it again.",
            ) from None


def _check(path: Path, scan: Scan) -> None:
    mz, intensity = scan["m/z array"], scan["intensity array"]
    # Writers pad a scan without peaks with one pair of zeros.
    fits = len(mz) == scan.get("peaksCount", len(mz)) or not intensity.any()
    if not (fits and np.isfinite(mz).all() and np.isfinite(intensity).all()):
        raise file_error(
            path,
            f"scan {scan['num']} does not hold the {scan.get('peaksCount')} valid peaks that it "
            "declares. The file is damaged: copy or convert it again.",
        )


def _spectra(batch: list[Scan], first: int, wanted: pl.Expr) -> Spectra:
    schema = {**SCAN_SCHEMA, "filter": pl.String()}
    rows = [_scan(index, scan) for index, scan in enumerate(batch, first)]
    scans = scans_with_filter_facts(pl.DataFrame(rows, schema=schema))
    precursors = [
        _precursor(index, precursor)
        for index, scan in enumerate(batch, first)
        for precursor in scan.get("precursorMz", [])
    ]
    counts = scans.select(pl.col("peaks") * wanted).to_series().to_numpy()
    mz, intensity = (
        np.concatenate([scan[name][:n] for scan, n in zip(batch, counts, strict=True)], dtype=float)
        for name in ("m/z array", "intensity array")
    )
    peaks = Peaks(mz, intensity, offsets_of(counts))
    return Spectra(scans, pl.DataFrame(precursors, schema=PRECURSOR_SCHEMA), peaks)


def _scan(index: int, scan: Scan) -> dict[str, object]:
    minutes, voltage = scan.get("retentionTime"), scan.get("compensationVoltage")
    return {
        "index": index,
        "id": f"scan={scan['num']}",
        "level": int(scan["msLevel"]),
        "rt": None if minutes is None else 60 * float(minutes),
        "profile": not scan["centroided"] if "centroided" in scan else None,
        "faims": None if voltage is None else float(voltage),
        "peaks": len(scan["m/z array"]),
        "filter": scan.get("filterLine"),
    }


def _precursor(index: int, precursor: Scan | str) -> dict[str, object]:
    if isinstance(precursor, str):  # pyteomics gives bare text for an element without attributes
        precursor = {"precursorMz": precursor}
    mz, parent = float(precursor["precursorMz"]), precursor.get("precursorScanNum")
    half_width = float(precursor["windowWideness"]) / 2 if "windowWideness" in precursor else None
    return {
        "index": index,
        "reference": None if parent is None else f"scan={parent}",
        "mz": mz,
        "charge": precursor.get("precursorCharge"),
        "intensity": precursor.get("precursorIntensity"),
        "target": mz,
        "lower_offset": half_width,
        "upper_offset": half_width,
        "activation": _ACTIVATIONS.get(precursor.get("activationMethod", ""), 0),
    }
