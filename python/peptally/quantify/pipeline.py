"""The quantifier's steps in order: classify, normalise, impute, roll up, bridge, group, compare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Mask
from peptally.errors import EmptyResultError, SettingsError
from peptally.model.features import Features, Members
from peptally.model.quantities import Abundances, Quantities, Unit
from peptally.quantify import plexes
from peptally.quantify.blanks import contrasts_without_blanks, find_blanks
from peptally.quantify.levels import Steps, are_joined, reordered
from peptally.quantify.modification_filters import filtered_features
from peptally.quantify.normalization import StoredFactors, normalization_factors
from peptally.quantify.peptides import (
    in_canonical_order,
    is_unique,
    members_of_groups,
    peptides_of,
    sum_ions,
)
from peptally.quantify.presets import QuantifierSettings
from peptally.quantify.roll_up import Method
from peptally.quantify.samples.sums import positions_in
from peptally.quantify.sequences import groups_named
from peptally.quantify.statistics.comparisons import Measured, compare
from peptally.quantify.statistics.contrasts import Contrast
from peptally.quantify.statistics.loading import refuse_split_factors
from peptally.quantify.statistics.plan import Plan, plan_comparisons


def check_samples(
    samples: pl.DataFrame, settings: QuantifierSettings, contrasts: list[Contrast]
) -> list[Plan]:
    """Refuse what the design cannot give. This needs no data, so it can precede the long work."""
    if settings.plexes.bridge:
        plexes.bridge_columns(samples)
    if settings.plexes.scaling == "controls_average":
        plexes.on_controls_average(np.empty((0, samples.height)), samples)
    if bool(settings.normalization.proteins) != (settings.normalization.mode == "proteins"):
        raise SettingsError(
            "normalization.mode=proteins and normalization.proteins (accessions or a FASTA file) "
            "go together. Give both, or neither."
        )
    return plan_comparisons(samples, contrasts, settings.comparisons, are_joined(samples, settings))


def quantify(
    features: Features, settings: QuantifierSettings, asked: Sequence[str] | None
) -> Quantities:
    """`features.columns` is the sample table, whose order the results keep.

    `asked` are the comparisons, as `contrasts_of` takes them. With None nothing is compared.
    """
    given, has_peptides = features.columns, features.rows["peptide"].count() > 0
    features = in_canonical_order(features)
    if has_peptides and settings.peptides.sum_ions:
        features = sum_ions(features)
    members, razor = members_of_groups(features, settings.peptides)
    for_normalization, for_roll_up, for_pairs = filtered_features(features, settings.modifications)
    _require_signal(features, members.where(for_roll_up))

    features, factors = _normalized(features, for_normalization, members, settings)
    order = positions_in(given["sample"], features.columns["sample"])
    given = given.with_columns(features.columns["blank"][order])
    contrasts = [] if asked is None else contrasts_without_blanks(given, asked)
    plans = check_samples(features.columns, settings, contrasts)
    if settings.normalization.mode == "auto":
        refuse_split_factors(factors, plans)

    steps = Steps.after_normalization(features, factors, settings)
    owners = _owners(features, razor, members.where(for_roll_up), steps)
    ions = steps.own_abundances()
    shown = tested = {unit: own.abundances(steps, ions) for unit, own in owners.items()}
    if plans and steps.imputed.any() and not settings.comparisons.count_imputed:
        ions = (measured := steps.measured_only()).own_abundances()
        tested = {unit: own.abundances(measured, ions) for unit, own in owners.items()}
    tested = {unit: steps.comparable(own) for unit, own in tested.items()}
    pairs, links = (steps.comparable(ions), members.where(for_pairs)), _peptides_of_proteins(owners)
    found = Measured(features.columns, tested, pairs, links, features.isobaric)
    compared = compare(found, contrasts, plans, settings.comparisons)
    levels = {
        unit: reordered(steps.level(own.rows, shown[unit], compared.tables[unit]), order, given)
        for unit, own in owners.items()
    }
    factor = pl.Series(_typical(factors)[order], nan_to_null=True)
    given = given.with_columns(normalization_factor=factor)
    return Quantities(given, levels, compared.answers, compared.terms)


@dataclass(frozen=True)
class _Owners:
    """The rows of a level, and the features of each. Without a `method`, each is one feature."""

    rows: pl.DataFrame
    members: Members
    method: Method | None

    def abundances(self, steps: Steps, ions: Abundances) -> Abundances:
        return steps.rolled_up(self.members, self.method) if self.method else ions


def _owners(
    features: Features, razor: pl.Series, members: Members, steps: Steps
) -> dict[Unit, _Owners]:
    """The levels that these features can be rolled up to."""
    owners = {Unit.PROTEIN: _Owners(features.groups.with_columns(razor), members, steps.method)}
    if features.rows["peptide"].count():
        rows, ions = peptides_of(features)
        rows = rows.with_columns(unique=is_unique(steps.settings.peptides))
        method: Method = "sum" if steps.method == "top_n" else steps.method
        owners[Unit.PEPTIDE] = _Owners(rows, ions, method if len(rows) < len(ions.rows) else None)
    return owners


def _peptides_of_proteins(owners: dict[Unit, _Owners]) -> Members | None:
    if Unit.PEPTIDE not in owners:
        return None
    proteins, peptides = owners[Unit.PROTEIN], owners[Unit.PEPTIDE]
    count = peptides.rows.height
    links = np.unique(
        proteins.members.owner * count + peptides.members.owner[proteins.members.rows]
    )
    return Members.of(links % count, links // count, proteins.rows.height)


def _require_signal(features: Features, members: Members) -> None:
    measured = (~np.isnan(features.abundance)).sum(axis=1) > 0
    quantified = len(np.unique(members.owner[measured[members.rows]]))
    journal.count("protein groups quantified", quantified)
    if not quantified:
        raise EmptyResultError(
            f"No protein group can be quantified: of {len(measured):,} ions, {measured.sum():,} "
            f"have signal in a sample of the design and {len(np.unique(members.rows)):,} count for "
            f"one of the {features.groups.height:,} groups. Check the design, and the settings "
            "under 'peptides' and 'modifications'."
        )


def _typical(factors: Floats) -> Floats:
    return factors if factors.ndim == 1 else np.median(factors, axis=0)


def _normalized(
    features: Features, used: Mask, members: Members, settings: QuantifierSettings
) -> tuple[Features, Floats]:
    """The features with their blanks marked, and the factors."""
    with journal.recording(silent=True) as said:
        factors = _factors(features, used, members, settings)
    # Chosen proteins are there to scale samples of any content.
    if settings.normalization.mode in ("proteins", "none") or not (
        (blank := find_blanks(features, members, _typical(factors))).any()
    ):
        journal.repeat(said)
        return features, factors
    samples = features.columns.with_columns(pl.col("blank") | pl.Series(blank))
    features = replace(features, columns=samples)
    return features, _factors(features, used, members, settings)


def _factors(
    features: Features, used: Mask, members: Members, settings: QuantifierSettings
) -> Floats:
    if isinstance(stored := settings.normalization, StoredFactors):
        return np.array([stored.factors[name] for name in features.columns["sample"]], float)
    names = settings.normalization.proteins
    chosen = groups_named(features.groups, names) if names else None
    samples = features.columns
    if not samples["blank"].any():
        return normalization_factors(features, used, members, chosen, settings.normalization)
    real = ~samples["blank"].to_numpy()
    found = _factors(features.of_columns(np.flatnonzero(real)), used, members, settings)
    factors = np.ones((*found.shape[:-1], len(real)))
    factors[..., real] = found
    return factors
