"""The data-dependent acquisition of a generated multiplex run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.chem.labels import N_TERMINUS
from peptally.io.spectra.mzml_writer import NATIVE_ID_PREFIX, Precursor, Scan
from peptally.simulate.detector import GAIN, Detector, Ions, Spectrum, as_profile
from peptally.simulate.dia.elution import Elution
from peptally.simulate.masses import CARBAMIDOMETHYL, FixedModification, fragment_mz
from peptally.simulate.multiplex.plan import SURVEY_RANGE, MultiplexPlan
from peptally.simulate.multiplex.signal import Mixture

_BLOCK = 64  # survey scans that are made at once
_HALF_WINDOW = 0.8
_MS2_RANGE = (100.0, 2000.0)
_TRIGGER = 4  # detection limits that an ion's highest isotope must reach to be picked
_EXCLUSION = 2.0  # peak widths for which a picked ion is passed over
_PEAK_SCATTER = 0.05  # of every peak's height, beyond that of counting


def survey_times(plan: MultiplexPlan) -> Floats:
    return plan.cycle_time * np.arange(1, int(plan.seconds / plan.cycle_time) + 1, dtype=np.float64)


def pick_precursors(
    rng: np.random.Generator, plan: MultiplexPlan, mixture: Mixture, elution: Elution
) -> pl.DataFrame:
    """The strongest ions of each survey scan that are not excluded, whatever their channel.

    A row per MS2 scan: the ion's columns, with `mz` as measured, and cycle, parent (the survey
    scan's position in the file), spectrum, rt and ions (in the highest isotope).
    """
    start, end = elution.borders()
    highest, times = mixture.ions.share.max(axis=1), survey_times(plan)
    picks, heights = [], []
    for time in times:
        free = np.flatnonzero((start < time) & (time < end))
        ions = elution.signal(free, np.full(len(free), time)) * highest[free]
        seen = ions * rng.lognormal(0, 0.5, len(free))
        best = np.argsort(-seen, kind="stable")[: plan.top_n]
        best = best[seen[best] >= _TRIGGER * plan.detection_limit]
        start[free[best]] = time + _EXCLUSION * plan.peak_width
        picks.append(free[best])
        heights.append(ions[best])
    cycle = np.repeat(np.arange(len(times)), [len(own) for own in picks])
    earlier = np.searchsorted(cycle, cycle)
    turn = np.arange(len(cycle)) - earlier + 1
    ppm = rng.normal(plan.mass_offset, plan.mass_error / 2, len(cycle))
    return mixture.table[np.concatenate(picks)].with_columns(
        pl.col("mz") * (1 + 1e-6 * ppm),
        cycle=cycle,
        parent=cycle + earlier,
        spectrum=NATIVE_ID_PREFIX + pl.Series(cycle + earlier + turn + 1).cast(pl.String),
        rt=times[cycle] + turn * plan.cycle_time / (plan.top_n + 1),
        ions=np.concatenate(heights),
    )


def dda_scans(
    rng: np.random.Generator, plan: MultiplexPlan, ions: Ions, elution: Elution, picks: pl.DataFrame
) -> Iterator[Scan]:
    """Each survey scan, and then its MS2 scans."""
    times = survey_times(plan)
    fragment_scans = _fragment_scans(rng, plan, picks)
    counts = np.bincount(picks["cycle"], minlength=len(times))
    surveys = _surveys(rng, plan, ions, elution)
    for time, survey, count in zip(times, surveys, counts, strict=True):
        yield Scan(1, time, *survey, mz_range=SURVEY_RANGE, profile=plan.profile)
        yield from (next(fragment_scans) for _ in range(count))


def _surveys(
    rng: np.random.Generator, plan: MultiplexPlan, ions: Ions, elution: Elution
) -> Iterator[Spectrum]:
    detector = Detector(
        plan.noise_peaks, plan.mass_offset, plan.mass_error, plan.resolution, plan.detection_limit
    )
    if plan.profile:
        detector = replace(detector, resolution=np.inf)  # the profiles run together by themselves
    times, passed = survey_times(plan), np.ones(len(ions.mz))
    for block in np.split(times, range(_BLOCK, len(times), _BLOCK)):
        scan, mz, counted = detector.count(rng, elution, ions, passed, block)
        counted *= rng.lognormal(0, _PEAK_SCATTER, len(counted))
        for spectrum in detector.spectra(rng, (scan, mz, counted), len(block), SURVEY_RANGE):
            yield as_profile(spectrum, plan.resolution) if plan.profile else spectrum


def _fragment_scans(
    rng: np.random.Generator, plan: MultiplexPlan, picks: pl.DataFrame
) -> Iterator[Scan]:
    """Token spectra: the y ions of the fully labelled, unoxidised peptide, and noise."""
    ladders = []
    for labels in plan.scheme.samples:
        fixed = [
            FixedModification(one.name, one.mass, one.sites, N_TERMINUS in one.sites)
            for one in labels
        ]
        ladders.append(fragment_mz(picks["sequence"], [CARBAMIDOMETHYL, *fixed])[1])
    mz = np.array(ladders)[picks["channel"].to_numpy(), np.arange(len(picks))]
    noise = rng.uniform(*_MS2_RANGE, (len(picks), plan.fragment_noise_peaks))
    mz = np.sort(np.hstack([mz, noise]))
    height = GAIN * picks["ions"].to_numpy()
    intensity = (0.05 * height[:, None] * rng.lognormal(0, 0.8, mz.shape)).astype(np.float32)
    seen = (mz > _MS2_RANGE[0]) & (mz < _MS2_RANGE[1])
    rows = picks.select("rt", "mz", "charge", "parent").iter_rows()
    for row, (rt, selected, charge, parent) in enumerate(rows):
        precursor = Precursor(selected, _HALF_WINDOW, charge, height[row], parent, energy=28.0)
        peaks = mz[row, seen[row]], intensity[row, seen[row]]
        yield Scan(2, rt, *peaks, (precursor,), mz_range=_MS2_RANGE)
