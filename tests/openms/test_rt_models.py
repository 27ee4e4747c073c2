import numpy as np
import pytest

from peptally import journal
from peptally.errors import InputError
from peptally.io.parameters.trafoxml import write_trafoxml
from peptally.openms.swath.calibration.rt_models import describe, fit_scales
from peptally.openms.swath.calibration.settings import RtNormalizationSettings


def model(method, **parameters):
    return RtNormalizationSettings(alignmentMethod=method, **parameters)


@pytest.mark.parametrize("count", [24, 101, 1000])
@pytest.mark.parametrize(
    "settings",
    [
        model("linear"),
        model("interpolated"),
        model("lowess"),
        model("lowess", lowess={"span": 0.667}),
        model("b_spline"),
        model("b_spline", b_spline={"num_nodes": 8}),
    ],
    ids=lambda settings: settings.alignmentMethod,
)
def test_openms_reads_the_file_and_fits_the_same_curves(oms, tmp_path, settings, count):
    random = np.random.default_rng(count)
    x = random.uniform(0, 3000, count).round()
    y = x / 30 + 5 * np.sin(x / 500) + random.standard_t(2, count)
    scales = fit_scales(x, y, settings)
    path = tmp_path / "a.trafoXML"
    for curve, source, target in ((scales.to_library, x, y), (scales.to_run, y, x)):
        write_trafoxml(path, describe(source, target, scales, settings))
        theirs = oms.TransformationDescription()
        oms.TransformationXMLFile().load(str(path), theirs, True)
        grid = source.min() + np.ptp(source) * np.linspace(-0.1, 1.1, 200)
        expected = [theirs.apply(value) for value in grid]
        np.testing.assert_allclose(curve(grid), expected, atol=1e-5 * np.ptp(expected))


def test_single_pair_is_a_shift():
    scales = fit_scales(np.array([10.0]), np.array([4.0]), model("linear"))
    assert scales.to_library(np.array([20.0])) == 14


@pytest.mark.parametrize("nodes", [0, 2, 5, 40])
def test_spline_keeps_a_line_where_nodes_have_no_anchors(nodes):
    x, grid = np.array([0.0, 10, 20, 990, 1000]), np.linspace(-50, 1050, 50)
    scales = fit_scales(x, x / 1000, model("b_spline", b_spline={"num_nodes": nodes}))
    np.testing.assert_allclose(scales.to_run(grid / 1000), grid, atol=1e-4)


def test_lowess_of_three_neighbours_passes_through_the_anchors():
    x = np.array([3.1, 170.7, 460.3, 610.9, 997.7])
    scales = fit_scales(x, np.sqrt(x), model("lowess", lowess={"span": 0.667}))
    np.testing.assert_allclose(scales.to_library(x), np.sqrt(x))


@pytest.mark.parametrize("method", ["linear", "interpolated", "lowess", "b_spline"])
def test_equal_times_are_refused(method):
    with pytest.raises(InputError, match="3 pairs have 1"):
        fit_scales(np.arange(3.0), np.ones(3), model(method))


def test_curve_that_turns_back_is_reported():
    with journal.recording() as said:
        fit_scales(np.array([0.0, 500, 200, 900]), np.arange(4.0), model("interpolated"))
    assert "runs backwards" in said.warnings[0]
