import numpy as np
import pytest
from scipy.optimize import nnls

from peptally.errors import SettingsError
from peptally.experiments.isobaric.correction import correct_impurities


@pytest.mark.parametrize("channels", [1, 4, 11, 18, 35])
@pytest.mark.parametrize("shape", ["impurities", "dense", "signed"])
def test_equals_scipy(channels, shape):
    rng = np.random.default_rng(channels)
    for _ in range(5):
        matrix = {
            "impurities": np.eye(channels) + 0.1 * rng.random((channels, channels)) ** 8,
            "dense": rng.random((channels, channels)),
            "signed": rng.normal(size=(channels + 3, channels)),
        }[shape]
        observed = rng.lognormal(8, 2, (40, len(matrix))) * (rng.random((40, len(matrix))) > 0.3)
        observed[0] = 0
        for row, ours in zip(observed, correct_impurities(observed, matrix), strict=True):
            expected = nnls(matrix, row, maxiter=10_000)[0]
            np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-8 * row.max())


def test_a_singular_matrix_is_refused():
    with pytest.raises(SettingsError, match="singular"):
        correct_impurities(np.ones((1, 2)), np.ones((2, 2)))
