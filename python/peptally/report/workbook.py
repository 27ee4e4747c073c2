"""The protein and comparison tables as an Excel workbook, in the colours of the page."""

from io import BytesIO
from pathlib import Path
from traceback import clear_frames

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from peptally.errors import OutputError
from peptally.report.figures import DARK_LEVEL, LEVEL_COLOURS
from peptally.report.proteins import annotations
from peptally.report.study import Study

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_575, 16_384, 32_767
_NUMBER_FORMATS = {
    "log2_ratio": "0.000",
    **dict.fromkeys(("q_value", "p_value", "adj_p_value"), "0.00E+00"),
}
_WIDTHS = {"protein_group": 26, "description": 44, "comparison": 22}


def write_workbook(path: Path, study: Study) -> None:
    labels = annotations(study)
    about = labels.select("protein_group", "gene", "description")
    abundances = study.tables["proteins"][:, 3:]
    if labels.width + abundances.width > _MOST_COLUMNS:
        raise OutputError("There are more samples than a worksheet has columns. Drop --xlsx.")
    # As series, since a sample may be named like one of the other columns.
    sheets = {"Proteins": [*about, labels["q_value"], labels["peptides"], *abundances]}
    if (compared := study.tables.get("comparisons")) is not None:
        rows = about.join(compared, on="protein_group", how="right", maintain_order="right")
        sheets["Comparisons"] = [*rows.select(*about.columns, *compared.columns[1:])]
    content = BytesIO()  # a zip file that fails to close tries again, noisily, when it is freed
    try:
        with Workbook(content, {"constant_memory": True, "tmpdir": path.parent}) as book:
            for name, columns in sheets.items():
                for number, start in enumerate(range(0, len(columns[0]), _MOST_ROWS), 1):
                    sheet = book.add_worksheet(name if number == 1 else f"{name} {number}")
                    part = [column.slice(start, _MOST_ROWS) for column in columns]
                    _fill(book, sheet, part, coloured=name == "Comparisons")
    except FileCreateError as error:
        clear_frames(error.args[0].__traceback__)  # frees the zip file while `content` is open
        raise error.args[0] from None  # the system's own error
    path.write_bytes(content.getbuffer())


def _fill(book: Workbook, sheet: Worksheet, columns: list[pl.Series], coloured: bool) -> None:
    text = book.add_format({"num_format": "@"})
    header = book.add_format({"num_format": "@", "bold": True, "bottom": 1})
    names = [column.name for column in columns]
    formats = [book.add_format({"num_format": _NUMBER_FORMATS.get(n, "General")}) for n in names]
    by_level = [
        book.add_format(
            {
                "num_format": "0.000",
                "bg_color": colour,
                "font_color": "white" if abs(level) >= DARK_LEVEL else "black",
            }
        )
        for level, colour in enumerate(LEVEL_COLOURS, -5)
    ]
    for place, name in enumerate(names):
        sheet.set_column(place, place, _WIDTHS.get(name, min(max(len(name) + 3, 12), 40)))
        _write_text(sheet, 0, place, name, header)
    for row, values in enumerate(zip(*(column.to_list() for column in columns), strict=True), 1):
        if coloured:
            level = int(values[names.index("fold_change_level")])
            formats[names.index("log2_ratio")] = by_level[level + 5]
        for place, value in enumerate(values):
            if isinstance(value, str):
                _write_text(sheet, row, place, value, text)
            elif value is not None:
                sheet.write_number(row, place, value, formats[place])
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(columns[0]), len(columns) - 1)


def _write_text(sheet: Worksheet, row: int, column: int, text: str, style: Format) -> None:
    """In a cell of the format Text, so that not even editing makes it a formula or a date."""
    text = text[:_LONGEST_TEXT]
    if text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter would take this for markup of its own, and not escape it.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
