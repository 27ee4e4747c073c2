"""One isobaric run, without identifications, as a consensus map with a feature per scan."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats
from peptally.chem.kits import Kit
from peptally.errors import EmptyResultError, file_error
from peptally.experiments.isobaric.correction import correct_impurities
from peptally.experiments.isobaric.reporters import (
    ReporterScans,
    describe_channels,
    extract_reporters,
    select_scans,
)
from peptally.experiments.isobaric.settings import ExtractionSettings
from peptally.jobs.isobaric.reporter_scans import read_reporter_scans
from peptally.jobs.memory import release_memory
from peptally.openms.formats.consensus import ConsensusMap
from peptally.openms.isobaric.channel_maps import channel_map
from peptally.openms.isobaric.reporters import (
    Reading,
    announce_correction,
    normalize_to_reference,
    reporter_level,
)


def analyze_run(path: Path, reading: Reading) -> ConsensusMap:
    """Scans without any signal are counted and numbered, but give no feature."""
    kit, extraction, scaling = reading.kit, reading.extraction, reading.scaling
    run = read_reporter_scans(path, kit, extraction)
    release_memory()
    level = reporter_level(path, run.scans, extraction.select_activation)
    scans = _passing_scans(path, run.scans, level, extraction)
    scans = _with_identifying_scans(path, scans, run.scans, level, reading.force)
    scans, intensity = _reporters(path, run, scans, reading)
    intensity = correct_impurities(intensity, announce_correction(reading))
    total = intensity.sum(axis=1).astype(np.float32)
    counts = _counts(intensity, kit)
    scans = scans.with_row_index("number").with_columns(total=total, file=0).filter(total > 0)
    intensity = intensity[total > 0]
    if scaling.normalization:
        to_one = scaling.normalized_reference == "one"
        intensity = normalize_to_reference(intensity, reading.reference, to_one)
    facts = scans.select(
        precursor_purity=pl.when(pl.col("purity") > 0).then("purity"),
        scan_id="id",
        id_scan_id=pl.when(level > 2).then("ms2_id"),
        precursor_intensity=pl.col("precursor_intensity").fill_null(0.0),
    )
    runs, numbers = [(path, len(total))], scans.select("number").to_numpy()
    return replace(channel_map(reading, runs, scans, intensity, numbers, facts), values=counts)


def _passing_scans(
    path: Path, scans: pl.DataFrame, level: int, extraction: ExtractionSettings
) -> pl.DataFrame:
    judged = select_scans(scans, level, extraction)
    passing = judged.filter(pl.col("missing_reason").is_null())
    reasons = judged["missing_reason"].drop_nulls().value_counts().sort("missing_reason")
    lost = ", ".join(f"{count:,} as {reason}" for reason, count in reasons.iter_rows())
    if passing.is_empty():
        raise EmptyResultError(
            f"{path}: all {judged.height:,} MS{level} scans were left out: {lost}. "
            "Loosen those filters in the extraction section."
        )
    journal.note(
        f"Quantifying {passing.height:,} of {judged.height:,} MS{level} scans."
        + (f" Left out: {lost}." if lost else "")
    )
    return passing


def _with_identifying_scans(
    path: Path, scans: pl.DataFrame, every: pl.DataFrame, level: int, skip_orphans: bool
) -> pl.DataFrame:
    """Add the ID, time and precursor of each scan's MS2, which for an MS2 is the scan itself."""
    ms2 = scans["index"]
    for _ in range(level - 2):
        ms2 = every["parent"].gather(ms2)
    scans = scans.hstack(
        every.select(pl.col("id", "rt", "mz", "charge").gather(ms2).name.prefix("ms2_"))
    )
    orphans = scans.filter(ms2.is_null())["id"]
    if orphans.is_empty():
        return scans
    finding = (
        f"{len(orphans):,} of {scans.height:,} MS{level} scans have no MS2 before them, the first "
        f"being '{orphans[0]}'."
    )
    if len(orphans) == scans.height:
        raise file_error(path, f"{finding} Convert the run again, with all its MS levels.")
    if not skip_orphans:
        raise file_error(path, f"{finding} Convert the whole run again, or skip them with -force.")
    journal.warn(f"{finding} They are skipped.")
    return scans.filter(ms2.is_not_null())


def _reporters(
    path: Path, run: ReporterScans, scans: pl.DataFrame, reading: Reading
) -> tuple[pl.DataFrame, Floats]:
    """The scans that pass the reporter filters, and their intensities."""
    kit, extraction, tolerance = reading.kit, reading.extraction, reading.tolerance
    reporters = extract_reporters(run, scans["index"], kit, tolerance)
    journal.note(describe_channels(reporters.summary()))
    intensity = reporters.intensity
    if not intensity.any():
        raise EmptyResultError(
            f"{path}: none of the {scans.height:,} scans has a peak within {tolerance:g} Th of a "
            f"{kit.name} reporter. Check -type and extraction:reporter_mass_shift."
        )
    filled = np.count_nonzero(intensity, axis=0)
    if empty := [name for name, used in zip(kit.channels, filled, strict=True) if not used]:
        journal.warn(
            f"No scan has signal in {', '.join(empty)}. Unless that is as labelled, check -type "
            "and extraction:reporter_mass_shift."
        )
    floor = extraction.min_reporter_intensity
    if intensity.max() < floor:
        raise EmptyResultError(
            f"{path}: the strongest reporter, {intensity.max():g}, is below "
            f"extraction:min_reporter_intensity ({floor:g}). Lower it."
        )
    intensity = np.where(intensity < floor, 0, intensity)
    if not extraction.discard_low_intensity_quantifications:
        return scans, intensity
    complete = intensity.min(axis=1) > 0
    if not complete.any():
        raise EmptyResultError(
            f"{path}: each of the {scans.height:,} scans lacks a reporter, so extraction:"
            "discard_low_intensity_quantifications leaves none. Switch it off."
        )
    journal.note(f"Discarded {np.count_nonzero(~complete):,} scans that lack a reporter.")
    return scans.filter(complete), intensity[complete]


def _counts(intensity: Floats, kit: Kit) -> dict[str, int]:
    """Like OpenMS, this gives no count for a channel that is filled in every scan."""
    scans = len(intensity)
    filled = zip(kit.channels, np.count_nonzero(intensity, axis=0).tolist(), strict=True)
    return {
        "isoquant:scans_noquant": scans - int(np.count_nonzero(intensity.any(axis=1))),
        "isoquant:scans_total": scans,
        **{f"isoquant:quantifyable_ch{name}": count for name, count in filled if count < scans},
    }
