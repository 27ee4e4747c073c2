"""Isotopic impurities of isobaric tags."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Basis = Literal["total", "main-peak"]


class Shift(NamedTuple):
    """How many heavy atoms an impurity has more than the main peak."""

    carbon: int = 0
    nitrogen: int = 0
    deuterium: int = 0
    nominal: bool = False  # the sheet gives only whole daltons, which are counted as carbon

    @property
    def mass(self) -> float:
        return self.carbon * 1.003355 + self.nitrogen * 0.997035 + self.deuterium * 1.006277


class Impurity(NamedTuple):
    """Where part of a tag's signal goes: by a shift, to another tag's channel, or (None) astray."""

    to: Shift | int | None  # an int is a position in `Certificate.tags`
    percent: float
    printed_target: str | None = None


@dataclass(frozen=True)
class Tag:
    line: int
    label: str | None  # None if the rows simply follow the kit's order
    impurities: tuple[Impurity, ...]
    mz: float | None = None
    basis: Basis | None = None  # known only if the main peak is stated


@dataclass(frozen=True)
class Certificate:
    """A lot's impurities as its file states them, not yet tied to a kit."""

    source: str
    tags: tuple[Tag, ...]


def _mirrored(*gains: Shift) -> tuple[Shift, ...]:
    losses = (Shift(-s.carbon, -s.nitrogen, -s.deuterium, s.nominal) for s in reversed(gains))
    return (*losses, *gains)


_C, _N, _D = Shift(carbon=1), Shift(nitrogen=1), Shift(deuterium=1)

# The columns of a lot sheet, from left to right, by their number.
FORMS: dict[int, tuple[Shift, ...]] = {
    4: _mirrored(Shift(1, nominal=True), Shift(2, nominal=True)),
    8: _mirrored(_N, _C, Shift(1, 1), Shift(2)),
    14: _mirrored(_N, _C, _D, Shift(1, 1), Shift(0, 1, 1), Shift(2), Shift(1, 0, 1)),
}

_TMTPRO = (
    "NA/NA/NA/NA/0.31/9.09/0.02/0.32",
    "NA/NA/NA/0.78/NA/9.41/NA/0.33",
    "NA/NA/0.93/NA/0.35/8.63/0.01/0.27",
    "NA/0.00/0.82/0.65/NA/8.13/NA/0.26",
    "0.00/NA/1.47/NA/0.34/6.91/0.00/0.15",
    "0.00/0.00/1.46/1.28/NA/6.86/NA/0.15",
    "0.13/NA/2.59/NA/0.32/6.07/0.1/0.09",
    "0.13/0.00/2.41/0.27/NA/5.58/NA/0.10",
    "0.04/NA/3.10/NA/0.42/4.82/0.02/0.06",
    "0.03/0.00/2.78/0.63/NA/4.57/NA/0.12",
    "0.08/NA/3.90/NA/0.47/3.57/0.00/0.04",
    "0.15/0.01/3.58/0.72/NA/1.80/NA/0.00",
    "0.11/NA/4.55/NA/0.43/1.86/0.00/0.00",
    "0.07/0.01/3.14/0.73/NA/3.40/NA/0.03",
    "0.22/NA/4.96/NA/0.34/1.03/0.00/NA",
    "0.30/0.03/5.49/0.62/NA/1.14/NA/NA",
    "0.14/NA/5.81/NA/0.31/NA/NA/NA",
    "0.19/0.02/5.42/0.36/NA/NA/NA/NA",
)

# Percentages of typical lots, as OpenMS ships them: one row per channel, in the order of `FORMS`.
DEFAULT_IMPURITIES: dict[str, tuple[str, ...]] = {
    "itraq4plex": (
        "0.0/1.0/5.9/0.2",
        "0.0/2.0/5.6/0.1",
        "0.0/3.0/4.5/0.1",
        "0.1/4.0/3.5/0.1",
    ),
    "itraq8plex": (
        "0.00/0.00/6.89/0.22",
        "0.00/0.94/5.90/0.16",
        "0.00/1.88/4.90/0.10",
        "0.00/2.82/3.90/0.07",
        "0.06/3.77/2.99/0.00",
        "0.09/4.71/1.88/0.00",
        "0.14/5.66/0.87/0.00",
        "0.27/7.44/0.18/0.00",
    ),
    "tmt6plex": (
        "0.0/0.0/8.6/0.3",
        "0.0/0.1/7.8/0.1",
        "0.0/1.5/6.2/0.2",
        "0.0/1.5/5.7/0.1",
        "0.0/3.1/3.6/0.0",
        "0.1/2.9/3.8/0.0",
    ),
    "tmt10plex": (
        "0.0/0.0/5.09/0.0",
        "0.0/0.25/5.27/0.0",
        "0.0/0.37/5.36/0.15",
        "0.0/0.65/4.17/0.1",
        "0.08/0.49/3.06/0.0",
        "0.01/0.71/3.07/0.0",
        "0.0/1.32/2.62/0.0",
        "0.02/1.28/2.75/2.53",
        "0.03/2.08/2.23/0.0",
        "0.08/1.99/1.65/0.0",
    ),
    "tmt11plex": (
        "0.0/0.0/8.6/0.3",
        "0.0/0.1/7.8/0.1",
        "0.0/0.8/6.9/0.1",
        "0.0/7.4/7.4/0.0",
        "0.0/1.5/6.2/0.2",
        "0.0/1.5/5.7/0.1",
        "0.0/2.6/4.8/0.0",
        "0.0/2.2/4.6/0.0",
        "0.0/2.8/4.5/0.1",
        "0.1/2.9/3.8/0.0",
        "0.0/3.9/2.8/0.0",
    ),
    "tmt16plex": _TMTPRO[:16],
    "tmt18plex": _TMTPRO,
}
