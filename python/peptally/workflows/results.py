"""What a native job returns, and how it is stored."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from peptally import _core
from peptally.io.results_folder import describe_input, staged_results
from peptally.io.tsv import write_tsv
from peptally.journal import Journal
from peptally.model.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Results:
    """The tables of a job, with the columns of the files of the same names.

    A table that does not apply is None. Empty cells are nulls.
    """

    proteins: pl.DataFrame | None = None
    peptides: pl.DataFrame | None = None
    psms: pl.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    folder: Path | None = None


def store_results(
    folder: Path,
    tables: Mapping[str, pl.DataFrame],
    writers: Mapping[str, Callable[[Path], object]],
    *,
    command: str,
    settings: Settings,
    inputs: Mapping[str, Sequence[Path]],
    said: Journal,
    findings: Mapping[str, object],
) -> None:
    """Write each table as `name.tsv`, each writer's file, and `run.json`."""
    record = {
        "program": "peptally",
        "version": _core.__version__,
        "command": command,
        "settings": settings.model_dump(mode="json"),
        "inputs": [],
        **findings,
        "counts": said.counts,
        "notes": said.notes,
        "warnings": said.warnings,
        "timings": said.seconds,
    }
    files = [(role, path) for role, paths in inputs.items() for path in paths]
    with ThreadPoolExecutor(1) as pool, staged_results(folder, record) as stage:
        identities = pool.map(describe_input, [path for _, path in files])
        for name, table in tables.items():
            write_tsv(stage / f"{name}.tsv", table)
        for name, write in writers.items():
            write(stage / name)
        record["inputs"] = [
            {"role": role, **identity}
            for (role, _), identity in zip(files, identities, strict=True)
        ]
