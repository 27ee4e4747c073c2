"""Methods that fragment a precursor twice: once to identify it, and once for its reporters."""

import polars as pl

from peptally.experiments.isobaric.detection import Layout
from peptally.experiments.isobaric.linking import SAME_PRECURSOR
from peptally.experiments.isobaric.quantification import reporter_scans_of
from peptally.experiments.isobaric.reporters import ReporterScans, extract_reporters

# Twins lie in one cycle of the instrument, but need not follow each other.
_LONGEST_CYCLE = 5.0  # seconds


def reporter_twins(run: ReporterScans, layout: Layout) -> pl.DataFrame:
    """The `index` of each MS2 that lacks reporters, and the `twin` that has them in its place.

    A scan lacks them if it has none, or if its activation gives under half as many as the twin's.
    Two scans with one activation are twins only in a run that repeats most of its precursors.
    """
    ms2 = run.scans.filter(level=2)
    if layout.level == 2:
        raw = extract_reporters(run, ms2["index"], layout.kit, layout.tolerance, layout.offset)
        filled = pl.Series((raw.intensity > 0).sum(axis=1))
    else:
        filled = reporter_scans_of(run, ms2["index"], layout.level).is_not_null().cast(pl.Int64)
    scans = ms2.select("index", "rt", "mz", "charge", "activation", "voltage", "parent")
    scans = scans.with_columns(filled=filled).with_columns(
        usual=pl.col("filled").mean().over("activation")
    )
    pairs = _same_precursors(scans)
    repeats = 2 * pairs["index"].n_unique() > ms2.height
    lacks = (pl.col("filled") == 0) | (2 * pl.col("usual") < pl.col("usual_twin"))
    return (
        pairs.filter(
            lacks,
            pl.col("filled_twin") > pl.col("filled"),
            (pl.col("activation") != pl.col("activation_twin")) | repeats,
        )
        .sort((pl.col("index") - pl.col("index_twin")).abs(), -pl.col("index_twin"))
        .unique("index", keep="first")
        .select("index", twin="index_twin")
    )


def _same_precursors(scans: pl.DataFrame) -> pl.DataFrame:
    """Each pair of scans of one precursor and survey scan, both ways round."""
    cycle = ["parent", "voltage", "charge"]
    ordered = scans.drop_nulls("mz").sort(*cycle, "mz")
    is_new = (pl.col("mz").diff().abs() > SAME_PRECURSOR).fill_null(True)
    ordered = ordered.with_columns(precursor=is_new.cum_sum())
    # Without survey scans, only time tells the cycles apart.
    ordered = ordered.filter(pl.len().over(*cycle, "precursor") > 1).sort(
        *cycle, "precursor", "index"
    )
    same = pl.all_horizontal(
        *(pl.col(key).eq_missing(pl.col(f"{key}_twin")) for key in (*cycle, "precursor")),
        (pl.col("rt") - pl.col("rt_twin")).abs() <= _LONGEST_CYCLE,
    )
    return pl.concat(
        ordered.with_columns(pl.all().shift(step).name.suffix("_twin")).filter(same)
        for step in (-2, -1, 1, 2)
    )
