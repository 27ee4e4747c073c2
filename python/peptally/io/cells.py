"""From the bytes of a hand-edited file to rows of text: encodings, workbooks and quoting."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import polars as pl

from peptally.errors import file_error
from peptally.io.files import open_input, report_progress

if TYPE_CHECKING:
    from fastexcel import ExcelReader

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas"}
SPREADSHEET_ERRORS = ("#N/A", "#NV", "#NUM!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NULL!")
PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"

_LINES_IN_A_CELL = 1000
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A cell such as `#3` or `#N/A` is a value. Anything else that starts with `#` opens a comment.
HASH_VALUE = "|".join([r"#\d+", *map(re.escape, SPREADSHEET_ERRORS)])


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        first = self.cells[0] if self.cells else ""
        return first.startswith("#") and not re.fullmatch(HASH_VALUE, first)


def load(path: Path) -> bytes | dict[str, pl.DataFrame]:
    """A text file as UTF-8 with LF line ends, or a workbook's sheets with every cell as text."""
    with open_input(path) as stream:
        data = stream.read()
    if data.startswith(_WORKBOOK_MAGIC):
        return _sheets(path, data)
    text = _plain_text(path, data)
    if not text or text.isspace():
        raise file_error(path, "the file is empty.")
    return text


def load_pieces(path: Path, size: int) -> Iterator[bytes]:
    """A text file as `load` gives it, in pieces of about `size` bytes that end with a row."""
    with open_input(path) as stream:
        while piece := stream.read(size) + stream.readline():
            if b'"' in piece and piece.count(b'"') % 2:
                piece += _rest_of_quoted_cell(stream)
            report_progress(path, stream)
            yield _plain_text(path, piece)


def is_narrow_text(head: bytes) -> bool:
    """Whether a file that starts so can be cut at its line feeds."""
    return bool(head.strip()) and not head.startswith(_WORKBOOK_MAGIC) and not _wide_encoding(head)


def _rest_of_quoted_cell(stream: BinaryIO) -> bytes:
    lines = []
    for line in islice(stream, _LINES_IN_A_CELL):
        lines.append(line)
        if line.count(b'"') % 2:
            break
    return b"".join(lines)


def _plain_text(path: Path, data: bytes) -> bytes:
    text = _as_utf8(path, data)
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, on which a stray quote cannot swallow the next."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip(PADDING) for cell in cells]


def split_records(path: Path, text: str, delimiter: str, first_line: int) -> Iterator[Row]:
    """The rows of a text whose quoted cells may span lines."""
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            spans_lines = any("\n" in cell for cell in cells)
            if spans_lines and not _well_quoted("".join(lines[start : reader.line_num]), delimiter):
                raise csv.Error
            yield Row(first_line + start, [cell.strip(PADDING) for cell in cells])
            start = reader.line_num
    except csv.Error:
        raise file_error(
            path,
            f"line {first_line + start} opens a quotation mark that is not closed, or holds an "
            "overlong cell. Close or remove the quotation mark.",
        ) from None


def sheet_rows(sheet: pl.DataFrame) -> list[Row]:
    return [
        Row(line, [(cell or "").strip(PADDING) for cell in cells])
        for line, cells in enumerate(sheet.iter_rows(), 1)
    ]


def _well_quoted(record: str, delimiter: str) -> bool:
    cell = rf'(?: *"(?:[^"]|"")*" *|[^"{delimiter}\n]*)'
    return re.fullmatch(rf"{cell}(?:{delimiter}{cell})*\n?", record) is not None


def _as_utf8(path: Path, data: bytes) -> bytes:
    try:
        if encoding := _wide_encoding(data):
            data = data.decode(encoding).encode()
        data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
        if b"\0" not in data:
            return data if data.isascii() or _is_utf8(data) else data.decode("cp1252").encode()
    except UnicodeError:
        pass
    raise file_error(
        path, "this is neither text nor a workbook. Save the table as TSV, CSV (UTF-8) or xlsx."
    )


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _sheets(path: Path, data: bytes) -> dict[str, pl.DataFrame]:
    import fastexcel

    try:
        book = fastexcel.read_excel(data)
        sheets = {name: _sheet(book, name) for name in book.sheet_names}
    except fastexcel.FastExcelError as error:
        reason = str(error).partition("\n")[0]
        raise file_error(
            path, f"cannot be read as a workbook ({reason}). Save it again as xlsx or CSV."
        ) from None
    if filled := {name: sheet for name, sheet in sheets.items() if sheet.height}:
        return filled
    raise file_error(path, "the workbook is empty.")


def _sheet(book: "ExcelReader", name: str) -> pl.DataFrame:
    """fastexcel rounds to nine decimals when it makes text, so numbers are read a second time."""
    text = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    exact = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    return text.select(
        pl.when(pl.col(numbers.name).cast(pl.Float64, strict=False) != numbers)
        .then(numbers.cast(pl.String))
        .otherwise(pl.col(numbers.name))
        .alias(numbers.name)
        for numbers in exact
    )
