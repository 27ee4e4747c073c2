"""Lot certificates: the isotopic impurities of each tag, as vendors print them or as a matrix."""

import math
import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from peptally.chem.impurities import FORMS, Basis, Certificate, Impurity, Shift, Tag
from peptally.errors import file_error
from peptally.io.limits import MAX_SHORT_FILE_BYTES
from peptally.io.reagents.cells import (
    MAIN_PEAK,
    is_number,
    parse_channel,
    parse_heading,
    parse_mz,
    parse_value,
)
from peptally.io.reagents.matrix import matrix_tags
from peptally.io.text.cells import (
    DELIMITERS,
    PADDING,
    Row,
    all_readings,
    load,
    refuse_short_ending,
    trimmed,
)

Columns = dict[int, Shift]

_MOST_LINES = 1000
_ROUNDING = 0.5  # percent by which a printed row may miss its total
# Natural 13C alone makes impurities of several percent, so a sheet below this holds fractions.
_LARGEST_FRACTION = 0.2


def read_certificate(path: Path) -> Certificate:
    """Read a certificate of any kit. Its rows are matched to channels later."""
    rows = _read_rows(path)
    tags = matrix_tags(path, rows) or _sheet_tags(path, _one_row_per_tag(rows))
    return Certificate(str(path), tuple(tags))


def _read_rows(path: Path) -> list[Row]:
    """The sheet, or the way of splitting the text, that shows the most numbers."""
    content = load(path, MAX_SHORT_FILE_BYTES)
    readings = [
        [Row(line, _split_words(cells)) for line, cells in rows] if delimiter == " " else rows
        for delimiter, rows, _ in all_readings(
            path, content, (*DELIMITERS, " "), _MOST_LINES, "a certificate"
        )
    ]
    rows = max(readings, key=_legibility)
    if isinstance(content, bytes) and rows and rows[-1].line > content.count(b"\n"):
        _check_last_tag(path, [_split_slashes(row.cells) for row in rows])
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def _check_last_tag(path: Path, rows: list[list[str]]) -> None:
    """Cut short, eight values would pass for the form with four."""
    *others, last = rows
    tags = [cells for cells in others if sum(map(is_number, cells)) > 3]
    if len(tags) > 1 and (any(map(parse_channel, last[:3])) or is_number(last[0])):
        refuse_short_ending(path, len(last), list(map(len, tags)))


def _split_words(words: list[str]) -> list[str]:
    """The cells of a line that was pasted from a PDF."""
    line = re.sub(" ?/ ?", "/", " ".join(" ".join(words).split()))
    return re.split(" (?![(%])", line)


def _legibility(rows: list[Row]) -> tuple[int, int, int]:
    """How many rows read as values throughout, whether they fit a header, and how many numbers."""
    values = [_split_slashes(row.cells) for row in rows]
    whole = sum(
        len(cells) > 1 and all(map(parse_value, cells)) and any(map(is_number, cells))
        for cells in map(_after_name, values)
    )
    width = next((len(row.cells) for row in rows if _columns(row.cells)), None)
    headed = sum(len(row.cells) == width for row in rows[:-1]) > 1
    return whole, headed, sum(is_number(cell) for cells in values for cell in cells)


def _after_name(cells: list[str]) -> list[str]:
    return cells[next((at for at, cell in enumerate(cells[:3], 1) if parse_channel(cell)), 1) :]


def _split_slashes(cells: list[str]) -> list[str]:
    parts: list[str] = []
    for cell in cells:
        plain = re.sub(r"(?i)#?\bN/A\b", "NA", cell)
        packed = plain.count("/") > 2
        parts += re.split("[/:]", plain.strip("[]', ")) if packed else [cell]
    return [part.strip(PADDING) for part in parts]


