"""Isobaric labelling kits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from peptally.errors import SettingsError, did_you_mean

# Two reporters nearer than this, in Th, are the same ion: distinct ones lie 0.0029 apart or more.
SAME_REPORTER = 0.001

_LABEL = re.compile(
    r"(?:(?:TMT(?:[ _-]?PRO)?|ITRAQ)(?:[ _-]?\d\d?(?:[ _-]?PLEX|(?=[ _-])))?[ _-]*)?"
    r"(1[1-3]\d)(?:[.,]0+)?[ _-]?(ND|CD|N|C|D)?"
)
# As column headers and MaxQuant's labels wrap a channel: `Channel 127N`, `TMT10plex-Lys127N`.
_WRAPPING = re.compile(r"^(?:ch(?:annel)?|reporter(?: ion)?|tag)[ _:-]*|(?<=-)(?:Lys|Nter)", re.I)
_PLAIN_SIGNS = str.maketrans("\u2010\u2011\u2013\u2212:\u00a0", "----- ", "™®⁰¹²³⁴⁵⁶⁷⁸⁹")
_REPORTER_MZ = re.compile(r"1[1-3]\d[.,](1\d*)")
_KIT_NAME = re.compile(r"(tmt|itraq)(?:pro)?(\d+)(?:plex)?(original)?")


def plain_label(label: str) -> str | None:
    """`127N` for `TMTpro-127n` and the like; None if the text names no TMT or iTRAQ channel."""
    match = _LABEL.fullmatch(re.sub("[™®]", "", label).strip().upper())
    return match[1] + (match[2] or "") if match else None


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
        if at_mass := self._near(_TMT_ALIASES.get(plain) or _TMT.get(plain), SAME_REPORTER):
            return at_mass
        if not plain.isdigit():
            return []
        return [name for name in self.channels if (plain_label(name) or "").startswith(plain)]

    def _near(self, mz: float | None, tolerance: float) -> list[str]:
        pairs = zip(self.channels, self.mz, strict=False)  # labels such as `heavy` have no m/z
        return [name for name, own in pairs if mz is not None and abs(own - mz) < tolerance]


_ITRAQ = {
    "113": 113.1078,
    "114": 114.1112,
    "115": 115.1082,
    "116": 116.1116,
    "117": 117.1149,
    "118": 118.1120,
    "119": 119.1153,
    "121": 121.1220,
}

# In the order of the 35-plex: by nominal mass, then N, C, ND, CD.
_TMT = {
    "126": 126.127726,
    "127N": 127.124761,
    "127C": 127.131081,
    "127D": 127.134003,
    "128N": 128.128116,
    "128C": 128.134436,
    "128ND": 128.131038,
    "128CD": 128.137358,
    "129N": 129.131471,
    "129C": 129.137790,
    "129ND": 129.134393,
    "129CD": 129.140713,
    "130N": 130.134825,
    "130C": 130.141145,
    "130ND": 130.137748,
    "130CD": 130.144068,
    "131N": 131.138180,
    "131C": 131.144500,
    "131ND": 131.141103,
    "131CD": 131.147423,
    "132N": 132.141535,
    "132C": 132.147855,
    "132ND": 132.144458,
    "132CD": 132.150778,
    "133N": 133.144890,
    "133C": 133.151210,
    "133ND": 133.147813,
    "133CD": 133.154133,
    "134N": 134.148245,
    "134C": 134.154565,
    "134ND": 134.151171,
    "134CD": 134.157491,
    "135N": 135.151600,
    "135ND": 135.154526,
    "135CD": 135.160846,
}
# 131N was sold as 131 before there was a 131C, and is still called so beside it.
_TMT_ALIASES = {"126C": _TMT["126"], "131": _TMT["131N"]}

_TMT_TAG = 229.162932
_TMTPRO_TAG = 304.207146
_UNDEUTERATED = tuple(name for name in _TMT if "D" not in name)
_SIX = ("126", "127", "128", "129", "130", "131")


def _kit(name: str, masses: dict[str, float], channels: Iterable[str], tag_mass: float) -> Kit:
    names = tuple(channels)
    mz = {**_TMT_ALIASES, **masses}
    return Kit(name, names, tuple(mz[channel] for channel in names), tag_mass)


KITS: dict[str, Kit] = {
    kit.name: kit
    for kit in (
        _kit("itraq4plex", _ITRAQ, ("114", "115", "116", "117"), 144.102063),
        _kit("itraq8plex", _ITRAQ, _ITRAQ, 304.205360),
        Kit(
            "tmt6plex",
            _SIX,
            (126.127725, 127.124760, 128.134433, 129.131468, 130.141141, 131.138176),
            _TMT_TAG,
        ),
        Kit(
            "tmt6plex-original",
            _SIX,
            tuple(_TMT[name] for name in ("126", "127C", "128C", "129C", "130C", "131N")),
            _TMT_TAG,
        ),
        _kit("tmt10plex", _TMT, (*_UNDEUTERATED[:9], "131"), _TMT_TAG),
        _kit("tmt11plex", _TMT, _UNDEUTERATED[:11], _TMT_TAG),
        _kit("tmt16plex", _TMT, _UNDEUTERATED[:16], _TMTPRO_TAG),
        _kit("tmt18plex", _TMT, _UNDEUTERATED, _TMTPRO_TAG),
        _kit(
            "tmt32plex",
            _TMT,
            (name for name in _TMT if name not in ("134C", "135N", "135CD")),
            _TMTPRO_TAG,
        ),
        _kit("tmt35plex", {**_TMT, "134C": 134.154566, "135N": 135.151601}, _TMT, _TMTPRO_TAG),
    )
}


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
