"""The spectra of a generated DIA run: ions counted, shifted, mixed with noise and centroided."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peptally.io.mzml_writer import Precursor, Scan
from peptally.model.arrays import Floats, Floats32, Ints
from peptally.simulate.dia_elution import Elution
from peptally.simulate.dia_plan import FRAGMENT_RANGE, DiaPlan
from peptally.simulate.dia_sample import Sample
from peptally.simulate.masses import isotope_envelopes

_GAIN = 25.0  # intensity per ion

_FEWEST_IONS = 2  # the detection limit
_FAINTEST = 0.05  # expected ions; fainter signals reach the limit once in a thousand scans
_SURVEY_YIELD = 1.5  # ions in a survey scan, per fragment ion
_MASS_PER_NUCLEON = 1.000495  # of peptides, whose masses cluster at its multiples
_SCAN_STRIDE = 1e4  # beyond any m/z, so that one sort key orders by scan and then by m/z

_Peaks = tuple[Ints, Floats, Floats]  # scan, m/z, ions
_Spectrum = tuple[Floats, Floats32]


@dataclass(frozen=True)
class Ions:
    """A row per precursor: the m/z of what it shows in a spectrum, and each ion's share."""

    mz: Floats
    share: Floats


def sample_ions(sample: Sample) -> tuple[Ions, Ions]:
    """The isotopes of the precursors, and those of their fragments."""
    precursors, fragments = sample.precursors, sample.fragments
    intact = Ions(*isotope_envelopes(precursors["mz"].to_numpy(), precursors["charge"].to_numpy()))
    monoisotopic = fragments.mz(precursors["sequence"])
    mz, share = isotope_envelopes(monoisotopic.ravel(), fragments.charge.ravel(), peaks=3)
    share *= fragments.share.reshape(-1, 1)
    return intact, Ions(mz.reshape(len(precursors), -1), share.reshape(len(precursors), -1))


def dia_scans(
    rng: np.random.Generator, plan: DiaPlan, elution: Elution, intact: Ions, fragments: Ions
) -> Iterator[Scan]:
    """Cycle by cycle: a survey scan, and then each window."""
    slots = plan.windows + 1
    times = (np.arange(plan.cycles * slots) + 1).reshape(-1, slots) * plan.cycle_time / slots
    survey_range = (plan.lowest_mz - 10, plan.highest_mz + 10)
    everything = np.full(len(intact.mz), _SURVEY_YIELD)
    signal = _signal(rng, elution, intact, everything, times[:, 0])
    surveys = _spectra(rng, plan, signal, plan.cycles, survey_range)

    centres = plan.window_centres
    windows = {}
    for (kind, window), centre in np.ndenumerate(centres):
        passed = (intact.share * (abs(intact.mz - centre) < plan.half_width)).sum(axis=1)
        own_times = times[kind :: len(centres), window + 1]
        signal = _signal(rng, elution, fragments, passed, own_times)
        windows[kind, window] = _spectra(rng, plan, signal, len(own_times), FRAGMENT_RANGE)

    for cycle in range(plan.cycles):
        yield Scan(1, times[cycle, 0], *surveys[cycle], mz_range=survey_range)
        turn, kind = divmod(cycle, len(centres))
        for window, centre in enumerate(centres[kind]):
            yield Scan(
                2,
                times[cycle, window + 1],
                *windows[kind, window][turn],
                precursors=(Precursor(float(centre), plan.half_width, energy=28.0),),
                mz_range=FRAGMENT_RANGE,
            )


def _signal(
    rng: np.random.Generator, elution: Elution, ions: Ions, passed: Floats, times: Floats
) -> _Peaks:
    """The ions counted at `times`, when the share `passed` of each precursor gets through."""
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
    seen = counted >= _FEWEST_IONS
    row, ion = row[seen], ion[seen]
    return scan[row], ions.mz[precursor[row], ion], counted[seen].astype(np.float64)


def _noise(
    rng: np.random.Generator, plan: DiaPlan, scans: int, mz_range: tuple[float, float]
) -> _Peaks:
    """Weak peaks, denser at low m/z. Half of them lie where peptide fragments cluster."""
    scan = np.repeat(np.arange(scans), rng.poisson(plan.noise_peaks, scans))
    low, high = mz_range
    mz = low + (high - low) * rng.beta(1.2, 2.2, len(scan))
    mz[::2] = np.rint(mz[::2]) * _MASS_PER_NUCLEON + rng.normal(0.0, 0.06, len(mz[::2]))
    return scan, mz, _FEWEST_IONS + np.floor(rng.lognormal(0.0, 0.9, len(scan)))


def _spectra(
    rng: np.random.Generator,
    plan: DiaPlan,
    signal: _Peaks,
    scans: int,
    mz_range: tuple[float, float],
) -> list[_Spectrum]:
    noise = _noise(rng, plan, scans, mz_range)
    scan, mz, ions = (np.concatenate(pair) for pair in zip(signal, noise, strict=True))
    # A centroid is the mean of its ions, so strong peaks are more exact, down to a floor.
    ppm = plan.mass_offset + rng.normal(0.0, plan.mass_error * np.sqrt(0.2 + 8 / ions))
    mz *= 1 + ppm * 1e-6
    inside = (mz > mz_range[0]) & (mz < mz_range[1])
    scan, mz, ions = merge_unresolved((scan[inside], mz[inside], ions[inside]), plan.resolution)
    # Ions differ in how hard they strike the detector.
    intensity = (_GAIN * rng.gamma(8 * ions, 1 / 8)).astype(np.float32)
    cuts = np.searchsorted(scan, np.arange(1, scans))
    return list(zip(np.split(mz, cuts), np.split(intensity, cuts), strict=True))


def merge_unresolved(peaks: _Peaks, resolution: float) -> _Peaks:
    """Sort by scan and m/z; neighbours closer than m/z / resolution become their centroid."""
    order = np.argsort(peaks[0] * _SCAN_STRIDE + peaks[1])
    scan, mz, ions = peaks[0][order], peaks[1][order], peaks[2][order]
    apart = (np.diff(scan, prepend=-1) > 0) | (np.diff(mz, prepend=0.0) > mz / resolution)
    starts = np.flatnonzero(apart)
    total = np.add.reduceat(ions, starts)
    return scan[starts], np.add.reduceat(mz * ions, starts) / total, total
