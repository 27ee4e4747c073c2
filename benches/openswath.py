"""One DIA run through `peptally OpenSwathWorkflow`, beside OpenMS's OpenSwathWorkflow."""

import argparse
import json
import shlex
import sys
from dataclasses import asdict
from pathlib import Path

import polars as pl

from harness import PEPTALLY, WORK, Command, Ratio, Usage, cached, race, report
from peptally.simulate.dia import DiaPlan, write_dia_study

OURS, PEER = "peptally OpenSwathWorkflow", "OpenMS OpenSwathWorkflow"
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


def dia_study(precursors: int) -> Path:
    """The folder of a generated run, with its libraries."""
    plan = DiaPlan(precursors=precursors, runs=1)
    return cached(
        f"dia-{precursors}", plan.model_dump_json(), lambda path: write_dia_study(path, plan)
    )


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--precursors", type=int, default=10_000, help="targets in the library")
    parser.add_argument("--rounds", type=int, default=1, help="runs of each command")
    parser.add_argument(
        "--reuse-peer", action="store_true", help="take the peer's last output and times, to tune"
    )
    options = parser.parse_args()

    study = dia_study(options.precursors)
    our_file, peer_file = WORK / "peptally-swath.tsv", WORK / "openms-swath.tsv"
    record = peer_file.with_suffix(".json")
    commands: dict[str, Command] = {
        OURS: [PEPTALLY, "OpenSwathWorkflow", *arguments(study, our_file)],
        PEER: ["OpenSwathWorkflow", *arguments(study, peer_file)],
    }
    peer_command = shlex.join(map(str, commands[PEER]))
    print(peer_command, flush=True)
    our_file.unlink(missing_ok=True)
    if options.reuse_peer:
        last = json.loads(record.read_text()) if record.exists() else {}
        if last.get("command") != peer_command:
            sys.exit("The peer has not run with these arguments: leave out --reuse-peer.")
        usages = race({OURS: commands[OURS]}, options.rounds) | {PEER: Usage(**last["usage"])}
    else:
        record.unlink(missing_ok=True)
        usages = race(commands, options.rounds)
        record.write_text(json.dumps({"command": peer_command, "usage": asdict(usages[PEER])}))

    ours, peer = usages[OURS], usages[PEER]
    reported, also_best = agreement(our_file, peer_file)
    ratios = [
        Ratio("times faster", peer.wall / ours.wall, at_least=10),
        Ratio("times less CPU time", peer.cpu / ours.cpu),
        Ratio("share of memory", ours.memory / peer.memory, at_most=1),
        Ratio("% of its best peak groups with the same apex and area", 100 * reported, at_least=98),
        Ratio("% that are also our best", 100 * also_best),
    ]
    return 0 if report(usages, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
