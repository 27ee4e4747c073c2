"""Isobaric labelling kits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from peptally.chem.reagents import FAMILIES, TMT, TMT_ALIASES
from peptally.errors import SettingsError, did_you_mean

# Two reporters nearer than this, in Th, are the same ion: distinct ones lie 0.0029 apart or more.
SAME_REPORTER = 0.001

_FAMILY = "|".join(FAMILIES)
_LABEL = re.compile(
    rf"(?:(?:{_FAMILY.upper()})(?:[ _-]?PRO)?(?:[ _-]?\d\d?(?:[ _-]?PLEX|(?=[ _-])))?[ _-]*)?"
    r"(1[1-3]\d)(?:[.,]0+)?[ _-]?([A-Z]{0,2})"
)
# As column headers and MaxQuant's labels wrap a channel: `Channel 127N`, `TMT10plex-Lys127N`.
_WRAPPING = re.compile(r"^(?:ch(?:annel)?|reporter(?: ion)?|tag)[ _:-]*|(?<=-)(?:Lys|Nter)", re.I)
_PLAIN_SIGNS = str.maketrans("\u2010\u2011\u2013\u2212:\u00a0", "----- ", "™®⁰¹²³⁴⁵⁶⁷⁸⁹")
_REPORTER_MZ = re.compile(r"1[1-3]\d[.,](1\d*)")
_KIT_NAME = re.compile(rf"({_FAMILY.lower()})(?:pro)?(\d+)(?:plex)?(original)?")


def plain_label(label: str) -> str | None:
    """`127N` for `TMTpro-127n` and the like; None if the text names no reporter channel."""
    match = _LABEL.fullmatch(re.sub("[™®]", "", label).strip().upper())
    if not match:
        return None
    plain = match[1] + match[2]
    return _CHANNELS.get(plain, plain if match[2] in ("", "N", "C", "D", "ND", "CD") else None)


@dataclass(frozen=True)
class Kit:
    name: str
    channels: tuple[str, ...]
    mz: tuple[float, ...]
    tag_mass: float | None = None  # what one tag adds to a peptide; unknown for a user's table

    @property
    def largest_tolerance(self) -> float:
        """Half the smallest gap between channels: with more, one peak could serve two."""
        return min((high - low for low, high in pairwise(sorted(self.mz))), default=1.0) / 2

    def resolve(self, label: str) -> str:
        """The kit's own name for a channel. Raises `ValueError` unless exactly one is meant."""
        candidates = self.candidates(label)
        if len(candidates) == 1:
            return candidates[0]
        fault = f"could be {' or '.join(candidates)} in" if candidates else "is not a channel of"
        raise ValueError(
            f"'{label}' {fault} {self.name}. Valid names are {', '.join(self.channels)}."
        )

    def fits(self, labels: Iterable[str]) -> bool:
        """Whether each label names exactly one of the kit's channels."""
        return all(len(self.candidates(label)) == 1 for label in labels)

    def candidates(self, label: str) -> list[str]:
        """The channels that a label could mean."""
        if label in self.channels:
            return [label]
        if named := [name for name in self.channels if name.casefold() == label.strip().casefold()]:
            return named
        if mz := _REPORTER_MZ.fullmatch(label.strip()):
            rounding = max(10.0 ** -len(mz[1]), SAME_REPORTER)
            return self._near(float(mz[0].replace(",", ".")), rounding)
        plain = plain_label(_WRAPPING.sub("", label.strip().translate(_PLAIN_SIGNS)))
        if plain is None:
            return []
        if named := [name for name in self.channels if plain_label(name) == plain]:
            return named
        if at_mass := self._near(TMT_ALIASES.get(plain) or TMT.get(plain), SAME_REPORTER):
            return at_mass
        if not plain.isdigit():
            return []
        return [name for name in self.channels if (plain_label(name) or "").startswith(plain)]

    def _near(self, mz: float | None, tolerance: float) -> list[str]:
        pairs = zip(self.channels, self.mz, strict=False)  # labels such as `heavy` have no m/z
        return [name for name, own in pairs if mz is not None and abs(own - mz) < tolerance]


KIT_FAMILIES = [
    [
        Kit(name, tuple(kit.reporters), tuple(kit.reporters.values()), kit.tag_mass)
        for name, kit in kits.items()
    ]
    for kits in FAMILIES.values()
]
KITS = {kit.name: kit for family in KIT_FAMILIES for kit in family}
_CHANNELS = {channel.upper(): channel for kit in KITS.values() for channel in kit.channels}


def find_kit(name: str) -> Kit:
    """The kit of this name, however it is spelled: `TMT10`, `TMTpro 16-plex`, `iTRAQ_4`."""
    match = _KIT_NAME.fullmatch(re.sub(r"[\W_]", "", name.casefold()))
    key = f"{match[1]}{match[2]}plex{'-original' if match[3] else ''}" if match else name
    if key not in KITS:
        raise SettingsError(
            f"There is no kit called '{name}'.{did_you_mean(key, KITS)} "
            f"The kits are {', '.join(KITS)}."
        )
    return KITS[key]
