"""Tables of numbers that a cohort has too many of to hold, kept in one temporary file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peptally.arrays import Columns
from peptally.io.scratch import ScratchFile

_BYTES_HELD = 200_000_000


@dataclass(frozen=True)
class _Stored:
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]


class Spill:
    """A list of tables. The first stay in memory, so an ordinary study never touches the disk."""

    def __init__(self) -> None:
        self._tables: list[dict[str, NDArray[Any] | _Stored]] = []
        self._bytes, self._file = 0, ScratchFile("The runs' scores and areas cannot be kept")

    def __len__(self) -> int:
        return len(self._tables)

    def __iter__(self) -> Iterator[Columns]:
        return map(self.read, range(len(self)))

    def append(self, table: Columns) -> None:
        self._bytes += sum(column.nbytes for column in table.values())
        keep = np.array if self._bytes <= _BYTES_HELD else self._write
        self._tables.append({name: keep(column) for name, column in table.items()})

    def read(self, index: int, rows: slice = slice(None)) -> Columns:
        """Adjacent rows of a table. They must not be changed."""
        return {
            name: self._read(column, rows) if isinstance(column, _Stored) else column[rows]
            for name, column in self._tables[index].items()
        }

    def _write(self, column: NDArray[Any]) -> _Stored:
        with self._file.opened() as file:
            offset = file.seek(0, 2)
            file.write(np.ascontiguousarray(column).ravel().data)
            file.flush()
        return _Stored(offset, column.dtype, column.shape)

    def _read(self, stored: _Stored, rows: slice) -> NDArray[Any]:
        wanted = range(stored.shape[0])[rows]
        column = np.empty((len(wanted), *stored.shape[1:]), stored.dtype)
        if column.size:
            with self._file.opened() as file:
                file.seek(stored.offset + wanted.start * (column.nbytes // len(column)))
                file.readinto(column.ravel().data)
        return column
