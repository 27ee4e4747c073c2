"""Where a peptide can be labelled, and to which channel its identification belongs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints
from peptally.chem.labels import LABELS, N_TERMINUS, NUMBERS, Label, LabelScheme
from peptally.chem.modifications import Place, label_mass, resolve_mass
from peptally.chem.notation import SQUARE_BRACKETS, insert_modifications, to_proforma
from peptally.chem.sites import modification_sites
from peptally.chem.unimod import BY_NAME
from peptally.errors import SettingsError

# Dimethyl4 and Dimethyl6, or Lys4 and two 18O, differ by more than this.
_SAME_MASS = 0.004
# A site with a smaller share of a number's occurrences has it by chance.
_USUAL_SHARE = 0.02
# Of the peptides with its site, a label that is in the sample has more than false PSMs would give.
_CARRIED_SHARE, _FEWEST_CARRIERS = 0.05, 3


@dataclass(frozen=True)
class LabelSites:
    """One entry or row per peptide."""

    scheme: LabelScheme
    peptide: pl.Series  # ProForma without the labels
    counts: Ints  # by `scheme.sites`: how many can be labelled
    labelled: Ints  # how many of all those the identification has a label on
    channel: Ints  # the first that the identification fits; -1 if none
    conflict: pl.Series  # then why, and otherwise null

    @property
    def shifts(self) -> Floats:
        """By channels: what the labels add to the mass."""
        return self.summed(lambda label: label.mass)

    def summed(self, value: Callable[[Label], float]) -> Floats:
        """By channels: the sum of a value over the peptide's labels."""
        return self.counts @ _per_site(self.scheme, value)


def fitted_scheme(scheme: LabelScheme, peptides: pl.Series) -> LabelScheme:
    """The samples in order of mass, and with sites for labels that are given as numbers."""
    if scheme.family == NUMBERS:
        found = _sites_of(peptides)
        scheme = LabelScheme(
            tuple(tuple(_placed(one, found) for one in own if one.mass) for own in scheme.samples)
        )
    for sample in scheme.samples:
        sites = [site for label in sample for site in label.sites]
        if len(set(sites)) < len(sites):
            raise SettingsError(
                f"The labels {scheme} give one sample two labels for the same site. Write one "
                "pair of brackets per sample."
            )
    if len(set(map(frozenset, scheme.samples))) < max(len(scheme.samples), 2):
        raise SettingsError(
            f"The labels {scheme} do not tell two or more samples apart. Write one pair of "
            "brackets per sample, and [] for one without a label."
        )
    return scheme.in_order_of_mass()


def check_searched_labels(scheme: LabelScheme, peptides: pl.Series) -> None:
    """Refuse SILAC labels of which the confident `peptides` bear out only a part.

    A whole channel that the scheme leaves out is no fault, as the others' ratios hold.
    """
    if scheme.family != "SILAC":
        return
    peptides = peptides.unique()
    found, sequences = _sites_of(peptides), peptides.str.replace_all(SQUARE_BRACKETS, "")
    searched: dict[str, list[Label]] = {"K": [], "R": []}
    for label in (one for one in LABELS.values() if one.family == scheme.family):
        carriers = found.filter(_same(pl.col("mass"), pl.lit(label.mass)), site=label.sites)
        possible = int(sequences.str.contains(label.sites).sum())
        if carriers["row"].n_unique() >= max(_FEWEST_CARRIERS, _CARRIED_SHARE * possible):
            searched[label.sites].append(label)
    lysines, arginines = searched.values()
    if lysines and arginines and len(lysines) != len(arginines):
        return  # which go together is open, and left to the survey scans
    samples = [tuple(filter(None, pair)) for pair in zip_longest(lysines, arginines)]
    named = [{label.name for label in sample} for sample in scheme.samples]
    shown = [{label.name for label in sample} for sample in samples]
    missed = [own for own in shown if not any(own <= given for given in named)]
    if not any(own & given for own in missed for given in named):
        return
    # Labels may be paired in another way than by mass, if the peptides with both agree.
    if set().union(*shown) <= set().union(*named):
        sites = count_label_sites(peptides, scheme)
        mixed = (sites.conflict == "labels of several channels").sum()
        with_both = (sites.counts > 0).all(axis=1) & (sites.labelled > 1) & (sites.channel >= 0)
        if mixed < max(_FEWEST_CARRIERS, with_both.sum()):
            return
    light = [()] * (len(samples) < len(scheme.samples) or () in scheme.samples)
    raise SettingsError(
        f"The labels {scheme} are only partly those of the identified peptides, which show "
        f'--labels "{LabelScheme((*light, *samples))}". Give those, or correct the search.'
    )


def _placed(label: Label, found: pl.DataFrame) -> Label:
    carriers = found.filter((pl.col("mass") - label.mass).abs() < max(_rounding(label), _SAME_MASS))
    if carriers.is_empty():
        raise SettingsError(
            f"No identified peptide has a modification of {label.name} Da, so its sites are not "
            "known. Give the whole mass as it was searched, or the label's name, such as Lys8."
        )
    usual = carriers["site"].value_counts().filter(pl.col("count") >= _USUAL_SHARE * len(carriers))
    sites, mass = "".join(sorted(usual["site"])), carriers["mass"].mode().sort()[0]
    journal.note(f"The label {label.name} is searched as {mass:+.4f} Da on {', '.join(sites)}.")
    return replace(label, sites=sites, mass=mass, modification=f"{mass:+.4f}")


