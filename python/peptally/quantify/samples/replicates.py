"""From samples to biological replicates, and on to conditions."""

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.model.quantities import Grouped
from peptally.model.row_statistics import medians_of, moments, row_medians


def compared_samples(samples: pl.DataFrame) -> pl.DataFrame:
    """The samples that belong to a condition, each with its `column` in the matrices."""
    return (
        samples.with_row_index("column")
        .filter(pl.col("role") != "bridge", pl.col("condition").is_not_null())
        .filter(~pl.col("blank") if "blank" in samples else True)
        .with_columns(pl.coalesce(pl.col("replicate").cast(pl.String), "sample").alias("replicate"))
    )


def columns_by(samples: pl.DataFrame, *keys: str) -> list[Ints]:
    """The `column`s of each group of samples, in the order in which the groups first occur."""
    groups = samples.group_by(keys, maintain_order=True).agg("column")
    return [np.array(columns, dtype=np.int64) for columns in groups["column"].to_list()]


def median_of_replicates(logs: Floats, samples: pl.DataFrame) -> Floats:
    """The median over one condition's replicates, each the median of its technical repeats."""
    return row_medians(medians_of(logs, columns_by(samples, "replicate")))


def group_replicates(abundance: Floats, samples: pl.DataFrame) -> Grouped:
    """Medians are taken on the log scale. The CV is 100·sd/mean of the biological replicates."""
    compared = compared_samples(samples)
    units = compared.select("condition", "replicate").unique(maintain_order=True)
    logs = medians_of(np.log2(abundance), columns_by(compared, "condition", "replicate"))
    own_units = columns_by(units.with_row_index("column"), "condition")
    grouped = np.exp2(medians_of(logs, own_units))
    by_replicate = np.exp2(logs, out=logs)
    cv, counts = np.empty_like(grouped), np.empty(grouped.shape, dtype=np.int64)
    for at, columns in enumerate(columns_by(compared, "condition")):
        cv[:, at] = _cv(by_replicate[:, own_units[at]])
        counts[:, at] = (~np.isnan(abundance[:, columns])).sum(axis=1)
    conditions = units["condition"].unique(maintain_order=True).to_list()
    return Grouped(conditions, grouped, cv, counts, units.rows(), by_replicate)


def _cv(matrix: Floats) -> Floats:
    _, mean, variance = moments(matrix)
    cv: Floats = 100 * np.sqrt(variance) / mean
    return cv
