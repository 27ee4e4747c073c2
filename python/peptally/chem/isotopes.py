"""Formulas in C, H, N, O and S, and their isotope envelopes."""

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.chem.masses import PROTON
from peptally.chem.residues import element_counts
from peptally.chem.unimod import BY_NAME

ISOTOPE_STEP = 1.003354838

ELEMENT_MASSES = np.array([12.0, 1.007825032, 14.003074005, 15.994914620, 31.972071174])
# By element and extra neutrons: the natural abundance, and the mass above the lightest isotope.
_ABUNDANCES = np.array([
    [0.9893, 0.0107, 0, 0, 0], [0.999885, 0.000115, 0, 0, 0], [0.99636, 0.00364, 0, 0, 0],
    [0.99757, 0.00038, 0.00205, 0, 0], [0.9499, 0.0075, 0.0425, 0, 0.0001],
])  # fmt: skip
_EXCESS = np.array([
    [0, ISOTOPE_STEP, 0, 0, 0], [0, 1.006276746, 0, 0, 0], [0, 0.997034894, 0, 0, 0],
    [0, 1.004217137, 2.004244993, 0, 0], [0, 0.999387736, 1.995795830, 0, 3.995009540],
])  # fmt: skip
PLUS_NEUTRON = ELEMENT_MASSES + _EXCESS[:, 1]  # 13C, 2H, 15N, 17O, 33S
_AVERAGINE = np.array([4.9384, 7.7583, 1.3577, 1.4773, 0.0417])  # the average residue


def estimated_formulas(sequences: pl.Series, mass: Floats) -> Floats:
    """Modifications, and residues without a formula, count as parts of an average peptide."""
    atoms = np.nan_to_num(element_counts(sequences))
    rounded = ELEMENT_MASSES.round(6)
    rest = (mass - atoms @ rounded) / (_AVERAGINE @ rounded)
    formulas: Floats = atoms + rest[:, None] * _AVERAGINE
    return formulas


def added_atoms(modification: str) -> tuple[Ints, Ints]:
    """The C, H, N, O and S that a modification of Unimod adds, and the heavy ones among them."""
    atoms = np.zeros((2, len(ELEMENT_MASSES)), np.int64)
    for symbol, count in BY_NAME[modification].composition.items():
        element = symbol.lstrip("0123456789")
        atoms[: 1 + (element != symbol), list("CHNOS").index(element)] += count
    return atoms[0], atoms[1]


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
    return (atoms @ ELEMENT_MASSES)[:, None] + moment / share, share


def isotope_envelopes(mz: Floats, charge: Ints, peaks: int = 4) -> tuple[Floats, Floats]:
    """m/z and share of each ion's first isotopes: Poisson with mean mass / 1800, summing to 1."""
    isotope = np.arange(peaks)
    mean = (mz - PROTON) * charge / 1800
    shares = mean[:, None] ** isotope / np.maximum(isotope, 1).cumprod()
    positions = mz[:, None] + isotope * ISOTOPE_STEP / charge[:, None]
    return positions, shares / shares.sum(axis=1, keepdims=True)
