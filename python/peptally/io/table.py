"""The one reader for tables that people edit: delimited text or a workbook, however it was saved.

Every cell is read as text. What is a number, and what is missing, is decided per column.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from io import BytesIO
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import InputError, did_you_mean, file_error
from peptally.io.cells import (
    DELIMITERS,
    HASH_VALUE,
    PADDING,
    SPREADSHEET_ERRORS,
    Row,
    is_narrow_text,
    load,
    load_pieces,
    sheet_rows,
    split_line,
    split_records,
)
from peptally.io.files import read_head
from peptally.io.numbers import Mark, decimal_marks, is_missing, parse_numbers

Synonyms = Mapping[str, Sequence[str]]

_HEADER_WITHIN = 200  # lines
_SAMPLED_ROWS = 1000
_CELLS_NAMED = 5
_PIECE_BYTES = 1 << 23
_NOT_A_LETTER = re.compile(r"[\W_]")
_LINE = "\0line"  # no header can hold a NUL


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pl.DataFrame  # text without padding, null where empty; known columns under our names
    lines: pl.Series  # where each row stands in the file, from 1
    headers: tuple[str, ...]  # as written
    header_line: int
    delimiter: str | None  # None in a workbook
    unknown: tuple[str, ...]  # the columns that the caller did not ask for

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    def missing_columns(self, required: Iterable[str]) -> list[str]:
        """A problem for each absent column; the last also says what the header does hold."""
        problems = [
            f"the column '{column}' is missing.{did_you_mean(column, self.unknown)}"
            for column in required
            if column not in self
        ]
        if problems:
            split = f", split at {DELIMITERS[self.delimiter]}," if self.delimiter else ""
            found = ", ".join(f"'{header[:60]}'" for header in self.headers[:40])
            problems[-1] += f" The header in line {self.header_line}{split} holds {found}."
        return problems

    def names(self, column: str) -> pl.Series:
        """A column of names, in which `NA` is a name. All null if the column is absent."""
        return self._without(column, pl.col("text").is_in(SPREADSHEET_ERRORS))

    def text(self, column: str) -> pl.Series:
        """A column in which `NA`, `-` and the like mean missing. All null if it is absent."""
        return self._without(column, is_missing(pl.col("text")))

    def numbers(self, column: str, problems: list[str]) -> pl.Series:
        """A column as finite floats or null. Cells that are no number are added to `problems`."""
        text = self.cells[column]
        values = text.cast(pl.Float64, strict=False)
        clean = values.null_count() == text.null_count() and values.is_finite().all()
        if clean and (not self._has_commas or self._decimal_marks != {","}):
            return values
        marks = self._decimal_marks
        if not marks and self.delimiter == ";" and text.str.contains(",").any():
            marks = {","}  # semicolons are what spreadsheets write where the comma is taken
        parsed = parse_numbers(text, marks)
        for fault, verdict in (
            ("bad", "is not a number. Correct it, or leave the cell empty"),
            ("ambiguous", "may hold a decimal mark or a thousands separator. Write plain numbers"),
        ):
            rows = parsed[fault].arg_true()
            problems += [
                f"line {self.lines[row]}: '{text[row]}' in the column '{column}' {verdict}."
                for row in rows.head(_CELLS_NAMED)
            ]
            if len(rows) > _CELLS_NAMED:
                problems[-1] += f" The same goes for {len(rows) - _CELLS_NAMED} more cells."
        return parsed["value"].alias(column)

    def _without(self, column: str, missing: pl.Expr) -> pl.Series:
        if column not in self:
            return pl.repeat(None, self.cells.height, dtype=pl.String, eager=True).alias(column)
        text = self.cells[column].to_frame("text")
        return text.select(pl.when(~missing).then(pl.col("text")).alias(column)).to_series()

    @cached_property
    def _sample(self) -> pl.Series:
        return pl.concat([column.alias("") for column in self.cells.head(_SAMPLED_ROWS)])

    @cached_property
    def _has_commas(self) -> bool:
        return bool(self._sample.str.contains(",", literal=True).any())

    @cached_property
    def _decimal_marks(self) -> set[Mark]:
        return decimal_marks(self._sample)


class _Header(NamedTuple):
    row: Row
    known: int  # how many of its cells are columns that the caller knows
    delimiter: str | None


def read_table(path: Path, columns: Synonyms) -> Table:
    """Read the table below the line that holds most of `columns`.

    `columns` maps our name for a column to its other names, in order of preference. Letter case,
    spaces and punctuation do not count. Further columns keep their names.
    """
    content = load(path)
    if isinstance(content, bytes):
        header = _text_header(content, columns)
        body = _text_body(path, _below(content, header.row), header, header.row.line)
    else:
        header, body = _sheet_body(path, content, columns)
    table = _table(path, header, body, columns)
    if table.cells.is_empty():
        raise _no_rows(path, header.row)
    return table


def read_table_pieces(path: Path, columns: Synonyms) -> Iterator[Table]:
    """The rows of `read_table`, some at a time, for tables too large to hold as text."""
    if not is_narrow_text(read_head(path)):
        yield read_table(path, columns)
        return
    pieces = load_pieces(path, _PIECE_BYTES)
    first = next(pieces) or b"\n"
    header = _text_header(first, columns)
    lines_above, any_rows = header.row.line, False
    for text in chain([_below(first, header.row)], pieces):
        table = _table(path, header, _text_body(path, text, header, lines_above), columns)
        lines_above += _count_lines(text)
        if table.cells.height:
            any_rows = True
            yield table
    if not any_rows:
        raise _no_rows(path, header.row)


def _no_rows(path: Path, header: Row) -> InputError:
    return file_error(path, f"there are no rows below the header in line {header.line}.")


def _table(path: Path, header: _Header, body: pl.DataFrame, columns: Synonyms) -> Table:
    body = _data_rows(path, body, header.row.cells)
    names = _column_names(path, header.row, body, columns)
    return Table(
        path,
        body.select(pl.nth(index).alias(name) for index, name in names.items()),
        body[_LINE].alias("line"),
        tuple(cell for cell in header.row.cells if cell),
        header.row.line,
        header.delimiter,
        tuple(name for name in names.values() if name not in columns),
    )


@lru_cache(maxsize=1 << 12)
def _fold(header: str) -> str:
    return _NOT_A_LETTER.sub("", header.casefold())


def _best_header(rows: Iterable[tuple[Row, str | None]], columns: Synonyms) -> _Header:
    known = {_fold(name): ours for ours, others in columns.items() for name in (ours, *others)}
    headers = [
        _Header(row, len({known.get(_fold(cell)) for cell in row.cells} - {None}), delimiter)
        for row, delimiter in rows
    ]

    def merit(header: _Header) -> tuple[bool, bool, int, int]:
        # A comment serves only if no other line will do. With nothing known, the widest line does.
        width = 0 if header.known > 1 else sum(map(bool, header.row.cells))
        return header.known > 1, not header.row.is_comment, header.known, width

    return max(headers, key=merit)


def _text_header(text: bytes, columns: Synonyms) -> _Header:
    lines = [line.decode().rstrip("\n") for line in islice(BytesIO(text), _HEADER_WITHIN)]
    rows = (
        (Row(number, split_line(line, delimiter)), delimiter)
        for number, line in enumerate(lines, 1)
        for delimiter in DELIMITERS
        if delimiter in line or delimiter == "\t"
    )
    return _best_header(rows, columns)


def _below(text: bytes, header: Row) -> bytes:
    return b"".join(text.split(b"\n", header.line)[header.line :])


def _count_lines(text: bytes) -> int:
    # Several times faster than `bytes.count`.
    feeds = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    return int(feeds) + (not text.endswith(b"\n") and bool(text))


def _text_body(path: Path, body: bytes, header: _Header, lines_above: int) -> pl.DataFrame:
    """The cells without padding, and each row's line."""
    delimiter = header.delimiter or "\t"
    above = Row(lines_above, header.row.cells)
    if b"#" in body:
        # Quotes and surplus delimiters in a comment must not reach the parser.
        comment = rf'(?m)^ *(?!(?:{HASH_VALUE}) *(?:{delimiter}|$))(#[^"\n{delimiter}]*)(.*)'
        width = len(header.row.cells)

        def defused(match: re.Match[bytes]) -> bytes:
            like_a_row = match[2].count(delimiter.encode()) == width - 1
            return match[0].replace(b'"', b"") if like_a_row else b""

        body = re.sub(comment.encode(), defused, body)
    regular = _regular_body(body, delimiter, above)
    if regular is None:
        return _unpadded(_irregular_body(path, body, delimiter, above))
    return _unpadded(regular) if _may_be_padded(body, delimiter) else regular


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


