"""Labels that are partly wrong, or partly taken up."""

import re
from functools import cache

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.simulate.multiplex.study import MultiplexPlan, write_multiplex_study

DUPLEX, TRIPLEX = "[][Lys8,Arg10]", "[][Lys4,Arg6][Lys8,Arg10]"
DIMETHYL = "[Dimethyl0][Dimethyl4][Dimethyl8]"


@pytest.fixture(scope="module")
def study_of(tmp_path_factory):
    @cache
    def write(labels, **plan):
        plan = MultiplexPlan(labels=labels, proteins=40, replicates=1, **plan)
        return write_multiplex_study(tmp_path_factory.mktemp("labels"), plan)

    return write


def light_psms(study, folder):
    """As from a search that knew of no label."""
    psms = study.psms.filter("correct", channel="light")
    psms.select(
        "charge",
        psm_id=pl.int_range(pl.len()),
        peptide="peptide",
        proteins=pl.col("proteins").list.join(";"),
        filename="run",
        scannr="spectrum",
        label=1,
        expmass=(pl.col("mz") - 1.007276) * pl.col("charge"),
        rt=pl.col("rt") / 60,
        sage_discriminant_score="score",
        posterior_error=-9,
    ).write_csv(path := folder / "results.sage.tsv", separator="\t")
    return path


@pytest.mark.parametrize("searched", [True, False])
@pytest.mark.parametrize(
    ("true", "given"),
    [
        (DUPLEX, "[][Lys8]"),
        (DUPLEX, "[][Lys8,Arg6]"),
        (DUPLEX, "[][Lys6,Arg10]"),
        ("[][Lys8]", DUPLEX),
        (TRIPLEX, "[][Lys4][Lys8,Arg10]"),
        (TRIPLEX, "[][Lys6,Arg6][Lys8,Arg10]"),
    ],
)
def test_half_wrong_labels_are_refused_with_the_right_ones(
    study_of, tmp_path, true, given, searched
):
    study = study_of(true)
    ids = study.ids if searched else light_psms(study, tmp_path)
    with pytest.raises(peptally.PeptallyError, match=re.escape(f'"{true}"')):
        peptally.run_multiplex(study.runs, ids=ids, labels=given)


@pytest.mark.parametrize(
    ("true", "given"),
    [(TRIPLEX, "[][Lys4,Arg10][Lys8,Arg6]"), (DIMETHYL, "[Dimethyl0][Dimethyl4][Dimethyl6]")],
)
def test_crossed_or_chemical_labels(study_of, true, given):
    study = study_of(true)
    with pytest.raises(peptally.PeptallyError, match=re.escape(f'"{true}"')):
        peptally.run_multiplex(study.runs, ids=study.ids, labels=given)


@pytest.mark.parametrize(("true", "given"), [("[][Lys8]", "[][Lys8]"), (TRIPLEX, DUPLEX)])
def test_right_labels_pass_even_if_a_channel_is_left_out(study_of, true, given):
    study = study_of(true)
    results = peptally.run_multiplex(study.runs, ids=study.ids, labels=given)
    assert results.proteins.height > 25
    assert not any("disagree" in text for text in results.warnings)


def test_ratios_are_corrected_for_flaws_of_the_labelling(study_of):
    study = study_of(DUPLEX, efficiency=0.88, proline_conversion=0.2)
    found = peptally.run_multiplex(study.runs, ids=study.ids, labels=DUPLEX).precursors
    rows = found.join(study.precursors, on=["run", "peptide", "charge", "channel"])
    errors = rows.with_columns(error=(pl.col("abundance") / pl.col("area")).log(2))
    errors = errors.pivot("channel", index=["peptide", "charge"], values="error").drop_nulls()
    for has_proline in (False, True):
        own = errors.filter(pl.col("peptide").str.contains("P") == has_proline)
        assert abs(np.median(own["heavy"] - own["light"])) < 0.08


def test_labels_that_run_in_opposite_directions_are_noticed(data):
    results = peptally.run_quantify(data / "silac-ecoli-124/ecoli_mq_124_evidence.txt.gz")
    assert any("lysine and with arginine disagree" in text for text in results.warnings)


def test_opposite_labels_are_noticed_in_spectra(study_of):
    study = study_of("[Arg10][Lys8]", changing_share=0, loading_scatter=1.5)
    results = peptally.run_multiplex(study.runs, ids=study.ids, labels=DUPLEX)
    assert any("lysine and with arginine disagree" in text for text in results.warnings)


def test_psms_without_mz_labels_or_fixed_modifications(study_of, tmp_path):
    study = study_of(DUPLEX)
    scan = pl.col("spectrum").str.extract(r"scan=(\d+)")
    study.psms.select(
        SpecId=pl.format("{}_{}_{}_1", "run", scan, "charge"),
        Label=1 - 2 * pl.col("decoy").cast(pl.Int64),
        ScanNr=scan,
        score="score",
        Peptide=pl.col("peptide").str.replace_all("[Carbamidomethyl]", "", literal=True),
        Proteins=pl.col("proteins").list.join(";"),
    ).write_csv(pin := tmp_path / "all.pin", separator="\t")
    found, plain = (
        peptally.run_multiplex(study.runs, ids=ids, labels=DUPLEX).precursors.drop_nulls(
            "abundance"
        )
        for ids in (pin, study.ids)
    )
    assert found["peptide"].str.contains("Carbamidomethyl").any()
    assert found.height == pytest.approx(plain.height, rel=0.01)
    assert found["abundance"].sum() == pytest.approx(plain["abundance"].sum(), rel=0.01)
