"""From the columns of a table, each a run and a channel, to the samples of a design."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats
from peptally.chem.kits import Kit
from peptally.errors import did_you_mean, file_error, listed
from peptally.model.design import CALLED_EMPTY, DESIGN_SCHEMA, RESERVED_SAMPLE_NAMES, Design
from peptally.model.features import Features
from peptally.model.reporter_gaps import with_gaps_filled
from peptally.model.run_names import is_rewritten, run_name
from peptally.quantify.samples.channel_order import (
    are_numbered,
    are_reporters,
    channel_in,
    find_channel,
    is_position,
    numbered_as,
)
from peptally.quantify.samples.repeats import merged_repeats
from peptally.quantify.samples.runs import refuse_gaps, without_named_blanks

_DOTTED_PATH = re.compile(r"[A-Z]\.\.|X\.")
_NAMES_SHOWN = 12
_NOISE = 0.05  # of the usual column's total


def apply_design(features: Features, design: Design) -> Features:
    """A column per sample, with its fractions summed. `columns` becomes `design.sample_table`."""
    found, assumptions = _match(features.columns, design)
    for assumption in assumptions:
        journal.note(assumption)
    used = design.rows.with_columns(column=pl.Series(found, dtype=pl.Int64))
    names = _column_names(features.columns)
    left_out = [index for index in range(len(names)) if index not in found]
    _refuse_lost_fractions(features.columns, design, used, left_out)
    if left_out:
        shown = listed([names[index] for index in left_out], _NAMES_SHOWN)
        journal.note(f"Not in the design, and left out: {shown}.")
    used = used.filter(pl.col("role") != "empty")
    parts = used.group_by("sample", maintain_order=True).agg("column")["column"].to_list()
    # In the order of their names, so that that of the columns cannot change a sum's last digit.
    fractions = [sorted(columns, key=names.__getitem__) for columns in parts]
    isobaric = are_reporters(features.columns["channel"].drop_nulls().to_list())
    whole = _without_gaps(features.abundance, used) if isobaric else features.abundance
    abundance = _summed(whole, fractions)
    weight = features.weight
    if weight is not None:
        weight = _summed(weight * features.abundance, fractions) / abundance

    def of_run(run: str) -> Floats:
        return features.abundance[:, used.filter(run=run)["column"].to_numpy()]

    for sample, values in merged_repeats(design, of_run, isobaric).items():
        abundance[:, sample] = values
    return replace(features, columns=design.sample_table, abundance=abundance, weight=weight)


def without_silent_columns(features: Features, design: Design) -> Design:
    """Give the role `empty` to samples that are called so, and whose columns hold only noise."""
    if not design.rows.select(CALLED_EMPTY.any()).item():
        return design
    found, _ = _match(features.columns, design)
    levels = np.array([np.nansum(values) for values in features.abundance.T])
    usual = np.quantile(levels[[column for column in found if column is not None]], 0.75)
    silent: dict[str, list[str]] = {}
    for (run, channel), column in zip(design.rows["run", "channel"].rows(), found, strict=True):
        if column is not None and levels[column] < _NOISE * usual:
            silent.setdefault(run, []).append(channel)
    return without_named_blanks(design, silent)


def _refuse_lost_fractions(
    columns: pl.DataFrame, design: Design, rows: pl.DataFrame, left_out: list[int]
) -> None:
    rows = rows.drop_nulls(["column", "channel"])
    places = columns.select("run", "channel")
    named = places[rows["column"]].hstack(rows.select("plex", "role"))
    lost = places[pl.Series(left_out, dtype=pl.Int64)].join(named["run", "plex"].unique(), "run")
    gaps = lost.join(named.filter(pl.col("role") != "empty"), ["plex", "channel"], "semi")
    refuse_gaps(design, gaps["run"].sort().to_list())


def design_of_columns(features: Features) -> Design:
    """Each column is a sample, without a condition. Each labelled run is a plex."""
    columns = features.columns
    runs = columns["run"].unique(maintain_order=True).to_list()
    short = [run_name(run) for run in runs]
    names = dict(zip(runs, short if len(set(short)) == len(runs) else runs, strict=True))
    run, channel = pl.col("run").replace(names), pl.col("channel")
    shown = pl.when(channel.is_null() | (len(runs) > 1)).then(run)
    sample = pl.concat_str(shown, channel, separator="_", ignore_nulls=True)
    sample = pl.when(sample.is_in(RESERVED_SAMPLE_NAMES)).then(sample + "_").otherwise(sample)
    rows = columns.with_row_index("line", 1).with_columns(
        file="run",
        run=run,
        sample=sample,
        replicate=sample,
        plex=run,
        role=pl.lit("sample"),
        **dict.fromkeys(("condition", "block", "fraction")),
    )
    return Design(rows.select(DESIGN_SCHEMA.names()).cast(DESIGN_SCHEMA))


def _without_gaps(abundance: Floats, used: pl.DataFrame) -> Floats:
    """A reporter that an ion lacks in one fraction is no zero beside those of the others."""
    runs = used.sort("run", "sample").group_by("run", maintain_order=True).agg("sample", "column")
    plexes = runs.group_by("sample", maintain_order=True).agg("column")["column"].to_list()
    fractionated = [np.array(columns) for columns in plexes if len(columns) > 1]
    filled = abundance.copy() if fractionated else abundance
    for columns in fractionated:
        stacked = abundance[:, columns].reshape(-1, columns.shape[1])
        ion = np.repeat(np.arange(len(abundance)), len(columns))
        filled[:, columns] = with_gaps_filled(stacked, ion).reshape(-1, *columns.shape)
    return filled


def _summed(matrix: Floats, fractions: list[list[int]]) -> Floats:
    summed = matrix.take([columns[0] for columns in fractions], axis=1)
    for sample, columns in enumerate(fractions):
        if len(columns) > 1:
            part = matrix[:, columns]
            summed[:, sample] = np.where(
                np.isnan(part).all(axis=1), np.nan, np.nansum(part, axis=1)
            )
    return summed


def _match(columns: pl.DataFrame, design: Design) -> tuple[list[int | None], list[str]]:
    """The column of each row of the design, and what was concluded about the order of channels.

    The column is None for an empty channel that the table lacks.
    """
    runs: dict[str, dict[str | None, int]] = {}
    # Some tables also know a column by its whole header, or by the label within it.
    for naming in (name for name in ("run", "label", "header") if name in columns):
        for index, (run, channel) in enumerate(columns.select(naming, "channel").rows()):
            runs.setdefault(run, {})[channel] = index
    by_name: dict[str, list[str]] = {}
    for run in runs:
        by_name.setdefault(_plain_run(run), []).append(run)
    headers = _other_names(columns)
    channels = _Channels(design)

    found: list[int | None] = []
    problems: dict[str, int] = {}
    claimed: dict[int, int] = {}
    for line, file, name, label, role in design.rows[
        "line", "file", "run", "channel", "role"
    ].rows():
        try:
            column = headers.get(file)
            if column is None and file not in runs and _plain_run(name) not in by_name:
                column = _respelt(file, headers)
            if column is None:
                run = file if file in runs else _find_run(name, by_name, list(runs))
                column = runs[run][channels.find(label, name, list(runs[run]), run)]
            if claimed.setdefault(column, line) != line:
                raise LookupError(
                    f"this is the same column of the table as line {claimed[column]}."
                )
            found.append(column)
        except LookupError as problem:
            found.append(None)
            if role != "empty":
                problems.setdefault(str(problem), line)
    if problems:
        raise file_error(design.source, [f"line {n}: {text}" for text, n in problems.items()])
    return found, list(channels.assumptions)


def _other_names(columns: pl.DataFrame) -> dict[str, int]:
    """A reader may add columns with further names, such as the whole header."""
    return {
        name: index
        for names in columns.drop("run", "channel")
        for index, (name, is_unique) in enumerate(zip(names, names.is_unique(), strict=True))
        if is_unique
    }


def _respelt(file: str, headers: dict[str, int]) -> int | None:
    """The one column whose header is `file` but for its punctuation."""
    alike = {
        at for name, at in headers.items() if is_rewritten(name, file) or is_rewritten(file, name)
    }
    return alike.pop() if len(alike) == 1 else None


def _plain_run(name: str) -> str:
    """Some converters drop the dot of the extension, and leave `run01raw`."""
    return re.sub(r"(?<=\d)(raw|mzml)$", "", run_name(name).casefold())


def _is_rewritten_run(run: str, file: str) -> bool:
    """R makes `D..raw.s1.raw` of a header that is a path."""
    name = run_name(run)
    starts = [dot.end() for dot in re.finditer(r"\.", name)] if _DOTTED_PATH.match(name) else []
    return any(is_rewritten(name[start:], run_name(file)) for start in (0, *starts))


def _find_run(file: str, by_name: dict[str, list[str]], runs: list[str]) -> str:
    fitting = by_name.get(_plain_run(file), [])
    exact = [run for run in fitting if run_name(run) == run_name(file)] or fitting
    exact = exact or [run for run in runs if _is_rewritten_run(run, file)]
    if len(exact) == 1:
        return exact[0]
    if exact:
        raise LookupError(
            f"'{file}' could be {listed(exact, _NAMES_SHOWN)}. Write the name in full."
        )
    advice = (
        did_you_mean(run_name(file), map(run_name, runs))
        or f" It has {listed(runs, _NAMES_SHOWN)}."
    )
    raise LookupError(f"the table has no run or column '{file}'.{advice}")


class _Channels:
    """Finds the table's channel for each label of a design."""

    def __init__(self, design: Design) -> None:
        self._rows = design.rows.drop_nulls("channel")
        self._labels = self._rows["channel"].unique().to_list()
        self._in_kit = design.by_position
        self._kits: dict[tuple[str, int], Kit] = {}
        self.assumptions: dict[str, None] = {}

    def find(
        self, label: str | None, name: str, channels: list[str | None], run: str
    ) -> str | None:
        """`name` is the design's for the table's `run`, which has the `channels`."""
        named = [channel for channel in channels if channel is not None]
        if not named or (label is None and len(channels) == 1):
            return channels[0]
        if label is None:
            raise LookupError(
                f"the run '{run}' has the channels {listed(named, _NAMES_SHOWN)}. Give each a "
                "row, and name it in a column 'channel'."
            )
        if are_numbered(named) and not is_position(label):
            return channel_in(self._kit(name, len(named)), label, named)
        return find_channel(label, self._labels, named, self._in_kit)

    def _kit(self, run: str, size: int) -> Kit:
        """The runs of one search have the same tags, so the labels of all are evidence."""
        rows = self._rows if len(self._labels) <= size else self._rows.filter(run=run)
        key = (run * (rows is not self._rows), size)
        if key not in self._kits:
            used = rows.filter(pl.col("role") != "empty")
            kit, evidence = numbered_as(size, rows["channel"].to_list(), used["channel"].to_list())
            self._kits[key] = kit
            order = ", ".join(kit.channels)
            self.assumptions[f"The channels 1 to {size} are taken for {evidence}: {order}."] = None
        return self._kits[key]


def _column_names(columns: pl.DataFrame) -> list[str]:
    return [" ".join(filter(None, row)) for row in columns.select("run", "channel").rows()]
