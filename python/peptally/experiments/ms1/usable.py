"""Which multiplets tell something of a ratio, and whether a run has enough of them."""

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Mask
from peptally.errors import EmptyResultError, InputError
from peptally.experiments.ms1.label_check import is_rarer
from peptally.model.design import Design
from peptally.model.ions import Ions, reason_code

_SELDOM = 0.25  # of the precursors, for a channel that holds a sample
# Shares of precursors with a partner that crowded spectra give by chance: surely, and at most.
_BY_CHANCE = (0.02, 0.1)
_TELLING = 50


def in_use(ions: Ions, design: Design) -> Mask:
    """Measurements by channels: whether the design has a sample there."""
    run = ions.measurements["run"]
    own = [design.used.filter(channel=channel)["run"].implode() for channel in ions.channels]
    return np.column_stack([run.is_in(runs).to_numpy() for runs in own])


def informative(precursors: Ions, design: Design, whole: bool) -> Mask:
    """Those with a value in one channel and a value or a clear absence in another; if `whole`,
    in all others, as sums need.

    A precursor's fractions and FAIMS voltages get added up. So they count only if they have values
    in the same channels as the most complete of them.
    """
    used = in_use(precursors, design)
    measured = (precursors.reason == 0) & used
    known = (measured | (precursors.reason == reason_code("absent"))) & used
    needed = used.sum(axis=1) if whole else np.minimum(used.sum(axis=1), 2)
    telling = measured.any(axis=1) & (known.sum(axis=1) >= needed)
    plexes = dict(design.rows.select("run", "plex").iter_rows())
    table = precursors.measurements.select(
        *("peptide", "charge", pl.col("run").replace(plexes).alias("plex")),
        telling=telling,
        channels=measured.sum(axis=1),
        total=np.nansum(precursors.abundance, axis=1),
        pattern=measured @ 2 ** np.arange(measured.shape[1]),
    )
    best = pl.col("pattern").sort_by("telling", "channels", "total").last()
    alike = pl.col("pattern") == best.over("plex", "peptide", "charge")
    return table.select(pl.col("telling") & alike).to_series().to_numpy()


def outvoted(precursors: Ions, group: pl.Series) -> Mask:
    """Those with a value in a channel that the rest of their protein group clearly lacks.

    Such a value is a stranger's, and would turn a protein that is absent into one with a ratio.
    An absence votes if, at the group's median ratio, it should have been three times as large as
    the run's faint values. It takes two votes for each value.
    """
    abundance, marked = precursors.abundance, []
    for channel, own in enumerate(abundance.T):
        table = precursors.measurements.select(
            "run",
            group=group,
            own=pl.Series(own, nan_to_null=True),
            others=pl.Series(np.fmax.reduce(np.delete(abundance, channel, 1), 1), nan_to_null=True),
            faintest=pl.Series(np.fmin.reduce(abundance, axis=1), nan_to_null=True),
            absent=precursors.reason[:, channel] == reason_code("absent"),
        ).with_columns(
            faint=pl.col("faintest").quantile(0.05).over("run"),
            ratio=(pl.col("own") / pl.col("others")).median().over("run", "group"),
        )
        votes = pl.col("absent") & (pl.col("ratio") * pl.col("others") > 3 * pl.col("faint"))
        lost = (votes.sum() >= 2 * pl.col("own").count()).over("run", "group")
        found = lost & pl.col("own").is_not_null() & pl.col("group").is_not_null()
        marked.append(table.select(found).to_series().to_numpy())
    return np.asarray(np.any(marked, axis=0))


def check_channels(precursors: Ions, design: Design, doubted: bool) -> None:
    """Tell how each run's channels fared. With wrong labels, a partner is hardly ever found.

    The labels are `doubted` if many PSMs contradict them.
    """
    used, runs = in_use(precursors, design), precursors.measurements["run"]
    labelled = (precursors.reason != reason_code("same-mass")).any(axis=1)
    advice = (
        "Check --labels and the mixing. If the channel holds no sample, give it the role 'empty' "
        "in the design."
    )
    pairs = sought = 0
    by_run = runs.to_frame().with_row_index().filter(labelled).partition_by("run", as_dict=True)
    for run in design.rows["run"].unique(maintain_order=True):
        if (run,) not in by_run:
            journal.warn(f"{run} has no accepted peptide with a label site. Check run and search.")
            continue
        own = by_run[run,]["index"].to_numpy()
        reason, channels = precursors.reason[own], np.flatnonzero(used[own[0]])
        measured, absent = (
            (reason == 0).mean(axis=0),
            (reason == reason_code("absent")).mean(axis=0),
        )
        shares = "; ".join(
            f"{precursors.channels[c]} {measured[c]:.0%} measured, {absent[c]:.0%} absent"
            for c in channels
        )
        journal.note(f"{run}: {len(reason):,} precursors with label sites ({shares}).")
        for channel in channels[measured[channels] < _SELDOM]:
            journal.warn(
                f"{run}: the {precursors.channels[channel]} channel is measured for only "
                f"{measured[channel]:.0%} of the precursors. {advice}"
            )
        if len(channels) > 1:
            pairs += int(((reason[:, channels] == 0).sum(axis=1) > 1).sum())
            sought += len(reason)
    _check_sites(precursors.take(np.flatnonzero(labelled)))
    if sought >= _TELLING and pairs < _BY_CHANCE[doubted] * sought:
        raise EmptyResultError(
            f"Only {pairs:,} of {sought:,} precursors are measured in two channels, so there are "
            f"no ratios. {advice}"
        )


def _check_sites(precursors: Ions) -> None:
    """A label that the sample never got leaves the peptides with its site without partners."""
    paired, sequence = (precursors.reason == 0).sum(axis=1) > 1, precursors.measurements["sequence"]
    for site in "KR":
        has_site = sequence.str.contains(site).to_numpy()
        own, others = paired[has_site], paired[~has_site]
        if is_rarer(own, others):
            raise InputError(
                f"Only {own.mean():.0%} of the precursors with {site} have a partner, against "
                f"{others.mean():.0%} of the others. The sample has another label on {site}, or "
                "none. Correct --labels."
            )
