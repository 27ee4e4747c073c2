import numpy as np
import polars as pl
import pytest
from numpy.polynomial.polynomial import polyval

from peptally import journal
from peptally.errors import InputError
from peptally.openms.swath.calibration.mz_correction import fit_correction


def errors(mz, ppm, weights):
    true = mz * (1 - ppm / 1e6)
    return pl.DataFrame({"mz": mz, "theo_mz": true, "diff_ppm": ppm, "log_intensity": weights})


@pytest.mark.parametrize(
    "function", ["regression", "quadratic_regression", "quadratic_regression_delta_ppm"]
)
def test_a_weight_counts_like_so_many_repeats(function):
    random = np.random.default_rng(0)
    mz, ppm = random.uniform(300, 1200, 20), random.normal(5, 3, 20)
    weights = random.integers(1, 20, 20)
    weighted = fit_correction(errors(mz, ppm, weights), f"weighted_{function}")
    plain = "unweighted_regression" if function == "regression" else function
    repeated = fit_correction(errors(mz.repeat(weights), ppm.repeat(weights), 1), plain)
    np.testing.assert_allclose(polyval(mz, weighted), polyval(mz, repeated), rtol=1e-12)


def test_two_fragments_correct_nothing():
    with journal.recording() as said:
        assert fit_correction(errors(np.array([4e2, 5e2]), 5, 9), "quadratic_regression") is None
    assert "signal for 2" in said.warnings[0]


def test_wild_parabola_is_refused():
    wild = errors(np.array([500, 501, 502.0]), np.array([20, -20, 20]), 9)
    with pytest.raises(InputError, match="reverse the order"):
        fit_correction(wild, "quadratic_regression")
