"""Skyline's spectral libraries: BLIB, the SQLite format of BiblioSpec."""

import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl

from peptally.errors import file_error
from peptally.io.library_rows import LibraryRows, Problems
from peptally.io.library_settings import LibrarySettings
from peptally.io.library_spectra import rows_of_spectra
from peptally.io.sqlite import column_names

_SPECTRA = """SELECT id, peptideModSeq, precursorCharge, precursorMZ, retentionTime, numPeaks,
    peakMZ, peakIntensity FROM RefSpectra JOIN RefSpectraPeaks ON RefSpectraID = id
    WHERE peptideModSeq != '' ORDER BY id"""
_PROTEINS = """SELECT RefSpectraId, group_concat(accession, ';')
    FROM RefSpectraProteins JOIN Proteins ON ProteinId = Proteins.id GROUP BY RefSpectraId"""


def read_blib_rows(path: Path, settings: LibrarySettings) -> LibraryRows:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            rows = database.execute(_SPECTRA).fetchall()
            named = column_names(database, "RefSpectraProteins")
            proteins = dict(database.execute(_PROTEINS)) if named else {}
        if not rows:
            raise file_error(path, "the library holds no spectra of peptides.")
        ids, peptides, charges, mzs, times, counts, masses, heights = zip(*rows, strict=True)
        peaks = pl.DataFrame(
            {
                "precursor": np.repeat(np.arange(len(rows), dtype=np.uint32), counts),
                "mz": np.frombuffer(_unpacked(masses, counts, 8), "<f8"),
                "intensity": np.frombuffer(_unpacked(heights, counts, 4), "<f4").astype(float),
            }
        )
    except (sqlite3.Error, zlib.error, ValueError, TypeError, pl.exceptions.ShapeError) as error:
        raise file_error(
            path,
            f"cannot be read as BLIB ({error}). Unpack it if it is gzipped, or export it again.",
        ) from None
    spectra = pl.DataFrame(
        {
            "modified": peptides,
            "charge": charges,
            "mz": mzs,
            "rt": times,
            "proteins": [proteins.get(one) for one in ids],
        },
        strict=False,
    )
    peaks = peaks.with_columns(annotation=pl.lit(None, pl.String))
    return rows_of_spectra(spectra, peaks, settings, Problems(path))


def _unpacked(blobs: tuple[bytes, ...], counts: tuple[int, ...], width: int) -> bytes:
    """An array is compressed only where that made it shorter."""
    return b"".join(
        blob if len(blob) == count * width else zlib.decompress(blob)
        for blob, count in zip(blobs, counts, strict=True)
    )
