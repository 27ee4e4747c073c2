"""Runs under one sample name: fractions, which are summed, or injections, which are averaged."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations, islice

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats
from peptally.errors import file_error, listed
from peptally.model.design import Design
from peptally.model.row_statistics import row_means

# A run's abundances: features by its rows of `Design.used`, with NaN for missing.
RunValues = Callable[[str], Floats]

_OVERLAP = 0.6  # of the smaller run's ions; neighbouring fractions share fewer
_LEAST_SHARED = 10
_MOST_SCATTER = 1  # log2, for repeats that have no other samples to be held against
_UNEVEN = 0.75  # log2; the median ion differs less between injections, or between most samples
_TIMES_USUAL = 1.75
_FOLLOWS = 0.35  # a correlation
_FOLLOWS_CLOSELY = 0.65  # tells even where the runs scatter no more than is usual
_LEAST_SLOPE = 0.45  # a run of another condition shows much of that condition's change
_BEYOND_CHANCE = 4  # its standard errors
_POOLED = 3  # samples that stand for a condition
_LEAST_SCATTER = 0.15  # log2; runs that agree so well are never refused
_PEERS = 9
_RUNS_HELD = 8


def merged_repeats(design: Design, of_run: RunValues, isobaric: bool) -> dict[int, Floats]:
    """The abundances of each sample, by its position, that was injected more than once.

    Such runs are brought to one level and averaged, so that an ion counts the same whether one of
    them has it or all. Reporters stay summed, as every channel gains alike. Runs that disagree
    are refused.
    """
    used = design.used.with_columns(place=pl.int_range(pl.len()).over("run"))
    rivals = used.filter(pl.len().over("sample", "fraction") > 1)
    if rivals.is_empty():
        return {}
    of_run = lru_cache(_RUNS_HELD)(of_run)
    sets = rivals.group_by("sample", "fraction", maintain_order=True).agg(pl.col("run").sort())
    distinct = dict.fromkeys(map(tuple, sets["run"].to_list()))
    repeats = dict.fromkeys(tuple(runs) for one in distinct for runs in _overlapping(one, of_run))
    if not repeats or _are_fractions(list(repeats), of_run):
        return {}
    _check_agreement(design, used, list(repeats), of_run)
    names = listed([" + ".join(runs) for runs in repeats], quoted=False)
    journal.warn(
        f"{design.source}: runs with one sample name share most of their ions, so they count as "
        f"repeated injections of one sample and not as fractions: {names}. If they are different "
        "samples, give each its own name."
    )
    if isobaric:
        return {}
    repeated = pl.col("run").is_in([run for runs in repeats for run in runs]).any().over("sample")
    return {
        design.samples.index(sample): _merged(rows, list(repeats), of_run)
        for (sample,), rows in used.filter(repeated).group_by("sample")
    }


def _overlapping(runs: Sequence[str], of_run: RunValues) -> Iterator[list[str]]:
    """The sets of runs in which every two share most of their ions."""
    seen = np.array([(of_run(run) > 0).any(axis=1) for run in runs], np.float32)
    shared = seen @ seen.T
    smaller = np.minimum.outer(shared.diagonal(), shared.diagonal())
    alike = (shared >= _OVERLAP * smaller) & (shared >= _LEAST_SHARED)
    sets: list[list[int]] = []
    for at in range(len(runs)):
        if own := next((members for members in sets if alike[at, members].all()), None):
            own.append(at)
        else:
            sets.append([at])
    return ([runs[at] for at in members] for members in sets if len(members) > 1)


def _are_fractions(repeats: Sequence[Sequence[str]], of_run: RunValues) -> bool:
    """Fractions share most proteins, but split each unevenly, and alike in every sample."""

    def ratios(runs: Sequence[str]) -> Floats:
        levels = np.nansum(of_run(runs[0]), axis=1), np.nansum(of_run(runs[1]), axis=1)
        first, second = (np.log2(np.where(level > 0, level, np.nan)) for level in levels)
        differences: Floats = first - second
        return differences - _median(differences)

    def alike(one: Floats, other: Floats) -> bool:
        both = np.array([one, other])
        both = both[:, np.isfinite(both).all(axis=0)]
        return _correlation(both) > _FOLLOWS_CLOSELY

    firsts = [ratios(runs) for runs in repeats]
    if len(repeats) < 2 or not all(_median(np.abs(one)) > _UNEVEN for one in firsts):
        return False
    others = (pair for runs in repeats[1:] for pair in combinations(runs, 2))
    if not any(alike(firsts[0], ratios(pair)) for pair in islice(others, _PEERS**2)):
        return False
    journal.note("Runs with one sample name are summed, as they differ like fractions.")
    return True


def _correlation(both: Floats) -> float:
    """The size of that between two rows; 0 unless it is beyond chance."""
    if both.shape[1] < _LEAST_SHARED or not np.ptp(both, axis=1).all():
        return 0.0
    size = float(abs(np.asarray(np.corrcoef(both))[0, 1]))
    return size if size > _BEYOND_CHANCE / np.sqrt(both.shape[1]) else 0.0


def _merged(rows: pl.DataFrame, repeats: Sequence[Sequence[str]], of_run: RunValues) -> Floats:
    """One sample: the sum over its fractions, each the mean of its injections."""
    alone = dict(rows.select("run", "place").sort("run").rows())
    parts = []
    for runs in repeats:
        if own := [of_run(run)[:, alone.pop(run)] for run in runs if run in alone]:
            logs = np.log2(np.column_stack(own))
            fullest = logs[:, np.isfinite(logs).sum(axis=0).argmax()]
            levels = np.array([_median(column - fullest) for column in logs.T])
            parts.append(np.exp2(row_means(logs - levels + levels.mean())))
    parts += [of_run(run)[:, place] for run, place in alone.items()]
    total: Floats = np.nansum(parts, axis=0)
    return np.where(total > 0, total, np.nan)


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 0.0


def _profile(rows: pl.DataFrame, of_run: RunValues) -> Floats:
    """The mean log2 abundances of rows of a design; a channel's relative to the rest of its run."""
    profiles = []
    for run, place in rows.select("run", "place").rows():
        logs = np.log2(of_run(run))
        profiles.append(logs[:, place] - (logs.mean(axis=1) if logs.shape[1] > 1 else 0))
    mean: Floats = np.mean(profiles, axis=0)
    return mean


