import json

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.simulate.multiplex.study import MultiplexPlan, write_multiplex_study

DUPLEX, TRIPLEX = "[][Lys8,Arg10]", "[][Lys4,Arg6][Lys8,Arg10]"
DIMETHYL = "[Dimethyl0][Dimethyl4][Dimethyl8]"


def analysed(folder, **plan):
    plan = MultiplexPlan(**{"proteins": 70, "replicates": 1, "seed": 3, **plan})
    study = write_multiplex_study(folder / "input", plan)
    return study, quantified(study, plan.labels, out=folder / "out")


def quantified(study, labels=DUPLEX, **options):
    options = {"ids": study.ids, "design": study.design, **options}
    return peptally.run_multiplex(study.runs, labels=labels, **options)


def beside_truth(study, results):
    truth = study.proteins.select("protein_group", "^.*/control$").unpivot(
        index="protein_group", variable_name="comparison", value_name="truth"
    )
    found = truth.join(results.proteins.select("protein_group"), on="protein_group")
    return found.join(results.comparisons, on=["protein_group", "comparison"], how="left")


def run_facts(results):
    return next(iter(json.loads((results.folder / "run.json").read_text())["runs"].values()))


@pytest.fixture(scope="module")
def swapped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swapped")
    return analysed(folder, replicates=2, fractions=2, contradicting_share=0.03)


@pytest.mark.parametrize("labels", [DUPLEX, TRIPLEX, DIMETHYL])
def test_known_ratios_are_recovered(tmp_path, labels):
    rows = beside_truth(*analysed(tmp_path, labels=labels, proteins=250))
    assert (rows["status"] == "measured").sum() >= 0.95 * rows.height
    rows = rows.filter(status="measured").with_columns(error=pl.col("log2_ratio") - pl.col("truth"))
    assert rows.filter(pl.col("truth").abs() <= 2)["error"].abs().median() <= 0.05
    extreme = rows.filter(pl.col("truth").abs() > 4)
    assert abs((extreme["error"] * extreme["truth"].sign()).median()) <= 0.15


def test_swaps_and_fractions_follow_the_design(swapped):
    study, results = swapped
    rows = beside_truth(study, results).filter(status="measured")
    assert (rows["log2_ratio"] - rows["truth"]).abs().median() <= 0.05
    assert rows.filter(pl.col("truth").abs() > 2)["adj_p_value"].median() < 0.01
    assert not any("bridge" in warning for warning in results.warnings)


def test_contradicting_psms_are_listed_and_left_out(swapped):
    study, results = swapped
    conflicts = pl.read_csv(results.folder / "conflicts.tsv", separator="\t")
    psms = study.psms.filter("correct").join(conflicts, on=["run", "spectrum"], how="left")
    assert psms["contradicts"].sum() > 20
    assert psms["contradicts"].equals(psms["conflict"].is_not_null(), check_names=False)
    assert not results.precursors["peptide"].str.contains("Label").any()


def test_a_folder_is_quantified_again_alike(swapped, tmp_path):
    study, results = swapped
    peptally.run_quantify(results.folder, design=study.design, out=tmp_path)
    for name in ("proteins", "precursors", "comparisons", "conflicts"):
        again, first = ((f / f"{name}.tsv").read_bytes() for f in (tmp_path, results.folder))
        assert again == first


def test_threads_do_not_matter(swapped):
    study, results = swapped
    assert quantified(study, threads=1).precursors.equals(results.precursors)


def test_only_a_clear_absence_makes_a_ratio_one_sided(tmp_path):
    study, results = analysed(tmp_path, proteins=150, absent_share=0.2, covered_share=0.3)
    keys = ["run", "peptide", "charge", "channel"]
    gaps = results.precursors.join(study.precursors, on=keys).filter("absent", pl.col("sites") > 0)
    assert (gaps.filter(~pl.col("covered"))["status"] == "absent").mean() > 0.8
    assert (gaps.filter("covered")["status"] == "not-quantifiable").mean() > 0.9
    assert results.precursors["abundance"].min() > 0
    rows = beside_truth(study, results).drop_nulls("status")
    assert (rows.filter(pl.col("truth").is_infinite())["status"] == "one-sided").mean() > 0.8
    assert "one-sided" not in rows.filter(pl.col("truth").abs() < 4)["status"]


