"""The mass shifts that a scheme of labels can cause, and the labels that a peptide carries."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan, nan

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.chem.labels import LABELS, N_TERMINUS, NUMBERS, Label, LabelScheme
from peptally.chem.modifications import label_mass
from peptally.chem.peptidoform import Peptidoform
from peptally.experiments.ms1.resolver import Placement, place_by_shifts

LabelSet = frozenset[tuple[str, int]]
"""Names of labels, each with its count."""

_UNMODIFIED = r"(^|\]-?)[A-Z]*([A-Z]\[|$)"  # residues up to a modified one, or to the end
_SAME_MASS = 0.002  # Da; Dimethyl6 and Dimethyl:2H(6) are 0.006 apart
# What a chemical label weighs beyond its lightest form, which is how numbers are often given.
_ISOTOPE_SHIFTS = {
    label.modification: label.mass - LABELS[f"{label.family}0"].mass
    for label in LABELS.values()
    if f"{label.family}0" in LABELS
}


@dataclass(frozen=True)
class Pattern:
    """A slot per sample. One that lacks a label which the pattern needs has NaN and None."""

    shifts: tuple[float, ...]  # Da, relative to sample 0
    labels: tuple[LabelSet | None, ...]


def place_by_patterns(
    offsets: Floats, peptides: pl.Series, scheme: LabelScheme, most_sites: int, tolerance: float
) -> Placement:
    """Give each multiplet the first pattern that has its peptide's labels and fits its features."""
    carriers: dict[LabelSet | None, list[int]] = defaultdict(list)
    identified = peptides.to_frame("peptide").with_row_index().drop_nulls()
    # Peptides that differ only in unmodified residues carry the same labels.
    modified = pl.col("peptide").str.replace_all(_UNMODIFIED, "${1}${2}")
    alike = identified.group_by(modified=modified).agg(pl.first("peptide"), "index")
    for _, peptide, own in alike.iter_rows():
        carriers[carried_labels(peptide, scheme, tolerance)] += own
    # No peptide has more sites than letters and an N-terminus, however many are allowed.
    most_sites = min(most_sites, max(peptides.drop_nulls().str.len_chars(), default=0) + 1)
    shifts = np.full((len(offsets), len(scheme.samples)), np.nan)
    samples = np.full(offsets.shape, -1)
    for pattern in shift_patterns(scheme, most_sites):
        for labels in carriers.keys() & pattern.labels:
            rows = np.array(carriers[labels])
            rows = rows[np.isnan(shifts[rows, 0])]
            tried = place_by_shifts(
                offsets[rows],
                np.tile(pattern.shifts, (len(rows), 1)),
                np.full(len(rows), pattern.labels.index(labels)),
                tolerance,
            )
            shifts[rows], samples[rows] = tried.shifts, tried.samples
    return Placement(shifts, samples)


def shift_patterns(scheme: LabelScheme, most_sites: int) -> list[Pattern]:
    """The patterns of 1 to `most_sites` label sites: the fullest first, then the narrowest."""
    patterns = [_pattern(scheme, counts) for counts in _site_counts(scheme, most_sites)]
    sizes = {one: [abs(shift) for shift in one.shifts if not isnan(shift)] for one in patterns}
    useful = (one for one in patterns if any(sizes[one]) or len(scheme.samples) == 1)
    return sorted(useful, key=lambda one: (-len(sizes[one]), sizes[one]))


def _site_counts(scheme: LabelScheme, most: int) -> Iterator[dict[str, int]]:
    """How often each kind of site occurs. A kind is named by the `sites` of its labels."""
    for total in range(1, most + 1):
        if scheme.family == "SILAC":
            yield from ({"R": r, "K": total - r} for r in range(total + 1))
        else:
            yield {scheme.labels[0].sites: total}


def _pattern(scheme: LabelScheme, counts: dict[str, int]) -> Pattern:
    needed = {sites: count for sites, count in counts.items() if count}
    masses: list[float] = []
    labels: list[LabelSet | None] = []
    for sample in scheme.samples:
        carried = [(one, needed[one.sites]) for one in sample if one.sites in needed]
        lacking = bool(masses and sample) and len(carried) < len(needed)
        masses.append(nan if lacking else sum(one.mass * count for one, count in carried))
        named = frozenset((one.name, count) for one, count in carried if one.mass)
        labels.append(None if lacking else named)
    return Pattern(tuple(mass - masses[0] for mass in masses), tuple(labels))


def carried_labels(peptide: str, scheme: LabelScheme, tolerance: float) -> LabelSet:
    """The scheme's labels on a ProForma peptide. Numbers match within `tolerance` Da."""
    parsed = Peptidoform.from_proforma(peptide)
    sites = f"{N_TERMINUS}{parsed.sequence}c"
    found = (
        _numbered(modification, scheme, tolerance)
        if scheme.family == NUMBERS
        else _named(modification, sites[position], scheme)
        for position, modification in parsed.modifications
    )
    return frozenset(Counter(label.name for label in found if label and label.mass).items())


def _named(modification: str, site: str, scheme: LabelScheme) -> Label | None:
    mass = label_mass(modification)
    for label in scheme.labels:
        by_mass = mass is not None and abs(mass - label.mass) < _SAME_MASS
        if site in label.sites and (modification == label.modification or by_mass):
            return label
    return None


def _numbered(modification: str, scheme: LabelScheme, tolerance: float) -> Label | None:
    named = (label.mass for label in LABELS.values() if label.modification == modification)
    for mass in (next(named, label_mass(modification)), _ISOTOPE_SHIFTS.get(modification)):
        if mass is not None:
            errors = {label: abs(label.mass - mass) for label in scheme.labels}
            nearest = min(errors, key=errors.__getitem__)
            if errors[nearest] < tolerance:
                return nearest
    return None
