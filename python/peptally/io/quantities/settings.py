"""What a table of quantities cannot say for itself."""

from typing import Literal

from peptally.model.settings import Settings


class TableSettings(Settings):
    """How another program's table is read. A column named here replaces the one that is found."""

    scale: Literal["auto", "linear", "log2", "log10"] = "auto"
    """The scale of the intensities. 'auto' knows that of known programs, and refuses any other
    table that looks like logarithms."""

    intensity: str | None = None
    """The column of intensities in a long table, which has a row per ion or protein and run."""

    run: str | None = None
    """The column that names the run or the sample in a long table."""

    channel: str | None = None
    """The column that names the label in a long table."""

    protein: str | None = None
    """The column of protein groups."""

    peptide: str | None = None
    """The column of peptides, with their modifications."""

    charge: str | None = None
    """The column of precursor charges."""

    ion: str | None = None
    """The column that tells a precursor's rows apart, such as that of fragments."""

    q_value: str | None = None
    """A column of q-values by which rows are filtered at the FDR."""
