import subprocess
from typing import get_args

import numpy as np
import polars as pl
import pytest

from anchor_runs import true_time, write_study
from peptally import journal
from peptally.errors import EmptyResultError
from peptally.io.libraries.formats import read_library
from peptally.io.parameters.trafoxml import read_trafoxml
from peptally.model.transformation import Transformation
from peptally.openms.swath.calibration.fitting import calibrate, calibrate_from_pairs
from peptally.openms.swath.calibration.settings import (
    CalibrationSettings,
    MzCorrectionFunction,
    RtNormalizationSettings,
    WindowSettings,
)
from peptally.openms.swath.inputs import load_run
from peptally.openms.swath.settings import OPENMS_EXTRACTION, OPENMS_SCORING


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("straight"))


@pytest.fixture(scope="module")
def bent(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("bent"), bend=80)


def load(path):
    return load_run([path], False, None, WindowSettings(), False, True)


def calibrated(run, anchors, nonlinear=None, rt=None, **settings):
    return calibrate(
        run,
        anchors,
        nonlinear,
        settings=CalibrationSettings(**settings),
        rt=RtNormalizationSettings(**(rt or {})),
        windows=WindowSettings(),
        extraction=OPENMS_EXTRACTION,
        scoring=OPENMS_SCORING,
    )


def study(folder):
    return load(folder / "run.mzML"), read_library(folder / "anchors.tsv")


def assert_same_pairs(ours, theirs):
    np.testing.assert_allclose(ours.library_times, theirs.library_times, atol=1e-9)
    np.testing.assert_allclose(ours.run_times, theirs.run_times, rtol=1e-6)


def test_real_run_gives_the_expected_transformation(data):
    stem = data / "openms/swath/OpenSwathWorkflow_21"
    run, anchors = stem.with_name(f"{stem.name}_input.mzML"), f"{stem.name}_input.irt.TraML"
    ours = calibrated(load(run), read_library(stem.with_name(anchors))).transformation
    assert_same_pairs(ours, read_trafoxml(stem.with_name(f"{stem.name}_output.trafoXML")))
    assert ours.parameters["slope"] == pytest.approx(1.00420902693575, rel=1e-6)
    assert ours.parameters["intercept"] == pytest.approx(-11.4372062523721, rel=1e-6)


def openswath(peer, folder, out, *options):
    command = [peer("OpenSwathWorkflow"), "-in", folder / "run.mzML", "-out_tsv", "out.tsv"]
    command += ["-tr", folder / "anchors.tsv", "-tr_irt", folder / "anchors.tsv"]
    command += ["-irt_mz_extraction_window", "50", "-irt_mz_extraction_window_unit", "ppm"]
    subprocess.run([*command, *options], cwd=out, check=True, capture_output=True, timeout=120)


@pytest.mark.parametrize(
    "rt", [{}, {"outlierMethod": "iter_jackknife"}, {"estimateBestPeptides": True}], ids=str
)
def test_anchors_are_those_of_openswath(straight, peer, tmp_path, rt):
    options = ["-Debugging:irt_trafo", "out.trafoXML"]
    for name, value in rt.items():
        options += [f"-RTNormalization:{name}", *([] if value is True else [value])]
    openswath(peer, straight, tmp_path, *options)
    ours = calibrated(*study(straight), rt=rt).transformation
    assert_same_pairs(ours, read_trafoxml(tmp_path / "out.trafoXML"))


