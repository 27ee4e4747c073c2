"""A DIA run of over 4 GB with 2 million transitions: in memory, and from disk within 2 GB."""

import argparse
import filecmp
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import polars as pl

from harness import PEPTALLY, WORK, Command, Ratio, cached, measure, report
from peptally.simulate.dia.study import DiaPlan, write_dia_study

CAP = 2000  # MB resident
# As in a predicted library, most precursors are not in the sample.
PLAN = DiaPlan(
    replicates=1,
    runs=1,
    cycles_at_once=250,
    precursors=340_000,
    decoys=False,
    absent_share=0.9,
    unlisted=0.1,
    library_rt_error=0.004,
    gradient=3600,
    windows=60,
    window_width=10,
    noise_peaks=2400,
)
TENTH = PLAN.model_copy(update={"precursors": 34_000, "gradient": 360.0})
OPEN_SWATH_SETTINGS = {
    "-threads": "2",
    "-rt_extraction_window": "120",
    "-mz_extraction_window": "30",
    "-mz_extraction_window_ms1": "30",
    "-irt_mz_extraction_window": "30",
    "-min_upper_edge_dist": "1",
    "-enable_ms1": "true",
    "-Scoring:stop_report_after_feature": "2",
}


def swath(study: Path, out: Path, memory: int | None) -> Command:
    inputs: Command = [study / "A1.mzML", "--library", study / "library.tsv"]
    budget = ["--memory", str(memory * 10**6)] if memory else []
    return [PEPTALLY, "swath", *inputs, "--threads", "2", *budget, "--out", out]


def open_swath(study: Path, out: Path, memory: int | None) -> Command:
    return [
        *(PEPTALLY, "OpenSwathWorkflow", "-in", study / "A1.mzML", "-tr", study / "library.tsv"),
        *("-tr_irt", study / "anchors.tsv", "-out_tsv", out / "peak_groups.tsv"),
        *(word for setting in OPEN_SWATH_SETTINGS.items() for word in setting),
        *(("-readOptions", "cache", "-tempDirectory", WORK) if memory else ()),
    ]


COMMANDS: dict[str, Callable[[Path, Path, int | None], Command]] = {
    "swath": swath,
    "OpenSwathWorkflow": open_swath,
}


def share_alike(first: Path, second: Path) -> float:
    """Of the tables in two folders, those that have the same bytes."""
    files = [path for folder in (first, second) for path in folder.glob("*.*")]
    names = {path.name for path in files if path.suffix not in (".json", ".html")}
    return len(filecmp.cmpfiles(first, second, names, shallow=False)[0]) / len(names)


def compare(name: str, study: Path, budget: int) -> bool:
    usages, folders = {}, []
    for where, memory in (("from disk", budget), ("in memory", None)):
        out = WORK / f"large-{name}-{where.split()[-1]}"
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir()
        command = COMMANDS[name](study, out, memory)
        usages[f"{name} {where}"] = measure(command, cap=CAP if memory else 0)
        folders.append(out)
    stored, held = usages.values()
    ratios = [
        Ratio("peak MB from disk", stored.memory, at_most=CAP),
        Ratio("times slower", stored.wall / held.wall, at_most=1.3),
        Ratio("times the CPU time", stored.cpu / held.cpu),
        Ratio("% of the tables identical", 100 * share_alike(*folders), at_least=100),
    ]
    return report(usages, ratios)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commands", nargs="*", help=f"of: {', '.join(COMMANDS)}")
    parser.add_argument("--tenth", action="store_true", help="at a tenth of the size, to tune")
    options = parser.parse_args()
    # The small run would fit under the cap, so it gets a budget that sends it to disk too.
    folder, plan, budget = ("dia-tenth", TENTH, 700) if options.tenth else ("dia-large", PLAN, CAP)
    study = cached(folder, plan.model_dump_json(), lambda path: write_dia_study(path, plan))
    transitions = pl.scan_csv(study / "library.tsv", separator="\t").select(pl.len()).collect()
    print(f"{(study / 'A1.mzML').stat().st_size / 1e9:.2f} GB, {transitions.item():,} transitions")
    met = [compare(name, study, budget) for name in options.commands or COMMANDS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
