"""How many peptides a protein could give, for iBAQ."""

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Ints
from peptally.chem.digestion import ENZYMES, enzyme_of, piece_lengths
from peptally.errors import SettingsError
from peptally.openms.isobaric.top_n_settings import IbaqSettings


def count_pieces(sequences: pl.Series, peptides: pl.Series, settings: IbaqSettings) -> Ints:
    """Each sequence's pieces of a countable length after complete digestion; 0 if it is null."""
    enzyme = enzyme_of(peptides) if settings.enzyme == "auto" else settings.enzyme
    if enzyme is None:
        raise SettingsError(
            "iBAQ needs the enzyme, but none explains the ends of half the peptides. "
            f"Set ibaq's enzyme to one of {', '.join(ENZYMES)}."
        )
    if settings.enzyme == "auto":
        journal.note(f"iBAQ counts the pieces of {enzyme}, which fits the ends of the peptides.")
    protein, lengths = piece_lengths(sequences, enzyme)
    counted = (lengths >= settings.min_length) & (lengths <= (settings.max_length or np.inf))
    return np.bincount(protein[counted], minlength=len(sequences))
