"""The sheets of a workbook, with every cell as text."""

import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import IO, TYPE_CHECKING
from zipfile import BadZipFile, ZipFile

import polars as pl

from peptally.errors import file_error, is_core_fault
from peptally.io.limits import MAX_INFLATION, MAX_SHEET_CELLS, most_inflated

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_ZIP_MAGIC, _XLS_MAGIC = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# zipfile tells of damage in many ways.
_ZIP_ERRORS = (BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_BLOCK_BYTES = 1 << 22
_LONGEST_TAG = 200
_FILLED_CELL = r"""<(?:\w+:)?c\s(?:[^<>]*\s)?r=["'][A-Z]+[0-9]+["'](?:[^<>]*[^/<>])?>"""
_ADDRESS = r"""\sr=["'](?<column>[A-Z]+)(?<row>[0-9]+)"""


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP_MAGIC, _XLS_MAGIC))


def read_sheets(path: Path, data: bytes) -> dict[str, pl.DataFrame]:
    """The sheets that are not empty, from their first row on."""
    import fastexcel

    try:
        if data.startswith(_ZIP_MAGIC):
            _check_size(path, ZipFile(BytesIO(data)))
        book = fastexcel.read_excel(data)
        sheets = {name: _sheet(book, name) for name in book.sheet_names}
    except BaseException as error:
        if not (
            isinstance(error, (fastexcel.FastExcelError, *_ZIP_ERRORS)) or is_core_fault(error)
        ):
            raise
        reason = str(error).partition("\n")[0]
        raise file_error(
            path, f"cannot be read as a workbook ({reason}). Save it again as xlsx or CSV."
        ) from None
    if filled := {name: sheet for name, sheet in sheets.items() if sheet.height}:
        return filled
    raise file_error(path, "the workbook is empty.")


def _check_size(path: Path, archive: ZipFile) -> None:
    """fastexcel fills the whole rectangle up to a sheet's farthest cell, and aborts if it cannot.

    Reading each part to its end also verifies its checksum and its stated size.
    """
    parts = archive.infolist()
    if sum(part.file_size for part in parts) > most_inflated(path.stat().st_size):
        raise file_error(
            path,
            f"the workbook inflates to over {MAX_INFLATION} times its size, which no real one "
            "does. If it is sound, save the table as CSV.",
        )
    cells = 0
    for part in parts:
        with archive.open(part) as stream:
            extents = [(0, 0), *_extents(stream)]
        rows, columns = map(max, zip(*extents, strict=True))
        if (cells := cells + rows * columns) > MAX_SHEET_CELLS:
            raise file_error(
                path,
                f"a sheet reaches to row {rows:,} and column {columns:,}, and a workbook may span "
                f"{MAX_SHEET_CELLS:,} cells. Delete stray cells, or save the table as CSV.",
            )


def _extents(xml: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The last row and column that hold a value, for each block of a sheet's XML."""
    text = b""
    while block := xml.read(_BLOCK_BYTES):
        text = text[-_LONGEST_TAG:] + block
        tags = pl.Series([text.decode("latin-1")]).str.extract_all(_FILLED_CELL)[0]
        if len(tags):
            cells = tags.str.extract_groups(_ADDRESS).struct.unnest()
            letters = max(cells["column"].unique(), key=lambda name: (len(name), name))
            yield (
                int(cells.select(pl.col("row").str.head(12).cast(int).max()).item()),
                _number(letters),
            )


def _number(letters: str) -> int:
    """1 for column A, 27 for AA."""
    return sum(26**power * (ord(one) - 64) for power, one in enumerate(letters[:8][::-1]))


def _sheet(book: "ExcelReader", name: str) -> pl.DataFrame:
    """fastexcel rounds to nine decimals when it makes text, so numbers are read a second time."""
    text = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    exact = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    return text.select(
        pl.when(pl.col(numbers.name).cast(pl.Float64, strict=False) != numbers)
        .then(numbers.cast(pl.String))
        .otherwise(pl.col(numbers.name).str.replace_all("[\u00a0\u202f]", " "))
        .alias(numbers.name)
        for numbers in exact
    )
