"""The one pass over the spectra of an isobaric run."""

from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import file_error
from peptally.io.spectra import read_spectra
from peptally.isobaric.reporters import ReporterScans, collect_reporter_scans
from peptally.isobaric.settings import ExtractionSettings
from peptally.model.kits import Kit


def read_reporter_scans(path: Path, kit: Kit | None, settings: ExtractionSettings) -> ReporterScans:
    """Stream a run, keeping its metadata, its precursors' purities and its reporter regions."""
    run = collect_reporter_scans(read_spectra(path, pl.col("level") > 0), kit, settings)
    if run is None:
        raise file_error(path, "it holds no spectra. Check how it was converted.")
    if negative := (run.scans["window"] < 0).sum():
        journal.warn(
            f"{path.name}: {negative} scans state a negative isolation width, a fault of some "
            "converters. They are quantified, but their purity is unknown."
        )
    if guessed := run.scans.filter("guessed", pl.col("level") > 2).height:
        journal.warn(
            f"{path.name}: {guessed} MS3 scans do not say which MS2 they come from, so each is "
            "assigned to the MS2 before it. That is wrong if the instrument interleaved them: "
            "convert the raw file again with a current converter."
        )
    return run
