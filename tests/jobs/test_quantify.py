import json

import numpy as np
import polars as pl
import pytest

from peptally import InputError, SettingsError, run_isobaric, run_quantify
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

SAMPLES = [f"{condition}{n}" for condition in ("mock", "low", "high") for n in (1, 2, 3)]


@pytest.fixture(scope="module")
def table():
    """Sixty proteins of four ions. The first ten double at the low dose and again at the high."""
    rng = np.random.default_rng(0)
    protein = np.repeat(np.arange(60), 4)
    log2 = rng.normal(20, 2, (240, 1)) + rng.normal(0, 0.1, (240, 9)) + rng.normal(0, 0.5, 9)
    log2 += np.outer(protein < 10, np.repeat([0, 1, 2], 3))
    values = np.where(rng.random(log2.shape) < 0.1, np.nan, 2**log2)
    peptides = ["".join(rng.choice(list("ADEFGHSTV"), 9)) + "K" for _ in range(120)]
    names = {
        "protein": [f"P{n}" for n in protein],
        "peptide": np.repeat(peptides, 2),
        "charge": [2, 3] * 120,
    }
    return pl.DataFrame(names).hstack(pl.DataFrame(values, SAMPLES).fill_nan(None))


@pytest.fixture
def quantify(table, tmp_path):
    def run(rows=table, samples=SAMPLES, roles=None, **arguments):
        design = [(name, name, name[:-1], (roles or {}).get(name, "sample")) for name in samples]
        columns = ["file", "sample", "condition", "role"]
        pl.DataFrame(design, columns, orient="row").write_csv(tmp_path / "design.csv")
        rows.write_csv(tmp_path / "table.csv")
        return run_quantify(tmp_path / "table.csv", design=tmp_path / "design.csv", **arguments)

    return run


def test_the_known_changes_are_found(quantify):
    found = quantify().comparisons
    changed = pl.col("protein_group").str.contains(r"^P\d$")
    for name, truth in (("low/mock", 1), ("high/mock", 2)):
        rows = found.filter(comparison=name)
        assert rows.filter(changed)["log2_ratio"].to_numpy() == pytest.approx(truth, abs=0.2)
        assert rows.filter(changed)["adj_p_value"].max() < 1e-4
        assert rows.filter(~changed)["log2_ratio"].abs().max() < 0.2


def test_which_conditions_are_compared(quantify):
    def compared(**arguments):
        return quantify(**arguments).comparisons["comparison"].unique(maintain_order=True).to_list()

    assert compared(roles=dict.fromkeys(SAMPLES[6:], "control")) == ["mock/high", "low/high"]
    assert compared(compare=["high/low", "mock/low"]) == ["high/low", "mock/low"]
    with pytest.raises(SettingsError, match="Did you mean 'high'"):
        quantify(compare="hihg/low")


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"preset": "proteome-discoverer"},
        {"set": ["imputation.mode=replicate_based", "roll_up.method=median_polish"]},
        {
            "set": [
                "imputation.mode=low_abundance",
                "roll_up.method=top_n",
                "normalization.mode=total",
            ]
        },
    ],
)
def test_the_order_of_rows_and_samples_changes_nothing(quantify, table, choices):
    first = quantify(compare="high/mock", **choices)
    shuffled = table.sample(fraction=1, shuffle=True, seed=1).select(table.columns[::-1])
    second = quantify(shuffled, SAMPLES[::-1], compare="high/mock", **choices)
    assert second.proteins.columns[3:] == SAMPLES[::-1]
    for name in ("proteins", "peptides", "comparisons", "peptide_comparisons"):
        assert getattr(second, name)[getattr(first, name).columns].equals(getattr(first, name))


def test_imputed_and_one_sided_values_are_flagged(quantify, table, tmp_path):
    gone = pl.when(pl.col("protein") != "P59")
    rows = table.with_columns(gone.then(name).alias(name) for name in SAMPLES[:3])
    row = quantify(rows).comparisons.filter(protein_group="P59").row(0, named=True)
    assert (row["status"], row["n_denominator"]) == ("one-sided", 0)

    imputing = ["imputation.mode=low_abundance"]
    assert quantify(rows, set=imputing).comparisons.equals(quantify(rows).comparisons)
    result = quantify(rows, set=[*imputing, "comparisons.count_imputed=true"], out=tmp_path / "out")
    assert set(result.comparisons.filter(protein_group="P59")["status"]) <= {"imputed", "capped"}
    flags = pl.read_csv(tmp_path / "out/proteins_imputed.tsv", separator="\t")
    assert flags.filter(protein_group="P59")["mock1"].item()


