"""What a design allows: which samples are paired, which model fits, and which test applies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import SettingsError
from peptally.quantify.comparison_settings import ComparisonSettings
from peptally.quantify.contrasts import Contrast
from peptally.quantify.linear_model import LinearModel
from peptally.quantify.plexes import plex_columns
from peptally.quantify.ratios import Nest
from peptally.quantify.replicates import compared_samples

_BACKGROUND = (
    "It holds each ratio against those of similar abundance: it assumes that most do not change, "
    "centres on their median instead of 1, and ignores the scatter of replicates."
)


@dataclass(frozen=True)
class Plan:
    """Contrasts that share a model and a test."""

    samples: pl.DataFrame  # those in the model; `block` and `plex` are null where they play no part
    model: LinearModel
    test: str
    contrasts: list[Contrast]
    joined: bool  # whether abundances can be compared from one plex to another

    def sides(self, contrast: Contrast) -> Nest:
        a, b = (self.samples.filter(condition=name) for name in contrast)
        return a, b

    def nests(self, contrast: Contrast) -> list[Nest]:
        keys = ["block"] if self.joined else ["block", "plex"]
        a, b = (side.partition_by(keys, as_dict=True) for side in self.sides(contrast))
        return [(a[key], b[key]) for key in a if key in b]


def plan_comparisons(
    samples: pl.DataFrame,
    contrasts: Sequence[Contrast],
    settings: ComparisonSettings,
    joined: bool | None,
) -> list[Plan]:
    if settings.ratios == "pairwise" and settings.test in ("anova", "moderated"):
        raise SettingsError(
            f"The test '{settings.test}' is about abundances and does not fit pairwise ratios. "
            "Add --set comparisons.ratios=abundance, or choose the test 'background'."
        )
    samples = samples.with_columns(pl.col("condition", "block", "plex").cast(pl.String))
    if len(plex_columns(samples)) == 1:
        samples = _without(samples, "plex")
    bridges = samples.with_row_index("column").filter(role="bridge").drop_nulls("plex")
    bridges = _without(bridges, "condition", "replicate", "block")
    joined = not bridges.is_empty() if joined is None else joined
    plans: list[Plan] = []
    for contrast in contrasts:
        table, model = _model_for(compared_samples(samples), bridges, contrast, settings, joined)
        plan = Plan(table, model, _test_for(model, contrast, settings), [contrast], joined)
        if settings.ratios != "fitted" and not plan.nests(contrast):
            raise SettingsError(
                f"{' and '.join(contrast)} share no block or plex, so their abundances cannot be "
                "divided. Add --set comparisons.ratios=fitted to compare them through the others."
            )
        if same := [other for other in plans if other.samples.equals(table)]:
            same[0].contrasts.append(contrast)
        else:
            plans.append(plan)
        if plan.test == "anova":
            _check_replicates(plan.sides(contrast))
    return plans


def _without(samples: pl.DataFrame, *names: str) -> pl.DataFrame:
    return samples.with_columns(pl.lit(None, pl.String).alias(name) for name in names)


def _model_for(
    compared: pl.DataFrame,
    bridges: pl.DataFrame,
    contrast: Contrast,
    settings: ComparisonSettings,
    joined: bool,
) -> tuple[pl.DataFrame, LinearModel]:
    """The first model that can tell the two conditions apart: within plexes, else across them."""
    if settings.pair_replicates and compared["block"].is_null().all():
        compared = _paired_by_replicate(compared, contrast)
    for paired in (compared, _without(compared, "block")):
        across = _without(paired, "plex") if bridges.is_empty() else pl.concat([paired, bridges])
        for table in (paired, across) if joined else (paired,):
            model = LinearModel.of(table)
            if np.isnan(model.fit_design([contrast]).estimate).any():
                continue
            if paired is not compared:
                journal.warn(
                    f"No block links {' and '.join(contrast)}, so they are compared unpaired, and "
                    "any difference between their blocks counts as a change."
                )
            return table, model
    raise SettingsError(
        f"{' and '.join(contrast)} are in different plexes that nothing links, so their ratio "
        "would be that of the plexes. Give each plex's reference channel the role 'bridge', or "
        "choose conditions that share a plex with --compare."
    )


def _paired_by_replicate(compared: pl.DataFrame, contrast: Contrast) -> pl.DataFrame:
    """Replicates become blocks, among the conditions that have the same ones as the contrast."""
    names = {
        condition: set(own["replicate"])
        for (condition,), own in compared.group_by("condition", maintain_order=True)
    }
    a, b = (names[condition] for condition in contrast)
    if a != b:
        if a & b:
            journal.warn(
                f"{' and '.join(contrast)} share only some replicates, and are compared unpaired. "
                "To pair those, give the design a column 'block'."
            )
        return compared
    alike = [condition for condition, own in names.items() if own == a]
    return compared.filter(pl.col("condition").is_in(alike)).with_columns(block="replicate")


def _test_for(model: LinearModel, contrast: Contrast, settings: ComparisonSettings) -> str:
    replicated = model.fit_design([contrast]).df[0] > 0
    if settings.test == "moderated" and not replicated:
        raise SettingsError(
            f"The moderated test of {'/'.join(contrast)} needs biological replicates, and the "
            "design has none to spare. Check its columns 'replicate' and 'block', or add "
            "--set comparisons.test=background."
        )
    if settings.test == "background":
        journal.note(f"P-values come from the background test. {_BACKGROUND}")
    if settings.test != "auto":
        return settings.test
    if replicated and settings.ratios != "pairwise":
        return "moderated"
    cause = "the ratios are pairwise" if replicated else "there are no biological replicates"
    journal.warn(f"As {cause}, p-values come from the background test. {_BACKGROUND}")
    return "background"


def _check_replicates(sides: Nest) -> None:
    for side in sides:
        condition, replicates = side["condition"][0], side["replicate"].n_unique()
        if replicates == 1:
            raise SettingsError(
                f"ANOVA needs biological replicates, and {condition} has only one. "
                "Add --set comparisons.test=auto."
            )
        if replicates == 2:
            journal.warn(
                f"{condition} has only two biological replicates, where ANOVA wants three. "
                "The moderated test copes better: --set comparisons.test=moderated."
            )
