"""A SILAC run through `peptally multiplex`, beside OpenMS's FeatureFinderMultiplex alone."""

import argparse
import json
import sys
from dataclasses import astuple
from pathlib import Path

from harness import PEPTALLY, WORK, Command, Ratio, Usage, cached, measure, race, report
from peptally.simulate.multiplex.study import MultiplexPlan, write_multiplex_study

LABELS = "[][Lys8,Arg10]"
THREADS = "2"
PROTEINS_PER_MINUTE = 18
# The peer's defaults, but for what the data calls for. Leaving out charge 1 saves it time.
PEER_SETTINGS = {"labels": LABELS, "charge": "2:4", "missed_cleavages": "1", "rt_typical": "40"}


def silac_run(minutes: int) -> Path:
    """The mzML of a generated run. Its idXML and design lie beside it."""
    plan = MultiplexPlan(
        labels=LABELS,
        replicates=1,
        proteins=PROTEINS_PER_MINUTE * minutes,
        gradient=60 * minutes,
        peak_width=12,
        fragment_noise_peaks=150,
    )
    folder = cached(
        f"silac-{minutes}", plan.model_dump_json(), lambda path: write_multiplex_study(path, plan)
    )
    return next(folder.glob("*.mzML"))


def peer_usage(run: Path) -> Usage:
    """It is kept with the run: delete its `peer.json` to have it measured again."""
    record, out = run.with_name("peer.json"), run.with_name("peer.consensusXML")
    if not record.exists():
        settings = [w for key, value in PEER_SETTINGS.items() for w in (f"-algorithm:{key}", value)]
        files: Command = ["-in", run, "-out_multiplets", out]
        usage = measure(["FeatureFinderMultiplex", *files, *settings, "-threads", THREADS])
        record.write_text(json.dumps(astuple(usage)))
    return Usage(*json.loads(record.read_text()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=120, help="length of the gradient")
    parser.add_argument("--rounds", type=int, default=3, help="runs of our command")
    options = parser.parse_args()

    run = silac_run(options.minutes)
    print(f"{options.minutes} minutes, {run.stat().st_size / 1e6:.0f} MB, {THREADS} threads")
    peer = peer_usage(run)
    inputs: Command = ["--ids", run.with_suffix(".idXML"), "--design", run.with_name("design.tsv")]
    rest: Command = ["--labels", LABELS, "--out", WORK / "multiplex", "--threads", THREADS]
    usages = race(
        {"peptally multiplex": [PEPTALLY, "multiplex", run, *inputs, *rest]}, options.rounds
    )
    ours = usages["peptally multiplex"]
    # Time that the peer spent waiting for a busy machine does not count.
    seconds = min(peer.wall, peer.cpu)
    ratios = [
        Ratio("peer's time, in minutes", seconds / 60, at_least=1),
        Ratio("times faster", seconds / ours.wall, at_least=10),
        Ratio("times less CPU time", peer.cpu / ours.cpu),
        Ratio("share of memory", ours.memory / peer.memory, at_most=1),
    ]
    return 0 if report({**usages, "FeatureFinderMultiplex": peer}, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
