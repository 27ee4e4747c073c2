"""Label schemes, and partners that are missing."""

import polars as pl
import pytest

import peptally
from peptally.chem.labels import LabelScheme
from peptally.simulate.multiplex.study import MultiplexPlan, write_multiplex_study

EQUAL = "[][Lys6,Arg6]"


@pytest.fixture(scope="module")
def precursors(tmp_path_factory):
    shares = {"absent_share": 0.4, "covered_share": 0.4}
    plan = MultiplexPlan(labels=EQUAL, proteins=40, replicates=1, **shares)
    study = write_multiplex_study(tmp_path_factory.mktemp("silac"), plan)
    found = peptally.run_multiplex(study.runs, ids=study.ids, labels=EQUAL).precursors
    return found.join(study.precursors, on=["run", "peptide", "charge", "channel"], suffix="_true")


@pytest.mark.parametrize(
    "written", ["[Lys0,Arg0][Lys8,Arg10]", "[no_label][K8,R10]", "[][Lys-8+Arg-10]", "[][k8/r10]"]
)
def test_other_spellings_of_labels(written):
    assert str(LabelScheme.parse(written)) == "[][Lys8,Arg10]"


def test_equal_shifts_are_counted_by_site(precursors):
    shifts = precursors.group_by("peptide", "charge").agg(
        shift=(pl.max("mz") - pl.min("mz")) * pl.first("charge")
    )
    sites = shifts["peptide"].str.count_matches("[KR]")
    assert {1, 2} <= set(sites)
    assert shifts["shift"].to_list() == pytest.approx((6.02013 * sites).to_list(), abs=1e-4)


def test_a_missing_partner_is_never_zero(precursors):
    clear, covered = (precursors.filter("absent", covered=flag) for flag in (False, True))
    assert min(clear.height, covered.height) > 10
    assert (clear["status"] == "absent").mean() > 0.7
    assert (covered["status"] == "not-quantifiable").mean() > 0.7
    assert precursors.filter(pl.col("status") != "measured")["abundance"].count() == 0
    assert precursors["abundance"].min() > 0
