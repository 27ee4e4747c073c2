"""Reading the PSM files of a job, and sharing their PSMs out among its runs."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import InputError, file_error
from peptally.inference.decoys import DecoyTag, detect_decoy_tag, mark_decoys
from peptally.inference.settings import DecoySettings
from peptally.io.files import run_name
from peptally.io.psms import read_psms
from peptally.model.identifications import Identifications


def load_psms(paths: Sequence[Path], runs: Sequence[str], decoys: DecoySettings) -> Identifications:
    """The best hit of each query in all files, each with one of `runs` and its decoy status."""
    files = [read_psms(path) for path in paths]
    for path, found in zip(paths, files, strict=True):
        if found.psms.is_empty():
            raise file_error(path, "it holds no PSMs. Check the search, or leave the run out.")
        if found.score != files[0].score:
            raise InputError(
                f"{paths[0]} is scored by '{files[0].score.name}' and {path} by "
                f"'{found.score.name}', so they cannot share one FDR. Give results of one search."
            )
    best_hits = [found.psms.filter(rank=1) for found in files]
    psms = pl.concat(pair_with_runs(paths, best_hits, runs))
    proteins = pl.concat([found.proteins for found in files]).unique("accession", keep="first")
    journal.count("PSMs read", psms.height)
    return Identifications(*mark_decoys(psms, proteins, _decoy_tag(psms, decoys)), files[0].score)


def _decoy_tag(psms: pl.DataFrame, settings: DecoySettings) -> DecoyTag | None:
    accessions = psms["proteins"].explode().drop_nulls().unique()
    if not settings.tag:
        if tag := detect_decoy_tag(accessions):
            journal.note(f"Decoys have the {tag}.")
        return tag
    tag = DecoyTag(settings.tag, settings.position == "prefix")
    if not pl.select(tag.marks(pl.lit(accessions)).any()).item():
        raise InputError(
            f"No protein has the {tag}. Correct decoys.tag, or leave it unset to have it detected."
        )
    return tag


def pair_with_runs(
    paths: Sequence[Path], tables: Sequence[pl.DataFrame], runs: Sequence[str]
) -> list[pl.DataFrame]:
    """Set each PSM's `run`: by the names inside its file, else by file name, else by position."""
    paired = [_by_name(path, table, runs) for path, table in zip(paths, tables, strict=True)]
    named = {run for table in paired if table is not None for run in table["run"].unique()}
    free = [run for run in runs if run not in named]
    unnamed = [position for position, table in enumerate(paired) if table is None]
    if len(runs) == 1 and not named:
        free *= len(unnamed)  # targets and decoys may come in a file each
    if len(free) != len(unnamed):
        lacking = f"No PSMs name the run {_listed(free)}. " if free else ""
        stray = "".join(
            f"{paths[i]} fits no run: it names {_listed(_runs_in(tables[i])) or 'none'}. "
            for i in unnamed
        )
        raise InputError(
            f"{lacking}{stray}Give one --ids file per run, named like it or in the same order."
        )
    for position, run in zip(unnamed, free, strict=True):
        path, inside = paths[position], _runs_in(tables[position])
        if len(inside) > 1:
            raise file_error(
                path,
                f"its PSMs are of the runs {_listed(inside)}, but the runs given are "
                f"{_listed(runs)}. Name the spectrum files as they were named in the search.",
            )
        journal.note(f"{path.name} names none of the runs, and is paired by position with {run}.")
        paired[position] = tables[position].with_columns(run=pl.lit(run))
    return [table for table in paired if table is not None]


def _by_name(path: Path, psms: pl.DataFrame, runs: Sequence[str]) -> pl.DataFrame | None:
    inside = _runs_in(psms)
    if set(inside) & set(runs):
        kept = psms.filter(pl.col("run").is_in(list(runs)))
        if kept.height < psms.height:
            others = _listed([name for name in inside if name not in runs]) or "none named"
            journal.warn(
                f"{path.name}: {psms.height - kept.height:,} PSMs are of runs that were not given "
                f"({others}), and are left out."
            )
        return kept
    # `run_comet.idXML` belongs to `run`, but `run10.idXML` not to `run1`.
    stem = run_name(path)
    fitting = [run for run in runs if stem.startswith(run) and not stem[len(run) :][:1].isalnum()]
    if fitting and len(inside) <= 1:
        return psms.with_columns(run=pl.lit(max(fitting, key=len)))
    return None


def _runs_in(psms: pl.DataFrame) -> list[str]:
    return psms["run"].drop_nulls().unique(maintain_order=True).to_list()


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:5]) + (" and more" if len(names) > 5 else "")
