"""Whether the place of a missing feature is taken by another signal."""

from pathlib import Path

import numpy as np

from peptally import journal
from peptally.arrays import Floats, Mask
from peptally.errors import file_error
from peptally.io.spectra import read_spectra
from peptally.model.spectra import Spectra
from peptally.openms.resolver.settings import ResolverSettings

_ISOTOPE_OFFSETS = 1.0033548378 * np.arange(3)


def on_blacklist(
    path: Path, mz: Floats, rt: Floats, charge: Floats, settings: ResolverSettings
) -> Mask:
    hidden, peaks = np.zeros(len(mz), dtype=bool), 0
    with journal.timed("blacklist"):
        for spectra in read_spectra(path):
            if spectra.scans["rt"].has_nulls():
                raise file_error(path, "a spectrum has no retention time. Write the file again.")
            hidden |= _is_blacklisted(mz, rt, charge, spectra, settings)
            peaks += len(spectra.peaks.mz)
    if not peaks:
        journal.warn(f"{path} holds no peak, so every dummy is 0. Check -in_blacklist.")
    journal.note(f"The blacklist hides {hidden.sum():,} of {len(mz):,} dummy features.")
    return hidden


def _is_blacklisted(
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
