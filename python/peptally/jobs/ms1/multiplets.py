"""consensusXML files of multiplets that another program has quantified, in the place of spectra."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints, Mask
from peptally.chem.labels import LabelScheme
from peptally.errors import EmptyResultError, InputError, file_error
from peptally.experiments.ms1.label_sites import LabelSites, count_label_sites, fitted_scheme
from peptally.experiments.ms1.quantities import multiplet_ions
from peptally.experiments.ms1.resolver import (
    Members,
    nearest_slots,
    of_each_row,
    place_by_sites,
    same_mass,
)
from peptally.inference.settings import DecoySettings
from peptally.io.consensusxml import is_consensusxml
from peptally.io.files import read_head, run_name
from peptally.io.psms.consensusxml_multiplets import MultipletFile, read_multiplet_file
from peptally.io.psms.table import attach, identifications
from peptally.jobs.psm_files import join_psms
from peptally.model.identifications import Identifications, Score
from peptally.model.ions import Ions, reason_code

_UNANCHORED = "not mapped to a feature"
_SPACING = "spacing of the multiplet"


@dataclass(frozen=True)
class Multiplets:
    """A row per PSM: first the best of each identified multiplet, then all others.

    Matrices have a column per channel of `scheme`. A row with a conflict has no abundances.
    """

    ids: Identifications
    scheme: LabelScheme  # in order of mass, with sites for labels given as numbers
    abundance: Floats  # NaN where missing
    hidden: Mask  # missing, because another signal or another channel lies there
    quantified: Mask  # the row stands for a multiplet
    conflict: pl.Series  # why its labels or its multiplet contradict the scheme, or null
    mz: Floats  # where each channel belongs; NaN if the labels do not tell


def holds_multiplets(path: Path) -> bool:
    return path.is_file() and is_consensusxml(read_head(path))


def read_multiplet_ions(
    paths: Sequence[Path], scheme: LabelScheme, decoys: DecoySettings, fasta: Sequence[Path]
) -> tuple[Ions, Identifications, LabelScheme]:
    """Of several multiplets of one precursor the most intense is taken, for all its PSMs."""
    files = [read_multiplets(path, scheme) for path in paths]
    runs = [run for file in files for run in file.ids.psms["run"].unique(maintain_order=True)]
    if twice := [run for run, count in Counter(runs).items() if count > 1]:
        raise InputError(
            f"Several files hold multiplets of the run '{twice[0]}'. Give one of them."
        )
    abundance = np.concatenate([file.abundance for file in files])
    hidden = np.concatenate([file.hidden for file in files])
    mz = np.concatenate([file.mz for file in files])
    starts = np.cumsum([0, *(len(file.abundance) for file in files)])
    numbered = []
    for file, start in zip(files, starts, strict=False):
        psms = file.ids.psms.with_row_index("multiplet", int(start)).with_columns(
            identified_as="peptide",
            conflict=file.conflict,
            bare=count_label_sites(file.ids.psms["peptide"], file.scheme).peptide,
            total=np.where(file.quantified, np.nansum(file.abundance, axis=1), -1),
        )
        numbered.append(replace(file.ids, psms=psms))
    ids = join_psms(paths, numbered, runs, decoys, fasta)

    usable = pl.col("conflict").is_null() & (pl.col("total") >= 0)
    best = pl.col("multiplet").sort_by("total").filter(usable.sort_by("total")).last()
    psms = ids.psms.with_columns(best.over("run", "bare", "charge"), peptide="bare")
    rows = psms["multiplet"].fill_null(0).to_numpy()
    reason = np.where(hidden[rows], reason_code("covered"), reason_code("absent")).astype(np.uint8)
    reason[~np.isnan(abundance[rows])] = 0
    reason[psms["multiplet"].is_null().to_numpy()] = reason_code("no-multiplet")
    scheme = files[0].scheme
    return multiplet_ions(psms, scheme, mz[rows], abundance[rows], reason, ids.score), ids, scheme


def read_multiplets(path: Path, scheme: LabelScheme, mass_tolerance: float = 0.1) -> Multiplets:
    """Read a consensusXML, resolved or not. Features go to channels by mass, not by map index."""
    file = read_multiplet_file(path)
    hits, proteins, score = file.scored_hits()
    psms = _best_first(hits, score)
    if psms["feature"].is_null().all():
        raise EmptyResultError(f"{path}: no identification of a multiplet has a hit.")
    scheme = fitted_scheme(scheme, psms["peptide"])
    sites = count_label_sites(psms["peptide"], scheme)
    quantified = psms["feature"].is_not_null().to_numpy()

    # Rows without a multiplet point at one more than there are, which has no features.
    features = file.features.height
    rows = psms["feature"].fill_null(features).to_numpy()
    members = Members.from_elements(file.elements, features + 1).take(rows)
    measured = members.only(members.intensity > 0)
    anchor = _anchors(psms, members, measured)
    placement = place_by_sites(measured.offsets(anchor), sites, mass_tolerance)

    charge = pl.Series(of_each_row(measured.charge, anchor)).fill_nan(None)
    psms = psms.with_columns(
        pl.col("charge").replace(0, None).fill_null(charge.cast(pl.Int64)),
        pl.col("rt").fill_null(file.features["rt"].gather(psms["feature"])),
        run=_runs(file, psms, len(scheme.samples)),
        query=pl.int_range(pl.len()),
    )
    z = charge.fill_null(psms["charge"].abs()).to_numpy()[:, None]
    start = np.where(anchor >= 0, of_each_row(measured.mz, anchor), psms["mz"].to_numpy())
    shifts = sites.shifts
    mz = start[:, None] + (shifts - of_each_row(shifts, sites.channel)[:, None]) / z

    abundance = np.full(mz.shape, np.nan)
    row, member = np.nonzero(placement.samples >= 0)
    abundance[row, placement.samples[row, member]] = measured.intensity[row, member]
    # A NaN dummy speaks only for the place that it was put at.
    covered = members.only(np.isnan(members.intensity)).mz
    slots = nearest_slots(covered * z, mz * z, mass_tolerance)
    hidden = (slots[:, :, None] == np.arange(mz.shape[1])).any(axis=1) & np.isnan(abundance)
    hidden |= same_mass(shifts, mass_tolerance).sum(axis=2) > 1
    hidden &= placement.fits[:, None]
    abundance[hidden] = np.nan

    conflict = _conflicts(sites, quantified, anchor, placement.fits)
    journal.note(
        f"{path.name}: of {features:,} multiplets, {quantified.sum():,} are identified, and "
        f"{placement.fits.sum():,} of those agree with their peptide."
    )
    ids = identifications(psms, proteins, score)
    return Multiplets(ids, scheme, abundance, hidden, quantified, conflict, mz)


def _best_first(hits: pl.DataFrame, score: Score) -> pl.DataFrame:
    """Each spectrum's best hit. Only the best of a multiplet keeps its `feature`."""
    feature = pl.col("feature")
    psms = (
        hits.sort(score.oriented(), descending=True, maintain_order=True)
        .filter(pl.col("query").is_first_distinct())
        .with_columns(pl.when(feature.is_first_distinct()).then(feature), owner=feature)
        .sort("feature", "query", nulls_last=True)
    )
    # IDMapper copies a PSM to every multiplet that it matches.
    is_new = pl.struct("spectrum", "rt", "mz", "peptide", "score").is_first_distinct()
    return psms.filter(feature.is_not_null() | is_new | pl.col("rt").is_null())


