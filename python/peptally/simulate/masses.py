"""Masses, fragment ladders and isotope envelopes of whole columns of peptides."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally.model.arrays import Floats, Ints

PROTON = 1.007276467
ISOTOPE_STEP = 1.003354838

_ELEMENTS = np.array([12.0, 1.007825032, 14.003074005, 15.994914620, 31.972071174])  # C H N O S
_WATER = float(_ELEMENTS @ [0, 2, 0, 1, 0])
_FORMULAS = {
    "A": (3, 5, 1, 1, 0), "C": (3, 5, 1, 1, 1), "D": (4, 5, 1, 3, 0), "E": (5, 7, 1, 3, 0),
    "F": (9, 9, 1, 1, 0), "G": (2, 3, 1, 1, 0), "H": (6, 7, 3, 1, 0), "I": (6, 11, 1, 1, 0),
    "K": (6, 12, 2, 1, 0), "L": (6, 11, 1, 1, 0), "M": (5, 9, 1, 1, 1), "N": (4, 6, 2, 2, 0),
    "P": (5, 7, 1, 1, 0), "Q": (5, 8, 2, 2, 0), "R": (6, 12, 4, 1, 0), "S": (3, 5, 1, 2, 0),
    "T": (4, 7, 1, 2, 0), "V": (5, 9, 1, 1, 0), "W": (11, 10, 2, 1, 0), "Y": (9, 9, 1, 2, 0),
}  # fmt: skip


@dataclass(frozen=True)
class FixedModification:
    name: str  # as in Unimod
    mass: float
    residues: str = ""
    n_terminal: bool = False


CARBAMIDOMETHYL = FixedModification("Carbamidomethyl", 57.021464, "C")


def precursor_mz(
    sequences: pl.Series, charge: Ints, modifications: Sequence[FixedModification] = ()
) -> Floats:
    """Monoisotopic m/z = (Σ residues + water) / z + proton."""
    mz: Floats = (_residue_masses(sequences, modifications).sum(axis=1) + _WATER) / charge + PROTON
    return mz


def fragment_mz(
    sequences: pl.Series, modifications: Sequence[FixedModification] = ()
) -> tuple[Floats, Floats]:
    """Singly charged b and y ions: a row per peptide, a column per bond, 0 beyond its end."""
    residues = _residue_masses(sequences, modifications)
    prefixes = residues.cumsum(axis=1)
    is_bond = residues[:, 1:] > 0
    b = prefixes[:, :-1] + PROTON
    y = prefixes[:, -1:] - prefixes[:, :-1] + _WATER + PROTON
    return b * is_bond, y * is_bond


def isotope_envelopes(mz: Floats, charge: Ints, peaks: int = 4) -> tuple[Floats, Floats]:
    """m/z and share of each ion's first isotopes: Poisson with mean mass / 1800, summing to 1."""
    isotope = np.arange(peaks)
    mean = (mz - PROTON) * charge / 1800
    shares = mean[:, None] ** isotope / np.maximum(isotope, 1).cumprod()
    positions = mz[:, None] + isotope * ISOTOPE_STEP / charge[:, None]
    return positions, shares / shares.sum(axis=1, keepdims=True)


def _residue_masses(sequences: pl.Series, modifications: Sequence[FixedModification]) -> Floats:
    """A row per peptide, padded with zeros. The first residue bears N-terminal modifications."""
    by_letter = np.zeros(256)
    for letter, formula in _FORMULAS.items():
        added = sum(mod.mass for mod in modifications if letter in mod.residues)
        by_letter[ord(letter)] = _ELEMENTS @ formula + added
    padded = sequences.to_numpy().astype("S")
    masses: Floats = by_letter[padded.view(np.uint8).reshape(len(padded), padded.itemsize)]
    masses[:, 0] += sum(mod.mass for mod in modifications if mod.n_terminal)
    return masses
