"""Chromatograms as flat arrays, and as the table that users get."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally.arrays import Floats, Floats32, Ints


@dataclass(frozen=True)
class Traces:
    """The points of trace `i` lie between `offsets[i]` and `offsets[i + 1]`."""

    time: Floats
    intensity: Floats32
    offsets: Ints


# Writes a row per trace to a file; with numpress if it is given the time steps per second.
TraceSink = Callable[[pl.DataFrame, Traces, float | None], None]


def trace_table(
    described: pl.DataFrame, time: Floats, intensity: Floats, offsets: Ints
) -> pl.DataFrame:
    """Chromatograms as users get them, with their points in lists. Files say 0 for unknown."""
    starts, counts = offsets[:-1].tolist(), np.diff(offsets).tolist()

    def lists(values: Floats) -> pl.Series:
        whole = pl.Series(values)
        parts = [whole.slice(start, count) for start, count in zip(starts, counts, strict=True)]
        return pl.Series(parts, dtype=pl.List(pl.Float64))

    return described.select(
        "id",
        "sequence",
        pl.col("charge").cast(pl.Int32, strict=False).replace(0, None),
        pl.col("precursor_mz", "product_mz").replace(0, None),
        time=lists(time),
        intensity=lists(intensity),
    )
