"""Monoisotopic masses of residues and of the groups that end a peptide."""

PROTON = 1.007276467
C13_SHIFT = 1.003354835  # between the isotopes of a peptide
HYDROGEN = 1.007825032
HYDROXYL = 17.002739652
WATER = HYDROGEN + HYDROXYL

RESIDUE_MASSES = {
    "A": 71.037113785,
    "C": 103.009184785,
    "D": 115.026943024,
    "E": 129.042593088,
    "F": 147.068413913,
    "G": 57.021463721,
    "H": 137.058911858,
    "I": 113.084063977,
    "J": 113.084063977,
    "K": 128.094963014,
    "L": 113.084063977,
    "M": 131.040484913,
    "N": 114.042927441,
    "O": 237.147726863,
    "P": 97.052763849,
    "Q": 128.058577505,
    "R": 156.101111024,
    "S": 87.032028404,
    "T": 101.047678468,
    "U": 150.953635085,
    "V": 99.068413913,
    "W": 186.079312950,
    "Y": 163.063328533,
}


def unmodified_mass(site: str) -> float:
    """What a total mass at a residue or terminus (`n`, `c`) includes besides the modification."""
    return {"n": HYDROGEN, "c": HYDROXYL}.get(site) or RESIDUE_MASSES.get(site, 0.0)
