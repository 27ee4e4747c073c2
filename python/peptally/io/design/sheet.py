"""Recognising a design's dialect, and reading sheets that are more than one plain table."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from peptally.errors import file_error
from peptally.io.text.cells import (
    DELIMITERS,
    HASH_NAME,
    Content,
    Row,
    check_ending,
    readings,
    sheet_rows,
    split_line,
    split_records,
    trimmed,
)
from peptally.io.text.table import Synonyms, Table, folded, table_of_rows

Dialect = Literal["openms", "sdrf"]

_OPENMS = {"fractiongroup", "fraction", "spectrafilepath", "label", "sample"}
_NATIVE_ONLY = {"channel", "role", "plex", "block"}
_SDRF_COLUMN = re.compile(r"(?i)(comment|characteristics|factor[ _]?value) ?\[.*\]")


@dataclass(frozen=True)
class Sheet:
    path: Path
    dialect: Dialect
    delimiter: str | None  # None in a workbook
    rows: list[Row]  # from the header on, without comments and empty rows

    def table(self, rows: list[Row], columns: Synonyms, repeats: bool = False) -> Table:
        """The table that `rows[0]` heads. With `repeats`, later namesakes get a number appended."""
        header, *body = rows
        body = [row for row in body if row.cells != header.cells]
        width, spaced = len(header.cells), self.delimiter == " "
        if problems := [
            f"line {row.line} has {len(row.cells)} cells, but the header in line {header.line} "
            f"has {width}. Separate the cells by one tab each."
            for row in body
            # Between spaces, nothing shows which cell was left out.
            if len(row.cells) > width or (spaced and len(row.cells) < width)
        ]:
            raise file_error(self.path, problems)
        delimiter = None if spaced else self.delimiter
        return table_of_rows(self.path, [header, *body], delimiter, columns, repeats)


def read_sheet(path: Path, content: Content) -> Sheet | None:
    """The rows of an OpenMS design or an SDRF; None for any other table."""
    for delimiter, rows, name in readings(path, content, (*DELIMITERS, " ")):
        header, dialect = next(((row, one) for row in rows if (one := _dialect(row))), (None, None))
        if not (header and dialect):
            continue
        if isinstance(content, bytes):
            below = _text_rows(path, content, delimiter or "", header)
        else:
            below = sheet_rows(content[name])[header.line :]
        if dialect == "sdrf":
            _refuse_marked_sources(path, below, len(header.cells))
        kept = [header, *(row for row in below if any(row.cells) and not row.is_comment)]
        return Sheet(path, dialect, delimiter, [Row(line, trimmed(cells)) for line, cells in kept])
    return None


def comment_or_name(line: int, cell: str) -> str:
    return (
        f"line {line}: '{cell}' may be a name, or a row that is commented out. To leave the row "
        "out, put a space after the '#'. To keep it, rename it or put another column first."
    )


def _refuse_marked_sources(path: Path, rows: list[Row], width: int) -> None:
    if problems := [
        comment_or_name(row.line, row.cells[0])
        for row in rows
        if row.is_comment and re.fullmatch(HASH_NAME, row.cells[0])
        if sum(map(bool, row.cells)) > width / 2
    ]:
        raise file_error(path, problems)


def _text_rows(path: Path, text: bytes, delimiter: str, header: Row) -> list[Row]:
    lines = dict(enumerate(text.decode().split("\n")[header.line :], header.line + 1))
    # A quotation mark in a comment must not reach the parser.
    comments = {
        number: Row(number, split_line(line, delimiter))
        for number, line in lines.items()
        if Row(number, [line.partition(delimiter)[0].strip()]).is_comment
    }
    body = "\n".join("" if number in comments else line for number, line in lines.items())
    check_ending(path, body.encode(), delimiter, len(header.cells))
    return [*split_records(path, body, delimiter, header.line + 1), *comments.values()]


def _dialect(row: Row) -> Dialect | None:
    names = set(map(folded, row.cells))
    if row.is_comment and folded(row.cells[0]) not in {*_OPENMS, "sourcename"}:
        return None
    if names & {"sourcename", "commentdatafile"} and any(map(_SDRF_COLUMN.fullmatch, row.cells)):
        return "sdrf"
    own = "spectrafilepath" in names or ("fractiongroup" in names and not names & _NATIVE_ONLY)
    return "openms" if own and len(names & _OPENMS) > 1 else None