def _one_row_per_tag(rows: list[Row]) -> list[Row]:
    """Undo two other layouts: one column per tag, and several `a/b/c/d` rows on a line."""
    if rows and _columns([row.cells[0] for row in rows if not parse_channel(row.cells[0])]):
        start = next((i for i, row in enumerate(rows) if any(map(parse_channel, row.cells))), 0)
        columns = zip_longest(*(row.cells for row in rows[start:]), fillvalue="")
        return [Row(rows[start].line, list(cells)) for cells in columns]
    split = []
    for row in rows:
        packed = [cell for cell in row.cells if len(_split_slashes([cell])) > 1]
        split += [Row(row.line, [cell]) for cell in packed] if len(packed) > 1 else [row]
    return [Row(row.line, _split_slashes(row.cells)) for row in split]


def _columns(cells: list[str]) -> Columns:
    """The shift of each column if the cells are a header, else nothing."""
    columns = {i: shift for i, cell in enumerate(cells) if (shift := parse_heading(cell))}
    masses = [shift.mass for shift in columns.values()]
    numbers = [cell for i, cell in enumerate(cells) if i not in columns and is_number(cell)]
    if numbers or any(map(parse_channel, cells)) or not masses or not min(masses) < 0 < max(masses):
        return {}
    return columns


def _sheet_tags(path: Path, rows: list[Row]) -> list[Tag]:
    tags, problems = [], []
    columns: Columns = {}
    for row in rows:
        try:
            if headings := _columns(row.cells):
                columns = _checked_header(row, headings)
            elif _is_tag(row, columns):
                tags.append(_tag(row, columns))
        except ValueError as error:
            problems.append(f"line {row.line}: {error}")
    if not tags and not problems:
        problems.append(
            "there are no impurities in this file. Give one row per tag, with its name and the 4, "
            "8 or 14 percentages of the lot sheet, or a channel-by-channel matrix."
        )
    largest = max((i.percent for tag in tags if not tag.basis for i in tag.impurities), default=0)
    in_percent = any("%" in cell for row in rows for cell in row.cells if is_number(cell))
    if 0 < largest < _LARGEST_FRACTION and not in_percent:
        problems.append(
            f"the largest impurity is {largest:g}, so the values seem to be fractions, as a "
            "spreadsheet stores cells formatted as percent. Write 5 or 5% for five percent, or "
            "add the main peak's column."
        )
    if problems:
        raise file_error(path, problems)
    return tags


def _checked_header(row: Row, columns: Columns) -> Columns:
    for index, cell in enumerate(row.cells):
        if index not in columns and re.match(r"[+−-].", cell):
            raise ValueError(f"the heading '{cell}' is unknown. Write it like -2, +1 or -13C-15N.")
    # Sheets that head two columns with -1 are read by the number of their values.
    return columns if len(set(columns.values())) == len(columns) else {}


def _is_tag(row: Row, columns: Columns) -> bool:
    values = sum(bool(cell and parse_value(cell)) for cell in row.cells[1:])
    if any(map(parse_channel, row.cells[:3])):
        return values > 1 or (bool(columns) and len(row.cells) > max(columns))
    # Dashes alone, without a name, are a rule or a row of units.
    is_blank = all(parse_value(cell) and not is_number(cell) for cell in row.cells)
    return values >= min(3, len(columns) or 3) and not is_blank


def _tag(row: Row, columns: Columns) -> Tag:
    """Raises `ValueError` with the row's problem."""
    lead = _lead(row.cells, columns)
    names, cells = row.cells[:lead], row.cells[lead:]
    if columns and lead == min(columns) and not _is_short_form(cells, columns):
        by_shift = _by_heading(row.cells, columns)
        if not any(map(parse_channel, names)) and not any(map(parse_mz, names)):
            names += row.cells[max(columns) + 1 :]
    else:
        by_shift = _by_count(cells, columns)
    channel = next(filter(None, map(parse_channel, names)), None)
    label = channel or next((name for name in names if name and not parse_mz(name)), None)
    exact_mz = [parse_mz(name) for name in names if re.search(r"\W\d{3}", name)]
    tag = Tag(row.line, label, _impurities(by_shift), next(filter(None, exact_mz), None))
    if label is None and tag.mz is None and (rough := list(filter(None, map(parse_mz, names)))):
        tag = replace(tag, label=str(round(rough[0])))
    return _with_main_peak(tag, by_shift[MAIN_PEAK]) if MAIN_PEAK in by_shift else tag


