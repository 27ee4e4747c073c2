"""Joining the candidates that a run has at each of its FAIMS voltages.

Each voltage is searched in its own traces. An ion may be strongest at another voltage from run to
run, so its areas are summed over all of them: the same voltages then count in every run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from peptally.experiments.dia.run import SwathRun
from peptally.model.spectra import Spectra


def follow_each_other(runs: Iterable[SwathRun]) -> bool:
    """Whether each voltage has a stretch of the gradient to itself, so that they make one trace."""
    times = (np.concatenate([[], *(spectra.times() for spectra in run.maps)]) for run in runs)
    spans = sorted((own.min(), own.max()) for own in times if len(own))
    return len(spans) > 1 and all(end <= start for (_, end), (start, _) in pairwise(spans))


def without_voltages(batch: Spectra) -> Spectra:
    return replace(batch, scans=batch.scans.with_columns(faims=pl.lit(None, pl.Float64)))


def across_voltages(tables: Sequence[pl.DataFrame], peak_width: float) -> pl.DataFrame:
    """All candidates of `search_run`, by assay. Any `areas` become sums over the voltages."""
    if len(tables) == 1:
        return tables[0]
    found = pl.concat(table.with_columns(voltage=i) for i, table in enumerate(tables))
    found = found.sort("assay", maintain_order=True)
    if "areas" in found:
        found = found.with_columns(_summed_areas(found, peak_width))
    return found.drop("voltage")


def _summed_areas(found: pl.DataFrame, peak_width: float) -> pl.Series:
    """Over the nearest peak of each voltage, if its apex lies within half a peak width."""
    peaks = found.select("assay", "rt", "voltage", "areas").with_row_index("peak")
    distance = (pl.col("rt") - pl.col("rt_right")).abs()
    parts = (
        peaks.select("peak", "assay", "rt")
        .join(peaks, on="assay")
        .filter(distance <= peak_width / 2)
        .sort("peak", "voltage", distance, "peak_right")
        .unique(["peak", "voltage"], keep="first", maintain_order=True)
        .select("peak", "areas", fragment=pl.int_ranges(pl.col("areas").list.len()))
        .explode("areas", "fragment")
    )
    sums = parts.group_by("peak", "fragment", maintain_order=True).agg(pl.sum("areas"))
    return sums.group_by("peak", maintain_order=True).agg("areas")["areas"]
