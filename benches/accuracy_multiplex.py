"""Protein ratios from 1:20 to 20:1 in generated SILAC and dimethyl studies, at default settings."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import peptally
from harness import Figure
from peptally.simulate.multiplex.study import MultiplexPlan, MultiplexStudy, write_multiplex_study

SCHEMES = {
    "SILAC duplex": "[][Lys8,Arg10]",
    "SILAC triplex": "[][Lys4,Arg6][Lys8,Arg10]",
    "dimethyl triplex": "[Dimethyl0][Dimethyl4][Dimethyl8]",
}
REPLICATES = {"three runs": 3, "one run": 1}
PROTEINS = 400
MODERATE, EXTREME = 4, 20


def ratios(study: MultiplexStudy, labels: str) -> pl.DataFrame:
    """Per identified group and comparison: `truth`, and `log2_ratio` if both sides were measured.

    The identified groups are the rows of the protein table, with a quantity or without.
    """
    results = peptally.run_multiplex(study.runs, ids=study.ids, labels=labels, design=study.design)
    groups = results.proteins.select("protein_group")
    truth = study.proteins.select("accession", "^.*/control$").unpivot(
        index="accession", variable_name="comparison", value_name="truth"
    )
    measured = results.comparisons.filter(pl.col("status") == "measured")
    return (
        groups.with_columns(accession=pl.col("protein_group").str.split(";").list.first())
        .join(truth, on="accession")
        .join(measured, on=["protein_group", "comparison"], how="left")
    )


def study_figures(name: str, rows: pl.DataFrame) -> Iterator[Figure]:
    share = rows["log2_ratio"].is_not_null().mean()
    value = f"{share:.1%} of {rows['protein_group'].n_unique()}"
    yield Figure(name, "identified proteins with a ratio", value, "at least 95%", share >= 0.95)

    rows = rows.drop_nulls("log2_ratio")
    truth, found = rows["truth"].to_numpy(), rows["log2_ratio"].to_numpy()
    moderate = abs(truth) < np.log2(MODERATE) + 1e-9
    # The unchanged proteins are the most, and would hide an error of the others.
    errors = [np.median(abs(found - truth)[own]) for own in (moderate, moderate & (truth != 0))]
    measure = f"median log2 error up to {MODERATE}-fold: all; the changed ones"
    value = "; ".join(f"{error:.3f}" for error in errors)
    yield Figure(name, measure, value, "at most 0.05", bool(errors[0] <= 0.05))

    drifts = [
        sign * np.median((truth - found)[np.isclose(truth, sign * np.log2(EXTREME))])
        for sign in (-1, 1)
    ]
    measure = f"median log2 drift toward 1: at 1:{EXTREME}; at {EXTREME}:1"
    value = "; ".join(f"{drift:+.3f}" for drift in drifts)
    yield Figure(name, measure, value, "at most 0.15", all(drift <= 0.15 for drift in drifts))


def figures() -> Iterator[Figure]:
    for scheme, labels in SCHEMES.items():
        for size, replicates in REPLICATES.items():
            plan = MultiplexPlan(labels=labels, replicates=replicates, proteins=PROTEINS)
            with tempfile.TemporaryDirectory() as folder:
                rows = ratios(write_multiplex_study(Path(folder), plan), labels)
            yield from study_figures(f"Generated {scheme}, {size}", rows)
