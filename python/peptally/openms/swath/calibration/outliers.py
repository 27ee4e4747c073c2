"""Which anchors agree with a straight line from a run's time x to the library's y."""

import math

import numpy as np

from peptally.arrays import Floats, Ints
from peptally.errors import EmptyResultError, SettingsError
from peptally.openms.swath.calibration.rt_models import fit_line
from peptally.openms.swath.calibration.settings import CalibrationSettings, RtNormalizationSettings

_RANSAC_LEAST_PAIRS = 30
_RANSAC_LEAST_SAMPLE = 5
_RANSAC_SEED = 0


def inliers(
    x: Floats,
    y: Floats,
    library_range: float,
    limits: CalibrationSettings,
    settings: RtNormalizationSettings,
) -> Ints:
    """The ascending rows that are kept. `library_range` spans all anchors, found or not."""
    method = settings.outlierMethod
    needed = {"none": 2, "ransac": _RANSAC_LEAST_PAIRS}.get(method, 3)
    if len(x) < needed:
        raise EmptyResultError(
            f"Calibration found {len(x)} anchor(s), but outlierMethod {method} needs {needed}. "
            "Give more anchors, widen irt_mz_extraction_window, or choose another outlierMethod."
        )
    if method == "none":
        return np.arange(len(x))
    if method == "ransac":
        return _ransac(x, y, library_range, limits, settings)
    return _one_by_one(x, y, limits, settings)


def r_squared(x: Floats, y: Floats) -> float:
    dx, dy = x - x.mean(), y - y.mean()
    return float((dx * dy).sum() ** 2 / ((dx * dx).sum() * (dy * dy).sum() or np.inf))


def _residuals(x: Floats, y: Floats, fitted: Ints) -> Floats:
    """The distance of every pair from the line through the `fitted` ones."""
    slope, intercept = fit_line(x[fitted], y[fitted])
    return np.abs(y - (intercept + slope * x))


def _one_by_one(
    x: Floats, y: Floats, limits: CalibrationSettings, settings: RtNormalizationSettings
) -> Ints:
    kept = np.arange(len(x))
    while (reached := r_squared(x[kept], y[kept])) < limits.min_rsq:
        if len(kept) - 1 < max(limits.min_coverage * len(x), 2):
            why = f"Dropping more would leave less than min_coverage = {limits.min_coverage:g}."
            raise _poor_fit(reached, len(kept), len(x), limits, why)
        residuals = _residuals(x, y, kept)
        if settings.outlierMethod == "iter_jackknife":
            worst = _r_squared_without_each(x[kept], y[kept]).argmax()
        else:
            worst = residuals[kept].argmax()
        if settings.useIterativeChauvenet and not _chauvenet(residuals, kept[worst]):
            why = "The next one is no outlier by the criterion of useIterativeChauvenet."
            raise _poor_fit(reached, len(kept), len(x), limits, why)
        kept = np.delete(kept, worst)
    return kept


def _r_squared_without_each(x: Floats, y: Floats) -> Floats:
    """Leaving out pair i takes n/(n − 1)·aᵢbᵢ off each sum Σab of centred values."""
    dx, dy, share = x - x.mean(), y - y.mean(), len(x) / (len(x) - 1)
    xx, yy, xy = (terms.sum() - share * terms for terms in (dx * dx, dy * dy, dx * dy))
    varied = (xx > 1e-12 * xx.max()) & (yy > 1e-12 * yy.max())
    # Rounded, so that noise in the last digits does not decide a tie.
    result: Floats = np.divide(xy * xy, xx * yy, out=np.zeros(len(x)), where=varied).round(13)
    return result


def _chauvenet(residuals: Floats, row: int) -> bool:
    """Whether erfc(|r − mean| / (sd·√2)) < 1/(2n)."""
    z = abs(residuals[row] - residuals.mean()) / (residuals.std() or np.inf)
    return math.erfc(z / math.sqrt(2)) < 1 / (2 * len(residuals))


def _ransac(
    x: Floats,
    y: Floats,
    library_range: float,
    limits: CalibrationSettings,
    settings: RtNormalizationSettings,
) -> Ints:
    """The most anchors near the line through a random sample, whose own must be near it too."""
    size, percent = settings.RANSACSamplingSize, settings.RANSACMaxPercentRTThreshold
    if not _RANSAC_LEAST_SAMPLE <= size < len(x):
        raise SettingsError(
            f"RANSACSamplingSize is {size}, but must be at least {_RANSAC_LEAST_SAMPLE} and less "
            f"than the {len(x)} anchors found."
        )
    needed = max(math.ceil(limits.min_coverage * len(x)), size)
    random = np.random.default_rng(_RANSAC_SEED)
    best, least_error = np.arange(0), np.inf
    for _ in range(settings.RANSACMaxIterations):
        sample = random.choice(len(x), size, replace=False)
        rows = np.flatnonzero(_residuals(x, y, sample) < percent / 100 * library_range)
        if len(rows) >= max(len(best), 2):
            error = (_residuals(x, y, rows)[rows] ** 2).sum()
            if len(rows) > len(best) or error < least_error:
                best, least_error = rows, error
    if len(best) < needed:
        raise EmptyResultError(
            f"Calibration failed: at most {len(best)} of {len(x)} anchors lie within "
            f"RANSACMaxPercentRTThreshold = {percent:g}% of a line, but min_coverage = "
            f"{limits.min_coverage:g} and RANSACSamplingSize = {size} call for {needed}."
        )
    if (reached := r_squared(x[best], y[best])) < limits.min_rsq:
        why = f"They are those within RANSACMaxPercentRTThreshold = {percent:g}% of a line."
        raise _poor_fit(reached, len(best), len(x), limits, why)
    return best


def _poor_fit(
    reached: float, kept: int, found: int, limits: CalibrationSettings, why: str
) -> EmptyResultError:
    return EmptyResultError(
        f"Calibration failed: {kept} of {found} anchors reach R² = {reached:.4f}, below min_rsq = "
        f"{limits.min_rsq:g}. {why} Check that the anchors are in the sample; if only some are, "
        "set estimateBestPeptides."
    )


def check_coverage(y: Floats, library: Floats, settings: RtNormalizationSettings) -> None:
    """The anchors kept, at `y`, must be spread over the times of the whole anchor `library`."""
    bins, start, end = settings.NrRTBins, library.min(), library.max()
    place = ((y - start) / ((end - start) or np.inf) * bins).astype(np.int64).clip(0, bins - 1)
    filled = (np.bincount(place, minlength=bins) >= settings.MinPeptidesPerBin).sum()
    if filled < settings.MinBinsFilled:
        raise EmptyResultError(
            f"Calibration failed: the {len(y)} anchors kept fill {filled} of NrRTBins = {bins} "
            f"bins between {start:g} and {end:g} with MinPeptidesPerBin = "
            f"{settings.MinPeptidesPerBin}, but MinBinsFilled is {settings.MinBinsFilled}. Give "
            "anchors for the whole gradient, or lower MinBinsFilled or OverallQualityCutoff."
        )
