"""A run's m/z error, measured at the anchors, and the polynomial that takes it out."""

import numpy as np
import polars as pl
from numpy.polynomial import Polynomial

from peptally import journal
from peptally.arrays import Floats
from peptally.errors import InputError
from peptally.openms.swath.calibration.settings import MzCorrectionFunction

_LEAST_FRAGMENTS = 3
_HIGHEST_MZ = 10_000


def mz_errors(ions: pl.DataFrame) -> pl.DataFrame:
    """Per measured ion with signal: `mz` as seen, `theo_mz`, `diff_ppm`, `log_intensity`, `RT`."""
    seen, true = pl.col("seen_mz"), pl.col("mz")
    return ions.filter(pl.col("seen") > 0).select(
        mz=seen,
        theo_mz=true,
        diff_ppm=1e6 * (seen - true) / seen,
        log_intensity=pl.col("seen").log(2),
        RT="rt",
    )


def fit_correction(errors: pl.DataFrame, function: MzCorrectionFunction) -> Floats | None:
    """The corrected m/z as a polynomial of the observed one, from the constant term up.

    A fit P to the error in ppm corrects x to x·(1 − P(x)/10⁶), and one to the m/z to P(x).
    """
    if function == "none":
        return None
    if function.startswith("weighted"):
        errors = errors.filter(pl.col("log_intensity") > 0)  # a weight cannot be negative
    if (distinct := errors["theo_mz"].n_unique()) < _LEAST_FRAGMENTS:
        journal.warn(
            f"m/z is not corrected: that takes {_LEAST_FRAGMENTS} different fragments, and the "
            f"anchors have signal for {distinct}. Give more, or widen irt_mz_extraction_window."
        )
        return None
    observed, true, ppm, weights = (
        errors[name].to_numpy() for name in ("mz", "theo_mz", "diff_ppm", "log_intensity")
    )
    in_ppm = function.endswith("delta_ppm")
    fit = Polynomial.fit(
        observed,
        ppm if in_ppm else true,
        2 if "quadratic" in function else 1,
        w=np.sqrt(weights) if function.startswith("weighted") else None,
    ).convert()
    correct = Polynomial([0, 1]) * (1 - fit / 1e6) if in_ppm else fit
    if (np.diff(correct(np.arange(_HIGHEST_MZ))) <= 0).any():
        raise InputError(
            f"The m/z correction fitted to {errors.height} fragments between {true.min():.1f} and "
            f"{true.max():.1f} would reverse the order of peaks. Give anchors over a wider m/z "
            "range, or choose a linear mz_correction_function."
        )
    left = 1e6 * (correct(observed) - true) / observed
    journal.note(
        f"m/z is corrected from {errors.height} fragments, whose median absolute error goes from "
        f"{np.median(np.abs(ppm)):.2f} to {np.median(np.abs(left)):.2f} ppm."
    )
    return np.asarray(correct.coef, dtype=np.float64)
