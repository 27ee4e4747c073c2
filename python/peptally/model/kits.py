"""Isobaric labelling kits."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kit:
    name: str
    channels: tuple[str, ...]
    mz: tuple[float, ...]
    tag_mass: float | None = None  # what one tag adds to a peptide; unknown for a user's table
