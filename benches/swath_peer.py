"""Generated DIA studies of six runs, and what OpenSwathWorkflow and PyProphet find in them."""

import json
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from harness import Usage, cached, measure
from peptally.simulate.dia.study import DiaPlan, write_dia_study

_ROOT = Path(__file__).resolve().parents[1]
_PYPROPHET = [_ROOT / ".venv/pyprophet/bin/python", _ROOT / "tests/pyprophet_offline.py"]

# Fewer windows at the same density are as hard, and spare the peer an hour.
_SMALL = DiaPlan(precursors=1700, windows=4, lowest_mz=550)
_NONLINEAR = {
    "-RTNormalization:alignmentMethod": "lowess",
    "-RTNormalization:lowess:span": "0.3",
    "-RTNormalization:outlierMethod": "none",
}
_RECALIBRATED = {
    "-irt_mz_extraction_window": "60",
    "-mz_correction_function": "regression_delta_ppm",
}
# Each study's changes to the small plan, and the arguments that suit the peer there.
STUDIES: dict[str, tuple[dict[str, object], dict[str, str]]] = {
    "seed 1": ({}, {}),
    "crowded": ({"seed": 4, "unlisted": 6.0}, {}),
    "5 minutes": (
        {"seed": 5, "gradient": 300.0, "peak_width": 4.0, "cycle_time": 1.0},
        {"-rt_extraction_window": "50"},
    ),
    "curved": ({"seed": 6, "rt_curvature": 2.0, "anchors": 60}, _NONLINEAR),
    "15 ppm": ({"seed": 7, "mass_offset": 15.0}, _RECALIBRATED),
    "seed 2": ({"seed": 2}, {}),
    "full size": ({"seed": 3, "precursors": 10_000, "windows": 24, "lowest_mz": 400.0}, {}),
}
_ARGUMENTS = {
    "-threads": "2",
    "-rt_extraction_window": "150",
    "-mz_extraction_window": "30",
    "-mz_extraction_window_ms1": "30",
    "-irt_mz_extraction_window": "30",
    "-min_upper_edge_dist": "1",
    "-enable_ms1": "true",
}


@dataclass(frozen=True)
class Study:
    plan: DiaPlan
    folder: Path

    @property
    def runs(self) -> list[Path]:
        return sorted(self.folder.glob("*.mzML"))


def study(name: str) -> Study:
    """Besides the inputs, its folder holds the truth as `precursors` and `proteins.parquet`."""
    plan = _SMALL.model_copy(update=STUDIES[name][0])

    def generate(folder: Path) -> None:
        made = write_dia_study(folder, plan)
        made.precursors.write_parquet(folder / "precursors.parquet")
        made.proteins.write_parquet(folder / "proteins.parquet")

    return Study(plan, cached(f"swath-{name.replace(' ', '-')}", plan.model_dump_json(), generate))


def peer_results(name: str) -> tuple[pl.DataFrame, Usage]:
    """The precursors accepted at 1% (`run`, `precursor`, `rt`, `abundance`), and what that cost.

    They are kept with the study: delete its `peer.json` to have them measured again.
    """
    given = study(name)
    accepted, record = given.folder / "peer.parquet", given.folder / "peer.json"
    if not record.exists():
        usages = [_search(given, run, STUDIES[name][1]) for run in given.runs]
        usages.append(_rescore(given, accepted))
        wall, cpu = sum(u.wall for u in usages), sum(u.cpu for u in usages)
        record.write_text(json.dumps([wall, cpu, max(usage.memory for usage in usages)]))
    return pl.read_parquet(accepted), Usage(*json.loads(record.read_text()))


def _search(given: Study, run: Path, arguments: dict[str, str]) -> Usage:
    files = {
        "-in": run,
        "-tr": given.folder / "library.tsv",
        "-tr_irt": given.folder / "anchors.tsv",
    }
    words = {**files, **_ARGUMENTS, **arguments, "-out_tsv": run.with_suffix(".peer.tsv")}
    return measure(["OpenSwathWorkflow", *(word for pair in words.items() for word in pair)])


def _rescore(given: Study, accepted: Path) -> Usage:
    """One model for all runs, as PyProphet advises for a study."""
    group, merged = pl.col("transition_group_id"), given.folder / "merged.tsv"
    tables = [
        pl.scan_csv(run.with_suffix(".peer.tsv"), separator="\t", infer_schema=False).with_columns(
            group.str.strip_suffix("run0") + run.stem,
            run_id=pl.lit(number),
            filename=pl.lit(run.stem),
        )
        for number, run in enumerate(given.runs)
    ]
    pl.concat(tables).drop("^aggr_.*$", "rt_fwhm", "masserror_ppm", strict=False).sink_csv(
        merged, separator="\t"
    )
    usage = measure([*_PYPROPHET, "score", "--in", merged, "--group_id", "transition_group_id"])
    scored = pl.scan_csv(
        given.folder / "merged_scored.tsv", separator="\t", infer_schema_length=None
    )
    scored.filter(pl.col("q_value") <= 0.01, peak_group_rank=1, decoy=0).select(
        run="filename", precursor=group.str.replace("_[^_]*$", ""), rt="RT", abundance="Intensity"
    ).sink_parquet(accepted)
    for path in (*given.folder.glob("*.peer.tsv"), *given.folder.glob("merged*")):
        path.unlink()
    return usage