def test_second_pass_and_mz_errors_are_those_of_openswath(bent, peer, tmp_path):
    options = ["-tr_irt_nonlinear", bent / "anchors.tsv", "-Calibration:debug_mz_file", "mz.tsv"]
    options += ["-RTNormalization:alignmentMethod", "lowess", "-RTNormalization:lowess:span", "0.2"]
    openswath(peer, bent, tmp_path, *options, "-mz_correction_function", "weighted_regression")
    run, anchors = study(bent)
    rt = {"alignmentMethod": "lowess", "lowess": {"span": 0.2}}
    ours = calibrated(run, anchors, anchors, rt=rt)
    groups = pl.read_csv(tmp_path / "out.tsv", separator="\t", columns=["RT", "norm_RT"])
    normalised = ours.scales.to_library(groups["RT"].to_numpy())
    np.testing.assert_allclose(normalised, groups["norm_RT"], atol=1e-4)
    errors = pl.read_csv(tmp_path / "mz.tsv", separator="\t", columns=ours.mz_errors.columns)
    np.testing.assert_allclose(ours.mz_errors.sort("mz"), errors.sort("mz"), rtol=1e-6)


def test_ransac_finds_the_true_line(straight):
    result = calibrated(*study(straight), rt={"outlierMethod": "ransac"})
    grid = np.linspace(0, 100, 11)
    assert len(result.transformation.run_times) == 53
    np.testing.assert_allclose(result.scales.to_run(grid), true_time(grid, 0), atol=2)
    assert sum(library.assays.height for library, _ in result.chromatograms) == 60
    assert sum(len(traces.offsets) - 1 for _, traces in result.chromatograms) == 240


@pytest.mark.parametrize("method", ["lowess", "b_spline"])
def test_second_library_follows_a_bent_gradient(bent, method):
    run, anchors = study(bent)
    first, grid = anchors.take(np.arange(0, 60, 6)), np.linspace(0, 100, 21)
    rt = {"alignmentMethod": method, "lowess": {"span": 0.2}}
    result = calibrated(run, first, anchors, rt=rt, min_rsq=0.98)
    assert np.abs(result.scales.to_run(grid) - true_time(grid, 80)).max() < 5
    assert result.transformation.model == method


@pytest.mark.parametrize("function", get_args(MzCorrectionFunction)[1:])
def test_mz_error_is_taken_out_of_every_map(straight, function):
    run, anchors = study(straight)
    before = calibrated(run, anchors, mz_correction_function=function).mz_errors["diff_ppm"]
    after = calibrated(run, anchors).mz_errors["diff_ppm"]
    straight_in_mz = function in ("unweighted_regression", "weighted_regression")
    assert before.min() > 6
    assert after.abs().max() < (5 if straight_in_mz else 0.01)
    survey = run.ms1.integrate([[0, 500, 0.1]])[1][0]
    assert (500 - survey) / 500e-6 == pytest.approx(9, abs=1 if straight_in_mz else 0.01)


@pytest.mark.parametrize(
    ("rt", "settings", "words"),
    [
        ({}, {"irt_mz_extraction_window": 1}, "no peak .* irt_mz_extraction_window"),
        ({}, {"min_coverage": 1}, "59 of 59 .* min_rsq = 0.95.* min_coverage = 1"),
        ({"estimateBestPeptides": True, "OverallQualityCutoff": 50}, {}, "Cutoff = 50"),
        ({"estimateBestPeptides": True, "MinPeptidesPerBin": 7}, {}, "MinBinsFilled is 8"),
    ],
)
def test_refusals_name_the_option(straight, rt, settings, words):
    with pytest.raises(EmptyResultError, match=words):
        calibrated(*study(straight), rt=rt, **settings)


def test_line_without_pairs_is_inverted():
    line = Transformation("linear", {"slope": 0.5, "intercept": -10.0}, np.empty(0), np.empty(0))
    scales = calibrate_from_pairs(line, RtNormalizationSettings()).scales
    assert scales.to_library(np.array([100.0])) == 40
    assert scales.to_run(np.array([40.0])) == 100


def test_correction_without_anchors_is_not_passed_over(straight):
    with journal.recording() as said:
        result = calibrated(study(straight)[0], None, mz_correction_function="weighted_regression")
    assert "m/z is not corrected" in said.warnings[0]
    assert result.scales.to_run(np.array([7.0])) == 7
