"""The one reader for tables that people edit: delimited text or a workbook, however it was saved.

Every cell is read as text. What is a number, and what is missing, is decided per column.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import InputError, did_you_mean, file_error, listed
from peptally.io.files import read_head
from peptally.io.text.cells import SPREADSHEET_ERRORS, Content, Row, delimiter_name, load
from peptally.io.text.decoding import can_be_cut, text_pieces
from peptally.io.text.numbers import LIKE_A_DATE, Mark, decimal_marks, is_missing, parse_numbers
from peptally.io.text.table_body import (
    LINE,
    count_lines,
    data_rows,
    rows_body,
    sheet_body,
    text_body,
)
from peptally.io.text.table_header import Synonyms as Synonyms
from peptally.io.text.table_header import column_names, find_header, known_names
from peptally.io.text.table_header import folded as folded
from peptally.io.text.tsv import unmarked
from peptally.io.text.workbook import is_workbook

_SAMPLED_ROWS = 1000
_CELLS_NAMED = 5
_PIECE_BYTES = 1 << 23
_COMMA_NUMBER = r"^[+−-]?[0-9.\s'’]*(?:,|\.[0-9]{3}\.)[0-9eE.+-]*$"
_SAYS_PERCENT = re.compile(r"(?i)%|percent")


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pl.DataFrame  # text without padding, null where empty; known columns under our names
    lines: pl.Series  # where each row stands in the file, from 1
    headers: tuple[str, ...]  # as written
    header_line: int
    delimiter: str | None  # None in a workbook
    unknown: tuple[str, ...]  # the columns that the caller did not ask for
    # How many columns share a header. They are called `NA (1)`, `NA (2)` and so on.
    repeated: Mapping[str, int] = field(default_factory=dict)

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
            split = f", split at {delimiter_name(self.delimiter)}," if self.delimiter else ""
            found = listed([header[:60] for header in self.headers], 40)
            problems[-1] += f" The header in line {self.header_line}{split} holds {found}."
        return problems

    def refuse_repeated(self, used: Iterable[str]) -> None:
        """A header may stand twice unless its column is used."""
        wanted = set(map(folded, used))
        if problems := [
            f"line {self.header_line}: {times} columns are called '{name}'. Rename or remove all "
            "but one."
            for name, times in self.repeated.items()
            if folded(name) in wanted
        ]:
            raise file_error(self.path, problems)

    def at_lines(self, faulty: pl.Series, problem: str) -> list[str]:
        lines = self.lines.filter(faulty).to_list()
        return [f"line {listed(lines, quoted=False)}: {problem}"] if lines else []

    def of_rows(self, kept: pl.Series) -> "Table":
        return replace(self, cells=self.cells.filter(kept), lines=self.lines.filter(kept))

    def names(self, column: str) -> pl.Series:
        """A column of names, in which `NA` is a name. All null if the column is absent."""
        return self._without(column, pl.col("text").is_in(SPREADSHEET_ERRORS))

    def text(self, column: str) -> pl.Series:
        """A column in which `NA`, `-` and the like mean missing. All null if it is absent."""
        return self._without(column, is_missing(pl.col("text")))

    def numbers(self, column: str, problems: list[str]) -> pl.Series:
        """A column as finite floats or null. Cells that are no number are added to `problems`.

        All null if the column is absent.
        """
        if column not in self:
            return self.text(column).cast(pl.Float64)
        text = self.cells[column]
        values = text.cast(pl.Float64, strict=False)
        clean = values.null_count() == text.null_count() and values.is_finite().all()
        if clean and not self.has_decimal_commas:
            return values
        marks = self.marks
        if not marks and self.delimiter == ";" and text.str.contains(",").any():
            marks = {","}  # semicolons are what spreadsheets write where the comma is taken
        # A column that a spreadsheet shows as percent holds a hundredth, unless its header says so.
        in_percent = self.text(column).str.ends_with("%").all()
        parsed = parse_numbers(text.str.strip_chars_end("% ") if in_percent else text, marks)
        if in_percent and not _SAYS_PERCENT.search(column):
            parsed = parsed.with_columns(pl.col("value") / 100)
        dates = text.str.contains(LIKE_A_DATE).fill_null(False)
        parsed = parsed.with_columns(bad=pl.col("bad") & ~dates, date=pl.col("bad") & dates)
        for fault, verdict in (
            ("bad", "is not a number. Correct it, or leave the cell empty"),
            ("date", "is a date, as spreadsheets make of some numbers. Export the table again"),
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
        kept = text.select(pl.when(~missing).then(pl.col("text")).alias(column)).to_series()
        return unmarked(kept)

    @cached_property
    def _sample(self) -> pl.Series:
        return pl.concat([column.alias("") for column in self.cells.head(_SAMPLED_ROWS)])

    @cached_property
    def has_decimal_commas(self) -> bool:
        """Whether a cell such as `1.234` cannot be taken at face value."""
        telling = self._sample.str.contains(_COMMA_NUMBER)
        return bool(telling.any()) and self.marks == {","}

    @cached_property
    def marks(self) -> set[Mark]:
        """The decimal marks that the first rows leave no doubt about."""
        return decimal_marks(self._sample)


def read_table(
    path: Path,
    columns: Synonyms,
    content: Content | None = None,
    typed: bool = False,
    hashes: bool = False,
) -> Table:
    """Read the table below the line that holds most of `columns`.

    `columns` maps our name for a column to its other names, in order of preference. Letter case,
    spaces and punctuation do not count. Further columns keep their names. `content` spares
    loading the file again. In a `typed` table a row may end before the further columns. With
    `hashes`, rows such as `#Ma2` are kept for the caller to judge.
    """
    content = content or load(path)
    header, _, delimiter, sheet = find_header(path, content, columns)
    if isinstance(content, bytes):
        known = known_names(columns)
        places = [at for at, cell in enumerate(header.cells, 1) if folded(cell) in known]
        needed = max(places, default=None) if typed else None
        body = text_body(path, _below(content, header), delimiter or "", header, needed, hashes)
    else:
        body = sheet_body(content[sheet], header)
    return _table(path, header, delimiter, data_rows(path, body, header.cells, hashes), columns)


def read_table_pieces(path: Path, columns: Synonyms, hashes: bool = False) -> Iterator[Table]:
    """The rows of `read_table`, some at a time, for tables too large to hold as text.

    Programs write no comments among their rows, so with `hashes` one such as `#Ma2` is data.
    """
    head = read_head(path)
    if is_workbook(head) or not can_be_cut(head):
        yield read_table(path, columns, hashes=hashes)
        return
    pieces = text_pieces(path, _PIECE_BYTES)
    first = next(pieces) or b"\n"
    header, _, delimiter, _ = find_header(path, first, columns)
    above, any_rows = header, False
    for text in chain([_below(first, header)], pieces):
        body = text_body(path, text, delimiter or "", above, hashes=hashes)
        body = data_rows(path, body, header.cells, hashes)
        above = above._replace(line=above.line + count_lines(text))
        if body.height:
            any_rows = True
            yield _table(path, header, delimiter, body, columns)
    if not any_rows:
        raise _no_rows(path, header)


def table_of_rows(
    path: Path, rows: list[Row], delimiter: str | None, columns: Synonyms, repeats: bool
) -> Table:
    """The table that `rows[0]` heads. With `repeats`, known columns may have namesakes too."""
    header, *body = rows
    return _table(path, header, delimiter, rows_body(body, len(header.cells)), columns, repeats)


def warn_of_dates(path: Path, proteins: pl.Series) -> None:
    if dates := proteins.filter(proteins.str.contains(LIKE_A_DATE)).unique().sort().to_list():
        journal.warn(
            f"{path}: the proteins {listed(dates)} are dates, as spreadsheets make of SEPT2 or "
            "MARCH1. Two proteins may have become one. Restore the names, or use accessions."
        )


def _no_rows(path: Path, header: Row) -> InputError:
    return file_error(path, f"there are no rows below the header in line {header.line}.")


def _table(
    path: Path,
    header: Row,
    delimiter: str | None,
    body: pl.DataFrame,
    columns: Synonyms,
    repeats: bool = False,
) -> Table:
    if body.is_empty():
        raise _no_rows(path, header)
    header = header._replace(cells=unmarked(pl.Series(header.cells, dtype=pl.String)).to_list())
    names, repeated = column_names(header, body, columns)
    if repeats:
        firsts = {f"{name} (1)": name for name in repeated}
        names = {index: firsts.get(name, name) for index, name in names.items()}
    table = Table(
        path,
        pl.DataFrame([body.to_series(index).alias(name) for index, name in names.items()]),
        body[LINE].alias("line"),
        tuple(cell for cell in header.cells if cell),
        header.line,
        delimiter,
        tuple(name for name in names.values() if name not in columns),
        repeated,
    )
    if repeated and not repeats:
        table.refuse_repeated(repeated.keys() & columns.keys())
    return table


def _below(text: bytes, header: Row) -> bytes:
    return b"".join(text.split(b"\n", header.line)[header.line :])


def one_slip_apart(first: str, second: str) -> bool:
    """Whether the headers are equal once at most one letter is dropped from each."""

    def shortened(word: str) -> set[str]:
        return {word[:index] + word[index + 1 :] for index in range(len(word) + 1)}

    return abs(len(first) - len(second)) < 10 and bool(
        shortened(folded(first)) & shortened(folded(second))
    )
