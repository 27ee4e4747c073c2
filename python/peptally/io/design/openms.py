"""OpenMS's experimental design, as one table or as a table of files and a table of samples."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from peptally import journal
from peptally.errors import file_error
from peptally.io.design.labels import channels_of
from peptally.io.design.rules import (
    complete_design,
    groups_where,
    lines_text,
    misspelt_columns,
    with_further_columns,
)
from peptally.io.design.sheet import Sheet
from peptally.io.text.numbers import whole_names
from peptally.io.text.table import Table, folded
from peptally.model.design import Design

MSSTATS_ROLES = {"norm": "bridge", "empty": "empty"}  # by MSstatsTMT's conditions

_REQUIRED = ("Fraction_Group", "Fraction", "Spectra_Filepath")
_FACTORS = {
    "MSstats_Condition": "condition",
    "MSstats_BioReplicate": "replicate",
    "MSstats_Mixture": "mixture",
}
_COLUMNS = {
    "Fraction_Group": (),
    "Fraction": (),
    "Spectra_Filepath": ("file name", "file path", "file"),
    "Label": (),
    "Sample": ("sample name",),
    "MSstats_Condition": ("condition",),
    "MSstats_BioReplicate": ("bio replicate", "biological replicate", "replicate"),
    "MSstats_Mixture": ("mixture",),
}
_LOWEST_REPORTER = 113  # a smaller label is a position


def openms_design(sheet: Sheet, summed: bool) -> Design:
    """With `summed`, all rows of a `Sample` stay one sample, and samples keep OpenMS's order."""
    files, samples = _tables(sheet)
    problems: list[str] = []
    rows = _file_rows(files, problems)
    rows = _with_factors(rows, files, samples, problems)
    if not problems:
        problems += _faulty_fractions(rows)
    rows = with_blocks(rows).with_columns(role=_role(summed))
    if summed:
        rows = rows.sort("order", maintain_order=True)
    design = complete_design(sheet.path, rows, problems, "summed" if summed else "openms")
    lines = design.rows["line"]
    described = [(samples, lines.replace_strict(rows["line"], rows["order"]))] if samples else []
    design = with_further_columns(design, (files, lines), *described)
    numbers = rows["channel"].cast(pl.Int64, strict=False)
    return replace(
        design,
        by_position=(numbers < _LOWEST_REPORTER).any(),
        mixtures=dict(rows.drop_nulls("mixture").select("file", "mixture").rows()),
    )


def _tables(sheet: Sheet) -> tuple[Table, Table | None]:
    """A second table starts at a line with the cell `Sample` but without `Fraction_Group`."""
    split = len(sheet.rows)
    for position, row in enumerate(sheet.rows[1:], 1):
        names = set(map(folded, row.cells))
        # A sample may be called `Sample`, but a row of the file table also holds numbers.
        if "sample" in names and "fractiongroup" not in names and not any(map(str.isdigit, names)):
            split = position
            break
    files = sheet.table(sheet.rows[:split], _COLUMNS)
    samples = sheet.table(sheet.rows[split:], _COLUMNS) if sheet.rows[split:] else None
    problems = files.missing_columns(_REQUIRED)
    for table in filter(None, (files, samples)):
        problems += misspelt_columns(table, _COLUMNS, _REQUIRED)
    if problems:
        raise file_error(sheet.path, problems)
    return files, samples


def _names(table: Table, column: str) -> pl.Series:
    return whole_names(table.names(column))


def _whole_numbers(files: Table, column: str, problems: list[str]) -> pl.Series:
    """A column as plain digits. A faulty cell is reported and stays as it is."""
    text = files.names(column).fill_null("")
    numbers = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    whole = (numbers.is_between(1, 1e6) & (numbers % 1 == 0)).fill_null(False)
    problems += [
        f"line {line}: {column} is '{cell}'. Write a whole number from 1."
        for line, cell in zip(files.lines.filter(~whole), text.filter(~whole), strict=True)
    ]
    return numbers.cast(pl.Int64, strict=False).cast(pl.String).zip_with(whole, text)


def _channels(files: Table, problems: list[str]) -> pl.Series:
    labels = files.names("Label")
    if (labels.str.replace(",", ".").cast(pl.Float64, strict=False) < _LOWEST_REPORTER).any():
        labels = _whole_numbers(files, "Label", problems)
    return channels_of(labels)


