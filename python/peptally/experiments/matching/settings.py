"""Settings of the matching of PSMs to spectra."""

from pydantic import Field

from peptally.model.settings import Settings


class MatchingSettings(Settings):
    """How PSMs find their spectra."""

    min_matched_share: float = Field(0.5, ge=0, le=1)
    """Stop if a smaller share of a run's PSMs is found among its spectra."""

    rt_tolerance: float = Field(2.0, gt=0)
    """How far, in seconds, a PSM may lie from its spectrum when only time and m/z can tell."""
