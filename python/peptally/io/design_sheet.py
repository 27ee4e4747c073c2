"""Recognising a design's dialect, and reading sheets that are more than one plain table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from peptally.errors import file_error
from peptally.io.cells import DELIMITERS, Row, load, sheet_rows, split_line, split_records
from peptally.io.table import Synonyms, Table

Dialect = Literal["openms", "sdrf"]

_HEADER_WITHIN = 200  # lines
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
        names = _column_names(header, columns)
        problems = list(self._misshapen(header, body, len(names)))
        seen: Counter[str] = Counter()
        for position, name in enumerate(list(names)):
            seen[name] += 1
            if seen[name] > 1:
                names[position] = f"{name} {seen[name]}"
            if seen[name] == 2 and not repeats:
                problems.append(f"line {header.line}: several columns are '{name}'. Keep one.")
        if problems:
            raise file_error(self.path, problems)
        cells = [
            [cell or None for cell in (r.cells + [""] * len(names))[: len(names)]] for r in body
        ]
        return Table(
            self.path,
            pl.DataFrame(cells, dict.fromkeys(names, pl.String), orient="row"),
            pl.Series("line", [row.line for row in body], pl.UInt32),
            tuple(filter(None, header.cells)),
            header.line,
            self.delimiter if self.delimiter in DELIMITERS else None,
            tuple(name for name in names if name not in columns),
        )

    def _misshapen(self, header: Row, body: list[Row], width: int) -> Iterator[str]:
        if not body:
            yield f"there are no rows below the header in line {header.line}."
        for row in body:
            # Between spaces, nothing shows which cell was left out.
            if len(row.cells) > width or (self.delimiter == " " and len(row.cells) < width):
                yield (
                    f"line {row.line} has {len(row.cells)} cells, but the header in line "
                    f"{header.line} has {width}. Separate the cells by one tab each."
                )


def folded(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


def read_sheet(path: Path) -> Sheet | None:
    """The rows of an OpenMS design or an SDRF; None for any other table."""
    content = load(path)
    if not isinstance(content, bytes):
        for rows in map(sheet_rows, content.values()):
            for row in rows[:_HEADER_WITHIN]:
                if dialect := _dialect(row):
                    return Sheet(path, dialect, None, _filled(rows[row.line - 1 :]))
        return None
    lines = content.decode().split("\n")
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        for delimiter in (*DELIMITERS, " "):
            if dialect := _dialect(Row(number, split_line(line, delimiter))):
                # A quotation mark in a comment must not reach the parser.
                body = ("" if _is_comment(each, delimiter) else each for each in lines[number:])
                records = split_records(path, "\n".join([line, *body]), delimiter, number)
                return Sheet(path, dialect, delimiter, _filled(list(records)))
    return None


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


def _column_names(header: Row, columns: Synonyms) -> list[str]:
    names = [cell or f"column {number}" for number, cell in enumerate(header.cells, 1)]
    written = set(map(folded, names))
    ours = {
        next(
            (spelling for spelling in map(folded, (name, *others)) if spelling in written), None
        ): name
        for name, others in columns.items()
    }
    return [ours.get(folded(name), name) for name in names]
