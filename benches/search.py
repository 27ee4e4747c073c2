"""The search engine: its yield and error rate on a real run, and its speed beside two peers."""

import argparse
import shutil
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import peptally
import tmt_peer
from harness import DATA, PEPTALLY, WORK, Ratio, Usage, measure, race, report
from peptally.experiments.search.spectra import FragmentCollector, FragmentSpectra
from peptally.io.spectra import read_spectra

# isort: split
import searches  # of the tests, which the harness has put on the path

OUT = WORK / "search"
SAGEPY = Path(sys.prefix, "sagepy/bin/python")
PROTEINS, RESIDUES = 20_000, 11_400_000  # as in the reviewed human proteome
# Percent of the human proteome.
COMPOSITION = {
    "A": 7.0,
    "C": 2.3,
    "D": 4.7,
    "E": 7.1,
    "F": 3.6,
    "G": 6.6,
    "H": 2.6,
    "I": 4.3,
    "K": 5.7,
    "L": 10.0,
    "M": 2.1,
    "N": 3.6,
    "P": 6.3,
    "Q": 4.8,
    "R": 5.6,
    "S": 8.3,
    "T": 5.4,
    "V": 6.0,
    "W": 1.2,
    "Y": 2.7,
}
SEEDS = range(8)


def real_run(usages: dict[str, Usage], _: float) -> Iterator[Ratio]:
    stated = [word for one in searches.STATED["fixed"] for word in ("--fixed", one)]
    stated += ["--variable", searches.STATED["variable"]]
    stated += [f"--set={name}={value}" for name, value in searches.STATED["set"].items()]
    files = [DATA / searches.PXD, "--fasta", DATA / searches.ERWINIA]
    for name, options in {"PXD000001": stated, "PXD000001, FASTA alone": []}.items():
        command = [PEPTALLY, "search", *files, *options, "--threads", "2", "--out", OUT / "real"]
        usages |= race({name: command})
        least = {"psms": 2830, "peptides": 2200, "proteins": 464} if options else {"psms": 2750}
        for level, target in least.items():
            rows = (OUT / f"real/{level}.tsv").read_text().count("\n") - 1
            yield Ratio(f"{name}: {level}", rows, at_least=target)
    yield Ratio("PXD000001: CPU seconds", usages["PXD000001"].cpu, at_most=8)
    yield Ratio("PXD000001: MB", usages["PXD000001"].memory, at_most=400)


def entrapment(*_: object) -> Iterator[Ratio]:
    found = []
    for seed in SEEDS:
        fasta = searches.with_entrapment(DATA / searches.ERWINIA, OUT / "trap.fasta", seed)
        found.append(peptally.run_search(DATA / searches.PXD, fasta=fasta, **searches.STATED))
    for level in ("psms", "peptides"):
        shares = [100 * searches.false_share(getattr(one, level)) for one in found]
        yield Ratio(f"entrapment: % of {level} false, mean", statistics.mean(shares), at_most=1.3)
        yield Ratio(f"entrapment: % of {level} false, worst seed", max(shares))


def human_size(usages: dict[str, Usage], patience: float) -> Iterator[Ratio]:
    run = tmt_peer.tmt_run(60_000)
    fasta = _padded(run.with_name("proteins.fasta"))
    options = ["--variable", "Oxidation (M)", "--set=search.precursor_tolerance=20 ppm"]
    command = [PEPTALLY, "search", run, "--fasta", fasta, *options, "--threads", "2"]
    ours = usages["search"] = measure([*command, "--out", OUT / "large"])
    yield Ratio("search: MB", ours.memory, at_most=3000)
    yield Ratio("search: PSMs", searches.accepted(pl.read_parquet(OUT / "large/scores.parquet")))

    script, hits = Path(__file__).with_name("sagepy_peer.py"), OUT / "sagepy.npy"
    sage = usages["sagepy"] = measure([SAGEPY, script, _peaks(run), fasta, hits])
    yield Ratio("search: times faster than sagepy", sage.wall / ours.wall, at_least=1.5)
    score, decoy = np.load(hits).T
    yield Ratio(
        "sagepy: PSMs", searches.accepted(pl.DataFrame({"score": score, "decoy": decoy > 0}))
    )

    limit = patience * ours.wall
    comet = measure(searches.comet_command(OUT, run, fasta, tag=searches.TMT), limit)
    name = "Comet, stopped unfinished" if 0 < limit <= comet.wall else "Comet"
    usages[name] = comet
    yield Ratio(f"search: times faster than {name}", comet.wall / ours.wall, at_least=6)


def _padded(fasta: Path) -> Path:
    """The study's proteins, among random ones."""
    own, rng = searches.targets_of(fasta), np.random.default_rng(0)
    lengths = rng.lognormal(0, 0.7, PROTEINS - len(own))
    lengths *= (RESIDUES - sum(len(text) for _, text in own)) / lengths.sum()
    letters, shares = np.array([*COMPOSITION], "S1"), np.array([*COMPOSITION.values()])
    texts = (rng.choice(letters, int(n), p=shares / shares.sum()).tobytes() for n in lengths)
    others = [(f"EXTRA{at}", f"M{text.decode()}") for at, text in enumerate(texts)]
    return searches.write_fasta(OUT / "human-size.fasta", own + others)


def _peaks(run: Path) -> Path:
    collector = FragmentCollector()
    for batch in read_spectra(run, pl.col("level") == 2):
        collector.add(batch)
    spectra, path = FragmentSpectra.of(*collector.tables().values()), OUT / "peaks.npz"
    precursors = {"precursor": spectra.scans["mz"], "charge": spectra.scans["charge"]}
    np.savez(
        path, mz=spectra.mz, intensity=spectra.intensity, offsets=spectra.offsets, **precursors
    )
    return path


def main() -> int:
    parts = {part.__name__: part for part in (real_run, entrapment, human_size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of: {', '.join(parts)}")
    parser.add_argument("--patience", type=float, default=0, help="stop Comet at N times our time")
    options = parser.parse_args()
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir(parents=True)
    usages, ratios = dict[str, Usage](), []
    for name in options.parts or parts:
        for ratio in parts[name](usages, options.patience):
            print(f"{ratio.name}: {ratio.value:.2f}", flush=True)
            ratios.append(ratio)
    return 0 if report(usages, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
