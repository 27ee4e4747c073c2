"""Where the channels of identified peptides belong, and which isotope pattern each has."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints, Mask
from peptally.chem.isotopes import estimated_formulas
from peptally.chem.labels import LabelScheme
from peptally.chem.masses import PROTON
from peptally.chem.sites import modification_sites, neutral_masses
from peptally.experiments.ms1.label_sites import LabelSites, count_label_sites

# Da. Instruments pick, and search engines correct, a precursor that is a few isotopes off.
_ISOTOPE_SLIPS = (-2.5, 3.5)
_CLOSEST_CHANNELS = 1.9  # Da: nearer ones have no two isotopes of their own


@dataclass(frozen=True)
class Targets:
    """Multiplets to be read. `envelopes` is by multiplets, channels, and `MZ` to `ATOMS`."""

    rt: Floats
    charge: Ints
    identified: Ints
    envelopes: Floats

    MZ, DEUTERIUM, ATOMS = 0, 1, slice(2, 7)

    def __len__(self) -> int:
        return len(self.rt)

    def take(self, rows: Ints | Mask) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    @property
    def mz(self) -> Floats:
        return self.envelopes[:, :, self.MZ]

    def own(self, values: Floats) -> Floats:
        """Of a matrix by channels, the identified channel's entries."""
        return values[np.arange(len(self)), self.identified]

    def coinciding(self) -> Mask:
        """The channels that their labels do not tell from another one."""
        gaps = np.abs(self.mz[:, :, None] - self.mz[:, None, :]) * self.charge[:, None, None]
        return np.asarray((gaps < _CLOSEST_CHANNELS).sum(axis=2) > 1)


@dataclass(frozen=True)
class Placed:
    """One row or entry per PSM. `psms` has the `peptide` without labels, and a `conflict`."""

    psms: pl.DataFrame
    sites: LabelSites
    targets: Targets


def place_psms(psms: pl.DataFrame, scheme: LabelScheme) -> Placed:
    """m/z = (M + Σ labels)/z + proton for each channel, where M is the mass without labels."""
    sites = count_label_sites(psms["peptide"], scheme)
    shifts, channel, conflict = sites.shifts, sites.channel, sites.conflict
    bare = neutral_masses(psms["sequence"], modification_sites(sites.peptide)).to_numpy()
    own_shift = shifts[np.arange(psms.height), channel]
    mz = psms["mz"].to_numpy()
    implied = np.round((bare + own_shift) / (mz - PROTON))
    charge = psms["charge"].to_numpy()
    charge = np.where(charge > 0, charge, implied)
    observed = (mz - PROTON) * charge

    if not sites.labelled.any() and np.isfinite(observed - bare).any():
        # Some programs, such as MaxQuant, leave the labels out of the sequences that they write.
        journal.note("No peptide names a label, so channels are told by the precursor's mass.")
        distance = np.abs(np.nan_to_num(observed - bare)[:, None] - shifts)
        channel, conflict = distance.argmin(axis=1), conflict.clear(psms.height)
        own_shift = shifts[np.arange(psms.height), channel]
    if unknown := int((np.isnan(bare) & np.isfinite(observed)).sum()):
        journal.note(
            f"{unknown:,} PSMs have a residue or modification of unknown mass, and are placed by "
            "the m/z of their precursor."
        )
    mass = np.where(np.isnan(bare), observed - own_shift, bare)
    slip = observed - mass - own_shift
    faults = {
        "mass or charge unknown": ~(np.isfinite(mass) & (charge > 0)),
        "precursor m/z does not fit": (slip < _ISOTOPE_SLIPS[0]) | (slip > _ISOTOPE_SLIPS[1]),
    }
    fault = pl.coalesce(
        conflict, *(pl.when(pl.Series(found)).then(pl.lit(text)) for text, found in faults.items())
    )
    charge = np.where(charge > 0, charge, 1).astype(np.int64)
    envelopes = _envelopes(psms["sequence"], mass, charge, sites)
    table = psms.with_columns(
        pl.Series("charge", charge, pl.Int32),
        identified_as="peptide",
        peptide=sites.peptide,
        conflict=fault,
    )
    return Placed(table, sites, Targets(psms["rt"].to_numpy(), charge, channel, envelopes))


def _envelopes(sequences: pl.Series, mass: Floats, charge: Ints, sites: LabelSites) -> Floats:
    atoms = estimated_formulas(sequences, mass)
    by_channel = np.repeat(atoms[:, None, :], len(sites.scheme.samples), axis=1)
    by_channel[:, :, 0] += sites.summed(lambda label: label.natural_atoms[0])
    by_channel[:, :, 2] += sites.summed(lambda label: label.natural_atoms[1])
    mz = (mass[:, None] + sites.shifts) / charge[:, None] + PROTON
    return np.dstack([mz, sites.summed(lambda label: label.deuterium), by_channel.clip(0)])
