"""False calls and power under the default settings, in designs that trip up limma."""

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.errors import SettingsError
from peptally.model.reporter_gaps import with_gaps_filled
from peptally.simulate.designed_tables import SCENARIOS


@pytest.fixture
def analysed(tmp_path):
    def run(name, seed=0, **options):
        study = SCENARIOS[name](seed, 1500)
        table, design = study.write(tmp_path)
        given = {"compare": "B/A", "design": design} | study.options | options
        return study, peptally.run_quantify(table, **given)

    return run


def shares(study, results):
    false, true, changed = study.score(results.comparisons)
    return false / max(false + true, 1), true / changed


@pytest.mark.parametrize("name", sorted(SCENARIOS.keys() - {"pull-down"}))
def test_few_calls_are_false_and_most_changes_are_found(analysed, name):
    study, results = analysed(name)
    false, power = shares(study, results)
    # One study has some 130 calls, so its share of false ones scatters by 0.02.
    assert false <= 0.1
    assert power >= 0.6
    assert not [warning for warning in results.warnings if "swapped" in warning]
    assert any("injections" in warning for warning in results.warnings) == (name == "injections")


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("unbalanced batch", "find_nuisances"),
        ("injections", "find_nuisances"),
        ("noisy minority", "weights"),
    ],
)
def test_without_its_remedy_a_design_gives_false_calls(analysed, name, setting):
    study, results = analysed(name, set={f"comparisons.{setting}": False})
    assert shares(study, results)[0] > 0.25
    if name == "unbalanced batch":
        assert any("'batch' explains" in warning for warning in results.warnings)


def test_the_summary_names_a_degraded_sample(analysed):
    assert "Weighted down for noise: B3." in analysed("degraded sample")[1].summary[0]


def test_a_pull_down_needs_a_choice(analysed):
    with pytest.raises(SettingsError, match=r"shift B/A by \d\.\d-fold.*normalization.mode=none"):
        analysed("pull-down")
    assert shares(*analysed("pull-down", set=["normalization.mode=none"]))[1] > 0.9


def test_an_abundant_protein_is_called_for_being_absent_and_a_faint_one_is_not(analysed):
    results = analysed("absent")[1]
    rows = results.comparisons.filter(status="one-sided").join(results.proteins, "protein_group")
    level = rows.select(pl.max_horizontal("^[AB].$").log(2)).to_series()
    assert rows.filter(level > 21)["p_value"].max() < 1e-3
    assert rows.filter(level < 16)["p_value"].median() > 0.05
    once = rows.filter(pl.col("n_numerator") + pl.col("n_denominator") == 1)
    assert once["p_value"].min() > 0.5
    bound = rows.select(pl.coalesce("ci_low", -pl.col("ci_high"))).to_series()
    assert bound.filter(level > 23).min() > 3
    assert "Present on one side only" in results.summary[0]
    anywhere = analysed("absent", compare="any")[1].comparisons.filter(status="one-sided")
    assert anywhere["p_value"].sort().to_list() == pytest.approx(rows["p_value"].sort().to_list())


def test_disagreeing_peptides_curb_false_calls_in_a_real_mixture(data, tmp_path):
    names = [f"{side}{n}" for side in "AB" for n in "123"]
    design = pl.DataFrame({"file": names, "sample": names, "condition": list("AAABBB")})
    design.write_csv(tmp_path / "design.csv")
    table = data / "lfqbench-hye124/Spectronaut_TTOF6600_64w_peptides.tsv.gz"

    def false_share(used):
        chosen = {"comparisons.peptide_variance": used}
        found = peptally.run_quantify(table, design=tmp_path / "design.csv", set=chosen).comparisons
        called = found.filter(pl.col("adj_p_value") < 0.05)["protein_group"]
        assert len(called) > 300
        return called.str.contains("HUMAN").mean()

    assert false_share(True) < 0.05 < 0.08 < false_share(False)


def test_a_missing_reporter_is_no_zero():
    nan = np.nan
    reporters = np.array([[10, 20, 30], [100, nan, 300], [5, 5, nan], [7, 7, nan]])
    filled = with_gaps_filled(reporters, np.array([0, 0, 1, 1]))
    np.testing.assert_allclose(filled, [[10, 20, 30], [100, 200, 300], *reporters[2:]], rtol=1e-4)
    # A channel that the strong spectra lack is weak, whatever one faint spectrum says.
    knocked_out = np.array([[900, nan], [800, nan], [9, 9], *[[9, 9]] * 9])
    assert with_gaps_filled(knocked_out, np.array([0, 0, 0, *range(1, 10)]))[:2, 1].max() == 9
