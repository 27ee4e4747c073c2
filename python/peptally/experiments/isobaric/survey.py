"""What the reporter region of a run shows, before a kit is assumed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peptally import _core
from peptally.arrays import MAD_TO_SD, Floats, Ints, Mask
from peptally.chem.impurities import Shift
from peptally.chem.kits import SAME_REPORTER, Kit
from peptally.model.spectra import Peaks

_SAMPLED_SCANS = 3000
_OFFSETS = np.arange(-500, 501) * 1e-4
_SHARP = 0.0012  # half width, in Th, of the window in which the offset is sought
# Above this scatter, channels 0.0063 Th apart (N and C) run into each other.
_COARSE = 0.00158
_CARBON, _NITROGEN, _DEUTERIUM = Shift(1).mass, Shift(0, 1).mass, Shift(0, 0, 1).mass


@dataclass(frozen=True)
class Survey:
    """The signal at each m/z where one of the related `kits` has a channel."""

    kits: tuple[Kit, ...]
    offset: float  # observed minus true m/z
    scatter: float  # standard deviation of a reporter's m/z
    mz: Floats
    strength: Floats  # mean share of a scan's reporter region
    used: Mask  # holds a sample: more than noise and its neighbours' impurities
    scans_with_signal: float
    between_channels: float  # of the signal around N/C pairs, the share that lies between the two

    @property
    def is_coarse(self) -> bool:
        """Whether N and C channels would show as one peak."""
        return self.scatter > _COARSE

    @property
    def signal(self) -> float:
        return float(self.strength[self.used].sum())

    @property
    def resolves_a_kit(self) -> bool:
        return any(kit.largest_tolerance > self.scatter for kit in self.kits)

    def tolerance(self, kit: Kit) -> float:
        return min(_tolerance(self.scatter), kit.largest_tolerance)

    def covered_by(self, kit: Kit) -> Mask:
        """Which of the surveyed masses are channels of the kit."""
        return _distances(self.mz, np.array(kit.mz)) < _same_channel(self.scatter)

    def empty_channels(self, kit: Kit) -> list[str]:
        distances = _distances(np.array(kit.mz), self.mz[self.used])
        is_empty = distances >= _same_channel(self.scatter)
        return [name for name, empty in zip(kit.channels, is_empty, strict=True) if empty]


def survey_reporters(
    peaks: Peaks, scans: Ints, families: Sequence[Sequence[Kit]], offset: float | None
) -> Survey:
    """Survey a sample of `scans` for each family of kits, and return the best fit."""
    # By lot, as every n-th scan could fall in step with the instrument's cycle.
    sample = peaks.take(np.sort(np.random.default_rng(0).permutation(scans)[:_SAMPLED_SCANS]))
    scan = np.repeat(np.arange(len(sample.offsets) - 1), np.diff(sample.offsets))
    intensity = sample.intensity.clip(0)
    totals = np.bincount(scan, intensity, minlength=len(sample.offsets))[scan]
    shares = Peaks(sample.mz, intensity / np.where(totals > 0, totals, 1), sample.offsets)
    surveys = [_survey(shares, tuple(kits), offset) for kits in families]
    best = max(survey.signal for survey in surveys)
    # Shifted by 0.017 Th, iTRAQ's channels are DiLeu's, so the signal alone may not decide.
    rivals = [survey for survey in surveys if survey.signal > 0.9 * best] or surveys[:1]
    return min(rivals, key=lambda survey: (not survey.resolves_a_kit, abs(survey.offset)))


def _survey(shares: Peaks, kits: tuple[Kit, ...], offset: float | None) -> Survey:
    every_mz = _distinct([mz for kit in kits for mz in kit.mz], SAME_REPORTER)
    measured, scatter = _calibration(shares, every_mz, offset)
    offset = measured if offset is None else offset
    if scatter <= _COARSE:
        # Deuterated channels lie closer still, and would catch the strays of their neighbours.
        kits = tuple(kit for kit in kits if kit.largest_tolerance > 2 * scatter) or kits
    mz = _distinct([mz for kit in kits for mz in kit.mz], _same_channel(scatter))
    tolerance = min(_tolerance(scatter), float(np.diff(mz).min(initial=1.0)) / 2)

    share, _ = _nearest(shares, mz + offset, tolerance)
    strength, fill = share.mean(axis=0), (share > 0).mean(axis=0)
    used = (fill > 0.15 * fill.max()) & (strength > _spill(mz, scatter) @ strength)
    if used.any():
        # Some immonium ions have the formula of a reporter. They are frequent, but faint.
        used &= strength > 0.03 * np.median(strength[used])

    distance = _distances(shares.mz - offset, _pair_middles(kits))
    near = shares.intensity[distance < 0.005].sum()
    between = shares.intensity[distance < 0.0012].sum()
    with_signal = float((share[:, used] > 0).any(axis=1).mean())
    return Survey(
        kits, offset, scatter, mz, strength, used, with_signal, between / near if near else 0.0
    )


def _pair_middles(kits: Sequence[Kit]) -> Floats:
    """Between channels 0.006 Th apart, such as N and C, in the kits that have none closer."""
    mz = np.unique([mz for kit in kits if kit.largest_tolerance > 0.002 for mz in kit.mz])
    gaps = np.diff(mz)
    middles: Floats = (mz[:-1] + gaps / 2)[(gaps > 0.005) & (gaps < 0.007)]
    return middles


def _calibration(shares: Peaks, mz: Floats, offset: float | None) -> tuple[float, float]:
    """The offset and scatter of the reporters' m/z, as weighted median and 1.4826·MAD."""
    order = np.argsort(shares.mz, kind="stable")
    # The root keeps one dominant channel from deciding alone.
    running = np.append(0, np.cumsum(np.sqrt(shares.intensity[order])))
    trials = _OFFSETS if offset is None else np.array([offset])
    centres = trials[:, None] + mz
    low, high = (np.searchsorted(shares.mz[order], centres + side) for side in (-_SHARP, _SHARP))
    caught = running[high] - running[low]
    # A partly used kit also fits when shifted onto other channels, so the smallest shift wins.
    explained = caught.sum(axis=1)
    best = int(np.where(explained >= 0.97 * explained.max(), np.abs(trials), np.inf).argmin())

    # The strongest channel speaks for all. Rounds after the first centre a broad peak.
    channel, offset, scatter = mz[caught[best].argmax()], float(trials[best]), 0.0
    for _ in range(3):
        share, error = (x[:, 0] for x in _nearest(shares, np.array([channel + offset]), 0.4))
        share, error = share[share > 0], error[share > 0]
        if not len(share):
            break
        centre = np.quantile(error, 0.5, weights=share, method="inverted_cdf")
        spread = np.quantile(np.abs(error - centre), 0.5, weights=share, method="inverted_cdf")
        offset, scatter = offset + float(centre), MAD_TO_SD * float(spread)
    return offset, scatter


