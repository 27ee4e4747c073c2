"""A user's own reporter channels: a table of names and m/z values."""

from itertools import combinations
from pathlib import Path

from peptally.chem.kits import SAME_REPORTER, Kit
from peptally.errors import file_error
from peptally.io.files import run_name
from peptally.io.limits import MAX_SHORT_FILE_BYTES
from peptally.io.text.cells import load
from peptally.io.text.table import read_table

_MOST_CHANNELS = 1000
_COLUMNS = {
    "name": ("channel", "channel name", "label", "tag", "mass tag", "reporter"),
    "mz": ("reporter m/z", "reporter ion m/z", "reporter ion", "reporter mass", "mass", "center"),
}


def read_channel_table(path: Path) -> Kit:
    """The kit that the table describes, named after the file, with channels in the file's order."""
    table = read_table(path, _COLUMNS, load(path, MAX_SHORT_FILE_BYTES))
    if problems := table.missing_columns(_COLUMNS):
        raise file_error(path, problems)
    if table.cells.height > _MOST_CHANNELS:
        raise file_error(path, f"{table.cells.height} rows are too many for a kit. Check the path.")
    names, masses = table.names("name"), table.numbers("mz", problems)
    channels = []
    for line, name, mz, written in zip(table.lines, names, masses, table.text("mz"), strict=True):
        if name is None or written is None:
            problems.append(f"line {line}: a channel needs both a name and an m/z.")
        elif mz is not None and not 0 < mz < 10_000:
            problems.append(f"line {line}: {written} cannot be the m/z of a reporter ion.")
        elif mz is not None:
            channels.append((line, name, mz))
    for (line, name, mz), (later, other_name, other_mz) in combinations(channels, 2):
        if name.casefold() == other_name.casefold():
            problems.append(f"lines {line} and {later} are both called '{name}'. Rename one.")
        elif abs(mz - other_mz) < SAME_REPORTER:
            problems.append(
                f"lines {line} and {later}: '{name}' and '{other_name}' have the same m/z, {mz}. "
                "Give each to at least four decimals."
            )
    if table.cells.height < 2:
        problems.append("there is only one channel. List every reporter, one per row.")
    if problems:
        raise file_error(path, problems)
    return Kit(run_name(path).removesuffix(".xlsx"), tuple(names), tuple(masses))
