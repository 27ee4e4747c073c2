"""Fixed modifications that a file leaves out of its peptides, found again by precursor mass."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Mask
from peptally.chem.labels import LABELS
from peptally.chem.masses import PROTON
from peptally.chem.modifications import label_mass, mass_label
from peptally.chem.notation import insert_modifications, to_proforma
from peptally.chem.reagents import TAG_OF_KIT
from peptally.chem.sites import modification_sites, neutral_masses, site_positions
from peptally.chem.unimod import COMMON

_N_TERMINUS = "N-term"
_ISOTOPE_STEP, _ISOTOPE_SLIPS = 1.00335, (-2, 3)
_TOLERANCE = 0.04  # Da: 20 ppm of a usual peptide, or an m/z that is written with two decimals
_WEIGHED = 500  # peptides with cysteine, and as many without
_FEWEST_FOR_A_NEW_MASS = 5


class _Fixed(NamedTuple):
    label: str
    sites: tuple[str, ...]
    stacks: bool = False  # whether a site that has another modification gets it too


_AMINES = ("K", _N_TERMINUS)
_TWIN_TAGS = ("TMTpro", "iTRAQ8plex")  # 0.002 Da apart
_TAGS = tuple(dict.fromkeys((*_TWIN_TAGS, *TAG_OF_KIT.values(), "TMT2plex", "TMT", "TMTpro_zero")))
_ON_AMINES = [
    _Fixed(name, sites, stacks)
    for name in (*_TAGS, "Dimethyl", "ICPL")
    for sites in (_AMINES, ("K",), (_N_TERMINUS,))
    for stacks in (False, True)
]


@dataclass(frozen=True)
class _Witnesses:
    """Peptides, and by how much their precursors outweigh them."""

    mass: Floats
    excess: Floats
    sites: dict[tuple[str, bool], Floats]  # how many of a site: all (True), or the unmodified

    def count(self, fixed: _Fixed) -> Floats:
        return np.asarray(np.sum([self.sites[site, fixed.stacks] for site in fixed.sites], axis=0))

    def added(self, fixed: _Fixed) -> Floats:
        return self.count(fixed) * (label_mass(fixed.label) or 0)

    def take(self, rows: Mask) -> "_Witnesses":
        sites = {key: count[rows] for key, count in self.sites.items()}
        return _Witnesses(self.mass[rows], self.excess[rows], sites)

    def scatter(self, fixed: _Fixed) -> float:
        """Of the relative mass errors, which an instrument's offset does not touch."""
        rest = self.excess - self.added(fixed)
        error = (rest - np.round(rest / _ISOTOPE_STEP) * _ISOTOPE_STEP) / self.mass
        return float(np.abs(error - np.median(error))[_fit(rest) > 0].mean())

    def label_shifts(self) -> Floats:
        """By peptide, what each channel of any scheme would add. Some files name no labels."""
        lysine, arginine = (
            [0, *(one.mass for one in LABELS.values() if one.sites == site)] for site in "KR"
        )
        silac = [
            k * self.sites["K", False] + r * self.sites["R", False]
            for k, r in product(lysine, arginine)
        ]
        amines = self.count(_Fixed("", _AMINES))
        chemical = [one.mass * amines for one in LABELS.values() if one.sites == "Kn"]
        return np.column_stack([*silac, *chemical])


def with_fixed_modifications(
    psms: pl.DataFrame, source: str, unlabelled_mass: pl.Series | None = None
) -> pl.DataFrame:
    """Write into `peptide` what most precursors with a site prove it to carry.

    The first PSMs are weighed, so the best should lead. `unlabelled_mass` takes the place of the
    precursor's, and proves only what is on cysteine.
    """
    mass = (psms["mz"] - PROTON) * psms["charge"] if unlabelled_mass is None else unlabelled_mass
    witnesses = _witnesses(psms.select("peptide", "sequence", mass=mass))
    has_cysteine = witnesses.sites["C", True] > 0
    found = []
    if unlabelled_mass is None and (tag := _on_amines(witnesses.take(~has_cysteine))):
        witnesses = replace(witnesses, excess=witnesses.excess - witnesses.added(tag))
        found.append(tag)
    if reagent := _on_cysteine(witnesses.take(has_cysteine), witnesses.take(~has_cysteine)):
        found.append(reagent)
    for fixed in found:
        journal.note(
            f"{source} leaves a fixed modification out. By the precursors' masses it is "
            f"{fixed.label} on {' and '.join(fixed.sites)}."
        )
        psms = psms.with_columns(_written_in(psms, fixed))
    return psms


