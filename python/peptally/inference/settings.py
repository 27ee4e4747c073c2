"""Settings of protein inference and error control."""

from typing import Literal

from peptally.model.settings import Settings


class DecoySettings(Settings):
    """How decoy proteins are named."""

    tag: str | None = None
    """The text that marks a decoy's accession, such as 'DECOY_'. If unset, it is detected."""

    position: Literal["prefix", "suffix"] = "prefix"
    """Where that text stands. It is detected along with an unset tag."""
