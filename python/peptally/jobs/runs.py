"""The runs of a job."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from peptally import journal
from peptally.errors import InputError, SettingsError
from peptally.io.files import run_name


def run_names(runs: Sequence[Path]) -> list[str]:
    """Their names, once it is sure that each has a name of its own."""
    if not runs:
        raise SettingsError("No run was given. Name at least one file of spectra.")
    names = [run_name(path) for path in runs]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Several files have the run name '{twice[0]}', so their results could not be told "
            "apart. Give each file once, and rename those that differ only in their folder."
        )
    return names


def warn_of_failures(failed: Mapping[str, Mapping[str, str]]) -> None:
    """`failed` is `failed_runs` of `run.json`."""
    for name, failure in failed.items():
        journal.warn(f"The run '{name}' failed, and is left out of all results. {failure['error']}")
