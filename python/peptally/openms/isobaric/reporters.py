"""Which scans hold the reporters, and how these are corrected and scaled, in both commands."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats
from peptally.chem.kits import Kit
from peptally.errors import EmptyResultError
from peptally.experiments.isobaric.settings import ExtractionSettings
from peptally.model.activation import activation_bits, activation_names
from peptally.openms.isobaric.reporter_sections import ScalingSettings


@dataclass(frozen=True)
class Reading:
    """How the reporters of every run are read."""

    kit: Kit
    descriptions: Sequence[str]
    reference: int
    matrix: Floats | None  # observed = matrix · true; None if the impurities are unknown
    extraction: ExtractionSettings
    scaling: ScalingSettings
    force: bool

    @property
    def tolerance(self) -> float:
        return self.extraction.reporter_mass_shift or self.kit.largest_tolerance


def announce_correction(reading: Reading) -> Floats:
    """Say how impurities are corrected, and give the matrix that does it."""
    name, matrix = reading.kit.name, reading.matrix
    identity = np.eye(len(reading.kit.channels))
    if not reading.scaling.isotope_correction:
        return identity
    if matrix is None:
        journal.warn(
            f"Intensities stay uncorrected, for lack of the impurities of {name}. Copy them from "
            f"the lot's certificate into {name}:correction_matrix."
        )
        return identity
    if np.array_equal(matrix, identity):
        journal.note(f"Intensities stay uncorrected, as {name}:correction_matrix is all zeros.")
    else:
        journal.note(f"Isotope impurities are corrected with {name}:correction_matrix.")
    return matrix


def reporter_level(path: Path, scans: pl.DataFrame, activation: str) -> int:
    """The highest MS level at which some scan has the chosen activation."""
    fragments = scans.filter(pl.col("level") >= 2)
    if fragments.is_empty():
        raise EmptyResultError(f"{path} has no MS2 or MS3 scans, so there is nothing to quantify.")
    bits = activation_bits(activation)
    admitted = fragments if bits is None else fragments.filter(pl.col("activation") & bits != 0)
    advice = (
        f"The file has {_describe_activations(fragments)}. Set extraction:select_activation to "
        "the method of the scans that hold the reporters, or to 'any'."
    )
    if admitted.is_empty():
        raise EmptyResultError(f"{path}: no scan has the activation '{activation}'. {advice}")
    level, highest = (int(each["level"].to_numpy().max()) for each in (admitted, fragments))
    if level < highest:
        journal.warn(
            f"Reporters are read from MS{level}, as no MS{highest} scan has the activation "
            f"'{activation}'. {advice}"
        )
    return level


def _describe_activations(scans: pl.DataFrame) -> str:
    kinds = scans.group_by("level", "activation").len().sort("level", "activation")
    return "; ".join(
        f"{count:,} MS{level} scans with "
        + (" and ".join(f"'{name}'" for name in activation_names(bits)) or "no known activation")
        for level, bits, count in kinds.iter_rows()
    )


def normalize_to_reference(intensity: Floats, reference: int, reference_to_one: bool) -> Floats:
    """Divide each channel by the upper median of its ratios to the reference channel.

    0/0 is left out and x/0 counts as infinite. A channel whose median is 0 or undefined is mostly
    empty, and stays as it is.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.sort(intensity / intensity[:, [reference]], axis=0)  # NaN sorts last
    middle = np.count_nonzero(~np.isnan(ratios), axis=0) // 2
    factors = ratios[middle, np.arange(intensity.shape[1])]
    if np.isinf(factors).any() or np.isnan(factors[reference]):
        raise EmptyResultError(
            "The reference channel is empty in most scans, so the other channels cannot be "
            "normalised to it. Choose another reference channel, or turn normalization off."
        )
    if not (factors > 0).all():
        journal.warn("A channel is empty in most scans, so it is left as it is, not normalised.")
    normalized: Floats = intensity / np.where(factors > 0, factors, 1.0)
    if reference_to_one:
        normalized[:, reference] = 1.0
    return normalized
