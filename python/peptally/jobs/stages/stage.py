"""A per-run stage, and the task of doing it for one run."""

import hashlib
import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import polars as pl
from pydantic import BaseModel, ConfigDict

import peptally
from peptally import _core, journal
from peptally.errors import file_error, listed
from peptally.interrupts import Workers
from peptally.io.files import run_name, stamp_of
from peptally.io.results.stage_store import StoredResult
from peptally.io.scratch import spilling_into
from peptally.jobs.stages.digests import run_digest

Tables = Mapping[str, pl.DataFrame]


@cache
def program_identity() -> str:
    """The version, and a digest of the code: two builds may differ under one version number."""
    digest, package = hashlib.sha256(), Path(peptally.__file__).parent
    for source in [*sorted(package.rglob("*.py")), Path(_core.__file__)]:
        digest.update(source.read_bytes())
    return f"{_core.__version__}+{digest.hexdigest()[:12]}"


class Found(NamedTuple):
    tables: Tables
    facts: dict[str, Any]  # plain values, for JSON


class Stage(BaseModel):
    """A function of one run's spectra, some tables, and the fields of this model: nothing else."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: ClassVar[str]  # of its folder in the store
    doing: ClassVar[str]  # for messages
    # What to call a field or table when it has changed, where its own name would not tell.
    wording: ClassVar[Mapping[str, str]] = {}
    # Fields that only tell where something lies, so that a result holds after a move.
    places: ClassVar[frozenset[str]] = frozenset()

    @abstractmethod
    def work(self, path: Path, tables: Tables, memory: int) -> Found:
        """`memory`, in bytes, may decide how the result is reached, but not what it is."""


@dataclass(frozen=True)
class Table:
    """An input of a stage. Many tasks may share it, and it is hashed once."""

    rows: pl.DataFrame
    digest: str

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        digest = hashlib.sha256(str(rows.schema).encode())
        for column in rows:
            digest.update(column.hash(0).to_numpy().tobytes())
        return cls(rows, digest.hexdigest())


@dataclass(frozen=True)
class Task:
    stage: Stage
    path: Path
    place: Path  # see `StageStore.place`
    tables: Mapping[str, Table] = field(default_factory=dict)
    # None if the result is not kept beyond the job. Then nothing needs to be identified.
    program: str | None = field(default_factory=program_identity)
    begun: Future[tuple[StoredResult, Tables]] | None = None  # a call of `work` on another thread

    @property
    def run(self) -> str:
        return run_name(self.path)

    @cached_property
    def key(self) -> dict[str, Any]:
        given = json.loads(json.dumps(self.stage.model_dump(exclude=set(self.stage.places))))
        tables = {name: table.digest for name, table in self.tables.items()}
        return {"program": self.program, **given, **tables}

    def reusable(self) -> StoredResult | str | None:
        """The stored result if it holds, else the reason why not; None if there is none."""
        try:
            stored = StoredResult.read(self.place)
        except ValueError as damaged:
            return f"{damaged} is damaged"
        if stored is None:
            return None
        if changes := list(self._changes(stored.key, self.key, "")):
            return listed(list(dict.fromkeys(changes)), quoted=False)
        if damaged_table := stored.damaged_table():
            return f"{damaged_table} is damaged"
        if (stamp := stamp_of(self.path)) == stored.stamp:
            return stored
        if stamp[0] != stored.stamp[0] or run_digest(self.path, stamp) != stored.sha256:
            return f"the content of {self.path.name} has changed"
        return replace(stored, stamp=stamp).saved({})  # only copied or touched

    def _changes(self, old: object, new: object, name: str) -> Iterator[str]:
        if old == new:
            return
        if name == "program":
            yield f"it was made by peptally {old}, and this is {new}"
        elif name in self.stage.wording:
            yield f"{self.stage.wording[name]} changed"
        elif isinstance(old, dict) and isinstance(new, dict):
            for part in old | new:
                yield from self._changes(old.get(part), new.get(part), f"{name}.{part}".strip("."))
        else:
            before, now = ("unset" if value is None else json.dumps(value) for value in (old, new))
            yield f"{name} was {before} and is now {now}"

    def perform(self, memory: int) -> StoredResult:
        """Do the work and store it. What it has to say is stored too, and not yet told."""
        result, tables = self.begun.result() if self.begun else self.work(memory)
        return result.saved(tables)

    def work(self, memory: int) -> tuple[StoredResult, Tables]:
        """The result and its tables, of which nothing is written yet."""
        stamp, tables = stamp_of(self.path), {n: table.rows for n, table in self.tables.items()}
        with Workers(1) as pool, journal.recording(silent=True) as said:
            # Beside the work, so that the file comes from the disk only once.
            digest = pool.submit(lambda: run_digest(self.path, stamp) if self.program else "")
            with spilling_into(self.place.parents[1] if self.program else None):
                found = self.stage.work(self.path, tables, memory)
        if stamp_of(self.path) != stamp:
            raise file_error(self.path, "it changed while it was read. Let its copying finish.")
        told = said.stored()
        result = StoredResult(self.place, self.key, digest.result(), stamp, found.facts, told, {})
        return result, found.tables
