"""Scored peak groups of a library's assays."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from peptally.model.library import Library


@dataclass(frozen=True)
class PeakGroups:
    """A value that was not computed is null.

    `features`, by assay and then best first: `assay` (row in the library), `rt`, `left`, `right`,
    `seed_apex`, `quality` (what they are ranked by), `intensity`, `peak_quality`, `outlier` (the
    position of a part within the feature), and the scores under the names of OpenSWATH.

    `parts`, a row per feature and trace, fragments first: `feature` (row), either `transition`
    (row in the library) or `isotope`, `mz`, `area`, `height`, `apex`, `width_at_50`, `total_xic`,
    `total_mi`, `log_sn`, `masserror_ppm`, and the shape metrics if they were asked for.

    `profiles`, if asked for: `part` (row), `rt`, `intensity`.

    `identifying`, a row per feature and identifying transition that was scored: `feature`,
    `transition`, the measures of a part, and the scores of IPF.
    """

    library: Library
    features: pl.DataFrame
    parts: pl.DataFrame
    profiles: pl.DataFrame
    identifying: pl.DataFrame = field(default_factory=pl.DataFrame)


GroupWriter = Callable[[PeakGroups, pl.Series], None]
"""Adds a window's groups, with their IDs, to a file."""
