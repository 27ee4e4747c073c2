"""What a native job returns, and how it is stored."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path

import polars as pl

from peptally import _core
from peptally.interrupts import Workers
from peptally.io.results.folder import describe_input, reference_copy, staged_results
from peptally.io.text.tsv import write_tsv, write_tsv_parts
from peptally.jobs.report import write_report
from peptally.jobs.settings import JobSettings
from peptally.journal import Journal, timed, warn
from peptally.report.diagnosis import diagnose
from peptally.report.study import Study, Tally
from peptally.report.summary import summaries


@dataclass(frozen=True)
class LongTable:
    """DIA precursors or isobaric PSMs, which a cohort has too many of to hold unasked."""

    parts: Callable[[], Iterator[pl.DataFrame]]
    tally: Tally


class _OnFirstUse:
    """A field that takes a `LongTable` too, and gives it whole.

    Its parts do not come from the results folder, which another job may have replaced by then.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, results: object, table: pl.DataFrame | LongTable | None) -> None:
        vars(results)[self.name] = table

    def __get__(self, results: object, owner: type) -> pl.DataFrame | None:
        table: pl.DataFrame | LongTable | None = vars(results)[self.name] if results else None
        if isinstance(table, LongTable):
            table = vars(results)[self.name] = pl.concat(table.parts(), rechunk=True)
        return table


@dataclass(frozen=True, kw_only=True)
class Results:
    """The tables of a job, with the columns of the files of the same names.

    A table that does not apply is None. Empty cells are nulls. The `precursors` of DIA runs and
    the `psms` of isobaric ones are put together on first use, as a cohort's take gigabytes.
    """

    proteins: pl.DataFrame | None = None
    peptides: pl.DataFrame | None = None
    psms: _OnFirstUse = _OnFirstUse()
    precursors: _OnFirstUse = _OnFirstUse()
    comparisons: pl.DataFrame | None = None
    peptide_comparisons: pl.DataFrame | None = None
    samples: pl.DataFrame | None = None
    summary: tuple[str, ...] = ()  # what each comparison found, in words
    warnings: tuple[str, ...] = ()
    folder: Path | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"psms": self.psms, "precursors": self.precursors}


def psm_count(results: Results) -> int | None:
    """Without putting a long table together."""
    table: pl.DataFrame | LongTable | None = vars(results)["psms"]
    if isinstance(table, LongTable):
        return table.tally.distinct
    return None if table is None else table.height


def distinct_precursors(results: Results) -> int | None:
    """Without putting a long table together."""
    table: pl.DataFrame | LongTable | None = vars(results)["precursors"]
    if isinstance(table, LongTable):
        return table.tally.distinct
    return None if table is None else table.n_unique(["peptide", "charge"])


@dataclass(frozen=True)
class Outputs:
    """What a job has to store."""

    tables: dict[str, pl.DataFrame]  # each becomes `name.tsv`
    writers: dict[str, Callable[[Path], object]] = field(default_factory=dict)  # by file name
    findings: dict[str, object] = field(default_factory=dict)  # for `run.json`
    digests: dict[Path, str] = field(default_factory=dict)  # of the inputs that have been hashed
    precursors: LongTable | None = None  # if it is not among `tables`
    psms: LongTable | None = None  # if `tables` has only the columns of it that the report needs
    # Like `writers`, but run beside them and the report, which therefore cannot tell of them.
    exports: dict[str, Callable[[Path], object]] = field(default_factory=dict)
    earlier: Sequence[str] = ()  # warnings of the job that is redone, which may or may not hold


def finish_job(
    folder: Path | None,
    outputs: Outputs,
    command: str,
    settings: JobSettings,
    inputs: Mapping[str, Sequence[Path]],
    said: Journal,
) -> Results:
    """Store the outputs if there is a folder, and return those tables that are public."""
    record = {
        "program": "peptally",
        "version": _core.__version__,
        "command": command,
        "kind": command,  # what was measured; a redo keeps that of its folder
        "settings": settings.model_dump(mode="json"),
        "inputs": [],
        **outputs.findings,
        **said.stored(),
        "timings": said.seconds,
    }
    tally = outputs.precursors.tally if outputs.precursors else None
    study = Study(record, outputs.tables, tally)
    with timed("report"):
        record["diagnosis"] = diagnosis = diagnose(study)
        for text in diagnosis:
            warn(text)
    record["earlier_warnings"] = left = [w for w in outputs.earlier if w not in said.warnings]
    for text in left:
        warn(f"When these data were first analysed: {text}")
    if folder:
        _store(folder, outputs, record, inputs, study, settings.exports.xlsx)
    summary = tuple(f"{name}: {text}" for name, text in summaries(study).items())
    public = {one.name for one in fields(Results)} & outputs.tables.keys()
    tables = {name: outputs.tables[name] for name in public}
    precursors = tables.pop("precursors", outputs.precursors)
    psms = tables.pop("psms", None)
    return Results(
        **tables,
        psms=outputs.psms or psms,
        precursors=precursors,
        summary=summary,
        warnings=tuple(said.warnings),
        folder=folder,
    )


def _store(
    folder: Path,
    outputs: Outputs,
    record: dict[str, object],
    inputs: Mapping[str, Sequence[Path]],
    study: Study,
    xlsx: bool,
) -> None:
    files = [(role, path) for role, paths in inputs.items() for path in paths]
    with staged_results(folder, record) as stage, Workers(2) as pool:
        with timed("writing"):
            aside = [pool.submit(write, stage / name) for name, write in outputs.exports.items()]
            for name, table in outputs.tables.items():
                path = stage / f"{name}.tsv"
                if name == "psms" and outputs.psms:
                    aside.append(pool.submit(write_tsv_parts, path, outputs.psms.parts()))
                else:
                    aside.append(pool.submit(write_tsv, path, table))
            if outputs.precursors:
                write_tsv_parts(stage / "precursors.tsv", outputs.precursors.parts())
            for name, write in outputs.writers.items():
                write(stage / name)
            for position, path in enumerate(inputs.get("normalization", ())):
                shutil.copyfile(path, stage / reference_copy(position))
            record["inputs"] = [
                {"role": role, **describe_input(path, outputs.digests.get(path))}
                for role, path in files
            ]
        with timed("report"):
            write_report(stage, study, stage / "ions.parquet", xlsx)
        with timed("writing"):
            for writing in aside:
                writing.result()
