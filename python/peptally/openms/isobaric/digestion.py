"""How many peptides a protein could give, for iBAQ."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from peptally import journal
from peptally.arrays import Ints
from peptally.errors import SettingsError
from peptally.openms.isobaric.top_n_settings import IbaqSettings


class _Rule(NamedTuple):
    after: str = ""
    before: str = ""
    not_before: str = ""


# Narrow rules come first, since trypsin also explains every peptide of Lys-C.
_RULES = {
    "lys-c": _Rule(after="K"),
    "arg-c": _Rule(after="R", not_before="P"),
    "trypsin": _Rule(after="KR", not_before="P"),
    "trypsin/p": _Rule(after="KR"),
    "lys-n": _Rule(before="K"),
    "asp-n": _Rule(before="D"),
    "glu-c": _Rule(after="DE", not_before="P"),
    "chymotrypsin": _Rule(after="FLWY", not_before="P"),
}
# Tags and fragmentation favour some ends, so a narrow rule must come this near to the best one.
_NEARLY = 0.95


def count_pieces(sequences: pl.Series, peptides: pl.Series, settings: IbaqSettings) -> Ints:
    """Each sequence's pieces of a countable length after complete digestion; 0 if it is null."""
    rule = _RULES[_enzyme_of(peptides) if settings.enzyme == "auto" else settings.enzyme]
    letters = sequences.fill_null("").str.to_uppercase().str.replace_all("[^A-Z]", "")
    residues = np.frombuffer("".join(letters).encode(), np.uint8)
    protein_ends = np.cumsum(letters.str.len_bytes().to_numpy(), dtype=np.int64)

    def among(text: str) -> NDArray[np.bool_]:
        return np.isin(residues, list(text.encode()))

    cut = (among(rule.after)[:-1] | among(rule.before)[1:]) & ~among(rule.not_before)[1:]
    ends = np.union1d(np.flatnonzero(cut) + 1, protein_ends)
    lengths = np.diff(ends, prepend=0)
    counted = (lengths >= settings.min_length) & (lengths <= (settings.max_length or np.inf))
    return np.bincount(np.searchsorted(protein_ends, ends[counted]), minlength=len(sequences))


def _enzyme_of(peptides: pl.Series) -> str:
    peptides = peptides.unique()
    first, last = peptides.str.head(1), peptides.str.tail(1)
    explained = {
        name: int((last.is_in(list(rule.after)) | first.is_in(list(rule.before))).sum())
        for name, rule in _RULES.items()
    }
    best = max(explained.values())
    if best < len(peptides) / 2:
        raise SettingsError(
            "iBAQ needs the enzyme, but none explains the ends of half the peptides. "
            f"Set ibaq's enzyme to one of {', '.join(_RULES)}."
        )
    name = next(name for name, count in explained.items() if count >= _NEARLY * best)
    journal.note(f"iBAQ counts the pieces of {name}, which fits the ends of the peptides.")
    return name
