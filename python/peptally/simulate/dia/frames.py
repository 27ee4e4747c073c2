"""The spectra of a generated diaPASEF run: per frame and window, all its mobility scans as one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peptally.arrays import Floats, Floats32, Ints
from peptally.io.spectra.mzml_writer import MobilityScans, Precursor, Scan
from peptally.simulate.detector import Detector, Ions, Peaks
from peptally.simulate.dia.elution import Elution
from peptally.simulate.dia.mobility import Mobility, typical_mobility
from peptally.simulate.dia.plan import FRAGMENT_RANGE, DiaPlan
from peptally.simulate.dia.spectra import SURVEY_YIELD

_RAMP = np.linspace(1.6, 0.6, 927)  # 1/K0 of the scans of a frame; the least mobile leave first
_STEP = _RAMP[0] - _RAMP[1]
_SHARED_SCANS = 60  # between the two mobility ranges of an m/z window
_POINTS_PER_ROOT = 3  # n ions of one kind are placed in this times √n lots, or singly if fewer


@dataclass(frozen=True)
class _Window:
    centre: float | None  # m/z; none in a survey frame
    scans: range


def pasef_scans(
    rng: np.random.Generator,
    plan: DiaPlan,
    elution: Elution,
    mobility: Mobility,
    intact: Ions,
    fragments: Ions,
) -> Iterator[Scan]:
    """Cycle by cycle and frame by frame. The windows of a frame have the same time."""
    # A time-of-flight detector records single ions.
    detector = Detector(plan.noise_peaks, plan.mass_offset, plan.mass_error, plan.resolution, 1)
    frames = [[_Window(None, range(len(_RAMP)))], *_frames(plan)]
    slots = len(frames)
    times = (np.arange(plan.cycles * slots) + 1).reshape(-1, slots) * plan.cycle_time / slots

    def scans(window: _Window, own_times: Floats) -> list[Scan]:
        precursors: tuple[Precursor, ...] = ()
        if window.centre is None:
            level, ions, mz_range = 1, intact, (plan.lowest_mz - 10, plan.highest_mz + 10)
            passed = np.full(len(intact.mz), SURVEY_YIELD)
        else:
            level, ions, mz_range = 2, fragments, FRAGMENT_RANGE
            passed = (intact.share * (abs(intact.mz - window.centre) < plan.half_width)).sum(axis=1)
            precursors = (Precursor(window.centre, plan.half_width, activation="CID", energy=35.0),)
        limits = float(_RAMP[window.scans[-1]]), float(_RAMP[window.scans[0]])
        counted = detector.count_by_precursor(rng, elution, ions, passed, own_times)
        spectra = _merged(rng, detector, counted, mobility, window.scans, len(own_times), mz_range)
        return [
            Scan(level, time, mz, y, precursors, None, mz_range, False, MobilityScans(k, *limits))
            for time, (mz, y, k) in zip(own_times, spectra, strict=True)
        ]

    for own in plan.stretches(times):
        windows = [scans(one, own[:, slot]) for slot, frame in enumerate(frames) for one in frame]
        for cycle in zip(*windows, strict=True):
            yield from cycle


def _frames(plan: DiaPlan) -> list[list[_Window]]:
    """Each m/z window twice, above and below the middle between the lines of charge 2 and 3.

    A window joins the first frame that has its scans free.
    """
    centres = plan.window_centres[0]
    middle = (typical_mobility(centres, 2) + typical_mobility(centres, 3)) / 2
    half = _SHARED_SCANS // 2
    cuts = np.rint((_RAMP[0] - middle) / _STEP).astype(int).clip(half, len(_RAMP) - half)
    pairs = list(zip(centres.tolist(), cuts.tolist(), strict=True))
    frames = [[_Window(centre, range(cut + half))] for centre, cut in pairs]
    for centre, cut in reversed(pairs):
        window = _Window(centre, range(cut - half, len(_RAMP)))
        free = [frame for frame in frames if frame[-1].scans.stop <= window.scans.start]
        if free:
            free[0].append(window)
        else:
            frames.append([window])
    return frames


def _merged(
    rng: np.random.Generator,
    detector: Detector,
    counted: tuple[Ints, Peaks],
    mobility: Mobility,
    scans: range,
    frames: int,
    mz_range: tuple[float, float],
) -> Iterator[tuple[Floats, Floats32, Floats]]:
    """Per frame m/z, intensity and mobility, by scan. Ions that leave outside `scans` are lost."""
    precursor, (frame, mz, ions) = counted
    lots = np.minimum(ions, np.ceil(_POINTS_PER_ROOT * np.sqrt(ions))).astype(np.int64)
    peak = np.repeat(np.arange(len(ions)), lots)
    lot = np.arange(len(peak)) - np.repeat(lots.cumsum() - lots, lots)
    size = (ions[peak] + lot) // lots[peak]  # whole numbers that add up to the peak's ions
    leaves = rng.normal(mobility.centre[precursor[peak]], mobility.sigma[precursor[peak]])
    scan = np.rint((_RAMP[0] - leaves) / _STEP).astype(np.int64)
    inside = (scan >= scans.start) & (scan < scans.stop)
    peak = peak[inside]
    signal = frame[peak] * len(_RAMP) + scan[inside], mz[peak], size[inside]

    frame, mz, ions = detector.noise(rng, frames, mz_range)
    noise = frame * len(_RAMP) + rng.integers(scans.start, scans.stop, len(frame)), mz, ions
    place, mz, intensity = detector.record(rng, signal, noise, mz_range)
    frame, scan = np.divmod(place, len(_RAMP))
    cuts = np.searchsorted(frame, np.arange(1, frames))
    return zip(
        np.split(mz, cuts), np.split(intensity, cuts), np.split(_RAMP[scan], cuts), strict=True
    )
