"""Which certificate of impurities holds for which isobaric run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from peptally import journal
from peptally.chem.impurities import Certificate
from peptally.errors import SettingsError, listed
from peptally.io.reagents.certificate import read_certificate
from peptally.model.design import Design


def certificates_of_runs(
    paths: Sequence[Path], runs: Sequence[str], design: Design | None
) -> dict[str, Certificate]:
    """One certificate holds for all runs. Of several, each is named after its plex or its run."""
    read = {path: read_certificate(path) for path in paths}
    if len({replace(one, source="") for one in read.values()}) < 2:
        return dict.fromkeys(runs, read[paths[0]]) if paths else {}
    plex_of = dict(design.rows.select("run", "plex").iter_rows()) if design else {}
    found = {}
    for run in runs:
        names = {name.casefold() for name in (run, plex_of.get(run)) if name}
        if len(own := [path for path in paths if path.stem.casefold() in names]) == 1:
            found[run] = own[0]
    if len(found) < len(runs) or set(found.values()) != set(paths):
        example = plex_of.get(runs[0]) or runs[0]
        raise SettingsError(
            f"--correction got {listed(paths)}, and nothing tells which holds for which run. Give "
            "one for all runs, or one for each plex of the design or each run, named after it, as "
            f"in '{example}{paths[0].suffix}'."
        )
    for path in paths:
        own_runs = [run for run in runs if found[run] == path]
        journal.note(f"{path.name} is the certificate of {listed(own_runs)}.")
    return {run: read[path] for run, path in found.items()}
