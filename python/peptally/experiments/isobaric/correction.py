"""Isotope correction and normalisation of reporter intensities."""

import numpy as np

from peptally import _core, journal
from peptally.arrays import Floats
from peptally.errors import EmptyResultError, SettingsError


def correct_impurities(intensity: Floats, matrix: Floats) -> Floats:
    """For each row b of scans by channels, the x ≥ 0 that minimises ‖Mx − b‖₂."""
    observed = np.ascontiguousarray(intensity, dtype=np.float64)
    if np.array_equal(matrix, np.eye(observed.shape[1])):
        return observed.copy()
    try:
        solved = _core.solve_nnls(np.ascontiguousarray(matrix, dtype=np.float64), observed)
    except ValueError as error:
        raise SettingsError(
            f"The impurities cannot be corrected: {error}. Check the certificate's values."
        ) from None
    return solved.reshape(len(observed), matrix.shape[1])


def normalize_to_reference(intensity: Floats, reference: int, reference_to_one: bool) -> Floats:
    """Divide each channel by the upper median of its ratios to the reference channel.

    0/0 is left out and x/0 counts as infinite. A channel whose median is 0 or undefined is mostly
    empty, and stays as it is.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.sort(intensity / intensity[:, [reference]], axis=0)  # NaN sorts last
    middle = np.count_nonzero(~np.isnan(ratios), axis=0) // 2
    factors = ratios[middle, np.arange(intensity.shape[1])]
    if np.isinf(factors).any() or np.isnan(factors[reference]):
        raise EmptyResultError(
            "The reference channel is empty in most scans, so the other channels cannot be "
            "normalised to it. Choose another reference channel, or turn normalization off."
        )
    if not (factors > 0).all():
        journal.warn("A channel is empty in most scans, so it is left as it is, not normalised.")
    normalized: Floats = intensity / np.where(factors > 0, factors, 1.0)
    if reference_to_one:
        normalized[:, reference] = 1.0
    return normalized
