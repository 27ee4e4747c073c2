"""Linear intensities from a table's values, which may be logarithms."""

from pathlib import Path

import numpy as np

from peptally import journal
from peptally.arrays import Floats
from peptally.errors import file_error

_LINEAR_ABOVE = 45  # no log2 intensity is as high
_LARGEST_LOG2 = 200
# Logarithms of intensities lie above this, and ratios and their logarithms below it.
_RATIOS_BELOW = 2.5


def linear(path: Path, values: Floats, scale: str) -> Floats:
    """With zero as missing, except among logarithms of ratios, where it means no change."""
    if scale == "log2 or linear":
        scale = "log2" if _are_logarithms(values, known=True) else "linear"
    elif scale == "auto" and _are_logarithms(values, known=False):
        raise file_error(
            path,
            f"half of the intensities are below {np.median(_measured(values)):.3g}: these look "
            "like logarithms. Say what they are with --set table.scale=log2, log10 or linear.",
        )
    if scale in ("auto", "linear"):
        values[values == 0] = np.nan
        return values
    measured = _measured(values)
    if len(measured) and np.median(measured) > _RATIOS_BELOW:
        values[values == 0] = np.nan
    exponents = values * (1 if scale == "log2" else np.log2(10))
    if (np.abs(exponents) > _LARGEST_LOG2).any():
        raise file_error(
            path,
            f"it holds values up to {np.abs(measured).max():.3g}, which are no {scale} "
            "intensities. If they are linear, say so with --set table.scale=linear.",
        )
    journal.note(f"{path.name}: the values are taken as {scale}.")
    np.exp2(exponents, out=values)
    return values


def _measured(values: Floats) -> Floats:
    measured: Floats = values[np.isfinite(values) & (values != 0)]
    return measured


def _are_logarithms(values: Floats, known: bool) -> bool:
    """98% of logarithms are at most 45, and over 5% are negative or their median is above 2.5.

    Counts are as small, but whole.
    """
    high = np.count_nonzero(values > _LINEAR_ABOVE)
    if high > 0.02 * values.size:
        return False
    measured = _measured(values)
    if len(measured) < (1 if known else 8) or high > 0.02 * len(measured):
        return False
    if (measured < 0).mean() > (0 if known else 0.05):
        return True
    are_counts = not known and (measured * 2 % 1 == 0).mean() > 0.9
    return bool(np.median(measured) > _RATIOS_BELOW and not are_counts)
