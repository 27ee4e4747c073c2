"""Calling `compare` on a bare matrix."""

import numpy as np
import polars as pl

from peptally.model.quantities import Abundances, Unit
from peptally.quantify.statistics.comparisons import Measured, compare
from peptally.quantify.statistics.contrasts import contrasts_of
from peptally.quantify.statistics.plan import plan_comparisons
from peptally.quantify.statistics.settings import ComparisonSettings


def sample_table(conditions, **given):
    """Each column is a sequence with an entry per sample. The condition '-' is a bridge."""
    names = [f"s{at}" for at in range(len(conditions))]
    columns = {
        "sample": names,
        "condition": [None if name == "-" else name for name in conditions],
        "replicate": names,
        "block": [None] * len(names),
        "plex": [None] * len(names),
        "role": ["bridge" if name == "-" else "sample" for name in conditions],
    } | {name: list(values) for name, values in given.items()}
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


def abundances(matrix, **given):
    matrix = np.array(matrix, dtype=float)
    seen = ~np.isnan(matrix)
    own = {"raw": matrix, "imputed": np.zeros_like(seen), "counts": seen.astype(np.int64)}
    return Abundances(normalized=matrix, **own | given)


def compared(level, samples, contrast="AB", parts=None, **settings):
    """A row for each row of the matrix, with nulls where there is no ratio."""
    level = level if isinstance(level, Abundances) else abundances(level)
    chosen = ComparisonSettings(**settings)
    contrasts = contrasts_of(samples, [contrast if len(contrast) > 2 else "/".join(contrast)])
    plans = plan_comparisons(samples, contrasts, chosen, None)
    table = compare(
        Measured(samples, {Unit.PROTEIN: level}, parts), contrasts, plans, chosen
    ).tables[Unit.PROTEIN]
    rows = pl.DataFrame().select(row=pl.int_range(len(level.raw), dtype=pl.UInt32))
    return rows.join(table, on="row", how="left", maintain_order="left")


def noisy(rows, samples, missing=0.0, spread=0.5):
    """Linear abundances whose scatter differs by row, and falls with intensity."""
    rng = np.random.default_rng(1)
    level = rng.normal(20, 2, (rows, 1))
    sd = 0.3 * np.exp(spread * (rng.normal(size=(rows, 1)) - (level - 20) / 3))
    logs = level + sd * rng.normal(size=(rows, samples))
    return np.where(rng.random(logs.shape) < missing, np.nan, np.exp2(logs))
