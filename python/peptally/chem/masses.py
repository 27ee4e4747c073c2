"""Monoisotopic masses of residues and of the groups that end a peptide."""

from operator import mul

PROTON = 1.007276467
C13_SHIFT = 1.003354835  # between the isotopes of a peptide
HYDROGEN = 1.007825032
HYDROXYL = 17.002739652
WATER = HYDROGEN + HYDROXYL

# C, H, N, O, S. Selenocysteine is left out, since these elements cannot describe it.
RESIDUE_FORMULAS = {
    "A": (3, 5, 1, 1, 0),
    "C": (3, 5, 1, 1, 1),
    "D": (4, 5, 1, 3, 0),
    "E": (5, 7, 1, 3, 0),
    "F": (9, 9, 1, 1, 0),
    "G": (2, 3, 1, 1, 0),
    "H": (6, 7, 3, 1, 0),
    "I": (6, 11, 1, 1, 0),
    "J": (6, 11, 1, 1, 0),
    "K": (6, 12, 2, 1, 0),
    "L": (6, 11, 1, 1, 0),
    "M": (5, 9, 1, 1, 1),
    "N": (4, 6, 2, 2, 0),
    "O": (12, 19, 3, 2, 0),
    "P": (5, 7, 1, 1, 0),
    "Q": (5, 8, 2, 2, 0),
    "R": (6, 12, 4, 1, 0),
    "S": (3, 5, 1, 2, 0),
    "T": (4, 7, 1, 2, 0),
    "V": (5, 9, 1, 1, 0),
    "W": (11, 10, 2, 1, 0),
    "Y": (9, 9, 1, 2, 0),
}
WATER_FORMULA = (0, 2, 0, 1, 0)

_ATOMS = (12.0, 1.00782503207, 14.0030740048, 15.99491461956, 31.972071)
RESIDUE_MASSES = {
    residue: round(sum(map(mul, formula, _ATOMS)), 9)
    for residue, formula in RESIDUE_FORMULAS.items()
} | {"U": 150.953635085}


def unmodified_mass(site: str) -> float:
    """What a total mass at a residue or terminus (`n`, `c`) includes besides the modification."""
    return {"n": HYDROGEN, "c": HYDROXYL}.get(site) or RESIDUE_MASSES.get(site, 0.0)
