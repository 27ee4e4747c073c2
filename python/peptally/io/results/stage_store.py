"""The stored results of per-run stages, in `stages/` of a results folder.

Each is a folder of Parquet tables and `stage.json`. That is written last and holds the tables'
digests, so a result that a crash cut short, or that was damaged since, never passes for whole.
"""

import hashlib
import io
import json
import shutil
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import polars as pl

from peptally.errors import OutputError
from peptally.io.files import atomic_output, digest_of, writing

STAGES = "stages"
_RECORD, _MARKER = "stage.json", "README.txt"
_ABOUT = (
    "peptally keeps here what it found in each run, so that a job need not read it again.\n"
    "The results do not depend on this folder. It may be deleted while no job is running.\n"
)


@dataclass(frozen=True)
class StageStore:
    root: Path

    def claim(self) -> None:
        """Make the store, or clear away what killed jobs left in it. Another's is refused."""
        root, marker = self.root, self.root / _MARKER
        with writing(root):
            if root.is_dir() and all(path.suffix == ".part" for path in root.iterdir()):
                shutil.rmtree(root)
            if not root.exists():
                root.mkdir()
                with atomic_output(marker) as scratch:
                    scratch.write_text(_ABOUT)
            if not (marker.is_file() and marker.read_bytes().startswith(b"peptally keeps")):
                raise OutputError(
                    f"{root.parent} already holds {root.name}, which peptally did not write. "
                    "Move that away, or choose another folder with --out."
                )
            for leftover in root.rglob(".*.part"):
                leftover.unlink()

    def drop_if_unused(self) -> None:
        with suppress(OSError):
            if [path.name for path in self.root.iterdir()] in ([], [_MARKER]):
                shutil.rmtree(self.root)

    def place(self, stage: str, run: str) -> Path:
        # The checksum keeps apart names that are cut alike, or that differ only in case.
        checksum = zlib.crc32(run.encode(errors="surrogateescape"))
        return self.root / stage / f"{run[:50]}-{checksum:08x}"


@dataclass(frozen=True)
class StoredResult:
    place: Path
    key: dict[str, Any]  # all that it depends on, but for the spectra
    sha256: str  # of the spectra's file
    stamp: list[int]  # of that file; while it holds, the file need not be hashed again
    facts: dict[str, Any]
    said: dict[str, Any]  # the stage's journal
    tables: dict[str, str]  # with their digests

    @classmethod
    def read(cls, place: Path) -> Self | None:
        """None if there is none. Raises `ValueError`, with a file's path, if that is damaged."""
        if not (place / _RECORD).exists():
            return None
        try:
            return cls(place, **read_sealed(place / _RECORD))
        except TypeError:
            raise ValueError(place / _RECORD) from None

    def damaged_table(self) -> Path | None:
        for name, digest in self.tables.items():
            if not (path := self._table(name)).is_file() or digest_of(path) != digest:
                return path
        return None

    def saved(self, tables: Mapping[str, pl.DataFrame]) -> Self:
        """Store it with these tables. It comes back as a later job would read it."""
        digests = {name: write_table(self._table(name), table) for name, table in tables.items()}
        content = asdict(replace(self, tables=self.tables | digests))
        del content["place"]
        write_sealed(self.place / _RECORD, content)
        return type(self)(self.place, **json.loads(json.dumps(content)))

    def scan(self, name: str) -> pl.LazyFrame:
        """Without columns if the stage made no such table."""
        if name not in self.tables:
            return pl.LazyFrame()
        return pl.scan_parquet(self._table(name).absolute(), glob=False, hive_partitioning=False)

    def _table(self, name: str) -> Path:
        return self.place / f"{name}.parquet"


def write_table(path: Path, table: pl.DataFrame) -> str:
    """Returns the file's digest."""
    packed = io.BytesIO()
    table.write_parquet(packed, compression="lz4", statistics=False)
    _write(path, packed.getbuffer())
    return hashlib.sha256(packed.getbuffer()).hexdigest()


def write_sealed(path: Path, content: Mapping[str, Any]) -> None:
    """As JSON with its own digest."""
    _write(path, json.dumps({**content, "seal": _seal(content)}, indent=1).encode())


def read_sealed(path: Path) -> dict[str, Any]:
    """Raises `ValueError`, with the path, if the file is missing or not as it was written."""
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and content.pop("seal", None) == _seal(content):
            return content
    raise ValueError(path)


def _seal(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _write(path: Path, content: bytes | memoryview) -> None:
    with writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_output(path) as scratch:
        scratch.write_bytes(content)
