"""The steps that every level goes through: impute, roll up, bridge, scale, group."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints, Mask
from peptally.model.features import Features, Members
from peptally.model.quantities import Abundances, Grouped, Level
from peptally.quantify import plexes
from peptally.quantify.imputation import impute
from peptally.quantify.presets import QuantifierSettings
from peptally.quantify.roll_up import Method, default_method, roll_up
from peptally.quantify.samples.replicates import group_replicates


def are_joined(samples: pl.DataFrame, settings: QuantifierSettings) -> bool:
    """Whether several plexes are put on one scale."""
    bridged = settings.plexes.bridge and bool(plexes.bridge_columns(samples))
    return bridged or settings.plexes.scaling == "controls_average"


@dataclass(frozen=True)
class Steps:
    """The normalised features, and how they are rolled up."""

    features: Features
    normalized: Floats
    imputed: Mask
    settings: QuantifierSettings
    method: Method

    @classmethod
    def after_normalization(
        cls,
        features: Features,
        factors: Floats,
        settings: QuantifierSettings,
    ) -> Self:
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
        return cls(features, normalized, imputed, settings, method)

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

    def measured_only(self) -> Self:
        """As if nothing were imputed."""
        normalized = np.where(self.imputed, np.nan, self.normalized)
        return replace(self, normalized=normalized, imputed=np.zeros_like(self.imputed))

    def comparable(self, abundances: Abundances) -> Abundances:
        """Several plexes that are scaled on their controls are compared on that scale."""
        samples = self.features.columns
        on_controls = self.settings.plexes.scaling == "controls_average"
        if not on_controls or len(plexes.plex_columns(samples)) == 1:
            return abundances
        scaled = plexes.on_controls_average(abundances.normalized, samples)
        return replace(abundances, normalized=scaled)

    def level(self, rows: pl.DataFrame, abundances: Abundances, comparisons: pl.DataFrame) -> Level:
        """Group and scale."""
        samples, scaling = self.features.columns, self.settings.plexes.scaling
        scaled, grouped, scaled_grouped = None, None, None
        if scaling == "all_average":
            scaled = plexes.on_all_average(abundances.normalized)
        elif scaling == "controls_average":
            scaled = plexes.on_controls_average(abundances.normalized, samples)
        if samples["condition"].count():
            grouped = group_replicates(self.comparable(abundances).normalized, samples)
            if scaling == "all_average":
                scaled_grouped = plexes.on_all_average(grouped.abundance)
            elif scaled is not None:
                scaled_grouped = group_replicates(scaled, samples).abundance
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


def reordered(level: Level, order: Ints, samples: pl.DataFrame) -> Level:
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
