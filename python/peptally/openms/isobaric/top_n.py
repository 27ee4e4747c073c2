"""Protein quantities from the most abundant peptides, or by iBAQ."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints, Mask
from peptally.errors import EmptyResultError
from peptally.model.design import Design
from peptally.model.ions import Ions
from peptally.openms.isobaric.digestion import count_pieces
from peptally.openms.isobaric.plex_sums import PlexSums, sum_by_plex
from peptally.openms.isobaric.top_n_settings import Aggregate, TopNSettings, TopSettings


def protein_quantities(
    ions: Ions, group: Ints, sequences: pl.Series, design: Design, settings: TopNSettings
) -> Floats:
    """Protein groups by `design.samples`, with NaN where there is no value.

    Args:
        ions: The accepted measurements. Those without any signal do not count.
        group: The protein group that each counts for, or -1: it then serves only to normalise.
        sequences: The sequence of each group's leader, or null.
        design: Fitted to the channels of `ions`.
        settings: The method.
    """
    counted = np.asarray((ions.abundance > 0).any(axis=1))
    if settings.best_charge_and_fraction:
        counted = _best_charge_and_fraction(ions, counted, design, settings.missing_as_zero)
    factors = np.ones(len(design.samples))
    if settings.consensus.normalize:
        factors = _median_factors(ions, counted, design, settings.missing_as_zero)

    peptide, group_of = _peptides(ions, group, counted & (group >= 0))
    plexes = list(sum_by_plex(ions, peptide, design, settings.missing_as_zero))
    for plex in plexes:
        plex.values[:] *= factors[plex.samples]
    top = TopSettings(N=0, aggregate="sum") if settings.method == "iBAQ" else settings.top
    if settings.consensus.fix_peptides:
        _keep_fixed_peptides(plexes, group_of, top.N, len(design.samples))

    quantities = np.full((len(sequences), len(design.samples)), np.nan)
    for plex in plexes:
        for groups, values in _groups_of_one_size(plex, group_of, top):
            quantities[np.ix_(groups, plex.samples)] = _top(values, top)
    if settings.method == "iBAQ":
        quantities /= _ibaq_divisors(ions, quantities, sequences, settings)[:, None]
    quantities[quantities == 0] = np.nan
    return quantities


def _numbered(frame: pl.DataFrame, counted: Mask) -> Ints:
    """A number for each distinct row, rising with the columns' values; -1 where not counted."""
    numbers = np.zeros(int(counted.sum()), np.int64)
    for column in frame.filter(pl.Series(counted)):
        ranks = column.rank("dense").fill_null(0).cast(pl.Int64).to_numpy()
        numbers = pl.Series(numbers * (ranks.max(initial=0) + 1) + ranks).rank("dense").to_numpy()
        numbers = numbers.astype(np.int64) - 1
    key = np.full(len(counted), -1)
    key[counted] = numbers
    return key


def _owners(key: Ints, values: Ints) -> Ints:
    """For each key, the value that all its measurements have."""
    owners = np.empty(key.max(initial=-1) + 1, np.int64)
    owners[key[key >= 0]] = values[key >= 0]
    return owners


def _peptides(ions: Ions, group: Ints, counted: Mask) -> tuple[Ints, Ints]:
    """Each measurement's peptide, numbered by group and then alphabet, and each one's group."""
    peptide = _numbered(ions.measurements.select(pl.Series("group", group), "sequence"), counted)
    return peptide, _owners(peptide, group)


def _coverage(plexes: Iterable[PlexSums], keys: int) -> tuple[Ints, Floats]:
    """In how many samples each key has a value, and its total."""
    samples, total = np.zeros(keys, np.int64), np.zeros(keys)
    for plex in plexes:
        for values in plex.values.T:
            samples[plex.keys] += ~np.isnan(values)
            total[plex.keys] += np.fmax(values, 0)
    return samples, total


def _among_best(owner: Ints, samples: Ints, total: Floats, n: int) -> Mask:
    """The first `n` of each owner, by most samples and then by largest total."""
    order = np.lexsort((-total, -samples, owner))
    best = np.empty(len(owner), bool)
    best[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order]) < n
    return best


