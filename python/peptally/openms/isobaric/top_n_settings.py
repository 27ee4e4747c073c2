"""Settings of protein quantities from the most abundant peptides, or by iBAQ."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from peptally.model.settings import Settings

Aggregate = Literal["median", "mean", "weighted_mean", "sum"]
Enzyme = Literal[
    "auto", "trypsin", "trypsin/p", "lys-c", "lys-n", "arg-c", "asp-n", "glu-c", "chymotrypsin"
]


class TopSettings(Settings):
    N: int = Field(3, ge=0)
    """How many of a protein's peptides make up its quantity; 0 takes them all."""

    aggregate: Aggregate = "median"
    """How their abundances are combined. weighted_mean weights each by itself."""

    include_all: bool = True
    """Give a quantity even where fewer than N peptides were measured."""

    peptides_per: Literal["plex", "sample"] = "plex"
    """Choose the N peptides once for all channels of a plex, or anew in each sample, which
    distorts ratios."""


class ConsensusSettings(Settings):
    normalize: bool = False
    """Bring all samples to one median peptide abundance first."""

    fix_peptides: bool = False
    """Choose one set of peptides for the whole study: the N found in most samples, the more
    abundant first, or with N = 0 those found in all samples."""


class IbaqSettings(Settings):
    enzyme: Enzyme = "auto"
    """The enzyme that cuts a protein into pieces. auto tells it from the peptides' ends."""

    min_length: int = Field(6, ge=1)
    """The shortest piece that counts, in residues."""

    max_length: int = Field(30, ge=0)
    """The longest piece that counts; 0 sets no limit."""

    @model_validator(mode="after")
    def _some_length_counts(self) -> Self:
        if 0 < self.max_length < self.min_length:
            raise ValueError("max_length is below min_length, so no piece would count")
        return self


class TopNSettings(Settings):
    method: Literal["top", "iBAQ"] = "top"
    """top combines a protein's most abundant peptides. iBAQ sums all of them and divides by the
    number of pieces that digestion gives, so it needs protein sequences."""

    best_charge_and_fraction: bool = False
    """Instead of summing a peptide over charges and fractions, use the one charge and fraction
    that covers most samples, the more abundant first."""

    missing_as_zero: bool = False
    """Count a channel without signal as an abundance of 0, which pulls medians and means down."""

    top: TopSettings = TopSettings()
    """The method top."""

    consensus: ConsensusSettings = ConsensusSettings()
    """Making samples comparable."""

    ibaq: IbaqSettings = IbaqSettings()
    """The method iBAQ."""


# The values that give OpenMS's numbers, by each field's path in `TopNSettings`.
OPENMS_DEFAULTS: Mapping[str, object] = {
    "missing_as_zero": True,
    "top:peptides_per": "sample",
    "ibaq:enzyme": "trypsin",
    "ibaq:min_length": 1,
    "ibaq:max_length": 0,
}
