"""What the cells of a lot certificate mean: percentages, channel names and column headings."""

import re
import unicodedata
from typing import NamedTuple

from peptally.chem.impurities import Shift
from peptally.chem.kits import plain_label
from peptally.io.text.numbers import MISSING_MARKERS

MAIN_PEAK = Shift()

_LONGEST = 60  # letters; a longer cell is prose
_VALUE = re.compile(r"(.*?)\s*%?\s*(?:\(\s*([^()]*?)\s*\))?\s*%?", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_MAIN_HEADING = re.compile(r"MONO.*|MAIN.*|M\+?|M?[+-]?0")
_ATOMS = {"C": "13C|C13|C", "N": "15N|N15|N", "D": "2H|H2|D"}
_TERM = rf"([+-]?)(?:(2)X?)??({'|'.join(_ATOMS.values())})"


class Value(NamedTuple):
    number: float
    printed_target: str | None = None


def parse_value(cell: str) -> Value | None:
    """`5.0`, `5,0 %`, `0.2 (128C)`; zero for `N/A` or an empty cell; None for anything else."""
    if len(cell) > _LONGEST:
        return None
    match = _VALUE.fullmatch(cell)
    assert match
    text, target = match[1].replace(",", ".").replace("−", "-").upper(), match[2]
    if text in ("", "ND", "N.D.", "-1", "-1.0", "#N/A", "#NV", *MISSING_MARKERS):
        return Value(0.0)
    if not _NUMBER.fullmatch(text):
        return None
    return Value(float(text), None if not target or parse_value(target) == Value(0.0) else target)


def is_number(cell: str) -> bool:
    return parse_value(cell) is not None and any(map(str.isdigit, cell))


def parse_channel(cell: str) -> str | None:
    """The channel that a cell such as `TMTpro-127N` or `reporter 114` names."""
    return plain_label(cell) or plain_label(re.split(r"[\s_-]|^[Xx]", cell)[-1])


def parse_mz(cell: str) -> float | None:
    """A reporter's m/z, which is too large to be a percentage."""
    text = unicodedata.normalize("NFKC", cell).replace(",", ".")
    if re.fullmatch(r"\d{3}\.\d+|\d\.\d{3,}[eE]\+?0*2", text) and not plain_label(text):
        return float(text) if float(text) > 101 else None
    return None


def parse_heading(cell: str) -> Shift | None:
    """The shift that a column stands for: `-2`, `+1 Da`, `-13C-15N`, `+2x13C`, `Monoisotopic`."""
    if len(cell) > _LONGEST:
        return None
    text = cell.upper().translate(str.maketrans("−–×¹²³⁵", "--X1235"))
    text = re.sub(r"^\(([1-4])\)$", r"-\1", text)  # as a spreadsheet may show a negative number
    text = text.replace("MINUS", "-").replace("PLUS", "+")
    text = re.sub(r"DA\b|\bOF\b|(?:[.,]0+)?E\+00$|[.,]0+$|[\s%()\[\]<>'_]", "", text)
    if _MAIN_HEADING.fullmatch(text):
        return MAIN_PEAK
    if match := re.fullmatch(r"M?([+-]?[1-4])", text):
        return Shift(int(match[1]), nominal=True)
    if not re.fullmatch(f"(?:{_TERM})+", text) or not re.match(r"[+\-\d]", text):
        return None
    counts = dict.fromkeys(_ATOMS, 0)
    for _, twice, atom in re.findall(_TERM, text):
        element = next(name for name, spellings in _ATOMS.items() if re.fullmatch(spellings, atom))
        counts[element] += (2 if twice else 1) * (-1 if text.startswith("-") else 1)
    return Shift(counts["C"], counts["N"], counts["D"])
