"""Settings of the library reader."""

import math
from typing import Literal

from pydantic import field_validator

from peptally.model.settings import Settings


class LibrarySettings(Settings):
    """How an assay library is read."""

    retention_time_interpretation: Literal["iRT", "seconds", "minutes"] = "iRT"
    """The scale of the times in a TSV library. Minutes are turned into seconds, the others are
    left as they are. TraML states its own units, and the times of a PQP are never converted."""

    override_group_label_check: bool = False
    """Let different sequences share a peptide group label. Otherwise an assay whose sequence is
    not that of the label's first assay is labelled with its own ID."""

    force_invalid_mods: bool = False
    """Go on with the unmodified sequence where a modification is unknown or cannot be read,
    instead of stopping."""

    modification_masses: tuple[str, ...] = ()
    """The mass shifts of modifications whose names are not known, each as 'name=mass'."""

    @field_validator("modification_masses")
    @classmethod
    def _are_names_with_masses(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        for entry in entries:
            _name_and_mass(entry)
        return entries

    @property
    def declared_masses(self) -> dict[str, float]:
        """By the names in lower case."""
        return dict(map(_name_and_mass, self.modification_masses))


def _name_and_mass(entry: str) -> tuple[str, float]:
    name, _, mass = entry.rpartition("=")
    try:
        if name.strip() and math.isfinite(float(mass)):
            return name.strip().casefold(), float(mass)
    except ValueError:
        pass
    raise ValueError(f"write '{entry}' as a name and a mass shift, as in Biotin=226.0776")
