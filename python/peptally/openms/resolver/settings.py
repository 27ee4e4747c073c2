"""Settings of the check and the completion of multiplets that another program has found."""

from typing import Literal

from pydantic import Field

from peptally.model.settings import Settings


class ResolverSettings(Settings):
    """How multiplets are checked against their peptides, and completed."""

    missed_cleavages: int = Field(0, ge=0)
    """A peptide may have this many label sites beyond its first: further K and R for SILAC, L for
    Leu3, K beside the N-terminus for dimethyl and ICPL. Also called max_nr_labelled_aas. It has no
    meaning when label_sites is sequence."""

    mass_tolerance: float = Field(0.1, gt=0)
    """A feature fits a sample if its mass shift is nearer than this to the expected one, in Da."""

    mz_tolerance: float = Field(10.0, ge=0)
    """A blacklisted peak hides a missing feature if it is nearer than this to one of that feature's
    first three isotopes, in ppm."""

    rt_tolerance: float = Field(5.0, ge=0)
    """How far a blacklisted peak may be from the multiplet's retention time, in seconds."""

    label_sites: Literal["sequence", "patterns"] = "sequence"
    """Where the expected mass shifts come from. sequence counts the residues and termini that take
    a label. patterns takes the smallest count that fits the features and the peptide's labels,
    which can misplace the partners of an unlabelled peptide."""


class BookkeepingSettings(Settings):
    """Indices, IDs and counts in the output files."""

    map_index: Literal["both", "hit"] = "both"
    """Where a completed multiplet states which map was identified. hit leaves the map_index of
    its identifications as it was before the features were renumbered; both updates these too."""

    feature_id: Literal["kept", "dropped"] = "kept"
    """What becomes of the value feature_id of a completed multiplet."""

    dummy_ids: Literal["unique", "zero"] = "unique"
    """The IDs of dummy features."""

    conflict_sizes: Literal["counted", "input"] = "counted"
    """The sizes of the maps in the file of conflicts: what it holds, or those of the input."""
