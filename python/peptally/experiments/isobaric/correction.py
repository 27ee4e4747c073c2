"""Isotope correction of reporter intensities."""

import numpy as np

from peptally import _core
from peptally.arrays import Floats
from peptally.errors import SettingsError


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
