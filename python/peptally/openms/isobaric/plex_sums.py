"""Sums held plex by plex: in a large study, most peptides are absent from most samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.model.design import Design
from peptally.model.ions import Ions
from peptally.quantify.samples.sums import positions_in


@dataclass(frozen=True)
class PlexSums:
    keys: Ints  # ascending
    samples: Ints  # positions in `Design.samples`
    values: Floats  # keys by samples; NaN where there is no value


def sum_by_plex(ions: Ions, key: Ints, design: Design, missing_as_zero: bool) -> Iterator[PlexSums]:
    """Sum the measurements of each key, or none for -1. Plexes that share a sample count as one."""
    cells = design.used.with_columns(plex=_linked_runs(design.used))
    runs = cells["run"].unique(maintain_order=True)
    cells = cells.select(
        "plex",
        run=positions_in(cells["run"], runs),
        channel=pl.col("channel").cast(pl.Enum(ions.channels)).to_physical(),
        sample=pl.col("sample").cast(pl.Enum(design.samples)).to_physical(),
    )
    run = np.where(key >= 0, positions_in(ions.measurements["run"], runs), -1)
    order = np.argsort(run, kind="stable")
    rows_of_run = np.split(order, np.searchsorted(run[order], np.arange(len(runs))))[1:]
    for plex in cells.partition_by("plex", maintain_order=True):
        seen = np.zeros(key.max(initial=0) + 1, bool)
        for index in plex["run"].unique():
            seen[key[rows_of_run[index]]] = True
        place = np.cumsum(seen) - 1
        samples = np.unique(plex["sample"].to_numpy()).astype(np.int64)
        sums = np.zeros((len(samples), int(seen.sum())))
        measured = np.zeros(sums.shape, bool)
        for index, channel, sample in plex.select("run", "channel", "sample").rows():
            rows, column = rows_of_run[index], np.searchsorted(samples, sample)
            places = place[key[rows]]
            np.add.at(sums[column], places, np.fmax(ions.abundance[rows, channel], 0))
            measured[column, places] = True
        sums[~measured if missing_as_zero else sums == 0] = np.nan
        yield PlexSums(np.flatnonzero(seen), samples, sums.T)


def _linked_runs(rows: pl.DataFrame) -> pl.Series:
    """A number for each row, equal for runs that are joined by a chain of shared samples."""
    number = pl.col("number")
    rows = rows.with_row_index("number")
    while True:
        joined = rows.with_columns(number.min().over("sample")).with_columns(
            number.min().over("run")
        )
        if joined["number"].equals(rows["number"]):
            return rows["number"]
        rows = joined
