"""The isobaric reagents that are known by name. All else about kits is derived from `FAMILIES`."""

from collections.abc import Iterable
from typing import NamedTuple


class Reagents(NamedTuple):
    """A kit as it is sold."""

    tag: str  # as Unimod names it
    tag_mass: float  # stated, so that naming a kit does not load Unimod
    reporters: dict[str, float]  # m/z by channel
    lot: tuple[str, ...] = ()  # typical impurities: a row per channel, as in `impurities.FORMS`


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
TMT = {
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
TMT_ALIASES = {"126C": TMT["126"], "131": TMT["131N"]}

_SIX = {
    "126": 126.127725,
    "127": 127.124760,
    "128": 128.134433,
    "129": 129.131468,
    "130": 130.141141,
    "131": 131.138176,
}
_FIRST_SIX = {name[:3]: TMT[name] for name in ("126", "127C", "128C", "129C", "130C", "131N")}
_UNDEUTERATED = [name for name in TMT if "D" not in name]

# The reporter is C7H16N+. Its heavy atoms, as 13C, 15N and 2H:
_DILEU_ATOMS = {
    "115a": (0, 1, 0),
    "115b": (1, 0, 0),
    "116a": (1, 1, 0),
    "116b": (2, 0, 0),
    "116c": (0, 0, 2),
    "117a": (2, 1, 0),
    "117b": (0, 1, 2),
    "117c": (1, 0, 2),
    "118a": (3, 1, 0),
    "118b": (1, 1, 2),
    "118c": (2, 0, 2),
    "118d": (0, 0, 4),
}
_DILEU = {
    name: round(114.127726 + 1.0033548 * carbon + 0.9970349 * nitrogen + 1.0062767 * deuterium, 6)
    for name, (carbon, nitrogen, deuterium) in _DILEU_ATOMS.items()
}

# Percentages of typical lots, as OpenMS ships them.
_ITRAQ4_LOT = (
    "0.0/1.0/5.9/0.2",
    "0.0/2.0/5.6/0.1",
    "0.0/3.0/4.5/0.1",
    "0.1/4.0/3.5/0.1",
)
_ITRAQ8_LOT = (
    "0.00/0.00/6.89/0.22",
    "0.00/0.94/5.90/0.16",
    "0.00/1.88/4.90/0.10",
    "0.00/2.82/3.90/0.07",
    "0.06/3.77/2.99/0.00",
    "0.09/4.71/1.88/0.00",
    "0.14/5.66/0.87/0.00",
    "0.27/7.44/0.18/0.00",
)
_TMT6_LOT = (
    "0.0/0.0/8.6/0.3",
    "0.0/0.1/7.8/0.1",
    "0.0/1.5/6.2/0.2",
    "0.0/1.5/5.7/0.1",
    "0.0/3.1/3.6/0.0",
    "0.1/2.9/3.8/0.0",
)
_TMT10_LOT = (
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
)
_TMT11_LOT = (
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
)
_TMTPRO_LOT = (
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


def _channels(names: Iterable[str]) -> dict[str, float]:
    return {name: (_ITRAQ | TMT | TMT_ALIASES)[name] for name in names}


_TMT_TAG, _PRO_TAG = ("TMT6plex", 229.162932), ("TMTpro", 304.207146)
_ITRAQ_FOUR = _channels(("114", "115", "116", "117"))

# A kit's name is its family's in small letters, its size, and `plex`.
FAMILIES = {
    "iTRAQ": {
        "itraq4plex": Reagents("iTRAQ4plex", 144.102063, _ITRAQ_FOUR, _ITRAQ4_LOT),
        "itraq8plex": Reagents("iTRAQ8plex", 304.205360, _ITRAQ, _ITRAQ8_LOT),
    },
    "TMT": {
        "tmt6plex": Reagents(*_TMT_TAG, _SIX, _TMT6_LOT),
        "tmt6plex-original": Reagents(*_TMT_TAG, _FIRST_SIX),
        "tmt10plex": Reagents(*_TMT_TAG, _channels([*_UNDEUTERATED[:9], "131"]), _TMT10_LOT),
        "tmt11plex": Reagents(*_TMT_TAG, _channels(_UNDEUTERATED[:11]), _TMT11_LOT),
        "tmt16plex": Reagents(*_PRO_TAG, _channels(_UNDEUTERATED[:16]), _TMTPRO_LOT[:16]),
        "tmt18plex": Reagents(*_PRO_TAG, _channels(_UNDEUTERATED), _TMTPRO_LOT),
        "tmt32plex": Reagents(
            *_PRO_TAG, _channels(name for name in TMT if name not in ("134C", "135N", "135CD"))
        ),
        "tmt35plex": Reagents(*_PRO_TAG, TMT | {"134C": 134.154566, "135N": 135.151601}),
    },
    # The tags weigh from 145.120 to 145.140, and a search takes one mass for all.
    "DiLeu": {"dileu12plex": Reagents("DiLeu4plex", 145.132163, _DILEU)},
}

TAG_OF_KIT = {name: kit.tag for kits in FAMILIES.values() for name, kit in kits.items()}
