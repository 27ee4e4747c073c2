"""What the proteins show of a study that its design does not declare.

That is repeated injections, pairs, an effect of the label, and columns that nobody adjusted for.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints
from peptally.errors import SettingsError, listed
from peptally.model.row_statistics import medians_of, row_medians
from peptally.quantify.samples.replicates import columns_by
from peptally.quantify.statistics.linear_model import LinearModel
from peptally.quantify.statistics.moderated import unbiased_log
from peptally.quantify.statistics.plan import Plan
from peptally.quantify.statistics.terms import (
    FACT,
    OWN_COLUMNS,
    PAIR,
    TERM,
    design_columns,
    term_columns,
    term_name,
    term_of,
)

FEWEST_ROWS = 50
_MOST_ROWS = 1500
_MOST_COLUMNS = 40
_STANDARD_ERRORS = 4
# Shares of the typical protein's variance.
_CLEAR_PAIRS, _CLEAR_LABEL, _WORTH_ADJUSTING = 0.2, 0.1, 0.15
# How many times the variance between injections that between samples must be.
_GAP, _LONE_GAP = 1.5, 2.5
_MOST_INJECTIONS = 4


def telling_rows(logs: Floats, plan: Plan) -> Floats:
    """An even sample of the rows that have most of their values."""
    counts = (~np.isnan(logs[:, plan.samples["column"].to_numpy()])).sum(axis=1)
    rows = np.flatnonzero(counts >= max(np.median(counts) if len(counts) else 0, 3))
    return logs[rows[:: 1 + len(rows) // _MOST_ROWS]]


def with_hidden_structure(plan: Plan, logs: Floats, labelled: bool) -> Plan:
    plan = _with_repeats(plan, logs)
    samples, declared = plan.samples, plan.model
    if not term_columns(samples, PAIR) and not samples["block"].count():
        paired = _with_term(plan, samples["replicate"].alias(f"{PAIR}replicate"))
        if (share := _explained(plan, paired, logs)) > _CLEAR_PAIRS:
            plan = paired
            journal.note(
                f"Replicates of one name are paired, as that explains {share:.0%} of the variance."
            )
    if labelled and f"{FACT}channel" in samples and f"{TERM}channel" not in samples:
        swapped = _with_term(plan, samples[f"{FACT}channel"].alias(f"{TERM}label"))
        if (share := _explained(plan, swapped, logs)) > _CLEAR_LABEL:
            plan = swapped
            journal.note(f"The label is adjusted for, as it explains {share:.0%} of the variance.")
    return plan if plan.model is declared else replace(plan, declared=declared)


def point_out_unused_columns(plan: Plan, logs: Floats) -> None:
    used = [*OWN_COLUMNS, *map(term_name, term_columns(plan.samples))]
    for column in [one for one in design_columns(plan.samples) if one not in used][:_MOST_COLUMNS]:
        with suppress(SettingsError):  # no number, and no name either
            term = term_of(plan.samples, column)
            if (share := _explained(plan, _with_term(plan, term), logs)) > _WORTH_ADJUSTING:
                journal.warn(
                    f"The design's column '{column}' explains {share:.0%} of the variance between "
                    "replicates, and is not adjusted for. If it is uneven across the conditions, "
                    "its effects pass for changes. Unless it is a result of them, add "
                    f'--adjust "{column}".'
                )


def _with_term(plan: Plan, term: pl.Series) -> Plan:
    return _of_samples(plan, plan.samples.with_columns(term))


def _of_samples(plan: Plan, samples: pl.DataFrame) -> Plan:
    return replace(plan, samples=samples, model=LinearModel.of(samples))


def _explained(plan: Plan, wider: Plan, logs: Floats) -> float:
    """By how much the wider model lowers the geometric mean of the variances, if clearly at all."""
    if not wider.model.can_estimate(plan.contrasts):
        return 0
    before, after = plan.model.fit(logs), wider.model.fit(logs)
    rows = (after.variance > 0) & (after.df < before.df)
    if rows.sum() < FEWEST_ROWS:
        return 0
    was, now = (unbiased_log(fit.variance[rows], fit.df[rows]) for fit in (before, after))
    fall = was - now
    is_clear = fall.mean() > _STANDARD_ERRORS * fall.std() / np.sqrt(len(fall))
    return float(-np.expm1(-fall.mean()) * is_clear)


def _with_repeats(plan: Plan, logs: Floats) -> Plan:
    """Samples that are far nearer to each other than to their replicates become one replicate."""
    keys = ["condition", "block", "plex", *term_columns(plan.samples)]
    samples = plan.samples.drop_nulls("condition")
    units = samples.group_by(*keys, "replicate", maintain_order=True).agg(pl.col("sample").first())
    values = medians_of(logs, columns_by(samples, *keys, "replicate"))
    groups = columns_by(units.with_row_index("column"), *keys)
    scale = np.sqrt(np.nan_to_num(plan.model.fit(logs).variance))
    scale += np.median(scale)
    if not scale.all():
        return plan
    values /= scale[:, None]
    condition = units["condition"].to_numpy()
    found = [
        cluster
        for cluster in _clusters(values, groups)
        if _stands_alone(values, cluster, np.flatnonzero(condition != condition[cluster[0]]))
    ]
    if not found:
        return plan
    replicate = pl.col("replicate")
    for cluster in found:
        names, own = units["replicate"][cluster], pl.col("condition") == condition[cluster[0]]
        merged = pl.when(own & replicate.is_in(names.implode())).then(pl.lit(names[0]))
        plan = replace(
            plan, samples=plan.samples.with_columns(replicate=merged.otherwise(replicate))
        )
    told = [" + ".join(units["sample"][cluster]) for cluster in found]
    journal.warn(
        "These samples are so much alike that they count as repeated injections of one: "
        f"{listed(told, 8, quoted=False)}. If they are, give them the same 'replicate' in the "
        "design. If not, add --set comparisons.find_nuisances=false."
    )
    return _of_samples(plan, plan.samples)


def _clusters(values: Floats, groups: list[Ints]) -> Iterator[Ints]:
    """Within each group of replicates, the sets of which each member is nearest to the others."""
    distances = [_distances(values[:, group]) for group in groups]
    nearest = [np.fmin.reduce(distance, axis=0) for distance in distances]
    chance = 1 + _STANDARD_ERRORS / np.sqrt(len(values))
    for at, (group, distance) in enumerate(zip(groups, distances, strict=True)):
        if len(group) < 4:
            continue
        sets = _tight_sets(distance, _GAP * chance)
        if len(sets) == 1:
            # One set may be the sound samples among degraded ones, unless it is unusually quiet.
            others = np.concatenate([[np.nan], *nearest[:at], *nearest[at + 1 :]])
            usual = row_medians(others[None])[0]
            sets = [
                own
                for own in _tight_sets(distance, _LONE_GAP * chance)
                if len(own) <= len(group) - 2 and _LONE_GAP * nearest[at][own].max() < usual
            ]
        yield from (group[own] for own in sets)


def _distances(values: Floats) -> Floats:
    """The mean squared difference of each pair of columns; NaN if they share too few rows."""
    values = (values - row_medians(values)[:, None]).clip(-3, 3)
    present, x = (~np.isnan(values)).astype(np.float64), np.nan_to_num(values)
    shared, squares = present.T @ present, (x * x).T @ present
    shared[shared < FEWEST_ROWS] = np.nan
    np.fill_diagonal(shared, np.nan)
    return np.asarray((squares + squares.T - 2 * x.T @ x).clip(1e-9) / shared)


def _tight_sets(distance: Floats, gap: float) -> list[Ints]:
    order = np.argsort(distance, axis=1)[:, :_MOST_INJECTIONS]
    ordered = np.take_along_axis(distance, order, axis=1)
    jumps = ordered[:, 1:] > gap * ordered[:, :-1]
    own = {
        at: frozenset([at, *order[at, : jumps[at].argmax() + 1].tolist()])
        for at in np.flatnonzero(jumps.any(axis=1)).tolist()
    }
    agreed = {one for one in own.values() if all(own.get(member) == one for member in one)}
    return [np.array(members) for members in sorted(map(sorted, agreed))]


def _stands_alone(values: Floats, cluster: Ints, others: Ints) -> bool:
    """If a sample of another condition is as near, they share a batch and not a tube."""
    gaps = row_medians(((values[:, [cluster[1], *others]] - values[:, cluster[:1]]) ** 2).T)
    return not (gaps[1:] < _GAP * gaps[0]).any()