def _witnesses(psms: pl.DataFrame) -> _Witnesses:
    psms = psms.filter(pl.col("mass") > 0).unique("peptide", keep="first", maintain_order=True)
    psms = psms.filter(pl.int_range(pl.len()).over(pl.col("sequence").str.contains("C")) < _WEIGHED)
    modified = modification_sites(psms["peptide"])
    sites = {}
    for site in ("C", "K", "R", _N_TERMINUS):
        every = psms["sequence"].str.count_matches("^" if site == _N_TERMINUS else site).to_numpy()
        taken = modified.filter(site=site).unique(["row", "position"])["row"].to_numpy()
        sites[site, True] = every.astype(np.float64)
        sites[site, False] = sites[site, True] - np.bincount(taken, minlength=psms.height)
    excess = (psms["mass"] - neutral_masses(psms["sequence"], modified)).to_numpy()
    return _Witnesses(psms["mass"].to_numpy(), excess, sites).take(np.isfinite(excess))


def _fit(excess: Floats) -> Floats:
    """Near 1 where nothing is left over, ¾ of that where whole isotopes are, and else 0."""
    slip = np.round(excess / _ISOTOPE_STEP).clip(*_ISOTOPE_SLIPS)
    error = np.abs(excess - slip * _ISOTOPE_STEP)
    fit: Floats = (error < _TOLERANCE) * np.where(slip, 0.75, 1) * (1 - error)
    return fit


def _best(witnesses: _Witnesses, candidates: list[_Fixed], shifts: Floats) -> _Fixed | None:
    """The candidate that fits best, if it explains most peptides that have its sites."""

    def fit(added: Floats | float) -> Floats:
        best: Floats = _fit((witnesses.excess - added)[:, None] - shifts).max(axis=1)
        return best

    as_written = fit(0)
    if as_written.all():
        return None
    best = max(candidates, key=lambda fixed: fit(witnesses.added(fixed)).sum())
    explained = (fit(witnesses.added(best)) > 0) & (as_written == 0)
    return best if explained.sum() > (witnesses.count(best) > 0).sum() / 2 else None


def _on_amines(witnesses: _Witnesses) -> _Fixed | None:
    tag = _best(witnesses, _ON_AMINES, np.zeros((1, 1)))
    if tag and tag.label in _TWIN_TAGS:
        return min((tag._replace(label=name) for name in _TWIN_TAGS), key=witnesses.scatter)
    if tag and tag.label not in _TAGS:
        # The light form of a label is not fixed if other precursors have a heavy one instead.
        rest = witnesses.excess - witnesses.added(tag)
        heavy = _fit(witnesses.excess[:, None] - witnesses.label_shifts()).any(axis=1)
        if (heavy & (rest > _ISOTOPE_SLIPS[1] + 0.5)).any():
            return None
    return tag


def _on_cysteine(witnesses: _Witnesses, others: _Witnesses) -> _Fixed | None:
    """A known reagent; failing that, if the other peptides are in order, any one mass."""
    shifts = witnesses.label_shifts()
    reagents = [one.name for one in COMMON if one.usual_at("C") and one.mass > 0]
    candidates = [_Fixed(name, ("C",), stacks) for name in reagents for stacks in (False, True)]
    if known := _best(witnesses, candidates, shifts):
        return known
    free = witnesses.sites["C", False]
    in_order = _fit(others.excess[:, None] - others.label_shifts()).any(axis=1)
    if (free > 0).sum() < _FEWEST_FOR_A_NEW_MASS or in_order.sum() <= len(others.mass) / 2:
        return None
    each = np.sort(witnesses.excess[free > 0] / free[free > 0])
    # Labels and isotopes add to some precursors, so several of the lighter are tried.
    masses = np.quantile(each, (0.5, 0.4, 0.3, 0.2, 0.1), method="lower")
    return _best(witnesses, [_Fixed(mass_label(mass), ("C",)) for mass in masses], shifts)


def _written_in(psms: pl.DataFrame, fixed: _Fixed) -> pl.Series:
    distinct = psms.select("peptide", "sequence").unique("peptide")
    own = modification_sites(distinct["peptide"]).select("row", "position", "label")
    added = pl.concat(site_positions(distinct["sequence"], site) for site in fixed.sites)
    added = added.with_columns(label=pl.lit(fixed.label))
    own = own.cast({"position": pl.Int64})
    added = added.join(own, on=["row", "position", *["label"] * fixed.stacks], how="anti")
    written = insert_modifications(distinct["sequence"], pl.concat([own, added]))
    return psms["peptide"].replace_strict(distinct["peptide"], to_proforma(written)["peptide"])