def _lead(cells: list[str], columns: Columns) -> int:
    """How many cells stand before the values."""
    named = [i for i, cell in enumerate(cells[:4]) if parse_channel(cell) or parse_mz(cell)]
    if columns and named and min(named) > max(columns):  # the names follow the values
        return min(columns)
    lead = max(named) + 1 if named else int(not parse_value(cells[0]))
    if columns and lead < min(columns) and len(cells) > max(columns):
        return min(columns)
    return lead


def _is_short_form(cells: list[str], columns: Columns) -> bool:
    """Whether an eight-column row stands unspread beneath a fourteen-column header."""
    values = trimmed(cells)
    if len(columns) < 14 or not all(values):
        return False
    return len(values) == 8 + (MAIN_PEAK in columns.values()) or len(cells) in (8, 9)


def _by_heading(cells: list[str], columns: Columns) -> dict[Shift, str]:
    if len(cells) <= max(columns):
        raise ValueError(
            f"there are {len(cells) - min(columns)} values for {len(columns)} headings. "
            "Write 0 or N/A where the sheet has no value."
        )
    for index, cell in enumerate(cells[1:], 1):
        if index not in columns and (value := parse_value(cell)) and 0 < value.number < 50:
            raise ValueError(
                f"'{cell}' in column {index + 1} has no offset such as -2 or +1 as its heading. "
                "Correct the heading, or remove the column."
            )
    return {shift: cells[index] for index, shift in columns.items()}


def _by_count(cells: list[str], columns: Columns) -> dict[Shift, str]:
    """The values' shifts where no heading stands above them."""
    headed = list(columns.values())
    for values in (trimmed(cells), cells):
        half = len(values) // 2
        if len(values) == len(headed) > 0:
            return dict(zip(headed, values, strict=True))
        if form := FORMS.get(2 * half):
            shifts = [*form[:half], *[MAIN_PEAK] * (len(values) % 2), *form[half:]]
            return dict(zip(shifts, values, strict=True))
    raise ValueError(
        f"there are {len(trimmed(cells))} values. Give 4, 8 or 14, with or without the main peak "
        "in the middle, or head each column with its offset (-1, +1)."
    )


def _impurities(cells: dict[Shift, str]) -> tuple[Impurity, ...]:
    impurities = []
    for shift, cell in cells.items():
        value = parse_value(cell)
        if value is None or not 0 <= value.number <= 100:
            raise ValueError(f"'{cell}' is not a percentage from 0 to 100. Correct it.")
        if shift != MAIN_PEAK:
            if value.number == 100:
                raise ValueError("the main peak, 100, stands in an impurity's column. Move it.")
            impurities.append(Impurity(shift, *value))
    return tuple(impurities)


def _with_main_peak(tag: Tag, cell: str) -> Tag:
    """The main peak tells whether values are fractions or percent, and of what."""
    main = value.number if (value := parse_value(cell)) else 0.0
    if not main and not any(impurity.percent for impurity in tag.impurities):
        return tag
    scale = 100 if main <= 1 else 1
    impurities = tuple(each._replace(percent=each.percent * scale) for each in tag.impurities)
    spilt = math.fsum(impurity.percent for impurity in impurities)
    basis: Basis = "main-peak" if main * scale == 100 else "total"
    unlisted = 100 - main * scale - spilt
    if main * scale < max(50, spilt) or (basis == "total" and unlisted < -_ROUNDING):
        raise ValueError(
            f"the main peak, '{cell}', is neither 100 nor what the impurities leave of 100. "
            "Check that no value is missing or surplus."
        )
    if basis == "total":
        impurities += (Impurity(None, unlisted),)
    return replace(tag, impurities=impurities, basis=basis)
