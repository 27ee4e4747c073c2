"""The size and the speed of the report: for a large study, and beside a TMT run's analysis."""

import json
import shutil
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import peptally
from harness import PEPTALLY, WORK, Ratio, cached, measure, report
from peptally.simulate.cohort import write_quantity_table
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study


def write_cohort(folder: Path) -> None:
    table, design = write_quantity_table(folder, proteins=10_400, samples=200)
    peptally.run_quantify(table, design=design, out=folder / "results")


def seconds_to_answer(page_file: Path) -> tuple[float, float]:
    """From opening until a protein has been found in the table; and until all is drawn."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        start = time.perf_counter()
        page.goto(page_file.as_uri())
        page.fill("#search", "P0500")
        page.wait_for_selector("#proteins tbody tr:first-child:has-text('P0500')")
        answered = time.perf_counter() - start
        page.wait_for_selector("body[data-drawn]")
        return answered, time.perf_counter() - start


def main() -> int:
    results = cached("report-cohort", "10400x200", write_cohort) / "results"
    usages = {"peptally report, 200 samples": measure([PEPTALLY, "report", results])}
    answered, drawn = seconds_to_answer(results / "report.html")

    plan = IsobaricPlan(scans=30_000, proteins=3000)
    run = cached("report-tmt", repr(plan), lambda folder: write_isobaric_study(folder, plan))
    files = [*run.glob("*.mzML"), "--ids", *run.glob("*.idXML"), "--design", run / "design.tsv"]
    out = WORK / "report-results"
    usages["peptally isobaric"] = whole = measure([PEPTALLY, "isobaric", *files, "--out", out])
    share = json.loads((out / "run.json").read_text())["timings"]["report"] / whole.wall
    ratios = [
        Ratio("page in MB", (results / "report.html").stat().st_size / 1e6, at_most=25),
        Ratio("seconds until it answers a search", answered, at_most=3),
        Ratio("seconds until all is drawn", drawn),
        Ratio("report's share of a TMT run", share, at_most=0.2),
    ]
    return 0 if report(usages, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