def _best_charge_and_fraction(
    ions: Ions, counted: Mask, design: Design, missing_as_zero: bool
) -> Mask:
    runs = design.rows.unique("run", keep="first", maintain_order=True)
    unstated = pl.col("run").cum_count().over("plex").cast(pl.String)
    fractions = dict(runs.select("run", pl.col("fraction").fill_null(unstated)).rows())
    peptidoform = _numbered(ions.measurements.select("peptide"), counted)
    ion = _numbered(
        ions.measurements.select(
            pl.Series("peptidoform", peptidoform),
            pl.col("run").replace_strict(fractions, default=None),
            "charge",
        ),
        counted,
    )
    owner = _owners(ion, peptidoform)
    coverage = _coverage(sum_by_plex(ions, ion, design, missing_as_zero), len(owner))
    return np.append(_among_best(owner, *coverage, n=1), False)[ion]


def _median_factors(ions: Ions, counted: Mask, design: Design, missing_as_zero: bool) -> Floats:
    """median(m) / m, where m is each sample's median over all peptidoforms."""
    peptidoform = _numbered(ions.measurements.select("peptide"), counted)
    medians = np.full(len(design.samples), np.nan)
    for plex in sum_by_plex(ions, peptidoform, design, missing_as_zero):
        for sample, values in zip(plex.samples, plex.values.T, strict=True):
            if not np.isnan(values).all():
                medians[sample] = np.nanmedian(values)
    if (medians == 0).any():
        names = ", ".join(pl.Series(design.samples).filter(pl.Series(medians == 0)))
        journal.warn(
            f"Most peptides have no signal in {names}, so samples are normalised by their medians "
            "without zeros. If a channel is unused, leave it out of the design."
        )
        return _median_factors(ions, counted, design, missing_as_zero=False)
    return medians if np.isnan(medians).all() else np.nanmedian(medians) / medians


def _keep_fixed_peptides(plexes: list[PlexSums], group_of: Ints, n: int, samples: int) -> None:
    covered, total = _coverage(plexes, len(group_of))
    kept = _among_best(group_of, covered, total, n) if n else covered == samples
    for plex in plexes:
        plex.values[~kept[plex.keys]] = np.nan


def _groups_of_one_size(
    plex: PlexSums, group_of: Ints, top: TopSettings
) -> Iterator[tuple[Ints, Floats]]:
    """Groups with equally many candidate peptides, as arrays of groups by peptides by samples."""
    rows = np.arange(len(plex.keys))
    if top.N and top.peptides_per == "plex":
        own = PlexSums(rows, plex.samples, plex.values)
        rows = rows[_among_best(group_of[plex.keys], *_coverage([own], len(rows)), top.N)]
    groups, starts, sizes = np.unique(
        group_of[plex.keys[rows]], return_index=True, return_counts=True
    )
    for size in np.unique(sizes):
        alike = sizes == size
        yield groups[alike], plex.values[rows[starts[alike, None] + np.arange(size)]]


def _top(values: Floats, top: TopSettings) -> Floats:
    largest = -np.sort(-values, axis=1)[:, : top.N or None]  # NaN sorts last
    count = (~np.isnan(largest)).sum(axis=1)
    needed = 1 if top.include_all else max(top.N, 1)
    return np.where(count >= needed, _aggregate(largest, count, top.aggregate), np.nan)


def _aggregate(descending: Floats, count: Ints, how: Aggregate) -> Floats:
    """Combine along axis 1. The weighted mean is sum(x^2) / sum(x)."""
    if how == "median":
        middle = np.stack([(count - 1) // 2, count // 2], axis=1)
        return np.asarray(np.take_along_axis(descending, middle, axis=1).mean(axis=1))
    total: Floats = np.nansum(descending, axis=1)
    if how == "sum":
        return total
    with np.errstate(invalid="ignore"):
        return total / count if how == "mean" else np.nansum(descending**2, axis=1) / total


def _ibaq_divisors(
    ions: Ions, quantities: Floats, sequences: pl.Series, settings: TopNSettings
) -> Floats:
    pieces = count_pieces(sequences.cast(pl.String), ions.measurements["sequence"], settings.ibaq)
    measured = (quantities > 0).any(axis=1)
    if lost := int((measured & (pieces == 0)).sum()):
        message = (
            f"iBAQ gives no value for {lost} of {measured.sum()} protein groups: their sequence is "
            "unknown or has no piece of a countable length. Give the proteins' sequences."
        )
        if lost == measured.sum():
            raise EmptyResultError(message)
        journal.warn(message)
    return np.where(pieces > 0, pieces, np.nan)
