"""Masses, fragment ladders and isotope envelopes of whole columns of peptides."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints

PROTON = 1.007276467
ISOTOPE_STEP = 1.003354838

ELEMENTS = np.array([12.0, 1.007825032, 14.003074005, 15.994914620, 31.972071174])  # C H N O S
# By element and extra neutrons: the natural abundance, and the mass above the lightest isotope.
_ABUNDANCES = np.array([
    [0.9893, 0.0107, 0, 0, 0], [0.999885, 0.000115, 0, 0, 0], [0.99636, 0.00364, 0, 0, 0],
    [0.99757, 0.00038, 0.00205, 0, 0], [0.9499, 0.0075, 0.0425, 0, 0.0001],
])  # fmt: skip
_EXCESS = np.array([
    [0, ISOTOPE_STEP, 0, 0, 0], [0, 1.006276746, 0, 0, 0], [0, 0.997034894, 0, 0, 0],
    [0, 1.004217137, 2.004244993, 0, 0], [0, 0.999387736, 1.995795830, 0, 3.995009540],
])  # fmt: skip
PLUS_NEUTRON = ELEMENTS + _EXCESS[:, 1]  # 13C, 2H, 15N, 17O, 33S
_WATER = float(ELEMENTS @ [0, 2, 0, 1, 0])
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


def formulas(sequences: pl.Series) -> Ints:
    """A row per unmodified peptide: its atoms of C, H, N, O and S."""
    atoms = np.tile([0, 2, 0, 1, 0], (len(sequences), 1))
    for letter, formula in _FORMULAS.items():
        atoms += np.outer(sequences.str.count_matches(letter, literal=True), formula)
    return atoms


def exact_envelopes(atoms: Ints, peaks: int) -> tuple[Floats, Floats]:
    """Mean mass and share of the first isotopes of formulas, a row of C, H, N, O and S each.

    With pₑ(x) = Σₖ abundanceₖ xᵏ over an element's isotopes of k more neutrons, the shares are the
    coefficients of P = Π pₑ^nₑ. With qₑ(x) = Σₖ abundanceₖ excessₖ xᵏ, those of P · Σ nₑ qₑ / pₑ
    are share times excess mass. Both are evaluated at roots of unity.
    """
    size = 4 * peaks
    p, q = np.fft.rfft(_ABUNDANCES, size), np.fft.rfft(_ABUNDANCES * _EXCESS, size)
    whole = np.exp(np.einsum("fe,ex->fx", atoms, np.log(p)))
    share = np.maximum(np.fft.irfft(whole)[:, :peaks], 1e-12)
    moment = np.fft.irfft(whole * np.einsum("fe,ex->fx", atoms, q / p))[:, :peaks]
    return (atoms @ ELEMENTS)[:, None] + moment / share, share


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
        by_letter[ord(letter)] = ELEMENTS @ formula + added
    padded = sequences.to_numpy().astype("S")
    masses: Floats = by_letter[padded.view(np.uint8).reshape(len(padded), padded.itemsize)]
    masses[:, 0] += sum(mod.mass for mod in modifications if mod.n_terminal)
    return masses
