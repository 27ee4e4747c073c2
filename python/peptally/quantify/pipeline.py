"""The quantifier's steps in order: classify, normalise, impute, roll up, bridge, group, compare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Mask
from peptally.errors import EmptyResultError, SettingsError
from peptally.model.features import Features, Members
from peptally.model.quantities import Abundances, Quantities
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
    rows, ions = peptides_of(features) if has_peptides else (None, None)
    owners = _Owners(members.where(for_roll_up), members.where(for_pairs), ions)
    shown = tested = owners.measured(steps)
    if plans and steps.imputed.any() and not settings.comparisons.count_imputed:
        tested = owners.measured(steps.measured_only())
    compared = compare(_comparable(tested, steps), contrasts, plans, settings.comparisons)

    proteins = steps.level(features.groups.with_columns(razor), shown.proteins, compared.proteins)
    peptides = None
    if rows is not None and shown.peptides:
        rows = rows.with_columns(unique=is_unique(settings.peptides))
        peptides = reordered(steps.level(rows, shown.peptides[0], compared.peptides), order, given)
    factor = pl.Series(_typical(factors)[order], nan_to_null=True)
    given = given.with_columns(normalization_factor=factor)
    return Quantities(
        given, reordered(proteins, order, given), peptides, compared.answers, compared.terms
    )


@dataclass(frozen=True)
class _Owners:
    """The features of each protein, for its abundance and for pairs; and those of each peptide."""

    proteins: Members
    pairs: Members
    peptides: Members | None

    def measured(self, steps: Steps) -> Measured:
        ions, peptides = steps.own_abundances(), None
        if self.peptides:
            count, method = len(self.peptides.offsets) - 1, steps.method
            own = ions
            if count < len(ions.raw):
                own = steps.rolled_up(self.peptides, "sum" if method == "top_n" else method)
            links = np.unique(self.proteins.owner * count + self.peptides.owner[self.proteins.rows])
            peptides = (
                own,
                Members.of(links % count, links // count, len(self.proteins.offsets) - 1),
            )
        proteins, features = steps.rolled_up(self.proteins, steps.method), steps.features
        return Measured(features.columns, proteins, (ions, self.pairs), peptides, features.isobaric)


def _comparable(found: Measured, steps: Steps) -> Measured:
    def scaled(parts: tuple[Abundances, Members] | None) -> tuple[Abundances, Members] | None:
        return parts and (steps.comparable(parts[0]), parts[1])

    proteins = steps.comparable(found.proteins)
    return replace(
        found, proteins=proteins, ions=scaled(found.ions), peptides=scaled(found.peptides)
    )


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
