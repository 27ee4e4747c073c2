"""What a design allows: which samples are paired, which model fits, and which test applies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import polars as pl

from peptally import journal
from peptally.errors import SettingsError, listed
from peptally.quantify.plexes import plex_columns
from peptally.quantify.samples.replicates import compared_samples
from peptally.quantify.statistics.contrasts import Contrast
from peptally.quantify.statistics.linear_model import LinearModel
from peptally.quantify.statistics.pairing import paired_by_replicate, paired_by_subject
from peptally.quantify.statistics.ratios import Nest
from peptally.quantify.statistics.settings import ComparisonSettings
from peptally.quantify.statistics.terms import (
    PAIR,
    TERM,
    numbers_of,
    term_columns,
    term_name,
    with_terms,
)

_BACKGROUND = (
    "It holds each ratio against those of similar abundance: it assumes that most do not change, "
    "centres on their median instead of 1, and ignores the scatter of replicates."
)
_UNADJUSTED = "leave it out of --adjust, or add --set comparisons.find_nuisances=false"
MODERATED = ("full", "moderated")


@dataclass(frozen=True)
class Plan:
    """Contrasts that share a model and a test."""

    samples: pl.DataFrame  # those in the model; `block` and `plex` are null where they play no part
    model: LinearModel
    test: str
    contrasts: list[Contrast]
    joined: bool  # whether abundances can be compared from one plex to another
    across: bool  # whether the contrasts need that
    declared: LinearModel | None = None  # without the terms that only the data suggest

    def sides(self, contrast: Contrast) -> Nest:
        if contrast.column:
            return self.samples.drop_nulls("condition"), self.samples.clear()
        a, b = (self.samples.filter(pl.col("condition").is_in(pool)) for pool in contrast.sides)
        return a, b

    def nests(self, contrast: Contrast) -> list[Nest]:
        keys = ["block", *term_columns(self.samples), *["plex"] * (not self.joined)]
        a, b = (side.partition_by(keys, as_dict=True) for side in self.sides(contrast))
        return [(a[key], b[key]) for key in a if key in b]

    @property
    def adjusted_for(self) -> list[str]:
        slopes = [TERM + contrast.column for contrast in self.contrasts]
        return [
            term_name(name) + " (as a number)" * self.samples[name].dtype.is_float()
            for name in ("block", "plex", *term_columns(self.samples))
            if self.samples[name].drop_nulls().n_unique() > 1 and name not in slopes
        ]


def plan_comparisons(
    samples: pl.DataFrame,
    contrasts: Sequence[Contrast],
    settings: ComparisonSettings,
    joined: bool | None,
) -> list[Plan]:
    if settings.ratios == "pairwise" and settings.test in ("anova", *MODERATED):
        raise SettingsError(
            f"The test '{settings.test}' is about abundances and does not fit pairwise ratios. "
            "Add --set comparisons.ratios=abundance, or choose the test 'background'."
        )
    if not contrasts:
        return []
    samples = samples.with_columns(pl.col("condition", "block", "plex").cast(pl.String))
    samples = with_terms(samples, settings.adjust, settings.find_nuisances)
    if len(plex_columns(samples)) == 1:
        samples = _without(samples, "plex")
    bridges = samples.with_row_index("column").filter(role="bridge").drop_nulls("plex")
    bridges = _without(bridges, "condition", "replicate", "block", *term_columns(samples, PAIR))
    joined = not bridges.is_empty() if joined is None else joined
    plans: list[Plan] = []
    for contrast in contrasts:
        compared = _on_slope(samples, contrast) if contrast.column else compared_samples(samples)
        table, across = _model_for(compared, bridges, contrast, settings, joined)
        if same := [other for other in plans if other.samples.equals(table)]:
            plan = same[0]
        else:
            model = LinearModel.of(table)
            plan = Plan(table, model, _test_for(model, contrast, settings), [], joined, across)
            plans.append(plan)
        plan.contrasts.append(contrast)
        _check_choices(plan, contrast, settings)
    return plans


def _without(samples: pl.DataFrame, *names: str) -> pl.DataFrame:
    return samples.with_columns(pl.lit(None, pl.String).alias(name) for name in names)


def _on_slope(samples: pl.DataFrame, contrast: Contrast) -> pl.DataFrame:
    """The samples that have the number. Conditions stay in the model if it varies within them."""
    numbers = numbers_of(samples, contrast.column)
    if numbers is None or numbers.drop_nulls().n_unique() < 2:
        raise SettingsError(
            f"--compare {contrast.name} needs at least two different numbers in the design's "
            f"column '{contrast.column}'. For conditions, write A/B."
        )
    name = TERM + contrast.column
    samples = samples.with_columns(pl.col("condition").fill_null(""), numbers.alias(name))
    # The numbers of replicates repeat at each dose.
    unit = pl.concat_str("condition", "replicate", name, separator=" ")
    compared = compared_samples(samples).drop_nulls(name).with_columns(replicate=unit)
    varies = compared.select((pl.col(name).n_unique().over("condition") > 1).any()).item()
    return compared if varies else compared.with_columns(condition=pl.lit(""))


def _model_for(
    compared: pl.DataFrame,
    bridges: pl.DataFrame,
    contrast: Contrast,
    settings: ComparisonSettings,
    joined: bool,
) -> tuple[pl.DataFrame, bool]:
    """The samples of the first model that can answer, and whether that is across plexes."""
    compared = paired_by_subject(_with_known_terms(compared, contrast), contrast)
    if settings.pair_replicates and compared["block"].is_null().all():
        compared = paired_by_replicate(compared, contrast)

    def candidates(table: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, bool, bool]]:
        for blocked, across in product((True, False), (False, True) if joined else (False,)):
            own = table if blocked else _without(table, "block")
            if across and (bridges.is_empty() or contrast.column):
                own = _without(own, "plex")
            elif across:
                own = pl.concat([own, bridges.select(own.columns)])
            if LinearModel.of(own).can_estimate([contrast]):
                yield own, blocked, across

    for table, blocked, across in candidates(compared):
        if not blocked:
            journal.warn(
                f"No block links {_about(contrast)}, so they are compared unpaired, and any "
                "difference between their blocks counts as a change."
            )
        return table, across
    terms = [name for name in term_columns(compared) if name != TERM + contrast.column]
    if any(candidates(compared.drop(terms))):
        culprits = [name for name in terms if any(candidates(compared.drop(name)))] or terms
        raise SettingsError(
            f"{contrast.name} is confounded with the design's column "
            f"{listed([*map(term_name, culprits)])}: no change can be told from its effect. If "
            f"that has none, {_UNADJUSTED}."
        )
    raise SettingsError(
        f"{_about(contrast)} are in different plexes that nothing links, so their ratio "
        "would be that of the plexes. Give each plex's reference channel the role 'bridge', or "
        "choose conditions that share a plex with --compare."
    )


def _about(contrast: Contrast) -> str:
    return " and ".join(contrast.conditions) or f"the values of {contrast.column}"


def _with_known_terms(compared: pl.DataFrame, contrast: Contrast) -> pl.DataFrame:
    """Samples of other conditions, such as pools, may lack a term. They are left out."""
    asked = pl.col("condition").is_in(contrast.conditions) | bool(contrast.column)
    for name in term_columns(compared, TERM):
        if lacking := compared.filter(asked, pl.col(name).is_null())["sample"].to_list():
            raise SettingsError(
                f"The design's column '{term_name(name)}' has no value for {listed(lacking)}, so "
                f"{contrast.name} cannot be adjusted for it. Fill it in, or {_UNADJUSTED}."
            )
        compared = compared.drop_nulls(name)
    return compared


def _test_for(model: LinearModel, contrast: Contrast, settings: ComparisonSettings) -> str:
    replicated = model.fit_design([contrast]).df[0] > 0
    if settings.test in MODERATED and not replicated:
        raise SettingsError(
            f"The moderated test of {contrast.name} needs biological replicates, and the "
            "design has none to spare. Check its columns 'replicate' and 'block', or add "
            "--set comparisons.test=background."
        )
    if settings.test == "background":
        journal.note(f"P-values come from the background test. {_BACKGROUND}")
    if settings.test != "auto":
        return settings.test
    if replicated and settings.ratios != "pairwise":
        return "full"
    cause = "the ratios are pairwise" if replicated else "there are no biological replicates"
    journal.warn(f"As {cause}, p-values come from the background test. {_BACKGROUND}")
    return "background"


def _check_choices(plan: Plan, contrast: Contrast, settings: ComparisonSettings) -> None:
    is_plain = contrast.kind == "ratio" and len(contrast.conditions) == 2
    if settings.ratios != "fitted" and (
        not is_plain or plan.model.covariates or not plan.nests(contrast)
    ):
        cause = f"{contrast.name} is no quotient of two conditions' abundances"
        if is_plain and not plan.model.covariates:
            cause = (
                f"{_about(contrast)} share no block or plex, so their abundances cannot be divided"
            )
        raise SettingsError(f"{cause}. Add --set comparisons.ratios=fitted to fit the ratio.")
    if (plan.test, contrast.kind) == ("background", "any") or (
        plan.test == "anova" and not is_plain
    ):
        raise SettingsError(
            f"{contrast.name} needs biological replicates and a moderated test, and here the test "
            f"is '{plan.test}'. Compare two conditions at a time, as A/B."
        )
    for side in plan.sides(contrast) if plan.test == "anova" else ():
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
