"""Design files. Each dialect becomes the same rows, which `design_rules` checks and completes."""

from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import did_you_mean, file_error
from peptally.io.design_rules import complete_design
from peptally.io.table import Table, read_table
from peptally.model.design import Design

_REQUIRED = ("file", "sample", "condition")
_COLUMNS = {
    "file": ("file name", "raw file", "file path", "spectrum file", "run", "run name"),
    "channel": ("label", "tag", "tmt channel", "tmt label", "reporter"),
    "sample": ("sample name", "sample id"),
    "condition": ("group",),
    "replicate": ("biological replicate", "bio replicate", "bio rep"),
    "block": (),
    "fraction": (),
    "plex": ("mixture",),
    "role": (),
}


def read_design(path: Path) -> Design:
    """Read a design, or raise one error with all of its problems."""
    table = read_table(path, _COLUMNS)
    problems = table.missing_columns(_REQUIRED)
    if problems:
        raise file_error(path, problems + _misspelt_columns(table))
    return complete_design(path, _native_rows(table), _misspelt_columns(table))


def _native_rows(table: Table) -> pl.DataFrame:
    names = [table.names(column) for column in _REQUIRED]
    others = [table.text(column) for column in _COLUMNS if column not in _REQUIRED]
    # Whole numbers come back from some programs as 1.0.
    numbered = pl.col("replicate", "block", "fraction", "plex")
    return pl.DataFrame([table.lines, *names, *others]).with_columns(
        numbered.str.replace(r"^(\d+)[.,]0$", "$1")
    )


def _misspelt_columns(table: Table) -> list[str]:
    """A misspelt `replicate` or `role` would change the statistics if it were passed over."""
    absent = [column for column in _COLUMNS if column not in table and column not in _REQUIRED]
    problems, unused = [], []
    for header in table.unknown:
        similar = [name for name in absent if _one_slip_apart(header.casefold(), name)]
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


def _one_slip_apart(first: str, second: str) -> bool:
    """Whether the words are equal once at most one letter is dropped from each."""

    def shortened(word: str) -> set[str]:
        return {word[:index] + word[index + 1 :] for index in range(len(word) + 1)}

    return bool(shortened(first) & shortened(second))