def _regular_body(body: bytes, delimiter: str, header: Row) -> pl.DataFrame | None:
    """The rows, if each is one line, no wider than the header and quoted by the book."""
    if b'"' in body and (b' "' in body or b'" ' in body or body.count(b'"') % 2):
        return None
    try:
        frame = pl.read_csv(
            body, has_header=False, separator=delimiter, schema=_schema(len(header.cells))
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.height != _count_lines(body):
        return None
    return _numbered(frame, header)


def _irregular_body(path: Path, body: bytes, delimiter: str, header: Row) -> pl.DataFrame:
    width = len(header.cells)
    rows = list(split_records(path, body.decode(), delimiter, header.line + 1))
    if problems := [
        f"line {row.line} has {len(row.cells)} cells, but the header has {width}. Put quotation "
        f"marks around cells that hold {DELIMITERS[delimiter]}, or add the missing header."
        for row in rows
        if any(row.cells[width:]) and not row.is_comment
    ]:
        raise file_error(path, problems)
    padded = [[*(row.cells + [""] * width)[:width], row.line] for row in rows]
    return pl.DataFrame(padded, schema={**_schema(width), _LINE: pl.UInt32}, orient="row")


def _sheet_body(
    path: Path, sheets: dict[str, pl.DataFrame], columns: Synonyms
) -> tuple[_Header, pl.DataFrame]:
    headers = {
        name: _best_header(((row, None) for row in sheet_rows(sheet.head(_HEADER_WITHIN))), columns)
        for name, sheet in sheets.items()
    }
    name = max(headers, key=lambda name: headers[name].known)
    header = headers[name]
    if rivals := [other for other in headers if other != name and headers[other].known > 1]:
        journal.warn(
            f"{path}: the sheet '{name}' is read, and not {', '.join(map(repr, rivals))}. "
            "If another is meant, save it as a file of its own."
        )
    body = sheets[name].slice(header.row.line).cast(pl.String)
    body.columns = list(_schema(body.width))
    return header, _unpadded(_numbered(body, header.row))


def _numbered(body: pl.DataFrame, header: Row) -> pl.DataFrame:
    return body.with_columns(
        (pl.int_range(pl.len(), dtype=pl.UInt32) + header.line + 1).alias(_LINE)
    )


def _data_rows(path: Path, body: pl.DataFrame, headers: list[str]) -> pl.DataFrame:
    """Without empty rows, comments, and the headers of tables that were joined."""
    cells = pl.exclude(_LINE)
    first = pl.nth(0)
    comment = (first.str.starts_with("#") & ~first.str.contains(f"^(?:{HASH_VALUE})$")).fill_null(
        False
    )
    doubtful = first.is_null() | comment | (first == headers[0])
    if not body.select(doubtful.any()).item():
        return body
    filled = pl.sum_horizontal(cells.is_not_null())
    if hidden := body.filter(comment & (filled > 1))[_LINE].to_list():
        journal.note(
            f"{path}: {len(hidden)} row(s) start with '#' and are skipped as comments, "
            f"the first in line {hidden[0]}."
        )
    repeated = pl.all_horizontal(
        pl.nth(i).eq_missing(text or None) for i, text in enumerate(headers)
    )
    return body.filter((filled > 0) & ~comment & ~repeated)


def _unpadded(body: pl.DataFrame) -> pl.DataFrame:
    stripped = body.select(pl.exclude(_LINE).str.strip_chars(PADDING))
    return body.with_columns(
        text.replace("", None) if text.str.len_bytes().min() == 0 else text for text in stripped
    )


def _column_names(path: Path, header: Row, body: pl.DataFrame, columns: Synonyms) -> dict[int, str]:
    """The name of each column, by position. Columns with neither header nor cells are left out."""
    names = {
        index: cell or f"column {index + 1}"
        for index, cell in enumerate(header.cells)
        if cell or body[:, index].count()
    }
    folded = {index: _fold(name) for index, name in names.items()}
    for ours, others in columns.items():
        if spelling := next((s for s in map(_fold, (ours, *others)) if s in folded.values()), None):
            names |= {index: ours for index in folded if folded[index] == spelling}
    if problems := [
        f"line {header.line}: {times} columns are called '{name}'. Rename or remove all but one."
        for name, times in Counter(names.values()).items()
        if times > 1
    ]:
        raise file_error(path, problems)
    return names
