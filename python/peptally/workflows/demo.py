"""Generated studies, analysed as a user's would be, with the truth beside the result."""

from pathlib import Path

import polars as pl

from peptally import journal
from peptally.simulate.isobaric import IsobaricPlan, write_isobaric_study
from peptally.workflows.isobaric import run_isobaric
from peptally.workflows.results import Results


def demo_isobaric(out: Path) -> tuple[Results, pl.DataFrame]:
    """Returns the results, and per true ratio the number of proteins and their median ratio."""
    study = write_isobaric_study(out / "input", IsobaricPlan())
    journal.note(f"Generated a TMT study of two conditions in {out / 'input'}.")
    results = run_isobaric(study.runs, ids=study.ids, design=study.design, out=out)
    assert results.comparisons is not None
    truth = study.proteins.select("protein_group", true=2 ** pl.col("treated/control")).unique()
    ratios = (
        results.comparisons.filter(status="measured")
        .select("protein_group", measured=2 ** pl.col("log2_ratio"))
        .join(truth, on="protein_group")
        .group_by("true")
        .agg(pl.col("measured").median(), proteins=pl.len())
    )
    return results, ratios.select("proteins", "true", "measured").sort("true")


DEMOS = {"isobaric": demo_isobaric}
