"""A generated DIA run, and whether we find in it what OpenMS's OpenSwathWorkflow does."""

from pathlib import Path

import polars as pl

from harness import Command, cached
from peptally.simulate.dia.study import DiaPlan, write_dia_study

SETTINGS = {
    "-threads": "2",
    "-rt_extraction_window": "150",
    "-mz_extraction_window": "30",
    "-mz_extraction_window_ms1": "30",
    "-irt_mz_extraction_window": "30",
    "-min_upper_edge_dist": "1",  # the overlap of the windows, so each precursor is in only one
    "-enable_ms1": "true",
}
# OpenMS finds an apex by bisection, and sums intensities as 32-bit floats.
APEX_TOLERANCE = 0.01  # seconds
AREA_TOLERANCE = 1e-4  # relative


def dia_study(scale: int) -> Path:
    """The folder of a run with its libraries. A larger one is longer, and just as crowded."""
    usual = DiaPlan(runs=1)
    longer = {
        "precursors": scale * usual.precursors,
        "gradient": scale * usual.gradient,
        "library_rt_error": usual.library_rt_error / scale,  # a share of the gradient
        "rt_curvature": usual.rt_curvature / scale,
        "rt_drift": usual.rt_drift / scale,
        "cycles_at_once": 250 if scale > 1 else None,
    }
    plan = usual.model_copy(update=longer)
    name = f"dia-{plan.precursors}"
    return cached(name, plan.model_dump_json(), lambda path: write_dia_study(path, plan))


def arguments(study: Path, out: Path) -> Command:
    inputs: Command = ["-in", study / "A1.mzML", "-tr", study / "library.tsv"]
    settings = [word for setting in SETTINGS.items() for word in setting]
    return [*inputs, "-tr_irt", study / "anchors.tsv", *settings, "-out_tsv", out]


def read_peak_groups(path: Path) -> pl.DataFrame:
    """Precursor, apex, area, and whether the preliminary score is the precursor's best."""
    score = pl.col("main_var_xx_swath_prelim_score").cast(pl.Float64)
    return (
        pl.scan_csv(path, separator="\t", infer_schema=False, quote_char=None)
        .select(
            precursor="transition_group_id",
            apex=pl.col("RT").cast(pl.Float64),
            area=pl.col("Intensity").cast(pl.Float64),
            best=score.rank("ordinal", descending=True).over("transition_group_id") == 1,
        )
        .collect()
    )


def agreement(ours: Path, peers: Path) -> tuple[float, float]:
    """The shares of the peer's best peak groups that we report alike, and that are our best too."""
    expected = read_peak_groups(peers).filter("best").drop("best")
    alike = expected.join(read_peak_groups(ours), on="precursor", suffix="_ours").filter(
        (pl.col("apex_ours") - pl.col("apex")).abs() <= APEX_TOLERANCE,
        (pl.col("area_ours") - pl.col("area")).abs() <= AREA_TOLERANCE * pl.col("area"),
    )
    return alike["precursor"].n_unique() / len(expected), len(alike.filter("best")) / len(expected)
