"""The tab-separated tables of search engines, which are often wide and sometimes ragged."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl

from peptally.errors import file_error
from peptally.io.cells import load

_PIECE_BYTES = 1 << 24


def header_cells(line: bytes) -> list[str]:
    """The names in a header line, in the form in which they are compared."""
    cells = line.decode("utf-8-sig", "replace").rstrip().split("\t")
    return [cell.strip(' "').casefold() for cell in cells]


class EngineTable:
    """A table whose header is the first line that has one of the columns `known_by`."""

    def __init__(self, path: Path, *known_by: str) -> None:
        content = load(path)
        assert isinstance(content, bytes), "a workbook is not recognised as search results"
        self.path, self._text = path, content
        self.preamble: list[str] = []
        self.header: list[str] = []
        self._start = 0
        while not set(known_by) & set(self.header) and self._start < len(content):
            end = content.find(b"\n", self._start) + 1 or len(content)
            self._written = content[self._start : end].decode().rstrip()
            self.header = header_cells(content[self._start : end])
            self.preamble.append(self._written)
            self._start = end
        self.preamble.pop()

    def as_written(self, column: str) -> str:
        return self._written.split("\t")[self.header.index(column)].strip(' "')

    def read(
        self, columns: Mapping[str, Sequence[str]], required: Sequence[str], ragged: str = ""
    ) -> pl.DataFrame:
        """`line`, and a text column for each key, from the first of its headers that is present.

        Absent columns and empty cells are null. The column `ragged` takes, if it is the table's
        last, all the cells up to the end of the line, with their tabs.
        """
        places = {
            ours: next((self.header.index(name) for name in names if name in self.header), None)
            for ours, names in columns.items()
        }
        if absent := [columns[ours][0] for ours in required if places[ours] is None]:
            advice = "Give the table as the search engine wrote it."
            raise file_error(
                self.path, [f"the column '{name}' is missing. {advice}" for name in absent]
            )
        cells = pl.col("cells").list

        def column(ours: str, place: int | None) -> pl.Expr:
            if place is None:
                return pl.lit(None, pl.String)
            if ours == ragged and place == len(self.header) - 1:
                return _unquoted(cells.slice(place).list.join("\t"))
            return _unquoted(cells.get(place, null_on_oob=True))

        self._refuse_cut_off()
        wanted = {ours: column(ours, place) for ours, place in places.items()}
        surplus = cells.slice(len(self.header)).list.join("").str.strip_chars() != ""
        rows = pl.concat(rows.select("line", **wanted, surplus=surplus) for rows in self._batches())
        if not ragged and (shifted := rows.filter("surplus")["line"]).len():
            raise file_error(
                self.path,
                f"{len(shifted):,} rows have more cells than the header, the first in line "
                f"{shifted[0]}. Remove the tabs inside cells, or export the file again.",
            )
        return rows.drop("surplus")

    def _refuse_cut_off(self) -> None:
        last = self._text[self._text.rfind(b"\n") + 1 :]
        # Some programs leave out empty cells at the end of a row, but they do end the line.
        rows = self._text[self._start : self._start + (1 << 20)].splitlines()[:-1]
        fewest = min((row.count(b"\t") for row in rows if row.strip()), default=0)
        if last.strip() and last.count(b"\t") < min(fewest, len(self.header) - 1):
            raise file_error(self.path, "its last line is cut off. Copy the file again.")

    def _batches(self) -> Iterator[pl.DataFrame]:
        """Rows in `cells`, without empty lines and the headers of tables that were joined."""
        start, line, text = self._start, len(self.preamble) + 2, pl.col("text")
        while True:
            end = self._text.find(b"\n", start + _PIECE_BYTES) + 1 or len(self._text)
            lines = pl.Series([self._text[start:end].decode()]).str.split("\n")[0]
            yield (
                lines.to_frame("text")
                .with_row_index("line", offset=line)
                .filter(~text.str.strip_chars_end().is_in(["", self._written]))
                .select("line", cells=text.str.split("\t"))
            )
            if end == len(self._text):
                return
            start, line = end, line + len(lines) - 1


def _unquoted(cell: pl.Expr) -> pl.Expr:
    text = cell.str.strip_chars()
    quoted = text.str.starts_with('"') & text.str.ends_with('"')
    inner = text.str.slice(1).str.head(-1).str.replace_all('""', '"', literal=True)
    return pl.when(quoted).then(inner).otherwise(text).replace("", None)
