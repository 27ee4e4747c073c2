"""Checking the multiplets of a consensusXML file against their peptides, and completing them."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints, Mask
from peptally.chem.labels import NUMBERS, LabelScheme
from peptally.errors import EmptyResultError, file_error
from peptally.experiments.ms1.label_sites import count_label_sites, fitted_scheme
from peptally.experiments.ms1.resolver import (
    Members,
    Placement,
    of_each_row,
    place_by_sites,
)
from peptally.io.files import atomic_output, outputs_together
from peptally.io.psms.consensusxml_multiplets import MultipletFile, read_multiplet_file
from peptally.io.psms.table import Problems
from peptally.openms.formats.consensusxml_editing import Bookkeeping, Completion, ConsensusDocument
from peptally.openms.resolver.blacklist import on_blacklist
from peptally.openms.resolver.patterns import place_by_patterns
from peptally.openms.resolver.settings import BookkeepingSettings, ResolverSettings


@dataclass(frozen=True)
class Resolution:
    kept: Mask
    completions: list[Completion]

    def write(
        self,
        document: ConsensusDocument,
        out: Path,
        out_conflicts: Path | None,
        books: BookkeepingSettings,
    ) -> None:
        selections = {out: (self.kept.tolist(), True)}
        if out_conflicts:
            selections[out_conflicts] = ((~self.kept).tolist(), books.conflict_sizes == "counted")
        bookkeeping = Bookkeeping(
            update_queries=books.map_index == "both",
            keep_feature_id=books.feature_id == "kept",
            unique_ids=books.dummy_ids == "unique",
        )
        with journal.timed("writing"), outputs_together(), ExitStack() as outputs:
            texts = document.rewritten(self.completions, bookkeeping, list(selections.values()))
            for path, text in zip(selections, texts, strict=True):
                outputs.enter_context(atomic_output(path)).write_bytes(text)
        journal.note(f"Wrote {self.kept.sum():,} multiplets to {out}.")


def resolve_file(
    path: Path, blacklist: Path | None, scheme: LabelScheme, settings: ResolverSettings
) -> Resolution:
    """Each multiplet is judged by the first hit of its first identification."""
    with journal.timed("reading"):
        file = read_multiplet_file(path)
        hits = file.first_hits()
    scheme = _lightest_first(scheme)
    if file.holds_several_runs(len(scheme.samples)):
        raise file_error(
            path, "its maps come from several runs. Resolve each run before merging or linking."
        )
    members = Members.from_elements(file.elements, file.features.height)
    anchor = _anchors(path, hits, members)
    # Without a charge a multiplet has no masses, and so fits nothing.
    charge = file.features["charge"].cast(pl.Float64).to_numpy()
    charge = np.where(np.isnan(charge), of_each_row(members.charge, anchor), charge)
    placement = _place(members.offsets(anchor), hits["peptide"], scheme, settings)
    _report(path, hits, placement, charge, scheme)

    # The centroid is the first feature's position, and moves to where sample 0 belongs.
    first_shift = of_each_row(placement.shifts, placement.samples[:, 0])
    centroid = file.features["mz"].to_numpy() - first_shift / charge
    mz = centroid[:, None] + placement.shifts / charge[:, None]
    hidden = np.zeros(mz.shape, dtype=bool)
    if blacklist:
        rows, rt = np.nonzero(placement.missing)[0], file.features["rt"].to_numpy()
        hidden[placement.missing] = on_blacklist(
            blacklist, mz[placement.missing], rt[rows], charge[rows], settings
        )
    completions = _completions(file, members, placement, anchor, mz, hidden, charge)
    return Resolution(placement.fits, list(completions))


def _lightest_first(scheme: LabelScheme) -> LabelScheme:
    """Feature detection numbers the maps by mass, however the samples were written."""
    ordered = scheme.in_order_of_mass()
    if ordered != scheme:
        journal.warn(f"The maps are numbered from light to heavy, as {ordered}.")
    return ordered


def _anchors(path: Path, hits: pl.DataFrame, members: Members) -> Ints:
    """The feature that each peptide was mapped to. In a resolved file the hit knows best."""
    hits = hits.with_columns(map_index=pl.coalesce("hit_map_index", "map_index"))
    anchor = np.where(hits["peptide"].is_null(), -1, members.in_map(hits["map_index"]))
    identified = hits.with_columns(anchor=anchor).drop_nulls("peptide")
    problems = Problems(path)
    problems.check(
        identified,
        pl.col("map_index").is_null(),
        "peptide",
        "no map_index says which feature {} was mapped to. Run IDMapper with "
        "-consensus:use_subelements and -consensus:annotate_ids_with_subelements.",
    )
    problems.check(
        identified,
        pl.col("map_index").is_not_null() & (pl.col("anchor") < 0),
        "map_index",
        "the map_index is {}, but the multiplet has no feature in that map. Run IDMapper again.",
    )
    problems.raise_any()
    return anchor


def _place(
    offsets: Floats, peptides: pl.Series, scheme: LabelScheme, settings: ResolverSettings
) -> Placement:
    tolerance = settings.mass_tolerance
    if settings.label_sites == "patterns" or peptides.is_null().all():
        most_sites = settings.missed_cleavages + 1
        return place_by_patterns(offsets, peptides, scheme, most_sites, tolerance)
    if scheme.family == NUMBERS:
        scheme = fitted_scheme(scheme, peptides.drop_nulls())
    # Any peptide can stand in for an absent one, whose multiplet has no anchor and fits nothing.
    sites = count_label_sites(peptides.fill_null(peptides.drop_nulls()[0]), scheme)
    siteless = sites.counts.sum(axis=1) == 0
    return place_by_sites(np.where(siteless[:, None], np.nan, offsets), sites, tolerance)


def _report(
    path: Path, hits: pl.DataFrame, placement: Placement, charge: Floats, scheme: LabelScheme
) -> None:
    identified, kept = hits["peptide"].is_not_null().to_numpy(), placement.fits
    causes = {
        "without a peptide": ~identified,
        "without a charge": identified & np.isnan(charge),
        f"whose peptide or spacing contradicts {scheme}": identified & ~np.isnan(charge) & ~kept,
    }
    lost = ", ".join(f"{mask.sum():,} {cause}" for cause, mask in causes.items() if mask.any())
    advice = "Check algorithm:labels, algorithm:missed_cleavages and algorithm:mass_tolerance."
    if not kept.any():
        raise EmptyResultError(f"{path}: all multiplets are conflicts: {lost}. {advice}")
    journal.note(
        f"Kept {kept.sum():,} of {len(kept):,} multiplets, and added "
        f"{placement.missing.sum():,} dummy features." + (f" Conflicts: {lost}." if lost else "")
    )
    if 2 * kept.sum() < identified.sum():
        journal.warn(f"Most of the identified multiplets are conflicts. {advice}")


def _completions(
    file: MultipletFile,
    members: Members,
    placement: Placement,
    anchor: Ints,
    mz: Floats,
    hidden: Mask,
    charge: Floats,
) -> Iterator[Completion]:
    samples, missing = placement.samples, placement.missing
    misnumbered = ((samples >= 0) & (samples != members.map)).any(axis=1)
    feature, member, listed = file.elements.select("feature", "member", "listed").to_numpy().T
    as_listed = np.full(samples.shape, -1)
    as_listed[feature, listed] = samples[feature, member]
    for row in np.flatnonzero(missing.any(axis=1) | misnumbered).tolist():
        yield Completion(
            row,
            maps=[sample for sample in as_listed[row].tolist() if sample >= 0],
            identified=int(samples[row, anchor[row]]),
            mz=float(mz[row, 0]),
            charge=int(charge[row]),
            dummies=[
                (sample, float(mz[row, sample]), bool(hidden[row, sample]))
                for sample in np.flatnonzero(missing[row]).tolist()
            ],
        )
