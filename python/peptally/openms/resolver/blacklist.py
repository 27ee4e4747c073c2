"""Whether the place of a missing feature is taken by another signal."""

import numpy as np

from peptally.arrays import Floats, Mask
from peptally.model.spectra import Spectra
from peptally.openms.resolver.settings import ResolverSettings

_ISOTOPE_OFFSETS = 1.0033548378 * np.arange(3)


def is_blacklisted(
    mz: Floats, rt: Floats, charge: Floats, blacklist: Spectra, settings: ResolverSettings
) -> Mask:
    """True where a spectrum within `rt_tolerance` has a peak p with, for i = 0, 1 or 2,

    |p − (mz + i · 1.00335 / charge)| < mz · mz_tolerance / 10⁶.
    """
    peaks = blacklist.peaks.sorted()
    isotopes = mz[:, None] + _ISOTOPE_OFFSETS / charge[:, None]
    reach = mz[:, None] * settings.mz_tolerance / 1e6
    low, high = isotopes - reach, isotopes + reach
    order = np.argsort(rt)
    times = blacklist.scans["rt"].to_numpy()
    starts = np.searchsorted(rt[order] + settings.rt_tolerance, times, "left")
    ends = np.searchsorted(rt[order] - settings.rt_tolerance, times, "right")
    hidden = np.zeros(len(mz), dtype=bool)
    for scan in np.flatnonzero(starts < ends):
        near = order[starts[scan] : ends[scan]]
        listed = peaks.mz[peaks.offsets[scan] : peaks.offsets[scan + 1]]
        inside = np.searchsorted(listed, low[near], "right") < np.searchsorted(listed, high[near])
        hidden[near] |= inside.any(axis=1)
    return hidden
