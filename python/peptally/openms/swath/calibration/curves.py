"""Functions that map one time scale to another."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from peptally.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """Cubic pieces that start at ascending knots. The outer pieces go on for ever."""

    knots: Floats
    pieces: Floats  # per knot, the coefficients of (x − knot)⁰ to (x − knot)³

    @classmethod
    def line(cls, slope: float = 1.0, intercept: float = 0.0) -> Self:
        return cls(np.zeros(1), np.array([[intercept, slope, 0.0, 0.0]]))

    def __call__(self, x: Floats) -> Floats:
        piece = (np.searchsorted(self.knots, x, side="right") - 1).clip(0)
        (a, b, c, d), u = self.pieces[piece].T, x - self.knots[piece]
        y: Floats = a + u * (b + u * (c + u * d))
        return y


@dataclass(frozen=True)
class TimeScales:
    """Between a run's seconds and a library's scale. The two are fitted apart, not inverted."""

    to_library: Curve
    to_run: Curve

    @classmethod
    def identity(cls) -> Self:
        return cls(Curve.line(), Curve.line())
