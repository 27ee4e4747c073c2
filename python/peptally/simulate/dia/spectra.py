"""The spectra of a generated DIA run."""

from collections.abc import Iterator

import numpy as np

from peptally.arrays import Floats
from peptally.chem.isotopes import isotope_envelopes
from peptally.io.spectra.mzml_writer import Precursor, Scan
from peptally.simulate.detector import Detector, Ions
from peptally.simulate.dia.elution import Elution
from peptally.simulate.dia.plan import FRAGMENT_RANGE, DiaPlan
from peptally.simulate.dia.sample import Sample

SURVEY_YIELD = 1.5  # ions in a survey scan, per fragment ion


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
    for stretch in plan.stretches(times):
        yield from _cycles(rng, plan, elution, intact, fragments, stretch)


def _cycles(
    rng: np.random.Generator,
    plan: DiaPlan,
    elution: Elution,
    intact: Ions,
    fragments: Ions,
    times: Floats,
) -> Iterator[Scan]:
    detector = Detector(plan.noise_peaks, plan.mass_offset, plan.mass_error, plan.resolution)
    survey_range = (plan.lowest_mz - 10, plan.highest_mz + 10)
    everything = np.full(len(intact.mz), SURVEY_YIELD)
    signal = detector.count(rng, elution, intact, everything, times[:, 0])
    surveys = detector.spectra(rng, signal, len(times), survey_range)

    centres = plan.window_centres
    windows = {}
    for (kind, window), centre in np.ndenumerate(centres):
        passed = (intact.share * (abs(intact.mz - centre) < plan.half_width)).sum(axis=1)
        own_times = times[kind :: len(centres), window + 1]
        signal = detector.count(rng, elution, fragments, passed, own_times)
        windows[kind, window] = detector.spectra(rng, signal, len(own_times), FRAGMENT_RANGE)

    for cycle in range(len(times)):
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
