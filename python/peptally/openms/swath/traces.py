"""Chromatograms as flat arrays."""

from dataclasses import dataclass

from peptally.arrays import Floats, Floats32, Ints


@dataclass(frozen=True)
class Traces:
    """The points of trace `i` lie between `offsets[i]` and `offsets[i + 1]`."""

    time: Floats
    intensity: Floats32
    offsets: Ints
