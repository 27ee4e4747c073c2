"""Which run the PSMs of each file belong to."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from peptally import journal
from peptally.errors import InputError, file_error, listed
from peptally.model.run_names import run_name


def likely_runs(paths: Sequence[Path], runs: Sequence[str]) -> Sequence[str | None]:
    """The run of each file, as far as that can be told without reading it."""
    named = [_named_like(path, runs) for path in paths]
    return runs if len(paths) == len(runs) and not any(named) else named


def holds_decoys_only(psms: pl.DataFrame) -> bool:
    return bool(psms["decoy"].all())


def pair_with_runs(
    paths: Sequence[Path], tables: Sequence[pl.DataFrame], runs: Sequence[str]
) -> list[pl.DataFrame]:
    """Set each PSM's `run`: by the names inside its file, else by file name, else by position.

    Files that hold only decoys are paired among themselves, beside the others. `run_guessed` marks
    the PSMs whose run rests on nothing but the order of the files.
    """
    apart = [holds_decoys_only(table) for table in tables]
    if not any(apart) or all(apart) or _is_one_file_per_run(tables, runs):
        return _pair(paths, tables, runs)
    paired: dict[int, pl.DataFrame] = {}
    for side in sorted(set(apart)):
        chosen = [i for i, decoys in enumerate(apart) if decoys == side]
        found = _pair([paths[i] for i in chosen], [tables[i] for i in chosen], runs, side)
        paired |= zip(chosen, found, strict=True)
    return [paired[i] for i in range(len(tables))]


def _is_one_file_per_run(tables: Sequence[pl.DataFrame], runs: Sequence[str]) -> bool:
    """Then a file of decoys is that of a run in which nothing else was found."""
    with_decoys = [table for table in tables if table["decoy"].any()]
    return len(tables) == len(runs) and not all(map(holds_decoys_only, with_decoys))


def _pair(
    paths: Sequence[Path], tables: Sequence[pl.DataFrame], runs: Sequence[str], decoys: bool = False
) -> list[pl.DataFrame]:
    tables = [t.with_columns(pl.col("run").replace(_respelled(_runs_in(t), runs))) for t in tables]
    tables = [table.with_columns(run_guessed=False) for table in tables]
    claimed = {name for table in tables for name in _runs_in(table)}
    paired = [_by_name(*file, runs, claimed) for file in zip(paths, tables, strict=True)]
    named = {run for table in paired if table is not None for run in table["run"].unique()}
    free = [run for run in runs if run not in named]
    unnamed = [position for position, table in enumerate(paired) if table is None]
    if len(runs) == 1 and not named and len(claimed) <= 1:
        free *= len(unnamed)  # one run's search may come in several files
    # A small run may have no decoy at all.
    if len(free) != len(unnamed) and (unnamed or not decoys):
        lacking = f"No PSMs name the run {listed(free)}. " if free else ""
        stray = "".join(
            f"{paths[i]} fits no run: it names {listed(_runs_in(tables[i])) or 'none'}. "
            for i in unnamed
        )
        raise InputError(
            f"{lacking}{stray}Give one --ids file per run, named like it or in the same order."
        )
    for position, run in zip(unnamed, free, strict=False):
        path, inside = paths[position], _runs_in(tables[position])
        if len(inside) > 1:
            raise file_error(
                path,
                f"its PSMs are of the runs {listed(inside)}, but the runs given are "
                f"{listed(runs)}. Name the spectrum files as they were named in the search.",
            )
        journal.note(f"{path.name} names none of the runs, and is paired by position with {run}.")
        paired[position] = tables[position].with_columns(
            run=pl.lit(run), run_guessed=len(set(free)) > 1
        )
    return [table for table in paired if table is not None]


def _by_name(
    path: Path, psms: pl.DataFrame, runs: Sequence[str], claimed: set[str]
) -> pl.DataFrame | None:
    """`claimed` are the runs that are named inside any of the files."""
    inside = _runs_in(psms)
    if set(inside) & set(runs):
        kept = psms.filter(pl.col("run").is_in(list(runs)))
        if kept.height < psms.height:
            others = listed([name for name in inside if name not in runs]) or "none named"
            journal.warn(
                f"{path.name}: {psms.height - kept.height:,} PSMs are of runs that were not given "
                f"({others}), and are left out."
            )
        return kept
    run = _named_like(path, runs)
    # Beside the search of `a`, that of `a_2` is of another run, however alike the names are.
    if run and len(inside) <= 1 and not (inside and run in claimed):
        return psms.with_columns(run=pl.lit(run))
    return None


def _respelled(inside: Sequence[str], runs: Sequence[str]) -> dict[str, str]:
    """The run for each name that differs from it only in its spelling."""

    def by_key(names: Sequence[str]) -> dict[str, str]:
        keys = [_plain(name) for name in names]
        counts = Counter(keys)
        return {key: name for key, name in zip(keys, names, strict=True) if counts[key] == 1}

    given = by_key(runs)
    return {name: given[key] for key, name in by_key(inside).items() if key in given}


def _plain(name: str) -> str:
    """Sage writes a space as `%20`, others as `_`. macOS splits accents from their letters, and
    MSFragger adds a suffix."""
    name = unicodedata.normalize("NFC", unquote(name)).casefold().replace(" ", "_")
    return re.sub("_(un)?calibrated$", "", name)


def _named_like(path: Path, runs: Sequence[str]) -> str | None:
    """`run_comet.idXML` belongs to `run`, but `run10.idXML` not to `run1`."""
    stem = run_name(path)
    fitting = [run for run in runs if stem.startswith(run) and not stem[len(run) :][:1].isalnum()]
    return max(fitting, key=len, default=None)


def _runs_in(psms: pl.DataFrame) -> list[str]:
    return psms["run"].drop_nulls().unique(maintain_order=True).to_list()
