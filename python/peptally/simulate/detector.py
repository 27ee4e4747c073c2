"""From eluting ions to spectra: counted, shifted, mixed with noise and centroided."""

from dataclasses import dataclass

import numpy as np

from peptally.arrays import Floats, Floats32, Ints
from peptally.simulate.dia.elution import Elution

GAIN = 25.0  # intensity per ion

_FAINTEST = 0.05  # expected ions; fainter signals reach two ions once in a thousand scans
_MASS_PER_NUCLEON = 1.000495  # of peptides, whose masses cluster at its multiples
_SCAN_STRIDE = 1e4  # beyond any m/z, so that one sort key orders by scan and then by m/z
_POINTS_PER_WIDTH = 3  # of a profile peak, at half its height

Peaks = tuple[Ints, Floats, Floats]  # scan, m/z, ions
Spectrum = tuple[Floats, Floats32]


@dataclass(frozen=True)
class Ions:
    """A row per precursor: the m/z of what it shows in a spectrum, and each ion's share."""

    mz: Floats
    share: Floats


@dataclass(frozen=True)
class Detector:
    noise_peaks: int  # per scan
    mass_offset: float  # ppm
    mass_error: float  # ppm, of a peak of ten ions
    resolution: float
    fewest_ions: int = 2  # the detection limit

    def count(
        self, rng: np.random.Generator, elution: Elution, ions: Ions, passed: Floats, times: Floats
    ) -> Peaks:
        """The ions counted at `times`, when the share `passed` of each precursor gets through."""
        return self.count_by_precursor(rng, elution, ions, passed, times)[1]

    def count_by_precursor(
        self, rng: np.random.Generator, elution: Elution, ions: Ions, passed: Floats, times: Floats
    ) -> tuple[Ints, Peaks]:
        """The precursor of each peak, and the peaks of `count`."""
        visible = np.flatnonzero(passed * elution.height > 0)
        first, stop = (np.searchsorted(times, border[visible]) for border in elution.borders())
        lengths = stop - first
        precursor = np.repeat(visible, lengths)
        scan = np.arange(lengths.sum()) + np.repeat(stop - lengths.cumsum(), lengths)
        # The spray flickers, which moves all ions of a scan together.
        flux = elution.signal(precursor, times[scan]) * rng.lognormal(0.0, 0.04, len(times))[scan]
        expected = (flux * passed[precursor])[:, None] * ions.share[precursor]
        row, ion = np.nonzero(expected > _FAINTEST)
        counted = rng.poisson(expected[row, ion])
        seen = counted >= self.fewest_ions
        row, ion = row[seen], ion[seen]
        source = precursor[row]
        return source, (scan[row], ions.mz[source, ion], counted[seen].astype(np.float64))

    def spectra(
        self, rng: np.random.Generator, signal: Peaks, scans: int, mz_range: tuple[float, float]
    ) -> list[Spectrum]:
        scan, mz, intensity = self.record(rng, signal, self.noise(rng, scans, mz_range), mz_range)
        cuts = np.searchsorted(scan, np.arange(1, scans))
        return list(zip(np.split(mz, cuts), np.split(intensity, cuts), strict=True))

    def record(
        self, rng: np.random.Generator, signal: Peaks, noise: Peaks, mz_range: tuple[float, float]
    ) -> tuple[Ints, Floats, Floats32]:
        """Scan, measured m/z and intensity, in the order of the first two."""
        scan, mz, ions = (np.concatenate(pair) for pair in zip(signal, noise, strict=True))
        # A centroid is the mean of its ions, so strong peaks are more exact, down to a floor.
        ppm = self.mass_offset + rng.normal(0.0, self.mass_error * np.sqrt(0.2 + 8 / ions))
        mz *= 1 + ppm * 1e-6
        inside = (mz > mz_range[0]) & (mz < mz_range[1])
        scan, mz, ions = merge_unresolved((scan[inside], mz[inside], ions[inside]), self.resolution)
        # Ions differ in how hard they strike the detector.
        return scan, mz, (GAIN * rng.gamma(8 * ions, 1 / 8)).astype(np.float32)

    def noise(self, rng: np.random.Generator, scans: int, mz_range: tuple[float, float]) -> Peaks:
        """Weak peaks, denser at low m/z. Half of them lie where peptide fragments cluster."""
        scan = np.repeat(np.arange(scans), rng.poisson(self.noise_peaks, scans))
        low, high = mz_range
        mz = low + (high - low) * rng.beta(1.2, 2.2, len(scan))
        mz[::2] = np.rint(mz[::2]) * _MASS_PER_NUCLEON + rng.normal(0.0, 0.06, len(mz[::2]))
        return scan, mz, self.fewest_ions + np.floor(rng.lognormal(0.0, 0.9, len(scan)))


def merge_unresolved(peaks: Peaks, resolution: float) -> Peaks:
    """Sort by scan and m/z; neighbours closer than m/z / resolution become their centroid."""
    order = np.argsort(peaks[0] * _SCAN_STRIDE + peaks[1])
    scan, mz, ions = peaks[0][order], peaks[1][order], peaks[2][order]
    apart = (np.diff(scan, prepend=-1) > 0) | (np.diff(mz, prepend=0.0) > mz / resolution)
    starts = np.flatnonzero(apart)
    total = np.add.reduceat(ions, starts)
    return scan[starts], np.add.reduceat(mz * ions, starts) / total, total


def as_profile(spectrum: Spectrum, resolution: float) -> Spectrum:
    """The sum of Gaussians, m/z / resolution wide at half height, each stretch ending in zeros."""
    mz, height = spectrum
    points_per_log = resolution * _POINTS_PER_WIDTH
    centre = np.log(mz)[:, None] * points_per_log
    point = np.rint(centre) + np.arange(-2 * _POINTS_PER_WIDTH, 2 * _POINTS_PER_WIDTH + 1)
    signal = height[:, None] * np.exp2(-((2 * (point - centre) / _POINTS_PER_WIDTH) ** 2))
    signal[:, [0, -1]] = 0
    points, place = np.unique(point.ravel(), return_inverse=True)
    return np.exp(points / points_per_log), np.bincount(place, signal.ravel()).astype(np.float32)