def _rounding(label: Label) -> float:
    return 0.5 * 10.0 ** -len(label.name.partition(".")[2])


def count_label_sites(peptides: pl.Series, scheme: LabelScheme) -> LabelSites:
    """Count the sites in each sequence, and hold the modifications against each channel's."""
    distinct = peptides.unique(maintain_order=True)
    sequences = distinct.str.replace_all(f"{SQUARE_BRACKETS}|-", "")
    found = _split_into_labels(_sites_of(distinct), scheme)
    places = found.group_by("row", "position", "site").agg(pl.col("tag").sum())
    tagged = places.filter(pl.col("tag") != 0)

    def per_peptide(rows: pl.DataFrame) -> Ints:
        return np.bincount(rows["row"].to_numpy(), minlength=len(distinct))

    counts = np.ones((len(distinct), len(scheme.sites)), np.int64)
    for column, site in enumerate(scheme.sites):
        if site != N_TERMINUS:
            counts[:, column] = sequences.str.count_matches(site, literal=True).to_numpy()
        if scheme.is_chemical:
            counts[:, column] -= per_peptide(places.filter(site=site, tag=0))

    masses = _per_site(scheme, lambda label: label_mass(label.modification) or label.mass)
    agreeing = np.zeros((len(distinct), len(scheme.samples)), np.int64)
    for channel, own in enumerate(masses.T):
        expected = pl.col("site").replace_strict([*scheme.sites], own, default=0.0)
        agreeing[:, channel] = per_peptide(tagged.filter(_same(pl.col("tag"), expected)))
    labelled = per_peptide(tagged)
    fits = (agreeing == labelled[:, None]) & (agreeing == counts @ (masses != 0))
    channel_of = np.where(fits.any(axis=1), fits.argmax(axis=1), -1)
    cause = np.select(
        [channel_of >= 0, agreeing.max(axis=1) == labelled, agreeing.sum(axis=1) >= labelled],
        [0, 1, 2],
        3,
    )

    others = found.drop_nulls("other").select("row", "position", label="other")
    bare = to_proforma(insert_modifications(sequences, others))["peptide"]
    at = peptides.replace_strict(distinct, np.arange(len(distinct)), return_dtype=pl.Int64)
    rows = at.to_numpy()
    return LabelSites(
        scheme, bare[at], counts[rows], labelled[rows], channel_of[rows], _CAUSES[cause[rows]]
    )


_CAUSES = pl.Series(
    "conflict",
    [None, "unlabelled site", "labels of several channels", "label outside the scheme"],
)


def _same(mass: pl.Expr, other: pl.Expr) -> pl.Expr:
    return (mass - other).abs() < _SAME_MASS


def _per_site(scheme: LabelScheme, value: Callable[[Label], float]) -> Floats:
    """Sites by channels."""
    channels = range(len(scheme.samples))
    labels = [[scheme.label_at(channel, site) for channel in channels] for site in scheme.sites]
    values = [[value(label) if label else 0.0 for label in row] for row in labels]
    return np.array(values, float).reshape(-1, len(channels))


def _sites_of(peptides: pl.Series) -> pl.DataFrame:
    sites = modification_sites(peptides)
    masses = {label: label_mass(label) for label in sites["label"].unique()}
    return sites.with_columns(
        pl.col("site").replace("N-term", N_TERMINUS),
        mass=pl.col("label").replace_strict(masses, default=None, return_dtype=pl.Float64),
    )


def _split_into_labels(sites: pl.DataFrame, scheme: LabelScheme) -> pl.DataFrame:
    """Add `tag`, the mass of the label in each modification, and `other`, what else it holds."""
    kinds = sites.select("label", "site").unique()
    parts = [_split(label, site, scheme) for label, site in kinds.iter_rows()]
    split = pl.DataFrame(parts, {"tag": pl.Float64, "other": pl.String}, orient="row")
    return sites.join(kinds.hstack(split), on=["label", "site"], maintain_order="left")


def _split(name: str, site: str, scheme: LabelScheme) -> tuple[float, str | None]:
    mass = label_mass(name)
    if mass is None:
        return 0.0, name
    own = [label.mass for label in scheme.labels if site in label.sites]
    # Searches often fix the light reagent, and let the difference to a heavier one vary.
    steps = [heavy - light for heavy in own for light in own if heavy > light]
    if any(abs(mass - known) < _SAME_MASS for known in (*own, *steps)):
        return mass, None
    if name not in BY_NAME or "+" in name:  # a label and a modification, summed on one residue
        for tag in own:
            if rest := resolve_mass(mass - tag, 3, Place(site, site)):
                return tag, rest[0].label
    foreign = name.startswith("Label:") or (bool(own) and name.startswith(scheme.family))
    return (mass, None) if foreign else (0.0, name)
