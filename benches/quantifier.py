"""A large peptide table through `peptally quantify`, beside directlfq."""

import argparse
import sys
from pathlib import Path

import numpy as np
import polars as pl

import directlfq_peer
from harness import PEPTALLY, Command, Ratio, cached, measure, race, report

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
    parser.add_argument("--rounds", type=int, default=1, help="runs of our command")
    parser.add_argument(
        "--patience", type=float, default=12, help="the peer's limit over our time; 0 for none"
    )
    options = parser.parse_args()

    shape = f"{options.peptides}x{options.samples}"
    study = cached(
        f"peptides-{shape}",
        shape,
        lambda folder: write_study(folder, options.peptides, options.samples),
    )
    inputs: Command = [study / "peptides.tsv", "--design", study / "design.tsv"]
    command: Command = [PEPTALLY, "quantify", *inputs, "--threads", "2", "--out", study / "results"]
    usages = race({OURS: command}, options.rounds)
    ours = usages[OURS]
    limit = options.patience * ours.wall
    peer = measure(directlfq_peer.command(study / PEER_TABLE), limit)

    if 0 < limit <= peer.wall:
        print(f"{PEER} was stopped unfinished after {peer.wall:.0f} s.")
        ratios = [Ratio("times faster (a lower bound)", peer.wall / ours.wall, at_least=10)]
    else:
        usages[PEER] = peer
        ratios = [
            Ratio("times faster", peer.wall / ours.wall, at_least=10),
            Ratio("times less CPU time", peer.cpu / ours.cpu),
        ]
    ratios.append(Ratio("peak memory in GB", ours.memory / 1000, at_most=2))
    return 0 if report(usages, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
