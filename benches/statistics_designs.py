"""Calls in designed studies: the defaults, beside limma when it is told what is true."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import peptally
from harness import Figure
from peptally.simulate.designed_tables import SCENARIOS, DesignedStudy

SEEDS, PROTEINS = 5, 1500
SAMPLE = pl.col("sample")
# What limma is told: further options, and the design as it should be.
TOLD: dict[str, dict[str, Any]] = {
    "pairs in replicate": {"adjust": "replicate"},
    "quality pool": {"design": lambda rows: rows.filter(pl.col("condition") != "QC")},
    "degraded sample": {"design": lambda rows: rows.filter(SAMPLE != "B3")},
    "swapped labels": {"adjust": "channel"},
    "injections": {"design": lambda rows: rows.with_columns(replicate=pl.row_index() // 3)},
}
# limma has no model for these. The measure is the best cut through our own p-values.
BEST_CUT = ("noisy minority", "plex per condition")


def analysed(study: DesignedStudy, folder: Path, told: dict[str, Any] | None) -> pl.DataFrame:
    options: dict[str, Any] = {"compare": "B/A", "design": folder / "design.tsv", **study.options}
    if told is not None:
        options |= told | {"design": folder / "told.csv"}
        options["set"] = {**options.get("set", {}), "comparisons.test": "moderated"}
        told.get("design", lambda rows: rows)(pl.DataFrame(study.design)).write_csv(
            options["design"]
        )
    return peptally.run_quantify(folder / "peptides.tsv", **options).comparisons


def best_cut(study: DesignedStudy, found: pl.DataFrame) -> tuple[int, int, int]:
    ranked = found.drop_nulls("p_value").sort("p_value")
    changed = study.change[ranked["protein_group"].str.slice(1).cast(pl.Int64).to_numpy()] != 0
    false, true = np.cumsum(~changed), np.cumsum(changed)
    return 0, int(true[false <= 0.05 * (false + true)].max(initial=0)), study.score(found)[2]


def figure(name: str) -> Figure:
    ours, best, stops = [], [], 0
    for seed in range(SEEDS):
        study = SCENARIOS[name](seed, PROTEINS)
        with tempfile.TemporaryDirectory() as folder:
            study.write(Path(folder))
            try:
                ours.append(study.score(found := analysed(study, Path(folder), None)))
            except peptally.SettingsError:
                stops += 1
                continue
            if name in BEST_CUT:
                best.append(best_cut(study, found))
            else:
                best.append(study.score(analysed(study, Path(folder), TOLD.get(name, {}))))
    if stops or name == "pull-down":
        met = (name, stops) == ("pull-down", SEEDS)
        return Figure("Designed", name, f"stops in {stops} of {SEEDS}", "stops", met)
    (false, true, changed), (_, reached, reachable) = np.sum(ours, axis=0), np.sum(best, axis=0)
    share, power = 100 * false / max(false + true, 1), 100 * true / changed
    most, least = 10 if name == "noisy minority" else 7, 90 * reached / reachable
    least = 70 if name == "absent" else least
    met = bool(share <= most and power >= least)
    return Figure("Designed", name, f"{share:.1f} / {power:.1f}", f"≤ {most} / ≥ {least:.0f}", met)


def figures() -> Iterator[Figure]:
    return map(figure, SCENARIOS)
