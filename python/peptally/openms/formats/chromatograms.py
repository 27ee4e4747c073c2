"""Chromatograms into and out of whichever format a file has."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.errors import file_error
from peptally.io.files import run_name
from peptally.io.spectra import spectra_format
from peptally.model.library import Library
from peptally.openms.formats.chromatogram_mzml import mzml_sink, read_mzml_chromatograms
from peptally.openms.formats.chromatogram_sqmass import read_sqmass_chromatograms, sqmass_sink
from peptally.openms.formats.peak_group_text import isotope_name
from peptally.openms.swath.traces import Traces, TraceSink

_TIME_STEPS_PER_SECOND = 10.0
_LATEST_TIME = 2**29 / _TIME_STEPS_PER_SECOND  # that numpress can hold
_OF_ASSAY = ("charge", "sequence", "mobility")


class ChromatogramWriter:
    """Each call writes its traces that have points, by rising m/z."""

    def __init__(self, sink: TraceSink, lossless: bool) -> None:
        self._sink = sink
        self._lossless = lossless
        self._count = 0

    def add_fragments(self, library: Library, traces: Traces) -> None:
        """A trace per transition."""
        transitions = library.transitions
        described = library.assays[transitions["assay"]].select(
            *_OF_ASSAY, "mz", name=transitions["id"], product=transitions["mz"], ms1=False
        )
        self._add(described, traces, "product")

    def add_precursors(self, library: Library, mz: Floats, traces: Traces) -> None:
        """Equally many traces per assay, one for each isotope."""
        assay, isotope = np.divmod(
            np.arange(len(mz)), len(mz) // max(1, library.assays.height) or 1
        )
        name = isotope_name(pl.col("id"), pl.lit(pl.Series(isotope)))
        described = library.assays[assay].select(
            *_OF_ASSAY, mz=pl.Series(mz), name=name, product=0.0, ms1=True
        )
        self._add(described, traces, "mz")

    def _add(self, described: pl.DataFrame, traces: Traces, order: str) -> None:
        rows = described.with_columns(points=np.diff(traces.offsets)).with_row_index("trace")
        rows = rows.filter(pl.col("points") > 0).sort(order, "trace")
        if rows.height:
            lossy = not self._lossless and _fits_numpress(traces)
            time_scale = _TIME_STEPS_PER_SECOND if lossy else None
            self._sink(rows.with_row_index("index", self._count), traces, time_scale)
            self._count += rows.height


@contextmanager
def chromatogram_writer(
    path: Path, run_file: Path, run_id: int, *, lossless: bool
) -> Iterator[ChromatogramWriter]:
    """sqMass if `path` ends so, else mzML.

    Unless `lossless`, times are kept to 0.05 s and intensities to about four digits.
    """
    if path.suffix.lower() == ".sqmass":
        opened = sqmass_sink(path, os.fsencode(run_file).decode(errors="replace"), run_id)
    else:
        opened = mzml_sink(path, run_name(run_file))
    with opened as sink:
        yield ChromatogramWriter(sink, lossless)


def _fits_numpress(traces: Traces) -> bool:
    unsigned = traces.time.min(initial=0) >= 0 and traces.intensity.min(initial=0) >= 0
    return bool(unsigned and traces.time.max(initial=0) < _LATEST_TIME)


def chromatogram_batches(path: Path) -> Iterator[pl.DataFrame]:
    """A row per chromatogram, as `trace_table` makes them."""
    match spectra_format(path, "chromatograms"):
        case "sqMass":
            return read_sqmass_chromatograms(path)
        case "mzML":
            return read_mzml_chromatograms(path)
    raise file_error(path, "mzXML cannot hold chromatograms. Give an mzML or sqMass file.")


def read_chromatograms(
    path: str | os.PathLike[str], *, ids: Iterable[str | int] | None = None
) -> pl.DataFrame:
    """The chromatograms of an sqMass or mzML file, gzipped or not, in the file's order.

    Args:
        path: The file.
        ids: Keep only those with these native IDs, which OpenSWATH takes from the transitions.
            The file is read in batches, so it need not fit into memory.

    Returns:
        Per chromatogram `id`, `sequence`, `charge`, `precursor_mz` and `product_mz` (null if
        unknown), and the lists `time` (seconds) and `intensity`.
    """
    batches = chromatogram_batches(Path(path))
    names = [] if ids is None else list(map(str, [ids] if isinstance(ids, str | int) else ids))
    kept = pl.lit(True) if ids is None else pl.col("id").is_in(names)
    if not (parts := [batch.filter(kept) for batch in batches]):
        raise file_error(Path(path), "there are no chromatograms in it. Check the path.")
    table = pl.concat(parts)
    if absent := sorted(set(names).difference(table["id"])):
        raise file_error(
            Path(path),
            f"it lacks {len(absent)} of the chromatograms asked for, such as '{absent[0]}'. "
            "Check that the IDs come from the library of this run.",
        )
    return table
