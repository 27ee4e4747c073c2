"""The ion table as Parquet: one row per measurement and channel."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl

from peptally.model.ions import MISSING_REASONS, Ions

_SLICE_ROWS = 20_000


def write_ions(path: Path, ions: Ions) -> None:
    """`measurement` numbers the PSMs. The file's metadata name the score and its direction."""
    measurements = ions.measurements.with_row_index("measurement")
    channels = pl.Series(ions.channels, dtype=pl.String)
    reasons = pl.Series([None, *MISSING_REASONS])

    def long(start: int) -> pl.LazyFrame:
        rows = slice(start, start + _SLICE_ROWS)
        row, channel = np.indices(ions.abundance[rows].shape).reshape(2, -1)
        return (
            measurements[rows][row]
            .lazy()
            .with_columns(
                channel=channels.gather(channel),
                abundance=pl.Series(ions.abundance[rows].ravel(), nan_to_null=True),
                missing_reason=reasons.gather(ions.reason[rows].ravel()),
            )
        )

    # Slices are made only as the writer asks for them, so the long table is never whole in memory.
    schema = long(measurements.height).collect_schema()
    slices = [
        pl.defer(lambda start=start: long(start).collect(), schema=schema)  # type: ignore[misc]
        for start in range(0, measurements.height, _SLICE_ROWS)
    ]
    pl.concat(slices).sink_parquet(
        path, metadata={"peptally.score": json.dumps(asdict(ions.score))}
    )
