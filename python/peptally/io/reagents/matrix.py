"""Certificates that are a channel-by-channel matrix, in either orientation and at either scale."""

from pathlib import Path

import numpy as np

from peptally import journal
from peptally.arrays import Floats
from peptally.chem.impurities import Impurity, Tag
from peptally.errors import file_error
from peptally.io.reagents.cells import is_number, parse_channel, parse_value
from peptally.io.text.cells import HEADER_WITHIN, Row, trimmed

_ROUNDING = 0.15  # percent by which printed shares may exceed their total
_SAME_CHANNEL = {"126C": "126", "131": "131N"}
_ELSEWHERE = ("extra", "other", "others", "lost", "loss", "rest")


def matrix_tags(path: Path, rows: list[Row]) -> list[Tag] | None:
    """The tags of a matrix, or None if the rows are not one."""
    rows = _names_first(rows)
    numeric = [row for row in rows if any(map(is_number, row.cells[1:]))]
    for header in rows[:HEADER_WITHIN]:
        below = [row for row in numeric if row.line > header.line]
        named = {_key(row.cells[0]) for row in below} & {_key(cell) for cell in header.cells}
        values = [cell for cell in header.cells if is_number(cell) and not parse_channel(cell)]
        if len(named - {""}) > 1 and not values:
            return _labelled(path, header, below)
    return _unlabelled(path, rows)


def _names_first(rows: list[Row]) -> list[Row]:
    """Bring the column that repeats the header's channels to the front, and drop any of remarks."""
    start = next(
        (i for i, r in enumerate(rows) if sum(map(bool, map(parse_channel, r.cells))) > 2), 0
    )
    header, *body = rows[start:] or [Row(0, [])]
    if len(body) < 2 or any(len(row.cells) != len(header.cells) for row in body):
        return rows
    across = set(map(parse_channel, header.cells)) - {None}
    columns = list(enumerate(zip(*(row.cells for row in body), strict=True)))
    names = [i for i, cells in columns if len(across & set(map(parse_channel, cells))) > 2]
    if len(names) != 1:
        return rows
    kept = names + [
        i
        for i, cells in columns
        if i not in names and (any(map(is_number, cells)) or parse_channel(header.cells[i]))
    ]
    return [Row(row.line, [row.cells[i] for i in kept]) for row in (header, *body)]


def _key(cell: str) -> str:
    name = parse_channel(cell) or cell.casefold()
    return _SAME_CHANNEL.get(name, name)


def _labelled(path: Path, header: Row, rows: list[Row]) -> list[Tag]:
    down, across = [_key(row.cells[0]) for row in rows], [_key(cell) for cell in header.cells]
    # R writes no heading above the row names.
    across = trimmed(across if across[0] and across[0] in down else across[1:])
    shared = [key for key in down if key in across]
    if problems := [
        f"the matrix names '{key}' more than once. Keep one row and one column for each channel."
        for key in dict.fromkeys(shared)
        if down.count(key) > 1 or across.count(key) > 1
    ]:
        raise file_error(path, problems)
    values = _values(path, [Row(row.line, row.cells[1:]) for row in rows], len(across))
    _refuse_unknown(
        path, [*zip(down, values, strict=True), *zip(across, values.T, strict=True)], shared
    )
    own_rows, own_columns = [down.index(k) for k in shared], [across.index(k) for k in shared]
    beside = values[np.ix_(own_rows, _elsewhere(across, shared))].sum(axis=1)
    beneath = values[np.ix_(_elsewhere(down, shared), own_columns)].sum(axis=0)
    heads = [rows[index] for index in own_rows]
    blanks = [Tag(row.line, parse_channel(row.cells[0]) or row.cells[0], ()) for row in heads]
    lightest = shared.index(min(shared)) if all(map(parse_channel, shared)) else None
    return _tags(path, blanks, values[np.ix_(own_rows, own_columns)], beside, beneath, lightest)


def _refuse_unknown(path: Path, vectors: list[tuple[str, Floats]], shared: list[str]) -> None:
    known = (*shared, *_ELSEWHERE, "total", "sum")
    if problems := [
        f"the matrix has values under '{key}', which is not a channel. Correct the name, call it "
        "'extra' if it is signal outside the channels, or remove it."
        for key, values in vectors
        if key not in known and not parse_channel(key) and (values[values > 0] <= 100).any()
    ]:
        raise file_error(path, problems)


