"""`run_swath` on diaPASEF, and on runs that are kept on disk."""

import json

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.experiments.dia.run import collect_run
from peptally.io.spectra import read_spectra
from peptally.jobs.memory import _cgroup_limits, memory_budget
from peptally.simulate.dia.study import DiaPlan, write_dia_study
from spectra_files import mzml, precursor, spectrum

PLAN = DiaPlan(precursors=900, windows=3, lowest_mz=550, gradient=150, replicates=1, pasef=True)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_dia_study(tmp_path_factory.mktemp("study"), PLAN)


def searched(study, **options):
    return peptally.run_swath(study.runs, **{"library": study.library, **options})


@pytest.fixture(scope="module")
def results(study, tmp_path_factory):
    return searched(study, out=tmp_path_factory.mktemp("results"))


def correct_and_false(results, study):
    both = results.precursors.join(study.precursors, on=["run", "peptide", "charge"])
    correct = both.filter((pl.col("rt") - pl.col("apex")).abs() <= PLAN.peak_width).height
    return correct, 1 - correct / results.precursors.height


def calibration(results):
    runs = json.loads((results.folder / "run.json").read_text())["runs"]
    return next(iter(runs.values()))["calibration"]


def test_mobility_finds_more_at_the_same_error(study, results):
    correct, false = correct_and_false(results, study)
    ignoring, _ = correct_and_false(searched(study, set={"search.use_mobility": False}), study)
    assert false <= 0.015
    assert correct > ignoring


def test_the_mobility_window_is_measured_unless_given(study, results, tmp_path):
    measured = calibration(results)
    start, slope = measured["mobility"]["lines"][1]
    given = pl.read_csv(study.library, separator="\t").unique("TransitionGroupId")
    doubly = study.precursors.filter("present", run="A1", charge=2).join(
        given, left_on="precursor", right_on="TransitionGroupId"
    )
    errors = start + slope * doubly["PrecursorIonMobility"] - doubly["mobility"]
    assert abs(errors.median()) < 0.005 < PLAN.mobility_offset
    assert 3 < measured["tolerances"]["mobility_reach"] / PLAN.library_mobility_error < 7
    narrow = searched(study, set={"search.mobility_tolerance": 0.005}, out=tmp_path)
    assert calibration(narrow)["tolerances"]["mobility_reach"] == 0.005
    assert narrow.precursors.height < 0.9 * results.precursors.height


def test_a_library_without_mobility_gets_an_estimate(study, results, tmp_path):
    library = pl.read_csv(study.library, separator="\t").drop("PrecursorIonMobility")
    library.write_csv(tmp_path / "library.tsv", separator="\t")
    guessed = searched(study, library=tmp_path / "library.tsv")
    assert any("estimated from m/z and charge" in warning for warning in guessed.warnings)
    correct, false = correct_and_false(guessed, study)
    assert false <= 0.015
    assert correct > 0.75 * correct_and_false(results, study)[0]


def test_real_windows_have_their_mobility_limits(data):
    path = data / "format-samples/spectra/diaPASEF.mzML.gz"
    run = collect_run(read_spectra(path, with_mobility=True))
    assert (run.has_mobility, run.windows.height) == (True, 8)
    expected = [(800, 826, 813, 0.918467, 1.637221), (400, 426, 413, 0.601567, 0.916210)]
    assert run.windows[:2].to_numpy() == pytest.approx(np.array(expected), abs=1e-6)


def test_single_mobility_scans_are_refused(study, tmp_path):
    window = [precursor(600, offset=50)]
    scans = [spectrum(i, 2, {300.0: 5.0}, window, rt=i // 10) for i in range(60)]
    with pytest.raises(peptally.InputError, match="combineIonMobilitySpectra"):
        peptally.run_swath(mzml(tmp_path / "scans.mzML", scans), library=study.library)


def test_runs_on_disk_give_the_same_results(study, results, tmp_path):
    cached = searched(study, memory="50M", out=tmp_path)
    notes = json.loads((tmp_path / "run.json").read_text())["notes"]
    assert sum("kept on disk" in note for note in notes) == len(study.runs)
    assert any("give it more memory" in warning for warning in cached.warnings)
    assert cached.precursors.equals(results.precursors)
    assert cached.proteins.equals(results.proteins)


def test_a_cache_that_cannot_be_written_is_named(study, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(peptally.OutputError, match=r"gone.*TMPDIR"):
        searched(study, memory="50M")


@pytest.mark.parametrize(("asked", "size"), [("200M", 200), ("0.25 GiB", 256), (3 << 20, 3)])
def test_memory_has_units(asked, size):
    assert memory_budget(asked) == size << 20


@pytest.mark.parametrize("asked", ["8", "lots", "-1G"])
def test_unclear_memory_is_refused(asked):
    with pytest.raises(peptally.SettingsError, match="as in 8G"):
        memory_budget(asked)


def test_the_limits_of_a_container_count(tmp_path):
    (tmp_path / "own").write_text("3:cpu:/job\n4:memory:/job\n0::/queue/job\n")
    for name, limit in {
        "memory/job/memory.limit_in_bytes": "7",
        "queue/job/memory.max": "max",
        "queue/memory.max": "5\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(limit)
    assert _cgroup_limits(tmp_path / "own", tmp_path) == [7, 5]