def _anchors(psms: pl.DataFrame, members: Members, measured: Members) -> Ints:
    """The feature that each peptide was mapped to, or −1.

    Completing a multiplet renumbers its features, and OpenMS then notes the new index on one hit
    alone. So where there are dummies, the precursor's m/z outranks the identification's index.
    """
    by_hit, by_query = (measured.in_map(psms[name]) for name in ("hit_map_index", "map_index"))
    by_mz = nearest_slots(psms["mz"].to_numpy()[:, None], measured.mz, np.inf)[:, 0]
    completed = (np.isnan(measured.mz) & ~np.isnan(members.mz)).any(axis=1)
    trusted = (by_query >= 0) & (~completed | (by_mz < 0))
    return np.select([by_hit >= 0, trusted], [by_hit, by_query], by_mz)


def _runs(file: MultipletFile, psms: pl.DataFrame, channels: int) -> pl.Series:
    own_name = run_name(file.path)
    names = [run_name(name or "") or own_name for name in file.maps["name"]]
    if not file.holds_several_runs(channels):
        return pl.repeat(names[0] if len(set(names)) == 1 else own_name, psms.height, eager=True)
    maps = file.maps.select("map", run=pl.Series(names))
    owners = file.elements.join(maps, on="map").select("run", owner="feature").unique()
    if owners["owner"].is_duplicated().any():
        raise file_error(
            file.path, "its multiplets are linked across runs. Give each run's own file."
        )
    by_map = attach(psms.select(map="map_index"), maps, "map")["run"]
    return (
        attach(psms.select("owner"), owners, "owner")["run"].fill_null(by_map).fill_null(names[0])
    )


def _conflicts(sites: LabelSites, quantified: Mask, anchor: Ints, fits: Mask) -> pl.Series:
    cause = np.select([fits | ~quantified, anchor < 0], [0, 1], 2)
    return sites.conflict.fill_null(pl.Series([None, _UNANCHORED, _SPACING])[cause])
