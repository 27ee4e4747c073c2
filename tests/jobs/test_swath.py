"""`run_swath` on small generated studies, against the generator's truth."""

import json
import re
import shutil
import subprocess
import sys
import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import peptally
from peptally.errors import EmptyResultError, InputError, SettingsError
from peptally.jobs.settings import SwathSettings
from peptally.simulate.dia.study import DiaPlan, write_dia_study

SMALL = {"precursors": 600, "windows": 4, "lowest_mz": 550, "gradient": 200, "noise_peaks": 100}
PLAN = DiaPlan(**SMALL, replicates=2)


def generate(folder, **changes):
    return write_dia_study(folder, PLAN.model_copy(update=changes))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def results(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    return peptally.run_swath(
        study.runs, library=study.library, design=study.design, compare="A/B", out=out
    )


def shares(found, truth):
    """Found of what is present, and false of what is found: absent, or at the wrong time."""
    both = found.join(truth, on=["run", "peptide", "charge"], validate="1:1")
    assert both.height == found.height
    correct = both.filter((pl.col("rt") - pl.col("apex")).abs() <= PLAN.peak_width).height
    present = truth.filter(pl.col("run").is_in(found["run"].implode()))["present"].sum()
    return correct / present, 1 - correct / found.height


def command(*arguments):
    words = [sys.executable, "-m", "peptally", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def record(results):
    return json.loads((results.folder / "run.json").read_text())


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.*") if path.name != "run.json"}


def edited_library(study, path, edit):
    edit(pl.read_csv(study.library, separator="\t")).write_csv(path, separator="\t")
    return path


def only(precursors):
    return lambda library: library.filter(pl.col("TransitionGroupId").is_in(precursors.implode()))


def test_finds_most_precursors_and_few_false_ones(study, results):
    found, false = shares(results.precursors, study.precursors)
    assert found > 0.75
    assert false <= 0.015
    assert results.precursors["q_value"].max() <= 0.01
    assert results.warnings == ()


def test_measures_the_ratios_of_the_species(study, results):
    truth = study.proteins.filter("present").drop("log2_ratio").unique("protein_group")
    both = results.comparisons.filter(status="measured").join(truth, on="protein_group")
    error = (pl.col("log2_ratio") - pl.col("sampled_log2_ratio")).abs().median()
    errors = both.group_by("species").agg(error)["log2_ratio"]
    assert both.height > 0.8 * truth.height
    assert len(errors) == 3
    assert errors.mean() < 0.1


def test_records_the_calibration(results):
    for run in record(results)["runs"].values():
        calibration = run["calibration"]
        constant, slope = calibration["ms2_error"]
        assert not calibration["borrowed"]
        assert constant + 700 * slope == pytest.approx(PLAN.mass_offset, abs=1)
        assert calibration["tolerances"]["peak_width"] == pytest.approx(PLAN.peak_width, rel=0.2)


def test_the_command_gives_the_same_bytes_in_any_order_on_one_thread(study, results, tmp_path):
    options = ["--library", study.library, "--design", study.design, "--compare", "A/B"]
    done = command("swath", *study.runs[::-1], *options, "--threads", 1, "--out", tmp_path)
    assert files(tmp_path) == files(results.folder)
    count = results.precursors.n_unique(["peptide", "charge"])
    assert f"Wrote {count} precursors" in done


def test_the_demo_measures_its_true_ratios(demo):
    rows = re.findall(r"^ +\d+ +([\d.]+) +([\d.]+)$", demo("swath")[1], re.M)
    assert [true for true, _ in rows] == ["0.25", "1.00", "2.00"]
    assert all(abs(float(measured) / float(true) - 1) < 0.1 for true, measured in rows)


def test_the_listed_settings_are_the_defaults():
    assert SwathSettings(**tomllib.loads(command("settings", "swath"))) == SwathSettings()


def test_a_folder_is_redone_without_the_spectra(study, results, tmp_path):
    again = peptally.run_quantify(results.folder, out=tmp_path / "again")
    other_inputs = {"report.html": None}  # the page lists those of its own job
    assert files(again.folder) | other_inputs == files(results.folder) | other_inputs
    assert record(again)["runs"] == record(results)["runs"]

    design = pl.read_csv(study.design, separator="\t")
    design.with_columns(pl.col("condition").replace({"A": "B", "B": "A"})).write_csv(
        tmp_path / "swapped.tsv", separator="\t"
    )
    swapped = peptally.run_quantify(again.folder, design=tmp_path / "swapped.tsv", compare="B/A")
    columns = ["protein_group", "log2_ratio"]
    assert_frame_equal(swapped.comparisons[columns], results.comparisons[columns], abs_tol=1e-6)


def test_a_folder_is_redone_only_up_to_the_fdr_of_its_search(results, tmp_path):
    strict = peptally.run_quantify(results.folder, fdr=0.005, out=tmp_path)
    assert strict.precursors["q_value"].max() <= 0.005
    assert strict.precursors.height < results.precursors.height
    assert_frame_equal(peptally.run_quantify(tmp_path, fdr=0.01).precursors, results.precursors)
    with pytest.raises(SettingsError, match="run `peptally swath` again"):
        peptally.run_quantify(results.folder, fdr=0.05)


def test_a_foreign_library_is_an_error(study, tmp_path):
    foreign = generate(tmp_path, seed=2, runs=1).library
    with pytest.raises(EmptyResultError, match="nothing from the sample"):
        peptally.run_swath(study.runs[:2], library=foreign, out=tmp_path / "out")
    with pytest.raises(EmptyResultError, match="nothing from the sample"):
        peptally.run_swath(study.runs[:2], library=foreign, irt=study.anchors)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["stages"]


@pytest.mark.parametrize("size", [12, 36])
def test_a_small_panel_is_found(study, tmp_path, size):
    panel = study.precursors.filter(run="A1").sample(size, seed=1)["precursor"]
    library = edited_library(study, tmp_path / "panel.tsv", only(panel))
    done = peptally.run_swath(study.runs, library=library)
    truth = study.precursors.filter(pl.col("precursor").is_in(panel.implode()))
    share, false = shares(done.precursors, truth)
    assert share > 0.6
    # So few cannot reach 1%: the stated error rate is about one precursor among them.
    assert false <= done.precursors["q_value"].max() + 1e-9 < 2 / size
    assert any("too few precursors to reach" in text for text in done.warnings)


def test_the_methods_of_a_redone_panel_still_name_its_fixed_score(study, tmp_path):
    panel = study.precursors.filter(run="A1").sample(36, seed=1)["precursor"]
    library = edited_library(study, tmp_path / "panel.tsv", only(panel))
    first = peptally.run_swath(study.runs[:2], library=library, out=tmp_path / "first")
    again = peptally.run_quantify(first.folder, out=tmp_path / "again")
    assert "a score with fixed weights" in (again.folder / "report.html").read_text()


def test_standards_calibrate_for_a_panel_too_small_to_do_so(study, tmp_path):
    strong = study.precursors.filter(run="A1").sort("height").tail(3)
    library = edited_library(study, tmp_path / "panel.tsv", only(strong["precursor"]))
    with pytest.raises(EmptyResultError, match="--irt"):
        peptally.run_swath(study.runs[0], library=library)
    done = peptally.run_swath(study.runs[0], library=library, irt=study.anchors, out=tmp_path / "o")
    assert shares(done.precursors, strong) == (1, 0)
    assert record(done)["runs"]["A1"]["calibration"]["on_standards"]


def test_a_database_replaces_the_proteins_of_the_library(study, tmp_path):
    peptides = pl.read_csv(study.library, separator="\t").filter(Decoy=0)["PeptideSequence"]
    entries = (f">P{i} about {one}\n{one}\n" for i, one in enumerate(peptides.unique().sort()))
    (tmp_path / "own.fasta").write_text("".join(entries))
    done = peptally.run_swath(study.runs[0], library=study.library, fasta=tmp_path / "own.fasta")
    assert done.proteins.height > 300
    assert done.proteins["protein_group"].str.contains(r"^P\d+").all()


def test_a_panel_is_found_in_runs_without_noise(tmp_path):
    clean = generate(tmp_path, precursors=24, unlisted=0, noise_peaks=0, runs=2)
    found = peptally.run_swath(clean.runs, library=clean.library).precursors
    share, false = shares(found, clean.precursors)
    assert share > 0.8
    assert false == 0


def test_a_sparse_run_borrows_its_calibration(study, tmp_path):
    sparse = generate(tmp_path, median_height=0.1, runs=2).runs[1]
    runs = [study.runs[0], sparse, study.runs[2]]
    done = peptally.run_swath(runs, library=study.library, out=tmp_path / "out")
    borrowed = {name: run["calibration"]["borrowed"] for name, run in record(done)["runs"].items()}
    assert borrowed == {"A1": False, "A2": False, "B1": True}
    assert any(text.startswith("B1") and "borrows" in text for text in done.warnings)
    assert shares(done.precursors, study.precursors)[1] <= 0.015
    assert done.precursors.filter(run="B1").height < 0.05 * done.precursors.height
    assert peptally.run_quantify(done.folder).warnings == done.warnings


def test_a_blank_of_mostly_empty_spectra_does_not_stop_the_others(study, tmp_path):
    blank = generate(tmp_path, precursors=4, unlisted=0, noise_peaks=0, runs=2).runs[1]
    done = peptally.run_swath([study.runs[0], blank], library=study.library)
    assert done.precursors["run"].unique().to_list() == ["A1"]
    assert any("B1 has only 0 precursors" in text for text in done.warnings)


def test_a_run_without_any_peak_is_named(study, tmp_path):
    empty = generate(tmp_path, median_height=1e-9, noise_peaks=0, runs=2).runs[1]
    with pytest.raises(InputError, match=r"B1\.mzML.*no MS2 spectrum with peaks"):
        peptally.run_swath([study.runs[0], empty], library=study.library)


def test_runs_may_cover_different_stretches_of_the_library(study, tmp_path):
    other = generate(tmp_path, lowest_mz=700, precursors=100, seed=3, runs=2)
    foreign = generate(tmp_path / "foreign", lowest_mz=700, precursors=100, seed=4, runs=1)
    more = pl.read_csv(foreign.library, separator="\t")
    library = edited_library(study, tmp_path / "both.tsv", lambda own: pl.concat([own, more]))
    done = peptally.run_swath([study.runs[0], other.runs[1]], library=library)
    assert shares(done.precursors.filter(run="A1"), study.precursors)[0] > 0.6
    assert any(text.startswith("B1 has only") for text in done.warnings)


@pytest.mark.parametrize("windows", [{"overlap": 10.0}, {"staggered": True, "overlap": 0.0}])
def test_windows_that_overlap_give_one_row_per_precursor(tmp_path, windows):
    study = generate(tmp_path, runs=1, **windows)
    done = peptally.run_swath(study.runs, library=study.library, out=tmp_path / "out")
    found, false = shares(done.precursors, study.precursors)
    assert found > 0.6
    assert false <= 0.02
    assert any("staggered" in note for note in record(done)["notes"]) == ("staggered" in windows)


def test_a_library_without_useful_times_still_works(study, tmp_path):
    library = edited_library(
        study, tmp_path / "flat.tsv", lambda own: own.with_columns(NormalizedRetentionTime=0.0)
    )
    found, false = shares(
        peptally.run_swath(study.runs[:2], library=library).precursors, study.precursors
    )
    assert found > 0.6
    assert false <= 0.02


def test_given_tolerances_replace_the_measured_ones(study, tmp_path):
    given = {"ms2_tolerance": 20, "ms1_tolerance": 9, "rt_tolerance": 30, "peak_width": 8}
    settings = {"search": given}
    done = peptally.run_swath(study.runs[0], library=study.library, set=settings, out=tmp_path)
    tolerances = record(done)["runs"]["A1"]["calibration"]["tolerances"]
    assert [*tolerances.values()] == [20, 9, 30, 8, None]
    assert shares(done.precursors, study.precursors)[0] > 0.6


def test_a_run_can_be_searched_without_its_survey_scans(study):
    done = peptally.run_swath(study.runs[0], library=study.library, set={"search.use_ms1": False})
    assert shares(done.precursors, study.precursors)[0] > 0.6


def test_inputs_that_do_not_fit_are_named(study, tmp_path):
    moved = edited_library(
        study, tmp_path / "moved.tsv", lambda own: own.with_columns(pl.col("PrecursorMz") + 500)
    )
    with pytest.raises(InputError, match=r"A1\.mzML.*4 windows from m/z 549\.5 to 650\.5"):
        peptally.run_swath(study.runs, library=moved)
    with pytest.raises(InputError, match="Several files have the run name 'A1'"):
        peptally.run_swath(
            [study.runs[0], shutil.copy(study.runs[0], tmp_path)], library=study.library
        )