def _elsewhere(keys: list[str], shared: list[str]) -> list[int]:
    """Where signal outside the matrix's own channels is listed."""
    return [
        index
        for index, key in enumerate(keys)
        if key not in shared and (key in _ELSEWHERE or parse_channel(key))
    ]


def _unlabelled(path: Path, rows: list[Row]) -> list[Tag] | None:
    rows = [row for row in rows if len(row.cells) > 1 and all(map(parse_value, row.cells))]
    if len(rows) < 2 or any(len(row.cells) != len(rows) for row in rows):
        return None
    if any(parse_channel(row.cells[0]) for row in rows):
        return None
    values = _values(path, rows, len(rows))
    if not (values.diagonal() > values.sum(axis=1) / 2).all():
        return None
    nothing = np.zeros(len(rows))
    return _tags(path, [Tag(row.line, None, ()) for row in rows], values, nothing, nothing, 0)


def _values(path: Path, rows: list[Row], width: int) -> Floats:
    values, problems = np.zeros((len(rows), width)), []
    for index, row in enumerate(rows):
        if any(row.cells[width:]):
            problems.append(f"line {row.line} has more values than the matrix has columns.")
        for column, cell in enumerate(row.cells[:width]):
            if (value := parse_value(cell)) and 0 <= value.number < 200:
                values[index, column] = value.number
            else:
                problems.append(f"line {row.line}: '{cell}' is not a percentage. Correct it.")
    if problems:
        raise file_error(path, problems)
    return values


def _tags(
    path: Path,
    blanks: list[Tag],
    square: Floats,
    beside: Floats,
    beneath: Floats,
    lightest: int | None,
) -> list[Tag]:
    if not square.any():
        return blanks
    scale = 100 if square.max() <= 1 else 1
    square, beside, beneath = square * scale, beside * scale, beneath * scale
    if problems := [
        f"line {tag.line}: the main peak, on the matrix's diagonal, is {main / scale:g}. Give it "
        "either in percent (50 to 100) or as a fraction (0.5 to 1)."
        for tag, main in zip(blanks, square.diagonal(), strict=True)
        if not 50 <= main <= 100
    ]:
        raise file_error(path, problems)
    by_rows = _rows_are_tags(path, square, beside, beneath, lightest)
    journal.note(f"{path} is read as a matrix with one {'row' if by_rows else 'column'} per tag.")
    square, lost = (square, beside) if by_rows else (square.T, beneath)
    of_main_peak = bool((square.diagonal() == 100).all())
    if not of_main_peak:
        if (square.sum(axis=1) + lost > 100 + _ROUNDING).any():
            raise file_error(
                path,
                "the shares of a tag add up to more than 100%. Give either shares of each tag's "
                "total, or percentages with every main peak at 100.",
            )
        lost = 100 - square.sum(axis=1)
    return [
        Tag(
            blank.line,
            blank.label,
            (
                *(Impurity(to, float(v)) for to, v in enumerate(square[own]) if to != own and v),
                Impurity(None, float(lost[own])),
            ),
            basis="main-peak" if of_main_peak else "total",
        )
        for own, blank in enumerate(blanks)
    ]


def _rows_are_tags(
    path: Path, square: Floats, beside: Floats, beneath: Floats, lightest: int | None
) -> bool:
    """The first rule that tells decides: an `extra` column makes the rows tags, and such a row the
    columns; a tag's shares add up to at most 100%; the lightest tag gives its neighbours over 2%,
    and over twice what it gets from them.
    """
    if beside.any() != beneath.any():
        return bool(beside.any())
    if not beside.any() and np.array_equal(square, square.T):
        return True
    rows_fit, columns_fit = (bool(square.sum(axis).max() <= 100 + _ROUNDING) for axis in (1, 0))
    if rows_fit != columns_fit:
        return rows_fit
    if lightest is not None and not beside.any():
        # The lightest reporter has the most carbon left to be 13C by nature, so it gives its
        # neighbours several times what it gets from them.
        main = square[lightest, lightest]
        along, down = square[lightest].sum() - main, square[:, lightest].sum() - main
        if max(along, down) > max(2 * min(along, down), 2):
            return bool(along > down)
    raise file_error(
        path,
        "it is not clear whether the matrix's rows or its columns are the tags. Give the "
        "percentages by offset (-2, -1, +1, +2), as the lot sheet does, or write one row per tag "
        "and add a column 'extra' with the share that falls outside the channels.",
    )
