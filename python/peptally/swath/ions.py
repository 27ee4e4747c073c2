"""The ion table of a DIA study."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from peptally.model.error_rates import q_values
from peptally.model.identifications import Score
from peptally.model.ions import MEASUREMENT_SCHEMA, Ions, reason_code
from peptally.model.library import Library
from peptally.swath.quantities import precursor_abundances

_SCORE = Score("discriminant score across runs", higher_is_better=True)


def swath_ions(
    library: Library, runs: Sequence[str], placed: pl.DataFrame, peaks: pl.DataFrame
) -> Ions:
    """A measurement per run for the assays that were looked at again, and one for each other.

    `score` is the assay's across all runs. The further column `run_score` is the peak's own.
    """
    peaks = peaks.with_columns(run_score="score").drop("score")
    trusted = peaks.group_by("run").map_groups(_with_trust).sort("run", "assay")
    measured = trusted.with_columns(precursor_abundances(trusted)).select(
        "assay", "run", "rt", "run_score", "abundance"
    )
    others = placed.join(measured, on="assay", how="anti").select("assay", "run", "rt")
    rows = (
        pl.concat([measured, others], how="diagonal")
        # A decoy may have a peak at its target's place, and yet none that the search kept.
        .join(placed.select("assay", "score"), on="assay", how="left")
        .with_columns(pl.col("score").fill_null(0))
        .sort("run", "assay")
    )
    table = library.assays[rows["assay"]].with_columns(
        rows["rt"], rows["score"], pl.col("proteins").list.sort(), run=pl.Series(runs)[rows["run"]]
    )
    known = [name for name in MEASUREMENT_SCHEMA if name in table]
    measurements = pl.concat([MEASUREMENT_SCHEMA.to_frame(), table[known]], how="diagonal")
    abundance = rows["abundance"].replace(0, None).to_numpy()[:, None]
    reason = np.where(
        rows["run_score"].is_null(), reason_code("not-identified"), reason_code("no-signal")
    )
    reason = (reason[:, None] * np.isnan(abundance)).astype(np.uint8)
    return Ions(measurements.with_columns(rows["run_score"]), ("",), abundance, reason, _SCORE)


def _with_trust(run: pl.DataFrame) -> pl.DataFrame:
    q = q_values(run["run_score"].to_numpy(), (run["assay"] % 2 == 1).to_numpy())
    return run.with_columns(trusted=q <= 0.05)