def _file_rows(files: Table, problems: list[str]) -> pl.DataFrame:
    plex = _whole_numbers(files, "Fraction_Group", problems).alias("plex")
    fraction = _whole_numbers(files, "Fraction", problems).alias("fraction")
    channel = _channels(files, problems)
    rows = pl.DataFrame(
        [files.lines, files.names("Spectra_Filepath").alias("file"), plex, fraction, channel]
    )
    if "Sample" in files:
        rows = rows.with_columns(sample=_names(files, "Sample"))
    else:
        number = pl.col("channel").cast(pl.Int64, strict=False)
        pair = pl.struct(
            pl.col("plex").cast(pl.Int64, strict=False), number.alias("number"), "channel"
        )
        rows = rows.with_columns(sample=pair.rank("dense").cast(pl.String))
        journal.note(f"{files.path} has no Sample: each fraction group and label is one.")
    return rows.with_columns(pl.when((pl.col("channel") != "1").any()).then("channel"))


def _with_factors(
    rows: pl.DataFrame, files: Table, samples: Table | None, problems: list[str]
) -> pl.DataFrame:
    rows = rows.with_columns(_names(files, column).alias(ours) for column, ours in _FACTORS.items())
    if samples is None:
        return rows.with_columns(order=pl.col("line").min().over("sample"))
    factors = pl.DataFrame(
        {"order": samples.lines, "sample": _names(samples, "Sample")}
        | {ours: _names(samples, column) for column, ours in _FACTORS.items() if column in samples}
    )
    problems += [
        f"{lines_text(group['order'])} all describe the sample '{group['sample'][0]}'. Keep one."
        for group in groups_where(factors, ["sample"], pl.len() > 1)
    ]
    rows = rows.drop(factors.columns[2:]).join(
        factors.unique("sample", keep="first"), on="sample", how="left", maintain_order="left"
    )
    problems += [
        f"{lines_text(group['line'])}: the sample '{group['sample'][0]}' is not in the table of "
        f"samples that starts in line {samples.header_line}. Add it there."
        for group in groups_where(rows.drop_nulls("sample"), ["sample"], pl.col("order").is_null())
    ]
    return rows


def _faulty_fractions(rows: pl.DataFrame) -> Iterator[str]:
    groups = rows["plex"].cast(pl.Int64).unique().sort()
    if groups[-1] != len(groups):
        gap = next(number for number, group in enumerate(groups, 1) if group != number)
        yield (
            f"there is a fraction group {groups[-1]}, but no group {gap}. Number the fraction "
            "groups from 1 without gaps."
        )
    for group in groups_where(rows, ["plex", "fraction"], pl.n_unique("file") > 1):
        yield (
            f"{lines_text(group['line'])} name different files for fraction {group['fraction'][0]} "
            f"of fraction group {group['plex'][0]}. Give a repeat a fraction group of its own."
        )
    for group in groups_where(rows, ["file"], pl.n_unique("fraction") > 1):
        yield f"{lines_text(group['line'])} give '{group['file'][0]}' several fractions. Keep one."
    labelled = rows.drop_nulls("channel")
    fractions, labels = (
        labelled.select("plex", column).unique(maintain_order=True)
        for column in ("fraction", "channel")
    )
    expected = fractions.join(labels, on="plex", maintain_order="left_right")
    absent = expected.join(labelled, on=expected.columns, how="anti", maintain_order="left")
    for plex, fraction, label in absent.rows():
        yield (
            f"fraction {fraction} of fraction group {plex} has no row for label {label}, which the "
            "group's other fractions have. Add the row, or its sample would lack a fraction."
        )


def _role(summed: bool) -> pl.Expr:
    """OpenMS counts an empty channel as a sample."""
    roles = {"norm": "bridge"} if summed else MSSTATS_ROLES
    role = pl.col("condition").str.to_lowercase().replace_strict(roles, default="sample")
    return pl.when(pl.col("channel").is_not_null()).then(role)


def with_blocks(rows: pl.DataFrame) -> pl.DataFrame:
    """To MSstats, a biological replicate in two conditions is one subject, measured twice."""
    no_subject = pl.col("condition").str.to_lowercase().is_in(list(MSSTATS_ROLES))
    stated = rows.drop_nulls(["replicate", "condition"])
    study = stated.filter(pl.col("channel").is_null() | ~no_subject)
    conditions = study.group_by("replicate").agg(pl.n_unique("condition"))["condition"]
    if len(conditions) < 2 or not (conditions > 1).any():
        return rows
    journal.note("Samples of different conditions that share a BioReplicate count as paired.")
    return rows.with_columns(block="replicate")
