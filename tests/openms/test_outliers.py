import numpy as np
import pytest

from peptally.errors import EmptyResultError, SettingsError
from peptally.openms.swath.calibration.outliers import inliers
from peptally.openms.swath.calibration.settings import CalibrationSettings, RtNormalizationSettings


def anchors(seed, count=40, astray=8):
    random = np.random.default_rng(seed)
    x = random.uniform(0, 3000, count)
    y = x / 30 + random.normal(0, 0.5, count)
    y[:astray] += random.choice([-1, 1], astray) * random.uniform(15, 80, astray)
    return x, y


def kept(x, y, method, min_rsq=0.95, **settings):
    rt = RtNormalizationSettings(outlierMethod=method, **settings)
    return inliers(x, y, 100, CalibrationSettings(min_rsq=min_rsq), rt).tolist()


@pytest.mark.parametrize("method", ["iter_residual", "iter_jackknife"])
@pytest.mark.parametrize("seed", range(8))
def test_same_anchors_as_openms(oms, method, seed):
    x, y = anchors(seed)
    pairs = np.column_stack([x, y]).tolist()
    theirs = oms.MRMRTNormalizer.removeOutliersIterative(pairs, 0.95, 0.6, False, method.encode())
    assert x[kept(x, y, method)].tolist() == [pair[0] for pair in theirs]


@pytest.mark.parametrize("seed", range(4))
def test_ransac_drops_exactly_the_strays(seed):
    assert kept(*anchors(seed, count=60), "ransac") == list(range(8, 60))


def test_chauvenet_tests_the_anchor_that_is_dropped():
    x, y = anchors(0, astray=0)
    y[[0, 20]] += [90, 70]
    assert set(range(40)) - set(kept(x, y, "iter_residual", useIterativeChauvenet=True)) == {0, 20}


def test_chauvenet_spares_mere_scatter():
    x = np.arange(40.0)
    with pytest.raises(EmptyResultError, match=r"40 of 40 .* useIterativeChauvenet"):
        kept(x, x + 5 * (-1) ** x, "iter_residual", useIterativeChauvenet=True)


def test_none_keeps_all():
    assert kept(*anchors(0), "none") == list(range(40))


def test_refusals():
    with pytest.raises(EmptyResultError, match="ransac needs 30"):
        kept(*anchors(0, count=29), "ransac")
    with pytest.raises(SettingsError, match="RANSACSamplingSize is 4"):
        kept(*anchors(0), "ransac", RANSACSamplingSize=4)
    with pytest.raises(EmptyResultError, match="call for 24"):
        kept(*anchors(0, astray=20), "ransac")
    with pytest.raises(EmptyResultError, match="24 of 40"):
        kept(*anchors(0), "iter_jackknife", min_rsq=1)
