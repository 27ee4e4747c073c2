"""How the error of m/z depends on m/z."""

import numpy as np

from peptally.alignment.time_fit import robust_spread
from peptally.arrays import Floats

_FEWEST_IONS = 5


def fit_mass_errors(errors: Floats, widest: float) -> tuple[tuple[float, float], float]:
    """The line through the medians of the outer thirds (Tukey's), and a tolerance around it.

    `errors` has rows of m/z and its error in ppm. The line is its constant and its slope.
    """
    if len(errors) < _FEWEST_IONS:
        return (0.0, 0.0), widest
    mz, ppm = errors[np.argsort(errors[:, 0], kind="stable")].T
    third, slope = len(mz) // 3, 0.0
    if third >= 40 and (run := np.median(mz[-third:]) - np.median(mz[:third])) > 50:
        slope = float((np.median(ppm[-third:]) - np.median(ppm[:third])) / run)
    constant = float(np.median(ppm - slope * mz))
    # Faint peaks stray further than the anchors' do.
    tolerance = 4.5 * robust_spread(ppm - constant - slope * mz) * (1 + 10 / len(mz))
    return (constant, slope), float(np.clip(tolerance, 3.0, widest))
