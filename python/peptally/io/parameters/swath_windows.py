"""The windows file: the lower and upper m/z of a window on each line.

Its header is optional and its cells may be parted by spaces, so it takes rows, not a `Table`.
"""

import re
from pathlib import Path

import polars as pl

from peptally.errors import file_error
from peptally.io.limits import MAX_SHORT_FILE_BYTES
from peptally.io.text.cells import Reading, Row, all_readings, load
from peptally.io.text.numbers import decimal_marks, parse_numbers

_MOST_LINES = 20_000
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,eE+\-\s'’]*")
_LOWER = re.compile(r"(?i)low|start|min|from|begin")
_UPPER = re.compile(r"(?i)upp|high|end|max|stop|\bto\b")


def read_swath_windows(path: Path) -> pl.DataFrame:
    """`lower`, `upper` and `line`. They are the first two columns, unless a header names others."""
    rows = _rows(path)
    start = next((i for i, row in enumerate(rows) if _holds_limits(row)), None)
    if start is None:
        raise file_error(path, "it lists no windows. Give the lower and upper m/z on each line.")
    header = rows[start - 1].cells if start else []
    body = [row for row in rows[start:] if row.cells != header]
    # A mistyped first line must not pass for a header.
    if any(map(_NUMBER_LIKE.fullmatch, header[:2])):
        header, body = [], rows[start - 1 :]
    texts = [
        pl.Series([row.cells[i] if i < len(row.cells) else None for row in body], dtype=pl.String)
        for i in _columns(header, body)
    ]
    marks = decimal_marks(pl.concat(texts))
    lower, upper = (parse_numbers(text, marks)["value"] for text in texts)
    if problems := [
        f"line {row.line}: '{' '.join(row.cells).strip()[:80]}' is not a lower m/z and a higher "
        "one. Write two plain numbers."
        for row, low, high in zip(body, lower, upper, strict=True)
        if low is None or high is None or not 0 <= low < high
    ]:
        raise file_error(path, problems)
    return pl.DataFrame({"lower": lower, "upper": upper, "line": [row.line for row in body]})


def _rows(path: Path) -> list[Row]:
    content = load(path, MAX_SHORT_FILE_BYTES)
    found = all_readings(path, content, "\t;| ,", _MOST_LINES, "a list of windows")
    found = [_as_words(one) if one.delimiter == " " else one for one in found]
    return max((one.rows for one in found), key=lambda rows: sum(map(_holds_limits, rows)))


def _as_words(reading: Reading) -> Reading:
    """Spaces and tabs may be mixed, and follow a comma."""
    words = ((line, " ".join(cells).split()) for line, cells in reading.rows)
    rows = [Row(line, [word.strip('",;') for word in cells]) for line, cells in words]
    return reading._replace(rows=[row for row in rows if any(row.cells)])


def _holds_limits(row: Row) -> bool:
    return sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in row.cells) >= 2


def _columns(header: list[str], body: list[Row]) -> tuple[int, int]:
    lower = [i for i, name in enumerate(header) if _LOWER.search(name)]
    upper = [i for i, name in enumerate(header) if _UPPER.search(name)]
    if len(lower) == len(upper) == 1 and lower != upper and len(header) == len(body[0].cells):
        return lower[0], upper[0]
    margin = min(i for row in body for i, cell in enumerate(row.cells) if cell)
    return margin, margin + 1
