"""Calls where a bias repeats across replicates: real mixtures, and TMT with co-isolation."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import peptally
from accuracy_calls import with_species
from harness import DATA, Figure
from known_calls import CALLED, GROUP, comparisons
from known_interference import STUDY
from known_ratios import SPIKES
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

SEEDS = 5
SMALL, WIDE = (1.15, 1.2, 1.25, 1.3), (1.2, 1.5, 2, 3, 4)
# What differs from the usual study, the most that may be false, and the least to be found.
TMT: dict[str, tuple[dict[str, Any], float, float]] = {
    "10% co-isolation": ({"coisolation": 0.1}, 5, 97),
    "20% co-isolation": ({}, 5, 97),
    "35% co-isolation": ({"coisolation": 0.35}, 5, 94),
    "all changes upwards": ({"fold_changes": (2, 4)}, 5, 98),
    "two bridged plexes": ({"plexes": 2, "kit": "tmt11plex", "bridge_channel": "131C"}, 5, 98),
    "SPS-MS3, interference unseen": ({"ms_level": 3, "coisolation": 0.3}, 7.5, 98),
    **{
        f"half change {folds[0]} to {folds[-1]}-fold": (
            {"changing_share": 0.5, "fold_changes": (*folds, *(1 / fold for fold in folds))},
            5,
            least,
        )
        for folds, least in ((SMALL, 70), (WIDE, 86))
    },
}


def judged(data: str, case: str, rows: pl.DataFrame, most: float, least: float) -> Figure:
    """A call in the wrong direction is false. The power is that among ratios with two sides."""
    right = CALLED & (pl.col("truth") * pl.col("log2_ratio") > 0)
    changed, two_sided = pl.col("truth") != 0, pl.col("status") != "one-sided"
    false, power, absent, called = rows.select(
        false=100 * (~right).filter(CALLED).mean(),
        power=100 * right.filter(changed & two_sided).mean(),
        absent=(changed & ~two_sided).sum(),
        called=(right & ~two_sided).sum(),
    ).row(0)
    value = f"{false:.1f} / {power:.1f}" + f"; {called} of {absent} one-sided" * (absent > 9)
    target = f"≤ {most:g} / " * (most < 100) + f"≥ {least:g}"
    return Figure(data, case, value, target, false <= most and power >= least)


def mixtures() -> Iterator[Figure]:
    truth = pl.col("species").replace_strict({"HUMAN": 0, "YEAST": 1, "ECOLI": -1}, default=None)
    for name, most, least in (("lfqbench-hye124", 5, 88), ("proteobench-hye", 3, 89)):
        rows = with_species(name).with_columns(truth=truth).drop_nulls("truth")
        yield judged(name, "three runs against three", rows, most, least)

    name, table = "tmt10-ecoli-spike", DATA / "tmt10-ecoli-spike/edgeR_input.txt.gz"
    columns = pl.read_csv(table, separator="\t", infer_schema=False).columns[2:]
    amounts = {column: column.split("_")[-1] for column in columns}
    found = comparisons(table, amounts, ["45/7pt5", "45/15"], min_fold_change=1.3)
    found = found.with_columns(truth=GROUP.str.contains("ECOLI").cast(pl.Int8))
    for lower, shown, most, least in (("7pt5", 7.5, 9, 96), ("15", 15, 5, 91)):
        case = f"45 against {shown} µg, `--min-fold-change 1.3`"
        yield judged(name, case, found.filter(comparison=f"45/{lower}"), most, least)


def spike_ins() -> Figure:
    levels = {f"C{run + 1:02}": str(run // 3) for run in range(24)}
    pairs = [f"{a}/{b}" for a in range(8) for b in range(a)]
    table, plain = DATA / "bruderer-spikeins/spikeins.tsv.gz", {"normalization.mode": "none"}
    found = comparisons(table, levels, pairs, set=plain)
    amounts = {name: own for names, own in SPIKES.values() for name in names}
    truth = [
        np.log2(amounts[name][int(pair[0])] / amounts[name][int(pair[2])])
        for name, pair in found.select("protein_group", "comparison").rows()
    ]
    rows = found.with_columns(truth=pl.Series(truth)).filter(pl.col("truth").is_not_nan())
    return judged("bruderer-spikeins", "all pairs of levels", rows, 100, 70)


def generated_tmt() -> Iterator[Figure]:
    for case, (changes, most, least) in TMT.items():
        parts = []
        for seed in range(SEEDS):
            with tempfile.TemporaryDirectory() as folder:
                plan = IsobaricPlan.model_validate(STUDY | changes | {"seed": seed})
                study = write_isobaric_study(Path(folder), plan)
                found = peptally.run_isobaric(study.runs, ids=study.ids, design=study.design)
            truth = study.proteins.filter("present").select("accession", truth="treated/control")
            leader = GROUP.str.split(";").list.first()
            parts.append(found.comparisons.join(truth, left_on=leader, right_on="accession"))
        yield judged("Generated TMT", case, pl.concat(parts), most, least)


def figures() -> Iterator[Figure]:
    yield from mixtures()
    yield spike_ins()
    yield from generated_tmt()
