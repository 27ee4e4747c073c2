"""Against ratio compression: correct, weigh and filter isobaric PSMs by purity and signal.

A PSM's channel shares are x = (1 − f)·p + f·b, with p those of its protein, b those of the
background and f the foreign part of its signal, taken to be strength · (1 − purity).
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from peptally import journal
from peptally.model.arrays import Floats, Ints, Mask
from peptally.model.design import Design
from peptally.model.ions import Ions
from peptally.quantify.interference_settings import InterferenceSettings

_MOST_FOREIGN = 0.75  # no channel loses more than this share of its signal
_FEWEST_PSMS = 50  # that make a background profile
_STRENGTHS = np.linspace(0, 1.5, 61)
_P = dict(floor=0.05, count=1.0, power=0.5, z=1.0, gate=3.0)


def weigh_psms(
    ions: Ions, group: Ints, design: Design, settings: InterferenceSettings
) -> tuple[Floats, Floats]:
    """The abundances after correction and filter, and a positive weight for each PSM.

    `group` is the protein group to which a PSM is unique, or -1. A PSM that is filtered out has no
    abundances. Weights are factors for a sum, and only comparable within a plex.
    """
    abundance, weight = ions.abundance.copy(), np.ones(len(group))
    if not (settings.weigh or settings.correct or settings.min_purity or settings.min_signal):
        return abundance, weight
    purity = ions.measurements["purity"].to_numpy().clip(0, 1)
    for plex, rows, run, used in _plexes(ions, design):
        reporters = np.where(used[run] & (abundance[rows] > 0), abundance[rows], 0.0)
        lit = reporters.any(axis=1)
        rows, run, reporters = rows[lit], run[lit], reporters[lit]
        if not len(rows):
            continue
        foreign, weight[rows] = _treat(plex, reporters, run, purity[rows], group[rows], settings)
        abundance[rows] -= foreign
        signal = reporters.sum(axis=1) / used.sum(axis=1)[run]
        if (poor := (purity[rows] < settings.min_purity) | (signal < settings.min_signal)).any():
            peptide = ions.measurements["peptide"].gather(rows)
            dropped = rows[_dispensable(poor, group[rows], peptide)]
            abundance[dropped] = np.nan
            journal.count("PSMs left out for purity or signal", len(dropped))
    return abundance, weight


def _plexes(ions: Ions, design: Design) -> Iterator[tuple[str, Ints, Ints, Mask]]:
    """Each plex's name, its PSMs, their runs, and the channels that each of those runs uses."""
    cells = design.used.with_columns(pl.col("plex").fill_null(pl.col("run")))
    psms = ions.measurements.select("run").with_row_index("row")
    by_run = psms.partition_by("run", as_dict=True)
    for (plex,), own in cells.sort("plex", "run").group_by("plex", maintain_order=True):
        runs = own.group_by("run", maintain_order=True).agg("channel")
        rows = [by_run.get((name,), psms.clear())["row"].to_numpy() for name in runs["run"]]
        run = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
        used = np.array([np.isin(ions.channels, names) for names in runs["channel"].to_list()])
        yield plex, np.concatenate(rows).astype(np.int64), run, used


def _dispensable(poor: Mask, group: Ints, peptide: pl.Series) -> Mask:
    """The poor PSMs whose protein has a better one; for shared peptides, whose peptide has."""
    owner = np.where(group >= 0, group, -peptide.rank("dense").to_numpy().astype(np.int64))
    return poor & np.isin(owner, owner[~poor])


def _treat(
    plex: str,
    reporters: Floats,
    run: Ints,
    purity: Floats,
    group: Ints,
    settings: InterferenceSettings,
) -> tuple[Floats, Floats]:
    """The foreign signal in each reporter of one plex, and the PSMs' weights."""
    total = reporters.sum(axis=1)
    shares = reporters / total[:, None]
    background = _background(shares, run)
    relative = np.divide(shares, background, out=np.zeros_like(shares), where=background > 0)
    known = ~np.isnan(purity)
    impurity = 1 - np.where(known, purity, np.median(purity[known]) if known.any() else 1.0)
    strength = settings.strength
    if strength is None:
        telling = known & (group >= 0)
        deviation = np.where(background > 0, relative - 1, 0)[telling]
        strength = _measure_strength(deviation, impurity[telling], group[telling])
    share = np.minimum(strength * impurity, _MOST_FOREIGN)
    weight = _precision(total, share) / total if settings.weigh else np.ones(len(total))
    if not settings.correct or len(total) < _FEWEST_PSMS:
        return np.zeros_like(reporters), weight / weight.max()
    journal.note(f"Plex {plex}: co-isolated signal is subtracted with strength {strength:.2f}.")
    weakest = relative.min(axis=1, where=reporters > 0, initial=1.0)
    share = np.minimum(share, _MOST_FOREIGN * weakest)
    if settings.weigh:
        weight /= 1 - share
    return (share * total)[:, None] * background * (reporters > 0), weight / weight.max()


def _background(shares: Floats, run: Ints) -> Floats:
    """For each PSM, the mean shares in its run; a run with few PSMs leans on its plex."""
    sums = np.column_stack([np.bincount(run, column) for column in shares.T])
    sums += _FEWEST_PSMS * shares.mean(axis=0) * (sums > 0)
    of_psm: Floats = sums[run] / sums.sum(axis=1)[run, None]
    return of_psm


def _precision(total: Floats, share: Floats) -> Floats:
    variance = _P["floor"] ** 2 * (1 + _P["count"] * np.median(total) / total) + share**2
    precision: Floats = (1 - share) ** 2 / variance * total ** _P["power"]
    return precision


def _measure_strength(deviation: Floats, impurity: Floats, group: Ints) -> float:
    """The least strength s that explains how a protein's PSMs flatten with impurity u.

    PSM i deviates from the background by aᵢ·d, where aᵢ = 1 − s·uᵢ and d is its protein's. The
    product cᵢ of its deviation with the mean of the others' is then proportional to aᵢ·Σⱼ≠ᵢ aⱼ,
    whatever the noise of each. At the right s, what is left of c does not correlate with u.
    """
    size = np.bincount(group)[group]
    deviation, impurity, group, size = (x[size > 2] for x in (deviation, impurity, group, size))
    if len(group) < _FEWEST_PSMS:
        return 0.0
    agreement = np.zeros(len(group))
    for column in deviation.clip(max=3).T:
        agreement += column * (np.bincount(group, column)[group] - column) / (size - 1)

    def sums(values: Floats) -> Floats:
        return np.bincount(group, values)[group]

    observed = sums(agreement)

    def unexplained(strength: float) -> float:
        own = 1 - np.minimum(strength * impurity, 0.95)
        expected = own * (sums(own) - own)
        expected /= sums(expected)
        terms = (sums(expected * impurity) - impurity) * (agreement - expected * observed)
        return float(terms.sum() / np.sqrt(terms @ terms + 1e-12))

    if unexplained(0) < _P["gate"]:
        return 0.0
    from bisect import bisect_left

    return float(
        _STRENGTHS[bisect_left(_STRENGTHS[:-1], True, key=lambda s: unexplained(s) < _P["z"])]
    )