def test_poor_labelling_and_conversion_are_measured(tmp_path, swapped):
    faults = {"efficiency": 0.92, "proline_conversion": 0.1}
    _, results = analysed(tmp_path, labels=TRIPLEX, proteins=150, **faults)
    facts, both = run_facts(results), ("medium", "heavy")
    assert facts["efficiency"] == pytest.approx(dict.fromkeys(both, 0.92), abs=0.01)
    assert facts["arg_to_pro"] == pytest.approx(dict.fromkeys(both, 0.1), abs=0.01)
    assert sum("sites are labelled" in w or "from arginine" in w for w in results.warnings) == 4
    clean = run_facts(swapped[1])
    assert (clean["efficiency"], clean["arg_to_pro"]) == ({"heavy": 1}, {"heavy": 0})


def test_the_run_calibrates_itself(tmp_path):
    plan = {"mass_offset": -14, "peak_width": 20, "deuterium_shift": 0.6, "efficiency": 0.97}
    study, results = analysed(tmp_path, labels=DIMETHYL, proteins=40, **plan)
    facts = run_facts(results)
    assert facts["mass_offset"] == pytest.approx(-14, abs=0.5)
    assert facts["peak_width"] == pytest.approx(20, rel=0.15)
    assert facts["deuterium_shift"] == pytest.approx(-0.6, rel=0.2)
    true = study.psms.filter("correct")
    sites = true["peptide"].str.count_matches("K") + 1
    missed = true["missed_sites"].sum() / sites.sum()
    assert 1 - facts["efficiency"]["all"] == pytest.approx(missed, rel=0.3)
    with pytest.raises(peptally.InputError, match="show in the survey scans"):
        quantified(study, DIMETHYL, set={"tracing.mass_offset": 20, "tracing.mass_tolerance": 5})


@pytest.mark.parametrize("name", ["mass_tolerance", "peak_width", "deuterium_shift"])
def test_given_values_replace_measured_ones(swapped, tmp_path, name):
    study, labels, value = swapped[0], DUPLEX, 7
    if name == "deuterium_shift":  # refused where no label holds deuterium
        labels, value = DIMETHYL, -0.123
        study, _ = analysed(tmp_path / "dimethyl", labels=labels, proteins=15)
    options = {"ids": study.ids[0], "labels": labels, "set": {f"tracing.{name}": value}}
    assert run_facts(peptally.run_multiplex(study.runs[0], out=tmp_path, **options))[name] == value


def test_wrong_labels_are_no_success(swapped, tmp_path):
    study, _ = swapped
    with pytest.raises(peptally.EmptyResultError, match="Check --labels"):
        quantified(study, "[][Lys6,Arg6]", out=tmp_path / "out")
    with pytest.raises(peptally.EmptyResultError, match="contradict the labels"):
        quantified(study, "[Dimethyl0][Dimethyl8]")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["stages"]


def test_what_is_missing_is_asked_for(swapped, tmp_path):
    study, _ = swapped
    with pytest.raises(peptally.SettingsError, match="--labels"):
        quantified(study, None)
    with pytest.raises(peptally.SettingsError, match="--ids"):
        quantified(study, ids=None)
    (tmp_path / "design.tsv").write_text(study.design.read_text().replace("heavy", "medium"))
    with pytest.raises(peptally.InputError, match="Valid names are light, heavy"):
        quantified(study, design=tmp_path / "design.tsv")


@pytest.mark.parametrize("kind", ["input", "output"])
def test_multiplets_stand_in_for_spectra(data, tmp_path, kind):
    path = data / f"openms/multiplex/MultiplexResolver_1_{kind}.consensusXML"
    results = peptally.run_multiplex(path, labels=TRIPLEX, fdr="100%", out=tmp_path)
    rows = results.precursors.filter(pl.col("peptide").str.contains("^AIAC.*LLFGGSR$"))
    assert rows["status"].to_list() == ["measured", "absent", "absent"]
    shifts = (rows["mz"] - rows["mz"][0]) * rows["charge"]
    assert shifts.to_numpy() == pytest.approx(np.array([0, 6.0201, 10.0083]), abs=1e-3)
    assert rows["abundance"][0] == 1.94004e08
    assert peptally.run_quantify(tmp_path).proteins.equals(results.proteins)


def test_the_demo_measures_its_true_ratios(demo):
    rows = [line.split() for line in demo("multiplex")[1].splitlines() if line.startswith("   ")]
    assert len(rows) == 9
    assert all(float(found) == pytest.approx(float(true), rel=0.1) for _, true, found in rows)
