import polars as pl
import pytest

from peptally.inference.runs import infer_across_runs
from peptally.inference.settings import InferenceSettings
from peptally.model.identifications import DecoyTag, Identifications, Score


@pytest.mark.parametrize(("misses", "expected"), [(0, {"X"}), (2, {"A", "B"})])
def test_shared_precursors_leave_a_protein_whose_own_are_not_found(misses, expected):
    rows = [([f"P{n}"], 10.0) for n in range(200)] + [([f"DECOY_P{n}"], 1.0) for n in range(200)]
    rows += [(["A", "X"], 10.0), (["B", "X"], 10.0), *[(["X"], 0.0)] * misses]
    psms = pl.DataFrame(rows, ["proteins", "score"], orient="row").with_columns(
        sequence=pl.format("S{}", pl.int_range(pl.len())),
        peptide=pl.format("S{}", pl.int_range(pl.len())),
        decoy=pl.col("proteins").list.first().str.starts_with("DECOY_"),
        pep=pl.lit(None, pl.Float64),
        charge=2,
        run=pl.lit("only"),
        run_score="score",
    )
    proteins = psms.select("decoy", accession="proteins").explode("accession").unique()
    ids = Identifications(psms, proteins, Score("any", True), DecoyTag("DECOY_", "prefix"))
    groups = infer_across_runs(ids, InferenceSettings(), 0.01).groups["protein_group"]
    assert {group for group in groups if not group.startswith("P")} == expected
