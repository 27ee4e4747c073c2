"""Protein ratios on mixtures of known composition."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import directlfq_peer
from harness import DATA, Figure, cached, measure
from known_ratios import (
    SAMPLES,
    SILAC_MARGIN,
    Mixture,
    errors,
    lfqbench,
    our_proteins,
    proteobench,
    silac_ratios,
    spike_slopes,
)

METHODS = {"defaults": "auto", "sum": "sum", "Top 3": "top_n", "MaxLFQ": "maxlfq"}


def peer_proteins(name: str, mixture: Mixture) -> pl.DataFrame:
    ion = pl.concat_str(pl.exclude("protein", *SAMPLES), separator="_").alias("ion")
    text = mixture.ions.select("protein", ion, *SAMPLES).write_csv(separator="\t")
    table = f"ions{directlfq_peer.SUFFIX}"

    def run(folder: Path) -> None:
        (folder / table).write_text(text)
        measure(directlfq_peer.command(folder / table))

    found = directlfq_peer.proteins_file(cached(f"directlfq-{name}", text, run) / table)
    return pl.read_csv(found, separator="\t", infer_schema_length=None)


def mixture_figures(name: str, mixture: Mixture) -> Iterator[Figure]:
    proteins = {label: our_proteins(mixture, method) for label, method in METHODS.items()}
    if shutil.which(directlfq_peer.PYTHON):
        proteins["directlfq"] = peer_proteins(name, mixture)
    found, human = errors(mixture, proteins)
    mean = {method: np.mean(list(own.values())) for method, own in found.items()}
    met = mean["defaults"] < min(mean["sum"], mean["Top 3"])
    target = "below sum and Top 3"
    if "directlfq" in mean:
        met &= mean["defaults"] <= mean["directlfq"] + 0.01
        target += ", at most directlfq + 0.01"
    for method, own in found.items():
        parts = ", ".join(f"{error:.3f}" for error in own.values())
        yield Figure(
            name,
            f"log2 error, {method}: mean (human, yeast, E. coli)",
            f"{mean[method]:.3f} ({parts})",
            *((target, bool(met)) if method == "defaults" else ()),
        )
    yield Figure(name, "human median log2 ratio, as normalised", f"{human['defaults']:+.3f}")


def figures() -> Iterator[Figure]:
    yield from mixture_figures("proteobench-hye", proteobench(DATA))
    yield from mixture_figures("lfqbench-hye124", lfqbench(DATA))
    for series, slope in spike_slopes(DATA).items():
        yield Figure("bruderer-spikeins", f"slope (truth 1), {series}", f"{slope:.2f}")
    for (residue, name), (ours, peer, truth) in silac_ratios(DATA).items():
        yield Figure(
            "silac-ecoli-124",
            f"median {name} of peptides with {residue}, not normalised (truth {truth})",
            f"{ours:.3f}",
            f"as near as MaxQuant's {peer:.3f}, within {SILAC_MARGIN} in log2",
            bool(abs(np.log2(ours / truth)) <= abs(np.log2(peer / truth)) + SILAC_MARGIN),
        )
