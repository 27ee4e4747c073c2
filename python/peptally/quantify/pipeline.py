"""The quantifier's steps in order: classify, normalise, impute, roll up, bridge, group, compare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError, SettingsError
from peptally.model.arrays import Floats, Ints, Mask
from peptally.model.features import Features, Members
from peptally.model.quantities import COMPARISON_SCHEMA, Abundances, Grouped, Level, Quantities
from peptally.quantify import plexes
from peptally.quantify.blanks import contrasts_without_blanks, find_blanks
from peptally.quantify.comparison_plan import plan_comparisons
from peptally.quantify.comparisons import compare
from peptally.quantify.contrasts import Contrast
from peptally.quantify.imputation import impute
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
from peptally.quantify.replicates import group_replicates
from peptally.quantify.roll_up import Method, default_method, roll_up
from peptally.quantify.sequences import groups_named
from peptally.quantify.sums import positions_in


def check_samples(
    samples: pl.DataFrame, settings: QuantifierSettings, contrasts: list[Contrast]
) -> None:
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
    plan_comparisons(samples, contrasts, settings.comparisons, are_joined(samples, settings))


def are_joined(samples: pl.DataFrame, settings: QuantifierSettings) -> bool:
    """Whether several plexes are put on one scale."""
    bridged = settings.plexes.bridge and bool(plexes.bridge_columns(samples))
    return bridged or settings.plexes.scaling == "controls_average"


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
    check_samples(given, settings, contrasts)
    steps = _Steps.after_normalization(features, factors, settings, contrasts)
    parts = (steps.own_abundances(), members.where(for_pairs))
    proteins = steps.level(
        features.groups.with_columns(razor),
        steps.rolled_up(members.where(for_roll_up), steps.method),
        parts,
    )
    peptides = None
    if has_peptides:
        rows, ions = peptides_of(features)
        method = "sum" if steps.method == "top_n" else steps.method
        abundances = (
            parts[0] if rows.height == features.rows.height else steps.rolled_up(ions, method)
        )
        peptides = steps.level(rows.with_columns(unique=is_unique(settings.peptides)), abundances)

    return Quantities(
        given.with_columns(
            normalization_factor=pl.Series(_typical(factors)[order], nan_to_null=True)
        ),
        _reordered(proteins, order, given),
        peptides and _reordered(peptides, order, given),
        contrasts,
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


@dataclass(frozen=True)
class _Steps:
    """The steps that proteins and peptides both go through."""

    features: Features
    normalized: Floats
    imputed: Mask
    settings: QuantifierSettings
    contrasts: list[Contrast]
    method: Method

    @classmethod
    def after_normalization(
        cls,
        features: Features,
        factors: Floats,
        settings: QuantifierSettings,
        contrasts: list[Contrast],
    ) -> "_Steps":
        samples, normalized = features.columns, features.abundance * factors
        if settings.imputation.mode != "none":
            normalized = impute(normalized, samples["condition"], settings.imputation)
        imputed = np.isnan(features.abundance) & ~np.isnan(normalized)
        if imputed.any():
            journal.note(f"{imputed.sum():,} of {imputed.size:,} ion abundances are imputed.")
        if not are_joined(samples, settings) and not plexes.are_repeats(features):
            plexes.warn_of_unbridged(samples)
        asked = settings.roll_up.method
        method = default_method(features.isobaric) if asked == "auto" else asked
        return cls(features, normalized, imputed, settings, contrasts, method)

    def own_abundances(self) -> Abundances:
        raw = self.features.abundance
        counts = (~np.isnan(raw)).astype(np.int64)
        bridged = self._bridged(self.normalized)
        return Abundances(raw, bridged, self.imputed, counts, self.features.absent)

    def rolled_up(self, members: Members, method: Method) -> Abundances:
        raw, absent = self.features.abundance, self.features.absent
        return Abundances(
            self._roll_up(raw, members, method),
            self._bridged(self._roll_up(self.normalized, members, method)),
            members.count(self.imputed) > 0,
            members.count(~np.isnan(raw)),
            None if absent is None else members.count(absent) > 0,
        )

    def level(
        self,
        rows: pl.DataFrame,
        abundances: Abundances,
        parts: tuple[Abundances, Members] | None = None,
    ) -> Level:
        """Group, scale and compare. Only proteins have `parts`."""
        samples, scaling = self.features.columns, self.settings.plexes.scaling
        compared, scaled, scaled_grouped = abundances, None, None
        if scaling == "all_average":
            scaled = plexes.on_all_average(abundances.normalized)
        elif scaling == "controls_average":
            scaled = plexes.on_controls_average(abundances.normalized, samples)
            if len(plexes.plex_columns(samples)) > 1:
                compared = replace(abundances, normalized=scaled)
                if parts:
                    own = plexes.on_controls_average(parts[0].normalized, samples)
                    parts = (replace(parts[0], normalized=own), parts[1])

        grouped = None
        if samples["condition"].count():
            grouped = group_replicates(compared.normalized, samples)
            if scaling == "all_average":
                scaled_grouped = plexes.on_all_average(grouped.abundance)
            elif scaled is not None:
                scaled_grouped = group_replicates(scaled, samples).abundance
        comparisons = COMPARISON_SCHEMA.to_frame()
        if self.contrasts:
            choices = self.settings.comparisons
            comparisons = compare(
                compared,
                samples,
                self.contrasts,
                choices,
                is_peptide=parts is None,
                parts=parts,
                joined=are_joined(samples, self.settings),
            )
        return Level(rows, abundances, scaled, grouped, scaled_grouped, comparisons)

    def _roll_up(self, abundance: Floats, members: Members, method: Method) -> Floats:
        """Plex by plex: ratios within one are exact, while each sampled its ions differently."""
        features = self.features
        ranking = None
        if method == "top_n":
            largest = np.fmax.reduce(features.abundance, axis=1, initial=0)
            ranking = (largest, features.rows["sequence"])
        rolled = np.empty((len(members.offsets) - 1, abundance.shape[1]))
        for columns in plexes.plex_columns(features.columns).values():
            part = columns if len(columns) < abundance.shape[1] else slice(None)
            rolled[:, part] = roll_up(
                np.ascontiguousarray(abundance[:, part]),
                members,
                method,
                weight=None if features.weight is None else features.weight[:, part],
                ranking=ranking,
                n=self.settings.roll_up.n,
            )
        return rolled

    def _bridged(self, abundance: Floats) -> Floats:
        bridge = self.settings.plexes.bridge
        return plexes.bridged(abundance, self.features.columns) if bridge else abundance


def _reordered(level: Level, order: Ints, samples: pl.DataFrame) -> Level:
    """With samples, conditions and replicates in the order of the design."""
    own, grouped, scaled_grouped = level.abundances, level.grouped, level.scaled_grouped
    if grouped:
        conditions = [c for c in dict.fromkeys(samples["condition"]) if c in grouped.conditions]
        pairs = dict.fromkeys(samples.select("condition", "replicate").iter_rows())
        replicates = [pair for pair in pairs if pair in grouped.replicates]
        at = [grouped.conditions.index(name) for name in conditions]
        by_replicate = grouped.by_replicate[:, [grouped.replicates.index(r) for r in replicates]]
        values = (grouped.abundance[:, at], grouped.cv[:, at], grouped.counts[:, at])
        grouped = Grouped(conditions, *values, replicates, by_replicate)
        scaled_grouped = None if scaled_grouped is None else scaled_grouped[:, at]
    if (order != np.arange(len(order))).any():
        own = Abundances(
            own.raw[:, order], own.normalized[:, order], own.imputed[:, order], own.counts[:, order]
        )
    scaled = None if level.scaled is None else level.scaled[:, order]
    return Level(level.rows, own, scaled, grouped, scaled_grouped, level.comparisons)
