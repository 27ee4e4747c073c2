"""Isotopic impurities of isobaric tags."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from peptally.chem.reagents import FAMILIES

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

DEFAULT_IMPURITIES = {
    name: kit.lot for kits in FAMILIES.values() for name, kit in kits.items() if kit.lot
}
