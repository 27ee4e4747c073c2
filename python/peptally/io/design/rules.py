"""What every design must satisfy, and what is filled in, whichever dialect it was written in."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Literal

import polars as pl

from peptally import journal
from peptally.chem.kits import plain_label
from peptally.errors import did_you_mean, file_error, listed
from peptally.io.design.plexes import inferred_plexes, with_repeats_apart
from peptally.io.files import run_name
from peptally.io.text.numbers import is_missing
from peptally.io.text.table import Table, one_slip_apart
from peptally.model.design import DESIGN_SCHEMA, RESERVED_SAMPLE_NAMES, ROLES, Design

_USED = pl.col("role") != "empty"
_BRIDGE = pl.col("role") == "bridge"
_PLACEHOLDER = r"(?i)^(n/?a|nan|null|-)$"

# `summed` is an OpenMS design in which each `Sample` stays one, wherever it was measured.
Reading = Literal["native", "sdrf", "openms", "summed"]

_COLUMNS = ("file", "channel", "sample", "condition")
_OPENMS_HEADERS = ("Spectra_Filepath", "Label", "Sample", "MSstats_Condition")
_HEADERS = {
    "native": _COLUMNS,
    "sdrf": ("comment[data file]", "comment[label]", "source name", "factor value[...]"),
    "openms": _OPENMS_HEADERS,
    "summed": _OPENMS_HEADERS,
}


def complete_design(
    path: Path, rows: pl.DataFrame, problems: list[str], reading: Reading
) -> Design:
    """Check and complete `rows`; an absent column is empty. `problems` are those found so far.

    A column `repeat` may tell technical replicates apart.
    """
    absent = [name for name in (*DESIGN_SCHEMA, "repeat") if name not in rows.columns]
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
    rows = _with_roles(_without_placeholders(rows)).with_columns(
        run=runs_of(rows["file"]),
        # Spellings of one channel, as far as they can be told without the kit.
        label=pl.col("channel").replace(
            {text: plain_label(text) or text.casefold() for text in rows["channel"].drop_nulls()}
        ),
    )
    problems = [*problems, *_faulty_cells(rows, reading)]
    rows = _with_plexes(rows.drop_nulls("run"))
    problems += _contradictions(rows)
    # OpenMS allows each fraction its own samples.
    if reading in ("native", "sdrf"):
        problems += _faulty_plexes(rows)
    # An SDRF cannot always be corrected by its user. Its repeated fractions are judged by the data.
    if reading == "native":
        problems += _uneven_fractions(rows)
    problems += [
        f"the conditions {names} differ only in letter case. Spell them alike if they are one, "
        "or else more differently."
        for names in _spellings(rows, "condition")
    ]
    if problems:
        raise file_error(path, problems)
    for names in _spellings(rows, "sample"):
        journal.warn(
            f"{path}: {names} count as different samples. If they are one, spell them alike."
        )
    rows = rows.with_columns(pl.col("replicate").fill_null(pl.col("sample")))
    if reading != "summed":
        rows = _with_separate_repeats(path, rows, reading)
    return Design(rows.select(DESIGN_SCHEMA.names()).cast(DESIGN_SCHEMA), str(path))


def runs_of(files: pl.Series) -> pl.Series:
    return files.replace({file: run_name(file) for file in files.drop_nulls().unique()})


def with_further_columns(design: Design, *tables: tuple[Table, pl.Series]) -> Design:
    """With the unknown columns of each table as `extras`, taken from its line for each row."""
    cells = {
        name: table.names(name)[table.lines.search_sorted(lines)]
        for table, lines in tables
        for name in table.unknown
    }
    return design.with_extras(pl.DataFrame(cells))


def _without_placeholders(rows: pl.DataFrame) -> pl.DataFrame:
    """`NA` for both sample and condition is how FragPipe and R mark an unused channel."""
    sample, condition = (
        pl.col(name).str.contains(_PLACEHOLDER) for name in ("sample", "condition")
    )
    unlabelled = pl.col("channel").is_null()
    unused = (sample & condition.fill_null(~unlabelled) & pl.col("role").is_null()).fill_null(False)
    if len(lines := rows.filter(unused)["line"]):
        journal.note(f"The design names no sample in {lines_text(lines)}, which count as empty.")
    return rows.with_columns(role=pl.when(unused).then(pl.lit("empty")).otherwise("role"))


def _with_roles(rows: pl.DataFrame) -> pl.DataFrame:
    blank = pl.col("sample").is_null() & pl.col("condition").is_null()
    unstated = pl.when(blank & pl.col("channel").is_not_null()).then(pl.lit("empty"))
    role = pl.coalesce(pl.col("role").str.to_lowercase(), unstated, pl.lit("sample"))
    return (
        rows.with_columns(role=role)
        .with_columns(pl.when(_USED).then(pl.col("sample", "condition", "replicate", "block")))
        .with_columns(pl.when(~(_BRIDGE & is_missing(pl.col("condition")))).then("condition"))
    )


def _faulty_cells(rows: pl.DataFrame, reading: Reading) -> Iterator[str]:
    for line, role in rows.filter(~pl.col("role").is_in(ROLES)).select("line", "role").rows():
        yield (
            f"line {line}: '{role}' is not a role.{did_you_mean(role, ROLES)} "
            f"The roles are {', '.join(ROLES)}."
        )
    labelled, stated = (pl.col(name).is_not_null().any() for name in ("channel", "condition"))
    # An SDRF may describe several experiments, and samples that are in no comparison.
    is_sdrf = reading == "sdrf"
    needed = {
        "file": pl.lit(True),
        "channel": labelled.over("run") if is_sdrf else labelled,
        "sample": _USED,
        "condition": _USED & ~_BRIDGE & ((stated & (not is_sdrf)) | (reading == "native")),
        "plex": pl.col("plex").is_not_null().any() & pl.col("plex").is_null().all().over("run"),
    }
    headers = dict(zip(_COLUMNS, _HEADERS[reading], strict=True))
    for column, is_needed in needed.items():
        if lines := rows.filter(is_needed & pl.col(column).is_null())["line"].to_list():
            header = headers.get(column, column)
            yield f"{lines_text(lines)}: the cell in the column '{header}' is empty. Fill it in."
    reserved = pl.col("sample").str.to_lowercase().is_in(RESERVED_SAMPLE_NAMES)
    for line, sample in rows.filter(reserved).select("line", "sample").rows():
        yield f"line {line}: the results already have a column '{sample}'. Rename the sample."
    for line in rows.filter(pl.col("sample").str.contains("[\t\n]"))["line"]:
        yield f"line {line}: the sample's name holds a tab or a line break. Remove it."
    if rows.filter(_USED).is_empty():
        yield "every row is marked empty or has no sample. Name at least one sample."


def _with_plexes(rows: pl.DataFrame) -> pl.DataFrame:
    plex = pl.col("plex")
    stated = plex.fill_null(plex.drop_nulls().first().over("run"))
    rows = rows.with_columns(plex=stated if rows["plex"].count() else inferred_plexes(rows))
    return with_repeats_apart(rows)


def _contradictions(rows: pl.DataFrame) -> Iterator[str]:
    for group in groups_where(rows, ["run", "label"], pl.len() > 1):
        channel = f"channel {group['channel'][0]} of " if group["channel"][0] else ""
        advice = "Keep one row." if channel else "Keep one row, or add the column 'channel'."
        lines, run = lines_text(group["line"]), group["run"][0]
        yield f"{lines} all describe {channel}the run '{run}'. {advice}"
    yield from _disagreements(rows.drop_nulls("plex"), ["run"], "plex", "the run '{run}'")
    used = _used(rows)
    samples = used.filter(~_BRIDGE)
    for column in ("condition", "replicate", "block"):
        yield from _disagreements(samples, ["sample"], column, "the sample '{sample}'")
    yield from _disagreements(used, ["sample"], "role", "the sample '{sample}'")


def _faulty_plexes(rows: pl.DataFrame) -> Iterator[str]:
    used = _used(rows)
    yield from _disagreements(
        used.drop_nulls(["plex", "label"]),
        ["plex", "label"],
        "sample",
        "channel {channel} of plex {plex}",
        "Its runs are taken for fractions of one mixture. Correct the sample, or tell the "
        "mixtures apart in a column 'plex'.",
    )


def _uneven_fractions(rows: pl.DataFrame) -> Iterator[str]:
    used = _used(rows)
    repeated = pl.col("run").n_unique() > 1
    for group in groups_where(
        used.drop_nulls("fraction"), ["plex", "sample", "fraction"], repeated
    ):
        yield (
            f"{lines_text(group['line'])} are all fraction {group['fraction'][0]} of the sample "
            f"'{group['sample'][0]}', whose other fractions are not repeated as often. Correct the "
            "fraction, or tell the repeats apart by 'plex' or technical replicate."
        )


def _used(rows: pl.DataFrame) -> pl.DataFrame:
    used = rows.filter(_USED).drop_nulls("sample")
    return used.unique(["run", "label"], keep="first").sort("line")


def groups_where(rows: pl.DataFrame, keys: list[str], faulty: pl.Expr) -> list[pl.DataFrame]:
    return rows.filter(faulty.over(keys)).partition_by(keys, maintain_order=True)


def _disagreements(
    rows: pl.DataFrame,
    keys: list[str],
    column: str,
    subject: str,
    advice: str = "It can have only one.",
) -> Iterator[str]:
    for group in groups_where(rows, keys, pl.col(column).n_unique() > 1):
        firsts = group.filter(pl.col(column).is_first_distinct()).select(column, "line").head(6)
        found = " and ".join(f"'{value or ''}' (line {line})" for value, line in firsts.rows())
        yield f"{subject.format(**group.row(0, named=True))} has the {column} {found}. {advice}"


def _with_separate_repeats(path: Path, rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A sample that was measured twice gets its plex and channel appended, and is not summed."""
    label = pl.col("label")
    rows = rows.with_columns(written="sample")
    for separator in ("_", "__") if reading == "sdrf" else ("_",):
        name = pl.concat_str(
            "written",
            pl.when(pl.col("plex").n_unique().over("written") > 1).then("plex"),
            pl.when(label.n_unique().over("written", "plex") > 1).then(label),
            separator=separator,
            ignore_nulls=True,
        )
        rows = rows.with_columns(sample=pl.when(_USED).then(name))
        if not (clashes := groups_where(rows, ["sample"], pl.col("written").n_unique() > 1)):
            break
    if problems := [
        f"{lines_text(group['line'])}: '{group['sample'][0]}' is needed to tell repeats of "
        "one name apart, but is already a sample's name. Rename one of them."
        for group in clashes
    ]:
        raise file_error(path, problems)
    renamed = rows.filter(pl.col("sample") != pl.col("written"))["sample"]
    if len(renamed):
        names = renamed.unique(maintain_order=True)
        journal.note(
            "Samples that were measured more than once are kept apart, as technical repeats: "
            f"{listed(names.to_list(), 12, quoted=False)}."
        )
    return rows


