"""Figures by which a DIA run's quality is judged."""

import numpy as np

from peptally import _core

_SPECTRA_SAMPLED = 30
_TOLERANCE = 0.04  # Th


def charge_distribution(ms1: _core.SpectrumMap, profile: bool | None = None) -> dict[int, int]:
    """The number of isotope envelopes by ascending charge, in spectra spread over the whole run.

    Profile spectra are centroided. They are told by their points if `profile` is None.
    """
    count = len(ms1.times())
    sampled = min(count, _SPECTRA_SAMPLED)
    positions = [i * count // sampled for i in range(sampled)]
    counts = np.bincount(_core.envelope_charges(ms1, positions, profile, _TOLERANCE))
    return {int(charge): int(counts[charge]) for charge in np.flatnonzero(counts)}