def test_a_folder_keeps_its_design_and_settings_until_they_are_given_anew(quantify, tmp_path):
    first = quantify(out=tmp_path / "a", compare="high/low", set=["roll_up.method=sum"])
    assert run_quantify(tmp_path / "a", out=tmp_path / "a").comparisons.equals(first.comparisons)
    changed = run_quantify(tmp_path / "a", compare="low/high", out=tmp_path / "b")
    assert changed.comparisons["log2_ratio"].to_numpy() == pytest.approx(
        -first.comparisons["log2_ratio"].to_numpy()
    )
    assert (
        json.loads((tmp_path / "b/run.json").read_text())["settings"]["roll_up"]["method"] == "sum"
    )
    with pytest.raises(InputError, match="no results folder"):
        run_quantify(tmp_path)


def test_isobaric_results_are_redone_without_the_spectra(tmp_path):
    plan = IsobaricPlan(scans=900, proteins=130, plexes=2, bridge_channel="126")
    study = write_isobaric_study(tmp_path, plan)
    first = run_isobaric(study.runs, ids=study.ids, design=study.design, out=tmp_path / "a")
    for run in study.runs:
        run.unlink()
    run_quantify(tmp_path / "a", out=tmp_path / "b")
    for path in (tmp_path / "a").glob("*.*"):
        if path.suffix not in (".json", ".html"):  # which list their own job's inputs
            assert path.read_bytes() == (tmp_path / "b" / path.name).read_bytes(), path.name
    assert run_quantify(tmp_path / "a", fdr=0.2).psms.height > first.psms.height

    truth = study.proteins.select("protein_group", "treated/control").unique()
    both = first.comparisons.filter(status="measured").join(truth, on="protein_group")
    assert (both["log2_ratio"] - both["treated/control"]).abs().median() < 0.1
    design = pl.read_csv(study.design, separator="\t", infer_schema=False)
    design.filter((pl.col("role") != "bridge") | (pl.col("plex") == "1")).write_csv(
        tmp_path / "d.csv"
    )
    with pytest.raises(InputError, match="plex 2 has no bridge"):
        run_quantify(tmp_path / "a", design=tmp_path / "d.csv")


def test_the_mztab_can_be_left_out(tmp_path):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=600))
    first = run_isobaric(study.runs, ids=study.ids, out=tmp_path / "a")
    again = run_quantify(first.folder, out=tmp_path / "b", set={"exports.mztab": False})
    for results, written in ((first, True), (again, False)):
        assert (results.folder / "results.mzTab").exists() == written


def test_empty_channels_are_not_lifted_without_a_design(tmp_path):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=600, empty_channels=("128N",)))
    samples = run_isobaric(study.runs, ids=study.ids).samples
    assert samples.filter(channel="128N")["normalization_factor"].item() == 1
    assert samples["normalization_factor"].max() < 1.5


def test_the_database_gives_coverage_for_the_razor_rule(tmp_path):
    rows = "AAAAK\t\tA\t1\t1\nCCCCK\t\tB\t2\t2\nDDDDK\t\tA; B\t4\t4\n"
    header = "Sequence\tModifications\tMaster Protein Accessions"
    header += "\tAbundance: F1: Sample\tAbundance: F2: Sample\n"
    (tmp_path / "pd.txt").write_text(header + rows)
    (tmp_path / "db.fasta").write_text(">sp|A|X\nAAAAKDDDDK\n>sp|B|Y\nCCCCKDDDDKEEEEEEEE\n")
    for fasta, expected in ((None, [5, 2]), (tmp_path / "db.fasta", [1, 6])):
        result = run_quantify(tmp_path / "pd.txt", preset="proteome-discoverer", fasta=fasta)
        assert result.proteins[:, 3].to_list() == expected
