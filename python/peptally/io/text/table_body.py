"""The rows below a table's header, as columns of text. Clean rows take polars' fast reader."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import file_error
from peptally.io.limits import MAX_ABSENT_CELLS
from peptally.io.text.cells import (
    HASH_NAME,
    HASH_VALUE,
    PADDING,
    Row,
    check_ending,
    delimiter_name,
    split_line,
    split_records,
)
from peptally.io.text.numbers import LIKE_A_NUMBER, is_missing

LINE = "\0line"  # no header can hold a NUL

_LIKE_A_ROW = 3  # filled cells
_MARGIN = 4  # columns, within which a row starts
_SUMS = ("total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "somme")
_SUMMARIES = [
    spell(word) + colon
    for word in (*_SUMS, "mean", "average", "median")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for colon in ("", ":")
]


def count_lines(text: bytes) -> int:
    # Several times faster than `bytes.count`.
    feeds = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    return int(feeds) + (not text.endswith(b"\n") and bool(text))


def text_body(
    path: Path,
    body: bytes,
    delimiter: str,
    above: Row,
    needed: int | None = None,
    hashes: bool = False,
) -> pl.DataFrame:
    """The cells without padding, and each row's line. `above` is the header, at the line before.

    `needed` is given for a typed table: the cells after so many may be left out.
    """
    width = len(above.cells)
    check_ending(path, body, delimiter, needed or width, typed=bool(needed))
    if b"#" in body:
        body = _with_harmless_comments(body, delimiter, width, hashes)
    lines = count_lines(body)
    # A cell takes a byte at least, so a wide header above short rows shows without parsing.
    if lines * width - len(body) > MAX_ABSENT_CELLS:
        raise file_error(
            path,
            f"the header has {width:,} cells, and most of the {lines:,} lines below it have far "
            "fewer. Remove the empty lines, or check the file's line ends.",
        )
    regular = _regular_body(body, delimiter, above, lines)
    if regular is None:
        return _irregular_body(path, body, delimiter, above, needed)
    if regular[str(width - 1)].has_nulls():
        short = _lacks_cells(body, delimiter, needed or width, lines, width)
        _check_short_rows(path, regular, short, needed)
    return _unpadded(regular) if _may_be_padded(body, delimiter) else regular


def _with_harmless_comments(body: bytes, delimiter: str, width: int, hashes: bool) -> bytes:
    """Quotes and surplus delimiters in a comment must not reach the parser."""
    comment = rf'(?m)^ *(?!(?:{HASH_VALUE}) *(?:{delimiter}|$))(#[^"\n{delimiter}]*)(.*)'

    def defused(match: re.Match[bytes]) -> bytes:
        if hashes and not match[0].count(b'"') % 2:
            cells = split_line(match[0].decode(), delimiter)
            if min(width, _LIKE_A_ROW) <= len(cells) <= width and re.fullmatch(HASH_NAME, cells[0]):
                return match[0]
        like_a_row = match[2].count(delimiter.encode()) == width - 1
        return match[0].replace(b'"', b"") if like_a_row else b""

    return re.sub(comment.encode(), defused, body)


def sheet_body(sheet: pl.DataFrame, header: Row) -> pl.DataFrame:
    body = sheet.slice(header.line).cast(pl.String)
    body.columns = list(_schema(body.width))
    return _unpadded(_numbered(body, header))


def rows_body(rows: list[Row], width: int) -> pl.DataFrame:
    padded = [[*(row.cells + [""] * width)[:width], row.line] for row in rows]
    return _unpadded(pl.DataFrame(padded, {**_schema(width), LINE: pl.UInt32}, orient="row"))


def _lacks_cells(body: bytes, delimiter: str, needed: int, lines: int, width: int) -> pl.Series:
    letters = np.frombuffer(body, np.uint8)
    is_delimiter = letters == ord(delimiter)
    if np.count_nonzero(is_delimiter) == lines * (width - 1):
        return pl.repeat(False, lines, eager=True)
    ends = np.append(np.flatnonzero(letters == ord("\n")), len(body))[:lines]
    return pl.Series(
        np.diff(np.searchsorted(np.flatnonzero(is_delimiter), ends), prepend=0) < needed - 1
    )


def _check_short_rows(path: Path, body: pl.DataFrame, short: pl.Series, needed: int | None) -> None:
    """Where few rows are short, a cell may have been lost in their midst, shifting the rest.

    An editor that trims the ends of lines is no explanation if other rows end in an empty cell.
    """
    if not short.any():
        return
    rows = _unpadded(body).with_columns(short=short)
    rows = rows.filter(pl.any_horizontal(pl.exclude(LINE, "short").is_not_null()), ~_is_comment())
    lines = rows.filter("short")[LINE]
    if not 0 < len(lines) < body.height / 4:
        return
    found = f"{len(lines):,} row(s) have fewer cells than the header, the first in line {lines[0]}."
    has_values = rows.filter("short", pl.nth(1).is_not_null()).height
    if not needed and has_values and rows.filter(~pl.col("short"))[:, -3].has_nulls():
        raise file_error(
            path,
            f"{found} Other rows keep their empty cells, so values may have slipped into the "
            "wrong column. Restore the missing cells, or export the table again.",
        )
    journal.warn(f"{path}: {found} Their last cells count as empty: check that none has slipped.")


def _may_be_padded(body: bytes, delimiter: str) -> bool:
    if b'"' in body or not body.isascii() or (delimiter != "\t" and b"\t" in body):
        return True
    if b" " not in body:
        return False
    letters = np.frombuffer(body, np.uint8)
    spaces = np.flatnonzero(letters == ord(" "))
    beside = letters.take(np.concatenate([spaces - 1, spaces + 1]), mode="clip")
    return bool(np.isin(beside, list(f"{delimiter}\n ".encode())).any())


def _schema(width: int) -> dict[str, type[pl.String]]:
    return {str(index): pl.String for index in range(width)}


def _regular_body(body: bytes, delimiter: str, header: Row, lines: int) -> pl.DataFrame | None:
    """The rows, if each is one line, no wider than the header and quoted by the book."""
    if b'"' in body and (b' "' in body or b'" ' in body or body.count(b'"') % 2):
        return None
    try:
        frame = pl.read_csv(
            body, has_header=False, separator=delimiter, schema=_schema(len(header.cells))
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.height != lines:
        return None
    return _numbered(frame, header)


def _irregular_body(
    path: Path, body: bytes, delimiter: str, header: Row, needed: int | None
) -> pl.DataFrame:
    width = len(header.cells)
    rows = list(split_records(path, body.decode(), delimiter, header.line + 1))
    if problems := [
        f"line {row.line} has {len(row.cells)} cells, but the header has {width}. Put quotation "
        f"marks around cells that hold {delimiter_name(delimiter)}, or add the missing header."
        for row in rows
        if any(row.cells[width:]) and not row.is_comment
    ]:
        raise file_error(path, problems)
    cells = rows_body(rows, width)
    short = pl.Series([len(row.cells) < (needed or width) for row in rows], dtype=pl.Boolean)
    _check_short_rows(path, cells, short, needed)
    return cells


def _numbered(body: pl.DataFrame, header: Row) -> pl.DataFrame:
    return body.with_columns(
        (pl.int_range(pl.len(), dtype=pl.UInt32) + header.line + 1).alias(LINE)
    )


def data_rows(
    path: Path, body: pl.DataFrame, headers: list[str], hashes: bool = False
) -> pl.DataFrame:
    """Without empty rows, comments, totals, and the headers of tables that were joined."""
    cells, first, comment = pl.exclude(LINE), pl.nth(0), _is_comment()
    doubtful = first.is_null() | comment | first.is_in([headers[0], *_SUMMARIES])
    if not body.select(doubtful.any()).item():
        return body
    filled = pl.sum_horizontal(cells.is_not_null())
    if hashes:
        named = first.str.contains(f"^{HASH_NAME}$") & (filled >= min(len(headers), _LIKE_A_ROW))
        comment &= ~named.fill_null(False)
    if hidden := body.filter(comment & (filled > 1))[LINE].to_list():
        journal.note(
            f"{path}: {len(hidden)} row(s) start with '#' and are skipped as comments, "
            f"the first in line {hidden[0]}."
        )
    repeated = pl.all_horizontal(
        pl.nth(i).eq_missing(text or None) for i, text in enumerate(headers)
    )
    return _without_summaries(path, body.filter((filled > 0) & ~comment & ~repeated))


def _is_comment() -> pl.Expr:
    text = pl.nth(0).str
    return (text.starts_with("#") & ~text.contains(f"^(?:{HASH_VALUE})$")).fill_null(False)


def _without_summaries(path: Path, body: pl.DataFrame) -> pl.DataFrame:
    """A row of totals has its word first, and beside it numbers only."""
    named = body.filter(pl.coalesce(body.columns[:-1][:_MARGIN]).is_in(_SUMMARIES))
    if named.is_empty():
        return body
    cells = pl.exclude(LINE)
    numbers = pl.sum_horizontal(cells.str.contains(LIKE_A_NUMBER))
    filled = pl.sum_horizontal(~is_missing(cells))
    lines = named.filter(numbers > 0, filled == numbers + 1)[LINE]
    if len(lines):
        journal.warn(
            f"{path}: {len(lines)} row(s) of totals or averages are left out, the first in line "
            f"{lines[0]}. If it is data, give it another name."
        )
    return body.filter(~pl.col(LINE).is_in(lines.implode()))


def _unpadded(body: pl.DataFrame) -> pl.DataFrame:
    stripped = body.select(pl.exclude(LINE).str.strip_chars(PADDING))
    return body.with_columns(
        text.replace("", None) if text.str.len_bytes().min() == 0 else text for text in stripped
    )
