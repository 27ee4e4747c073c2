"""From 100 to 1,000 small runs, with 256 open files at most."""

import argparse
import resource
import shutil
import sys
from pathlib import Path

import polars as pl

from harness import PEPTALLY, WORK, Command, Ratio, cached, measure, report
from peptally.simulate.dia.study import DiaPlan, write_dia_study
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

FEW, MANY, OPEN_FILES = 100, 1000, 256
DIA = DiaPlan(
    replicates=MANY // 2, precursors=200, windows=2, lowest_mz=550, gradient=90, noise_peaks=20
)
TMT = IsobaricPlan(kit="tmt6plex", scans=150, proteins=60, plexes=MANY, noise_peaks=5)


def first_runs(study: Path, count: int) -> tuple[list[Path], Path]:
    """With a design of their own."""
    rows = pl.read_csv(study / "design.tsv", separator="\t", infer_schema=False)
    files = rows["file"].unique(maintain_order=True)[:count]
    design = WORK / f"{study.name}-{count}.tsv"
    rows.filter(pl.col("file").is_in(files.implode())).write_csv(design, separator="\t")
    return [study / file for file in files], design


def swath(count: int) -> Command:
    study = cached("cohort-dia", repr(DIA), lambda folder: write_dia_study(folder, DIA))
    runs, design = first_runs(study, count)
    return [*runs, "--library", study / "library.tsv", "--design", design]


def isobaric(count: int) -> Command:
    study = cached("cohort-tmt", repr(TMT), lambda folder: write_isobaric_study(folder, TMT))
    runs, design = first_runs(study, count)
    ids = [word for run in runs for word in ("--ids", run.with_suffix(".idXML"))]
    return [*runs, *ids, "--design", design]


JOBS = {"swath": swath, "isobaric": isobaric}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of: {', '.join(JOBS)}")
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(OPEN_FILES, hard_limit),) * 2)
    usages, ratios, out = {}, [], WORK / "cohort-results"
    for job in parser.parse_args().jobs or JOBS:
        for count in (FEW, MANY):
            shutil.rmtree(out, ignore_errors=True)
            command = [PEPTALLY, job, *JOBS[job](count), "--threads", "2", "--out", out]
            usages[f"{job}, {count} runs"] = measure(command)
        few, many = usages[f"{job}, {FEW} runs"], usages[f"{job}, {MANY} runs"]
        ratios.append(Ratio(f"{job}: times the time", many.wall / few.wall, at_most=12))
        ratios.append(Ratio(f"{job}: times the CPU time", many.cpu / few.cpu))
    return 0 if report(usages, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
