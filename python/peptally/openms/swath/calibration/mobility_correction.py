"""A run's ion mobilities, measured at the anchors, and the line that takes a library's to them."""

from dataclasses import replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError, InputError
from peptally.model.library import Library
from peptally.openms.swath.calibration.rt_models import fit_line


def mobility_pairs(ions: pl.DataFrame) -> pl.DataFrame:
    """Per measured ion with both values: `mz`, `im` as seen, `theo_im`, `RT`, `intensity`."""
    pairs = ions.select("mz", im="seen_mobility", theo_im="mobility", RT="rt", intensity="seen")
    return pairs.drop_nulls()


def fit_mobilities(pairs: pl.DataFrame) -> tuple[float, float]:
    """Slope and intercept of seen on library mobility. One library value only gives a shift."""
    if pairs.is_empty():
        raise EmptyResultError(
            "Ion mobility cannot be calibrated: no anchor has both a mobility in its library and "
            "signal near it. Widen irt_im_extraction_window, or set it to -1."
        )
    x, y = pairs["theo_im"].to_numpy(), pairs["im"].to_numpy()
    slope, intercept = fit_line(x, y) if np.ptp(x) else (1.0, float(np.mean(y - x)))
    if slope <= 0:
        raise InputError(
            f"The mobilities of {len(x)} anchor ions fall where the library's rise (slope "
            f"{slope:.3g}). Give anchors over a wider range of mobility, or set "
            "Calibration:im_correction_function to none."
        )
    journal.note(
        f"Ion mobility is calibrated on {len(x)} ions, as {slope:.4f} × library {intercept:+.4f}. "
        f"Their median absolute error goes from {np.median(np.abs(y - x)):.4f} to "
        f"{np.median(np.abs(y - slope * x - intercept)):.4f}."
    )
    return slope, intercept


def with_mobilities(library: Library, line: tuple[float, float] | None) -> Library:
    """The library with the mobilities that are expected in the run."""
    if line is None:
        return library
    slope, intercept = line
    return replace(
        library, assays=library.assays.with_columns(pl.col("mobility") * slope + intercept)
    )
