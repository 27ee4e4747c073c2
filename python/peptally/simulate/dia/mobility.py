"""The ion mobility (1/K0, in V·s/cm²) of the precursors of a generated diaPASEF study."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.simulate.dia.plan import DiaPlan

_SCATTER = 0.035  # around the line of a charge; it comes from the shape of the ion
_JITTER = 0.002  # of one precursor, from run to run
_PEAK_SIGMA = 0.014  # the median


@dataclass(frozen=True)
class Mobility:
    """Per precursor, the Gaussian over which its ions leave the mobility cell in one run."""

    centre: Floats
    sigma: Floats


def typical_mobility(mz: Floats, charge: Ints | int) -> Floats:
    """Each charge forms a line over m/z; at the same m/z, the higher charge is the more mobile."""
    return np.where(charge == 2, 0.55 + 6.6e-4 * mz, 0.53 + 5.2e-4 * mz)


def random_mobilities(
    rng: np.random.Generator, plan: DiaPlan, precursors: pl.DataFrame
) -> tuple[Floats, list[Mobility]]:
    """What the library states for each precursor, and what each run shows.

    A run turns the true mobility k into 1 + offset + slope · (k - 1).
    """
    count = len(precursors)
    true = typical_mobility(precursors["mz"].to_numpy(), precursors["charge"].to_numpy())
    true += rng.normal(0.0, _SCATTER, count)
    sigma = _PEAK_SIGMA * rng.lognormal(0.0, 0.2, count)
    # Student's t with 4 degrees of freedom has variance 2.
    stated = true + plan.library_mobility_error * rng.standard_t(4, count) / np.sqrt(2)
    runs = []
    for _ in range(plan.study_size):
        offset, slope = rng.normal((plan.mobility_offset, plan.mobility_slope), plan.mobility_drift)
        centre = 1 + offset + slope * (true - 1) + rng.normal(0.0, _JITTER, count)
        runs.append(Mobility(centre, sigma))
    return stated, runs
