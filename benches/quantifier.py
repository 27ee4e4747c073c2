"""A large peptide table through `peptally quantify`, beside directlfq."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl

import directlfq_peer
from harness import PEPTALLY, Command, Ratio, Usage, cached, race, report

OURS, PEER = "peptally quantify", "directlfq"
PEER_TABLE = f"peptides{directlfq_peer.SUFFIX}"
PEPTIDES_PER_PROTEIN = 10


def write_study(folder: Path, peptides: int, samples: int) -> None:
    """Two conditions; a fifth of the proteins change, and a fifth of the values are missing."""
    random = np.random.default_rng(0)
    proteins = peptides // PEPTIDES_PER_PROTEIN
    size = random.lognormal(0, 1, proteins)
    protein = np.sort(random.choice(proteins, peptides, p=size / size.sum()))
    treated = np.arange(samples) >= samples // 2
    change = random.normal(0, 1.5, proteins) * (random.random(proteins) < 0.2)
    levels = random.normal(20, 2, (proteins, 1)) + random.normal(0, 0.2, (proteins, samples))
    logs = (levels + change[:, None] * treated)[protein] + random.normal(0, 1.5, (peptides, 1))
    logs += random.normal(0, 0.3, logs.shape) + random.normal(0, 0.3, samples)
    detection = logs + random.normal(0, 2, logs.shape)
    logs[detection < np.quantile(detection, 0.2)] = np.nan

    names = [f"S{sample:04}" for sample in range(samples)]
    residues = random.choice(list("ADEFGHLNPQSTVWY"), (peptides, 12))
    table = pl.DataFrame(np.exp2(logs).round(1), names, orient="row").select(
        pl.Series("protein", [f"P{number:05}" for number in protein]),
        pl.Series("peptide", ["".join(row) + "K" for row in residues]),
        pl.all().fill_nan(None),
    )
    table.write_csv(folder / "peptides.tsv", separator="\t")
    table.rename({"peptide": "ion"}).write_csv(folder / PEER_TABLE, separator="\t")
    design = {"file": names, "sample": names, "condition": np.where(treated, "B", "A")}
    pl.DataFrame(design).write_csv(folder / "design.tsv", separator="\t")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peptides", type=int, default=100_000)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=1, help="runs of each command")
    parser.add_argument("--reuse-peer", action="store_true", help="take the peer's last times")
    options = parser.parse_args()

    shape = f"{options.peptides}x{options.samples}"
    study = cached(
        f"peptides-{shape}",
        shape,
        lambda folder: write_study(folder, options.peptides, options.samples),
    )
    inputs: Command = [study / "peptides.tsv", "--design", study / "design.tsv"]
    commands: dict[str, Command] = {
        OURS: [PEPTALLY, "quantify", *inputs, "--threads", "2", "--out", study / "results"],
        PEER: directlfq_peer.command(study / PEER_TABLE),
    }
    record = study / "directlfq.json"
    if options.reuse_peer:
        if not record.exists():
            sys.exit("The peer has not run on this table: leave out --reuse-peer.")
        usages = race({OURS: commands[OURS]}, options.rounds)
        usages[PEER] = Usage(**json.loads(record.read_text()))
    else:
        usages = race(commands, options.rounds)
        record.write_text(json.dumps(asdict(usages[PEER])))

    ours, peer = usages[OURS], usages[PEER]
    ratios = [
        Ratio("times faster", peer.wall / ours.wall, at_least=10),
        Ratio("times less CPU time", peer.cpu / ours.cpu),
        Ratio("peak memory in GB", ours.memory / 1000, at_most=2),
    ]
    return 0 if report(usages, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
