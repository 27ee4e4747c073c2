"""Settings of the library reader."""

from typing import Literal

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
