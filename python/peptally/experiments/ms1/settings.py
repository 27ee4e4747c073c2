"""Settings of `peptally multiplex`."""

from typing import Annotated

from pydantic import Field

from peptally.model.settings import Settings


class TracingSettings(Settings):
    """How channels are read from the survey scans. What is unset is measured in each run."""

    mass_tolerance: Annotated[float, Field(gt=0, le=500)] | None = None
    """How far a peak may lie from an isotope, in ppm to each side."""

    mass_offset: Annotated[float, Field(ge=-500, le=500)] | None = None
    """Observed minus true m/z, in ppm."""

    peak_width: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    """The width of a usual elution peak at half its height, in seconds."""

    deuterium_shift: Annotated[float, Field(ge=-60, le=60)] | None = None
    """The usual delay per atom of deuterium, in seconds; negative if such peptides elute earlier.
    Each peptide's own is fitted around it, unless it is 0."""

    min_found_share: float = Field(0.25, ge=0, le=1)
    """Stop if fewer of a run's confident peptides than this show in its survey scans."""
