"""The memory and time of `isobaric` for 200 runs of 60,000 scans.

Every run is a link to one generated run, so all have the same peptides; a real cohort has more
distinct ones. The spectra are read once, and what is stored of them is copied to the other runs.
At full size it needs about 35 GB of disk.
"""

import argparse
import json
import shutil
import sys
from pathlib import Path

import polars as pl

import tmt_peer
from harness import WORK, Ratio, measure, report
from peptally.io.results.stage_store import STAGES, StageStore

PEPTALLY = Path(sys.executable).with_name("peptally")


def lay_out(run: Path, folder: Path, runs: int, fractions: int) -> list[str | Path]:
    """Make the inputs and stored stages in `folder`, and give the command that analyses them."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    out, sheet = folder / "results", pl.read_csv(run.with_name("design.tsv"), separator="\t")
    measure([PEPTALLY, "isobaric", run, "--out", folder / "one"])
    read = StageStore(folder / "one" / STAGES).place("reporters", run.stem)
    out.mkdir()
    (store := StageStore(out / STAGES)).claim()
    words, rows, search = list[str | Path](), [], run.with_suffix(".idXML").read_text()
    for number in range(runs):
        plex, fraction = divmod(number, fractions)
        link = folder / f"run{number:04}.mzML"
        link.symlink_to(run.resolve())
        link.with_suffix(".idXML").write_text(search.replace(run.stem, link.stem))
        shutil.copytree(read, store.place("reporters", link.stem))
        words += [link, "--ids", link.with_suffix(".idXML")]
        rows.append(
            sheet.with_columns(
                file=pl.lit(link.name),
                sample=pl.col("sample") + f"_{plex + 1}",
                replicate=pl.col("replicate") + plex * sheet.height,
                fraction=fraction + 1,
                plex=plex + 1,
            )
        )
    pl.concat(rows).write_csv(design := folder / "design.tsv", separator="\t")
    # With `=`, so that `measure` leaves the stored stages in place.
    return [PEPTALLY, "isobaric", *words, "--design", design, "--threads", "2", f"--out={out}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--fractions", type=int, default=10, help="runs of one plex")
    parser.add_argument("--cap", type=float, default=0, help="give up at this many MB")
    given = parser.parse_args()
    folder = WORK / "cohort-tmt"
    command = lay_out(tmt_peer.tmt_run(60_000), folder, given.runs, given.fractions)
    usage = measure(command, cap=given.cap)
    record = json.loads((folder / "results/run.json").read_text())
    print(*(f"{step}: {seconds:.0f} s" for step, seconds in record["timings"].items()), sep="\n")
    shutil.rmtree(folder)
    ratios = [Ratio("peak memory in GB", usage.memory / 1000, at_most=4)]
    return 0 if report({f"{given.runs:,} TMT runs of 60,000 scans": usage}, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