def _scatter(pair: pl.DataFrame, of_run: RunValues) -> float:
    """The mean of |r − median r| over the log2 ratios r of two rows of a design; NaN if few."""
    ratios = _profile(pair[0], of_run) - _profile(pair[1], of_run)
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) < _LEAST_SHARED:
        return np.nan
    return float(np.abs(ratios - np.median(ratios)).mean())


def _usual_scatter(used: pl.DataFrame, of_run: RunValues) -> float:
    """That between different samples of one condition, in the same fraction."""
    groups = used.unique(["sample", "fraction"], keep="first", maintain_order=True).partition_by(
        "condition", "fraction"
    )
    pairs = (rows[list(pair)] for rows in groups for pair in combinations(range(rows.height), 2))
    return _median(np.array([_scatter(pair, of_run) for pair in islice(pairs, _PEERS)]))


def _differ_as_conditions(
    pair: pl.DataFrame, used: pl.DataFrame, of_run: RunValues, least: float
) -> bool:
    """Whether the ratios of the two follow those of another condition to the rest of their own."""
    others = used.filter(
        pl.col("fraction").eq_missing(pair["fraction"][0]), pl.col("sample") != pair["sample"][0]
    )
    is_own = pl.col("condition").eq_missing(pair["condition"][0])
    if (own := others.filter(is_own).head(_POOLED)).is_empty():
        return False
    ratios, base = _profile(pair[0], of_run) - _profile(pair[1], of_run), _profile(own, of_run)
    for rows in others.filter(~is_own).partition_by("condition")[:_PEERS]:
        both = np.array([ratios, _profile(rows.head(_POOLED), of_run) - base])
        both = both[:, np.isfinite(both).all(axis=0)]
        size = _correlation(both)
        if size > least and size * both[0].std() > _LEAST_SLOPE * both[1].std():
            return True
    return False


def _check_agreement(
    design: Design, used: pl.DataFrame, repeats: Sequence[Sequence[str]], of_run: RunValues
) -> None:
    usual = _usual_scatter(used, of_run)

    def disagree(pair: pl.DataFrame) -> bool:
        scatter = _scatter(pair, of_run)
        if not scatter > _LEAST_SCATTER:
            return False
        limit = _TIMES_USUAL * usual or _MOST_SCATTER
        least = _FOLLOWS if scatter > usual else _FOLLOWS_CLOSELY
        return scatter > limit or _differ_as_conditions(pair, used, of_run, least)

    problems = []
    for runs in repeats:
        samples = used.filter(pl.col("run").is_in(runs)).partition_by("sample")
        pairs = (rows[[0, other]] for rows in samples for other in range(1, rows.height))
        problems += [
            f"the runs {listed(pair['run'].to_list())} are both called '{pair['sample'][0]}'. They "
            "share too many ions for fractions, and differ too much for repeated injections. Give "
            "each its own sample name, and one 'replicate' if they are repeats after all; or, if "
            "they are fractions, number them in a column 'fraction'."
            for pair in islice(filter(disagree, pairs), 1)
        ]
    if problems:
        raise file_error(design.source, problems)
