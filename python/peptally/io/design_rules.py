"""What every design must satisfy, and what is filled in, whichever dialect it was written in."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import did_you_mean, file_error
from peptally.io.files import run_name
from peptally.io.numbers import is_missing
from peptally.model.design import DESIGN_SCHEMA, RESERVED_SAMPLE_NAMES, ROLES, Design, linked_runs
from peptally.model.kits import plain_label

_USED = pl.col("role") != "empty"
_BRIDGE = pl.col("role") == "bridge"
_OWN_NAMES = (
    "Give each measurement its own sample name (technical repeats share a 'replicate'), or give "
    "a common reference the role 'bridge', or an unused channel the role 'empty'."
)


def complete_design(path: Path, rows: pl.DataFrame, problems: list[str]) -> Design:
    """Check and complete `rows`, which lack only `run`. `problems` are those found so far."""
    rows = _with_roles(rows).with_columns(
        run=pl.col("file").replace({file: run_name(file) for file in rows["file"].drop_nulls()}),
        # Spellings of one channel, as far as they can be told without the kit.
        label=pl.col("channel").replace(
            {text: plain_label(text) or text.casefold() for text in rows["channel"].drop_nulls()}
        ),
    )
    problems = [*problems, *_faulty_cells(rows)]
    rows = _with_plexes(rows.drop_nulls("run"))
    problems += _contradictions(rows)
    if problems:
        raise file_error(path, problems)
    rows = _with_separate_bridges(path, rows)
    _warn_of_spellings(path, rows)
    rows = rows.with_columns(pl.col("replicate").fill_null(pl.col("sample")))
    return Design(rows.select(DESIGN_SCHEMA.names()).cast(DESIGN_SCHEMA), str(path))


def _with_roles(rows: pl.DataFrame) -> pl.DataFrame:
    blank = pl.col("sample").is_null() & pl.col("condition").is_null()
    unstated = pl.when(blank & pl.col("channel").is_not_null()).then(pl.lit("empty"))
    role = pl.coalesce(pl.col("role").str.to_lowercase(), unstated, pl.lit("sample"))
    return (
        rows.with_columns(role=role)
        .with_columns(pl.when(_USED).then(pl.col("sample", "condition", "replicate", "block")))
        .with_columns(pl.when(~(_BRIDGE & is_missing(pl.col("condition")))).then("condition"))
    )


def _faulty_cells(rows: pl.DataFrame) -> Iterator[str]:
    for line, role in rows.filter(~pl.col("role").is_in(ROLES)).select("line", "role").rows():
        yield (
            f"line {line}: '{role}' is not a role.{did_you_mean(role, ROLES)} "
            f"The roles are {', '.join(ROLES)}."
        )
    needed = {
        "file": pl.lit(True),
        "channel": pl.col("channel").is_not_null().any(),
        "sample": _USED,
        "condition": _USED & ~_BRIDGE,
        "plex": pl.col("plex").is_not_null().any() & pl.col("plex").is_null().all().over("run"),
    }
    for column, is_needed in needed.items():
        if lines := rows.filter(is_needed & pl.col(column).is_null())["line"].to_list():
            yield f"{_lines(lines)}: the cell in the column '{column}' is empty. Fill it in."
    reserved = pl.col("sample").str.to_lowercase().is_in(RESERVED_SAMPLE_NAMES)
    for line, sample in rows.filter(reserved).select("line", "sample").rows():
        yield f"line {line}: the results already have a column '{sample}'. Rename the sample."
    for line in rows.filter(pl.col("sample").str.contains("[\t\n]"))["line"]:
        yield f"line {line}: the sample's name holds a tab or a line break. Remove it."
    if rows.filter(_USED).is_empty():
        yield "every row is marked empty or has no sample. Name at least one sample."


def _with_plexes(rows: pl.DataFrame) -> pl.DataFrame:
    """Unless plexes are stated, runs that share samples other than bridges are one plex."""
    plex = pl.col("plex")
    if rows["plex"].count():
        return rows.with_columns(plex.fill_null(plex.drop_nulls().first().over("run")))
    return rows.with_columns(plex=linked_runs(rows, ~_BRIDGE).cast(pl.String))


def _contradictions(rows: pl.DataFrame) -> Iterator[str]:
    for group in _groups(rows, ["run", "label"], pl.len() > 1):
        channel = f"channel {group['channel'][0]} of " if group["channel"][0] else ""
        advice = "Keep one row." if channel else "Keep one row, or add the column 'channel'."
        yield f"{_lines(group['line'])} all describe {channel}the run '{group['run'][0]}'. {advice}"
    yield from _disagreements(rows.drop_nulls("plex"), ["run"], "plex", "the run '{run}'")
    used = rows.filter(_USED).drop_nulls("sample").unique(["run", "label"], keep="first")
    used = used.sort("line")
    samples = used.filter(~_BRIDGE)
    for column in ("condition", "replicate", "block"):
        yield from _disagreements(samples, ["sample"], column, "the sample '{sample}'")
    yield from _disagreements(used, ["sample"], "role", "the sample '{sample}'")
    for column in ("plex", "label"):
        yield from _disagreements(samples, ["sample"], column, "the sample '{sample}'", _OWN_NAMES)
    yield from _disagreements(
        used.drop_nulls(["plex", "label"]),
        ["plex", "label"],
        "sample",
        "channel {channel} of plex {plex}",
        f"Runs that share a sample or a 'plex' are fractions of one mixture. {_OWN_NAMES}",
    )
    repeated = pl.col("run").n_unique() > 1
    for group in _groups(samples.drop_nulls("fraction"), ["sample", "fraction"], repeated):
        yield (
            f"{_lines(group['line'])} are all fraction {group['fraction'][0]} of the sample "
            f"'{group['sample'][0]}', and would be summed. Correct the fraction, or give repeats "
            "their own sample names and one 'replicate'."
        )


def _groups(rows: pl.DataFrame, keys: list[str], faulty: pl.Expr) -> list[pl.DataFrame]:
    return rows.filter(faulty.over(keys)).partition_by(keys, maintain_order=True)


def _disagreements(
    rows: pl.DataFrame,
    keys: list[str],
    column: str,
    subject: str,
    advice: str = "It can have only one.",
) -> Iterator[str]:
    shown = "channel" if column == "label" else column
    for group in _groups(rows, keys, pl.col(column).n_unique() > 1):
        firsts = group.filter(pl.col(column).is_first_distinct()).select(shown, "line").head(6)
        found = " and ".join(f"'{value or ''}' (line {line})" for value, line in firsts.rows())
        yield f"{subject.format(**group.row(0, named=True))} has the {shown} {found}. {advice}"


def _with_separate_bridges(path: Path, rows: pl.DataFrame) -> pl.DataFrame:
    """Bridges that share a name get their plex and channel appended, so that none is summed."""
    label = pl.col("label")
    name = pl.concat_str(
        "sample",
        pl.when(_BRIDGE & (pl.col("plex").n_unique().over("sample") > 1)).then("plex"),
        pl.when(_BRIDGE & (label.n_unique().over("sample", "plex") > 1)).then(label),
        separator="_",
        ignore_nulls=True,
    )
    rows = rows.with_columns(written="sample", sample=pl.when(_USED).then(name))
    if clashes := _groups(rows, ["sample"], pl.col("written").n_unique() > 1):
        raise file_error(
            path,
            [
                f"{_lines(group['line'])}: '{group['sample'][0]}' is needed to tell bridges of "
                "one name apart, but is already a sample's name. Rename one of them."
                for group in clashes
            ],
        )
    renamed = rows.filter(pl.col("sample") != pl.col("written"))["sample"]
    if len(renamed):
        names = ", ".join(renamed.unique(maintain_order=True))
        journal.note(f"Bridges that share a name are kept apart as {names}.")
    return rows


def _warn_of_spellings(path: Path, rows: pl.DataFrame) -> None:
    for column in ("sample", "condition"):
        folded = rows.with_columns(folded=pl.col(column).str.normalize("NFKC").str.to_lowercase())
        for group in _groups(folded, ["folded"], pl.col(column).n_unique() > 1):
            names = " and ".join(f"'{name}'" for name in group[column].unique(maintain_order=True))
            journal.warn(
                f"{path}: {names} count as different {column}s. If they are one, spell them alike."
            )


def _lines(lines: pl.Series | list[int]) -> str:
    more = f" and {len(lines) - 8} more" if len(lines) > 8 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:8]))}{more}"
