"""Which line heads a table, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import polars as pl

from peptally import journal
from peptally.errors import file_error, listed
from peptally.io.text.cells import DELIMITERS, HEADER_WITHIN, Content, Row, readings
from peptally.io.text.numbers import LIKE_A_NUMBER

Synonyms = Mapping[str, Sequence[str]]

_NOT_A_LETTER = re.compile(r"[\W_]")
_QUOTED_NAMES = re.compile(rb'"[^"\n]*"(?:([ \t,;])"[^"\n]*")+\n')  # as R writes them
_HEADS_NAMES = re.compile(r"(?i)(?<![a-z])(ids?|names?|prot|genes?|acc)(?![a-z])|protein|peptide")


class Header(NamedTuple):
    row: Row
    known: int  # how many of its cells are columns that the caller knows
    delimiter: str | None
    sheet: str


@lru_cache(maxsize=1 << 12)
def folded(header: str) -> str:
    """A header as it is compared: letter case, spaces and punctuation do not count."""
    return _NOT_A_LETTER.sub("", header.casefold())


def known_names(columns: Synonyms) -> dict[str, str]:
    """Our name for each folded header."""
    return {folded(name): ours for ours, others in columns.items() for name in (ours, *others)}


def find_header(path: Path, content: Content, columns: Synonyms) -> Header:
    known = known_names(columns)
    quoted = _QUOTED_NAMES.match(content) if isinstance(content, bytes) else None
    headers = []
    for mark, rows, sheet in readings(
        path, content, [quoted[1].decode()] if quoted else DELIMITERS
    ):
        if mark and _lacks_corner(rows, mark, bool(quoted), known):
            rows = [Row(1, ["", *rows[0].cells])]
        headers += [
            Header(row, len({known.get(folded(cell)) for cell in row.cells} - {None}), mark, sheet)
            for row in rows
            if len(row.cells) > 1 or mark in ("\t", None)
        ]
    if isinstance(content, bytes):
        headers.sort(key=lambda header: header.row.line)
    best = max(headers, key=_merit, default=None)
    if best is None or not any(best.row.cells):
        raise file_error(path, f"there is no header within the first {HEADER_WITHIN} lines.")
    if not isinstance(content, bytes):
        _check_other_sheets(path, content, best, headers)
    return best


def _merit(header: Header) -> tuple[bool, bool, int, int]:
    """A comment serves only if no other line will do. With nothing known, the widest line does.

    Row names have no header, so a line's width runs to its last cell if most are filled.
    """
    cells = header.row.cells
    filled = [at for at, cell in enumerate(cells, 1) if cell]
    reach = max(filled, default=0)
    width = reach if len(filled) > 1 and len(filled) == reach - filled[0] + 1 else len(filled)
    return header.known > 1, not header.row.is_comment, header.known, width * (header.known < 2)


def _lacks_corner(rows: list[Row], delimiter: str, quoted: bool, known: Mapping[str, str]) -> bool:
    """Whether the first line has no cell above the row names, as from R's `write.table`.

    Rows can also be one cell longer for a decimal comma, a last column without a header, or
    because the first line is a title.
    """
    first, *below = (row.cells for row in rows)
    below = [cells for cells in below if any(cells)]
    names = [cells[0] for cells in below]
    if len(first) < 2 or not all(first) or rows[0].is_comment or len(set(names)) < len(names):
        return False
    if {len(cells) for cells in below} != {len(first) + 1} or not any(one[-1] for one in below):
        return False
    if quoted or (len(names) > 1 and all(map(str.isdigit, names)) and names[0] == "1"):
        return True
    if delimiter == "," or folded(first[0]) in known or _HEADS_NAMES.search(first[0]):
        return False
    is_header = folded(names[0]) in known or _HEADS_NAMES.search(names[0])
    return not is_header and any(re.match(LIKE_A_NUMBER, cell) for cell in below[0][1:])


def _check_other_sheets(
    path: Path, sheets: Mapping[str, pl.DataFrame], best: Header, headers: list[Header]
) -> None:
    rivals = [one for one in headers if one.known > 1 and one.sheet != best.sheet]
    rivals = [one for one in rivals if not sheets[one.sheet].equals(sheets[best.sheet])]
    if equal := sorted({one.sheet for one in rivals if one.known == best.known}):
        raise file_error(
            path,
            f"the sheets {listed([best.sheet, *equal])} could each be the table. Save the one "
            "that is meant as a file of its own.",
        )
    if rivals:
        journal.warn(
            f"{path}: the sheet '{best.sheet}' is read, and not "
            f"{listed(sorted({one.sheet for one in rivals}))}. "
            "If another is meant, save it as a file of its own."
        )


def column_names(
    header: Row, body: pl.DataFrame, columns: Synonyms
) -> tuple[dict[int, str], dict[str, int]]:
    """The name of each column by position, and how many columns share each repeated header.

    Those are all numbered, as `NA (1)` and `NA (2)`, so that none is taken for another.
    Columns with neither header nor cells are left out.
    """
    names = {
        index: cell or f"column {index + 1}"
        for index, cell in enumerate(header.cells)
        if cell or body[:, index].count()
    }
    written = set(map(folded, names.values()))
    ours = {
        next((one for one in map(folded, (name, *others)) if one in written), None): name
        for name, others in columns.items()
    }
    names = {index: ours.get(folded(name), name) for index, name in names.items()}
    repeated = {name: times for name, times in Counter(names.values()).items() if times > 1}
    taken = set(names.values())
    seen: Counter[str] = Counter()
    for index, name in names.items():
        while name in repeated and names[index] in taken:
            seen[name] += 1
            names[index] = f"{name} ({seen[name]})"
    return names, repeated
