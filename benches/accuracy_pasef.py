"""`peptally swath` on generated diaPASEF studies, with their ion mobility and without."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import peptally
from harness import Figure
from peptally.simulate.dia.study import DiaPlan, write_dia_study


def figures() -> Iterator[Figure]:
    for seed in (1, 2):
        plan = DiaPlan(
            precursors=1700, windows=4, gradient=300, replicates=2, pasef=True, seed=seed
        )
        near = (pl.col("rt") - pl.col("apex")).abs() <= plan.peak_width
        correct, false = [], []
        with tempfile.TemporaryDirectory() as folder:
            study = write_dia_study(Path(folder), plan)
            for use in (True, False):
                options = {"library": study.library, "set": {"search.use_mobility": use}}
                found = peptally.run_swath(study.runs, **options).precursors
                both = found.join(study.precursors, on=["run", "peptide", "charge"])
                correct.append(both.filter(near).height)
                false.append(1 - correct[-1] / found.height)
        name, more = f"Generated diaPASEF, seed {seed}", correct[0] > correct[1]
        yield Figure(
            name, "correct (mobility ignored)", "{:,} ({:,})".format(*correct), "more", more
        )
        shares = "{:.2%} ({:.2%})".format(*false)
        yield Figure(name, "false (mobility ignored)", shares, "at most 1.5%", false[0] <= 0.015)
