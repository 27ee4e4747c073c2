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
        for header in rows:
            if dialect := _dialect(header):
                if dialect == "sdrf":
                    _refuse_marked_sources(path, content, delimiter, name, header)
                if isinstance(content, bytes):
                    found = _text_rows(path, content, delimiter or "", header)
                else:
                    found = sheet_rows(content[name])[header.line - 1 :]
                return Sheet(path, dialect, delimiter, _filled(found))
    return None


def comment_or_name(line: int, cell: str) -> str:
    return (
        f"line {line}: '{cell}' may be a name, or a row that is commented out. To leave the row "
        "out, put a space after the '#'. To keep it, rename it or put another column first."
    )


def _refuse_marked_sources(
    path: Path, content: Content, delimiter: str | None, sheet: str, header: Row
) -> None:
    if isinstance(content, bytes):
        lines = enumerate(content.decode().split("\n"), 1)
        rows = [Row(n, split_line(text, delimiter or "")) for n, text in lines if "#" in text[:2]]
    else:
        rows = sheet_rows(content[sheet])
    if problems := [
        comment_or_name(row.line, row.cells[0])
        for row in rows
        if row.line > header.line and row.is_comment and re.fullmatch(HASH_NAME, row.cells[0])
        if sum(map(bool, row.cells)) > len(header.cells) / 2
    ]:
        raise file_error(path, problems)


def _text_rows(path: Path, text: bytes, delimiter: str, header: Row) -> list[Row]:
    lines = text.decode().split("\n")[header.line :]
    # A quotation mark in a comment must not reach the parser.
    body = "\n".join("" if _is_comment(line, delimiter) else line for line in lines)
    check_ending(path, body.encode(), delimiter, len(header.cells))
    return [header, *split_records(path, body, delimiter, header.line + 1)]


def _is_comment(line: str, delimiter: str) -> bool:
    return Row(0, [line.partition(delimiter)[0].strip()]).is_comment


def _dialect(row: Row) -> Dialect | None:
    names = set(map(folded, row.cells))
    if row.is_comment and folded(row.cells[0]) not in {*_OPENMS, "sourcename"}:
        return None
    if names & {"sourcename", "commentdatafile"} and any(map(_SDRF_COLUMN.fullmatch, row.cells)):
        return "sdrf"
    own = "spectrafilepath" in names or ("fractiongroup" in names and not names & _NATIVE_ONLY)
    return "openms" if own and len(names & _OPENMS) > 1 else None


def _filled(rows: list[Row]) -> list[Row]:
    """The header and the rows that hold data, without their trailing empty cells."""
    kept = [rows[0], *(row for row in rows[1:] if any(row.cells) and not row.is_comment)]
    for row in kept:
        while not row.cells[-1]:
            row.cells.pop()
    return kept
