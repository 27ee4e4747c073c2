"""A consensus map: features that group one measurement from each of several columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import polars as pl

    from peptally.model.identified import IdentificationRun

UserValue = str | int | float | Sequence[str] | Sequence[int] | Sequence[float]


@dataclass(frozen=True)
class MapColumn:
    """One channel of one run."""

    file: str
    label: str
    size: int
    values: Mapping[str, UserValue] = field(default_factory=dict)


@dataclass(frozen=True)
class Processing:
    """One program in a file's history."""

    software: str
    version: str
    actions: tuple[str, ...]
    time: datetime
    values: Mapping[str, UserValue] = field(default_factory=dict)


@dataclass(frozen=True)
class ConsensusMap:
    """Whatever belongs to a feature is a table of its own, which names the feature by its row."""

    id: int
    experiment_type: Literal["labeled_MS1", "labeled_MS2", "label-free"]
    columns: Sequence[MapColumn]

    features: "pl.DataFrame"
    """id (unique, 64 bits), rt, mz, intensity, charge, quality."""

    feature_values: "pl.DataFrame"
    """A row per feature and a column per named value; null where a feature has none."""

    elements: "pl.DataFrame"
    """feature, map (position in `columns`), id, rt, mz, intensity; sorted by feature."""

    values: Mapping[str, UserValue] = field(default_factory=dict)
    history: Sequence[Processing] = ()

    identified: "IdentificationRun | None" = None
    """Its PSMs have a column `feature`: a row of `features` that no other names, or null."""
