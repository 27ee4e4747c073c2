"""Which of a table's channels a design's label means, where one has names and the other numbers."""

import re
from collections.abc import Iterator, Sequence

from peptally.chem.kits import KITS, Kit, plain_label
from peptally.errors import did_you_mean, listed

_SPELLINGS = {"l": "light", "m": "medium", "h": "heavy"}
_POSITION = re.compile(r"(?i)(?:channel[ ._]?)?(\d\d?)(?:\.0)?")
_NAMES_SHOWN = 12
_SCHEMES = (
    Kit("two labels", ("light", "heavy"), ()),
    Kit("three labels", ("light", "medium", "heavy"), ()),
    *KITS.values(),
)
_TMT = KITS["tmt18plex"]


def _of_tmt(name: str, channels: Sequence[str]) -> Kit:
    return Kit(name, tuple(channels), tuple(_TMT.mz[_TMT.channels.index(c)] for c in channels))


_MAXQUANT_EIGHT = _of_tmt(
    "MaxQuant's TMT 8-plex", ("126", "127N", "127C", "128C", "129N", "129C", "130C", "131N")
)


def are_reporters(channels: Sequence[str]) -> bool:
    """Whether a table's channels are isobaric tags: by name, or as more than three from 1 on."""
    distinct = list(set(channels))
    named = bool(distinct) and all(map(plain_label, distinct))
    return named or (len(distinct) > len(_SPELLINGS) and are_numbered(distinct))


def are_numbered(channels: Sequence[str]) -> bool:
    """Whether the channels are 1 to n, as MaxQuant's reporters are."""
    return set(map(_plain, channels)) == {str(n + 1) for n in range(len(channels))}


def is_position(label: str) -> bool:
    return _POSITION.fullmatch(label) is not None


def numbered_as(size: int, named: Sequence[str], used: Sequence[str]) -> tuple[Kit, str]:
    """The tags behind `size` numbered channels, and the evidence. Raises `LookupError` if open.

    `named` are all labels of the design, and `used` those of them that hold a sample.
    """
    named, used = (list(dict.fromkeys(map(_plain, labels))) for labels in (named, used))
    remedy = f"write the numbers 1 to {size} in the column 'channel'."
    if any((plain_label(label) or "").endswith("D") for label in named) or size > len(_TMT.mz):
        raise LookupError(
            f"the table only numbers its {size} channels, and deuterated tags have no agreed "
            f"order. Look up the order in the search's parameters, and {remedy}"
        )
    for labels in (named, used):
        if kit := _by_mass(size, labels):
            return kit, "the design's tags in order of mass"
    kits = [kit for kit in _of_size(size) if kit.fits(used)]
    kits = [kit for kit in kits if kit.fits(named)] or kits
    orders: dict[tuple[int, ...], str] = {}
    for kit in kits:
        orders.setdefault(tuple(kit.channels.index(kit.resolve(one)) for one in used), kit.name)
    if len(orders) == 1:
        return kits[0], kits[0].name
    doubt = f", which fit {' as well as '.join([*orders.values()][:2])}" if kits else ""
    raise LookupError(
        f"the table only numbers its {size} channels, and the design names {len(named)}{doubt}. "
        f"Give each of the {size} tags a row, with no sample for those not in use, or {remedy}"
    )


def _by_mass(size: int, labels: Sequence[str]) -> Kit | None:
    """The labels in their kit's order, if there is one for each channel."""
    for kit in (kit for kit in _SCHEMES if kit.fits(labels)):
        places = sorted({kit.channels.index(kit.resolve(label)) for label in labels})
        if len(places) == size:
            mz = tuple(kit.mz[place] for place in places if kit.mz)
            return Kit(kit.name, tuple(kit.channels[place] for place in places), mz)
    return None


def _of_size(size: int) -> Iterator[Kit]:
    """The kits of so many channels. A stretch of a larger TMT kit is their rival, if one exists."""
    whole = [kit for kit in (*_SCHEMES, _MAXQUANT_EIGHT) if len(kit.channels) == size]
    yield from whole
    if any(kit.fits(["126"]) for kit in whole):
        for start in range(len(_TMT.channels) - size + 1):
            stretch = _TMT.channels[start : start + size]
            yield _of_tmt(f"the tags from {stretch[0]} to {stretch[-1]}", stretch)


def channel_in(kit: Kit, label: str, channels: Sequence[str]) -> str:
    """The numbered channel that holds the label."""
    if len(meant := kit.candidates(_plain(label))) != 1:
        raise LookupError(f"'{label}' is none of {listed(kit.channels, _NAMES_SHOWN)}.")
    number = str(kit.channels.index(meant[0]) + 1)
    return next(channel for channel in channels if _plain(channel) == number)


def find_channel(label: str, labels: Sequence[str], channels: Sequence[str], in_kit: bool) -> str:
    """The channel that `label`, one of the design's `labels`, stands for.

    With `in_kit`, a number is known to count the channels of the kit, not those of the table.
    """
    for same in (str, _plain):
        if fitting := [channel for channel in channels if same(channel) == same(label)]:
            return fitting[0]
    meant = _by_scheme(_plain(label), list(map(_plain, labels)), channels, in_kit)
    if len(meant) == 1 and (channel := meant.pop()):
        return channel
    hint = "" if is_position(channels[0]) else did_you_mean(label, channels)
    raise LookupError(
        f"the table has no channel that '{label}' clearly names.{hint} "
        f"Write one of its channels, which are {listed(channels, _NAMES_SHOWN)}."
    )


def _plain(label: str) -> str:
    if position := _POSITION.fullmatch(label):
        return str(int(position[1]))
    text = re.sub(r"^(silac|channel)[ ._]?", "", label.casefold())
    return plain_label(text) or _SPELLINGS.get(text, text)


def _place(kit: Kit, name: str) -> int | None:
    if is_position(name):
        return int(name) - 1 if 0 < int(name) <= len(kit.channels) else None
    meant = kit.candidates(name)
    return kit.channels.index(meant[0]) if len(meant) == 1 else None


def _by_scheme(
    label: str, labels: Sequence[str], channels: Sequence[str], in_kit: bool
) -> set[str | None]:
    """The channel under each kit that fits design and table; None where the table lacks it.

    A kit of just the table's channels has no rivals.
    """
    if any(map(is_position, channels)):
        return set()
    whole: set[str | None] = set()
    partial: set[str | None] = set()
    for kit in _SCHEMES:
        places, wanted = [_place(kit, _plain(name)) for name in channels], _place(kit, label)
        if None in places or wanted is None:
            continue
        answer = channels[places.index(wanted)] if wanted in places else None
        if len(kit.channels) == len(channels):
            whole.add(answer)
        elif all(_place(kit, one) is not None for one in labels) and len(kit.mz) <= len(_TMT.mz):
            partial.add(answer)
    if not is_position(label):
        return whole or partial - {None}
    if not in_kit and all(is_position(one) and 0 < int(one) <= len(channels) for one in labels):
        partial |= {channels[int(label) - 1]} if partial else set()
    return whole or partial
