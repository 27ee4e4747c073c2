"""The reporters of one run's identified spectra, as IsobaricWorkflow reads them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from peptally import journal
from peptally.arrays import Floats
from peptally.chem.kits import Kit
from peptally.errors import InputError
from peptally.experiments.isobaric.detection import (
    KitEvidence,
    Layout,
    ReporterError,
    detect_layout,
)
from peptally.experiments.isobaric.quantification import (
    count_unquantified,
    describe_counts,
    quantify_spectra,
    reporter_scans_of,
)
from peptally.experiments.isobaric.reporters import ReporterScans
from peptally.experiments.isobaric.settings import DetectionSettings, ExtractionSettings
from peptally.experiments.matching.settings import MatchingSettings
from peptally.experiments.matching.spectra import match_spectra
from peptally.io.files import run_name
from peptally.jobs.isobaric.reporter_scans import read_reporter_scans
from peptally.model.activation import HCD
from peptally.openms.isobaric.reporters import (
    Reading,
    announce_correction,
    normalize_to_reference,
    reporter_level,
)


@dataclass(frozen=True)
class PsmReporters:
    """A row per PSM.

    `scans` has `is_feature`; `id`, `rt`, `purity` and `level` of the reporter scan; and the MS2's
    `id`, `rt`, `mz`, `charge`, `purity` and `precursor_intensity`, each with `ms2_` in front.
    """

    scans: pl.DataFrame
    abundance: Floats  # NaN where missing
    reason: NDArray[np.uint8]


def read_psm_reporters(
    path: Path,
    psms: pl.DataFrame,
    reading: Reading,
    matching: MatchingSettings,
    unused: frozenset[str],
) -> PsmReporters:
    """`unused` are the channels without a sample."""
    name, kit = run_name(path), reading.kit
    run = read_reporter_scans(path, kit, reading.extraction)
    level, extraction = _level_and_activation(path, run, reading.extraction)
    _check_kit(name, run, kit, level, reading.force)
    ms2 = match_spectra(name, psms, run.scans, matching)
    layout, matrix = Layout(kit, level, 0.0, reading.tolerance, ()), announce_correction(reading)
    reporter = reporter_scans_of(run, ms2, level)
    found = quantify_spectra(name, run, ms2, reporter, layout, matrix, extraction, unused)
    if lost := count_unquantified(found.reason):
        journal.note(f"{name}: PSMs that are kept without abundances ({describe_counts(lost)}).")

    abundance = found.abundance
    if reading.scaling.normalization:
        scaled = normalize_to_reference(
            np.nan_to_num(abundance), reading.reference, reference_to_one=False
        )
        abundance = np.where(np.isnan(abundance), np.nan, scaled)
    facts = pl.col("id", "rt", "mz", "charge", "purity", "precursor_intensity")
    scans = found.scans.select(
        *("id", "rt", "purity", "level"),
        is_feature=pl.col("found").is_not_null() & pl.col("missing_reason").is_null(),
    ).hstack(run.scans.select(facts.gather(ms2).name.prefix("ms2_")))
    return PsmReporters(scans, abundance, found.reason)


def _level_and_activation(
    path: Path, run: ReporterScans, extraction: ExtractionSettings
) -> tuple[int, ExtractionSettings]:
    """`auto` picks HCD only where that is a choice: converters often label an MS3's HCD as CID."""
    scans = run.scans.filter(pl.col("level") <= 3)
    if extraction.select_activation == "auto":
        ms2_with_hcd = scans.filter(pl.col("activation") & HCD != 0, level=2)
        if (scans["level"] == 3).any() or ms2_with_hcd.is_empty():
            extraction = extraction.model_copy(update={"select_activation": "any"})
    return reporter_level(path, scans, extraction.select_activation), extraction


def _check_kit(name: str, run: ReporterScans, kit: Kit, level: int, force: bool) -> None:
    try:
        detect_layout(name, run, KitEvidence(kit), DetectionSettings(ms_level=level), None)
    except ReporterError as error:
        better = error.doubt.better_kit
        advice = f" That fits {better}: give -type {better}." if better else ""
        finding = f"{name}: {error.doubt.finding}{advice}\n{error.channels}"
        if not force:
            raise InputError(f"{finding}\nTo quantify all the same, add -force.") from None
        journal.warn(finding)
