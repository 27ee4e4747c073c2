"""Which sample each feature of a multiplet belongs to, judged by the multiplet's peptide."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints, Mask
from peptally.experiments.ms1.label_sites import LabelSites


@dataclass(frozen=True)
class Members:
    """The features of multiplets: a row per multiplet, in order of map index, padded with NaN."""

    map: Floats
    mz: Floats
    charge: Floats
    intensity: Floats

    @classmethod
    def from_elements(cls, elements: pl.DataFrame, multiplets: int) -> Self:
        """`elements` has a column for each field, and its place as `feature` and `member`."""
        rows, columns = elements["feature"].to_numpy(), elements["member"].to_numpy()

        def spread(name: str) -> Floats:
            matrix = np.full((multiplets, int(columns.max(initial=0)) + 1), np.nan)
            matrix[rows, columns] = elements[name].cast(pl.Float64).to_numpy()
            return matrix

        return cls(*map(spread, ("map", "mz", "charge", "intensity")))

    def take(self, rows: Ints) -> Self:
        return type(self)(*(matrix[rows] for matrix in vars(self).values()))

    def only(self, kept: Mask) -> Self:
        """With the other features turned into padding."""
        return type(self)(*(np.where(kept, matrix, np.nan) for matrix in vars(self).values()))

    def in_map(self, map_index: pl.Series) -> Ints:
        """The column of each multiplet's feature in that map, or −1."""
        found = self.map == map_index.cast(pl.Float64).to_numpy()[:, None]
        return np.where(found.any(axis=1), found.argmax(axis=1), -1)

    def offsets(self, anchor: Ints) -> Floats:
        """Each feature's m/z × charge, less that of its multiplet's anchor."""
        mass = self.mz * self.charge
        return mass - of_each_row(mass, anchor)[:, None]


@dataclass(frozen=True)
class Placement:
    """A row per multiplet. Those that fit no pattern hold only NaN and −1."""

    shifts: Floats  # by sample: Da relative to sample 0; NaN for a sample without a slot
    samples: Ints  # by feature: its sample, or −1 for padding

    @property
    def fits(self) -> Mask:
        return np.asarray((self.samples >= 0).any(axis=1))

    @property
    def missing(self) -> Mask:
        """By sample: the slots that no feature fills."""
        filled = (self.samples[:, :, None] == np.arange(self.shifts.shape[1])).any(axis=1)
        return np.asarray(~np.isnan(self.shifts) & ~filled)


def of_each_row(matrix: Floats, columns: Ints) -> Floats:
    """One entry per row; NaN where the column is −1."""
    return np.where(columns >= 0, matrix[np.arange(len(matrix)), columns], np.nan)


def nearest_slots(positions: Floats, slots: Floats, tolerance: float) -> Ints:
    """For each position, its row's nearest slot if that is nearer than `tolerance`, else −1."""
    error = np.nan_to_num(np.abs(positions[:, :, None] - slots[:, None, :]), nan=np.inf)
    return np.where(error.min(axis=2) < tolerance, error.argmin(axis=2), -1)


def place_by_shifts(
    offsets: Floats, shifts: Floats, identified: Ints, tolerance: float
) -> Placement:
    """A multiplet fits if every feature has a slot s of its own with

        |offset − (shift[s] − shift[identified])| < tolerance.

    `offsets` are masses relative to the feature that was identified as sample `identified`.
    """
    samples = nearest_slots(offsets, shifts - of_each_row(shifts, identified)[:, None], tolerance)
    ordered = np.sort(samples, axis=1)
    shared = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] >= 0)).any(axis=1)
    stray = ((samples < 0) & ~np.isnan(offsets)).any(axis=1)
    fits = ((samples >= 0).any(axis=1) & ~shared & ~stray)[:, None]
    return Placement(np.where(fits, shifts - shifts[:, :1], np.nan), np.where(fits, samples, -1))


def place_by_sites(offsets: Floats, sites: LabelSites, tolerance: float) -> Placement:
    """With the shifts that each sequence calls for. Samples of one mass share the first's slot."""
    shifts = sites.shifts
    repeated = np.tril(same_mass(shifts, tolerance), -1).any(axis=2)
    return place_by_shifts(offsets, np.where(repeated, np.nan, shifts), sites.channel, tolerance)


def same_mass(shifts: Floats, tolerance: float) -> Mask:
    """For each row, which pairs of samples cannot be told apart."""
    return np.abs(shifts[:, :, None] - shifts[:, None, :]) < tolerance