def _spill(mz: Floats, scatter: float) -> Floats:
    """The most that a tag (column) can leak into another channel (row), with a safety margin.

    Heavier tags have fewer light carbons left to gain a 13C, and more heavy ones to lose.
    """
    shift = mz[:, None] - mz
    heavy_atoms = np.round(mz - np.where(mz > 125, 126, 113)).clip(0, 9)
    limits = (
        (_CARBON, (0.12 - 0.011 * heavy_atoms).clip(0.05)),
        (-_CARBON, 0.03 + 0.008 * heavy_atoms),
        *((sign * step, 0.025) for step in (_NITROGEN, _DEUTERIUM) for sign in (1, -1)),
        *((sign * 2 * _CARBON, 0.01) for sign in (1, -1)),
    )
    # iTRAQ tags differ in 13C, 15N and 18O, and their impurities are told by whole daltons.
    resolved = (mz > 125) | (np.diff(mz).min(initial=1.0) < 0.1)
    reach = np.where(resolved, _same_channel(scatter), 0.1)
    spill: Floats = np.max([(np.abs(shift - step) < reach) * most for step, most in limits], axis=0)
    return spill


def _tolerance(scatter: float) -> float:
    # Faint reporters stray further than the strong ones from which the scatter is measured.
    return max(0.003, 5 * scatter)


def _same_channel(scatter: float) -> float:
    """How near two masses must be to count as one: N and C merge on a coarse instrument."""
    return SAME_REPORTER if scatter <= _COARSE else 0.1


def _nearest(shares: Peaks, mz: Floats, tolerance: float) -> tuple[Floats, Floats]:
    scans = np.arange(len(shares.offsets) - 1)
    share, error = _core.extract_reporters(shares, scans, mz.tolist(), tolerance)
    return share.reshape(-1, len(mz)), error.reshape(-1, len(mz))


def _distinct(masses: Sequence[float] | Floats, gap: float) -> Floats:
    """The means of the runs of masses that lie within `gap` of each other."""
    ordered = np.sort(masses)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > gap) + 1)
    return np.array([run.mean() for run in runs])


def _distances(masses: Floats, to: Floats) -> Floats:
    """From each of `masses` to the nearest of `to`."""
    borders = np.concatenate([[-np.inf], np.sort(to), [np.inf]])
    above = np.searchsorted(borders, masses)
    distances: Floats = np.minimum(masses - borders[above - 1], borders[above] - masses)
    return distances
