"""Where enzymes cut. The rules are those of the PSI-MS vocabulary, as pyteomics has them."""

import re
from functools import cache
from itertools import product
from string import ascii_uppercase

import numpy as np
import polars as pl

from peptally.arrays import Ints, Mask
from peptally.errors import SettingsError, did_you_mean

# The vocabulary's name, or a rule where it has none. Narrow rules come first, since trypsin also
# explains every peptide of Lys-C.
ENZYMES = {
    "lys-c": "Lys-C/P",
    "arg-c": "Arg-C",
    "trypsin": "Trypsin",
    "trypsin/p": "Trypsin/P",
    "lys-n": "(?=K)",
    "asp-n": "Asp-N",
    "glu-c": "V8-DE",
    "chymotrypsin": "Chymotrypsin",
}
# Tags and fragmentation favour some ends, so a narrow rule must come this near to the best one.
_NEARLY = 0.95


def find_enzyme(name: str) -> str:
    """The key in `ENZYMES`, however it is spelled: `LysC`, `Trypsin/P`."""
    keys = {re.sub("[^a-z]", "", key): key for key in ENZYMES}
    if key := keys.get(re.sub("[^a-z]", "", name.lower())):
        return key
    raise SettingsError(
        f"There is no enzyme '{name}'.{did_you_mean(name, ENZYMES)} "
        f"The enzymes are {', '.join(ENZYMES)}."
    )


@cache
def cleaved_bonds(enzyme: str) -> Mask:
    """26 by 26, from A to Z: whether it cuts between the row's residue and the column's."""
    from pyteomics.parser import psims_rules

    term = ENZYMES[find_enzyme(enzyme)]
    rule = re.compile(psims_rules.get(term, term))
    cuts = [bool(rule.match(a + b, 1)) for a, b in product(ascii_uppercase, repeat=2)]
    return np.reshape(cuts, (len(ascii_uppercase), -1))


def piece_lengths(sequences: pl.Series, enzyme: str) -> tuple[Ints, Ints]:
    """After complete digestion, each piece's row of `sequences` and its length, in order."""
    letters = sequences.fill_null("").str.to_uppercase().str.replace_all("[^A-Z]", "")
    residues = np.frombuffer("".join(letters).encode(), np.uint8) - ord("A")
    protein_ends = np.cumsum(letters.str.len_bytes().to_numpy(), dtype=np.int64)
    cut = cleaved_bonds(enzyme)[residues[:-1], residues[1:]]
    ends = np.union1d(np.flatnonzero(cut) + 1, protein_ends[protein_ends > 0])
    return np.searchsorted(protein_ends, ends), np.diff(ends, prepend=0)


def enzyme_of(peptides: pl.Series) -> str | None:
    """The enzyme that best explains the peptides' ends, if it explains half of them."""
    peptides = peptides.unique()
    first, last = peptides.str.head(1), peptides.str.tail(1)
    letters = np.array(list(ascii_uppercase))
    explained = {}
    for name in ENZYMES:
        # No enzyme here minds a glycine on the other side of the bond.
        bonds, glycine = cleaved_bonds(name), ascii_uppercase.index("G")
        after, before = letters[bonds[:, glycine]].tolist(), letters[bonds[glycine]].tolist()
        explained[name] = int((last.is_in(after) | first.is_in(before)).sum())
    best = max(explained.values())
    if best < len(peptides) / 2:
        return None
    return next(name for name, count in explained.items() if count >= _NEARLY * best)