def _spellings(rows: pl.DataFrame, column: str) -> Iterator[str]:
    folded = rows.with_columns(folded=pl.col(column).str.normalize("NFKC").str.to_lowercase())
    for group in groups_where(folded, ["folded"], pl.col(column).n_unique() > 1):
        yield " and ".join(f"'{name}'" for name in group[column].unique(maintain_order=True))


def lines_text(lines: pl.Series | list[int]) -> str:
    return f"line{'s' * (len(lines) > 1)} {listed(list(lines), 8, quoted=False)}"


def misspelt_columns(table: Table, known: Iterable[str], required: Collection[str]) -> list[str]:
    """A misspelt `replicate` or `role` would change the statistics if it were passed over."""
    absent = [name for name in known if name not in table and name not in required]
    problems, unused = [], []
    for header in table.unknown:
        similar = [name for name in absent if one_slip_apart(header, name)]
        if similar:
            problems.append(
                f"the column '{header}' is unknown. Did you mean '{similar[0]}'? "
                "If not, give it a name that is less alike."
            )
        elif advice := did_you_mean(header, absent):
            journal.warn(f"{table.path}: the column '{header}' is not used.{advice}")
        else:
            unused.append(f"'{header}'")
    if unused:
        journal.note(f"{table.path}: columns that are not used: {', '.join(unused)}.")
    return problems
