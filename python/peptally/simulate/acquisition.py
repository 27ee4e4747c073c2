"""The order of scans in a data-dependent run."""

from dataclasses import dataclass

import numpy as np

from peptally.arrays import Floats, Ints, Mask

_TOP_N = 15
_FIRST_RT, _SECONDS_PER_SCAN = 300.0, 0.1
_LONGEST_MS3_LAG = 3


@dataclass(frozen=True)
class Schedule:
    """Positions in the file, from 0. Each array ascends."""

    cycle: Ints  # per MS2 scan: which survey scan it follows
    ms1: Ints
    ms2: Ints
    ms3: Ints
    ms3_parent: Ints  # per MS3 scan: which MS2 scan it comes from

    @property
    def levels(self) -> Ints:
        levels = np.ones(len(self.ms1) + len(self.ms2) + len(self.ms3), np.int64)
        levels[self.ms2], levels[self.ms3] = 2, 3
        return levels

    @property
    def rt(self) -> Floats:
        return _FIRST_RT + _SECONDS_PER_SCAN * np.arange(len(self.levels), dtype=np.float64)


def deal_into_cycles(mz: Floats, voltages: int) -> Ints:
    """A survey scan for each precursor, such that precursors seldom share a window by chance.

    They are dealt out in order of m/z, first to every other survey scan of a voltage and then to
    those between, which keeps them apart within a survey scan and from those of the next one.
    """
    cycles = np.arange(-(-len(mz) // _TOP_N))
    dealing_order = np.argsort(cycles // voltages % 2, kind="stable")
    rank = np.argsort(np.argsort(mz, kind="stable"))
    return dealing_order[rank % len(cycles)]


def schedule_scans(rng: np.random.Generator, cycle: Ints, voltages: int, has_ms3: Mask) -> Schedule:
    """Interleave the scans. `cycle` ascends; the run ends with a survey scan for each voltage.

    An MS3 scan waits for up to three more MS2 scans, and so may come after the next survey scan.
    """
    ms3_parent = np.flatnonzero(has_ms3)
    lag = rng.integers(_LONGEST_MS3_LAG + 1, size=len(ms3_parent))
    turns = [
        np.searchsorted(cycle, np.arange(cycle[-1] + 1 + voltages)),
        np.arange(len(cycle)) + 0.25,
        np.maximum.accumulate(ms3_parent + lag) + 0.5,
    ]
    position = np.argsort(np.argsort(np.concatenate(turns), kind="stable"))
    ms1, ms2, ms3 = np.split(position, np.cumsum([len(turns[0]), len(cycle)]))
    return Schedule(cycle, ms1, ms2, ms3, ms3_parent)
