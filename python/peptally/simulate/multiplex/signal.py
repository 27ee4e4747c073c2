"""The ions of a generated multiplex study, and how they elute in each run."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.chem.isotopes import ISOTOPE_STEP, exact_envelopes
from peptally.chem.masses import PROTON
from peptally.simulate.detector import Ions
from peptally.simulate.dia.elution import WIDTH_PER_SIGMA, Elution
from peptally.simulate.multiplex.labelling import label_molecules
from peptally.simulate.multiplex.plan import SURVEY_RANGE, MultiplexPlan

_ISOTOPES = 10
_CHARGES = np.arange(2, 6)
_RAREST_CHARGE = 0.08  # share of a peptide's ions
_MARGIN = 0.05  # share of the gradient at either end that is left for the peaks' flanks
_FREE_AMINE_SHIFT = 2.0  # peak widths by which a site that missed its reagent elutes earlier


@dataclass(frozen=True)
class Mixture:
    """`table` has a row per molecule of `label_molecules` and charge, and so has `ions`.

    It adds charge, charge_share, mz (monoisotopic), apex, sigma and tau.
    """

    table: pl.DataFrame
    ions: Ions


def ionise(rng: np.random.Generator, plan: MultiplexPlan, peptides: pl.DataFrame) -> Mixture:
    molecules = label_molecules(plan, peptides)
    masses, shares = exact_envelopes(molecules["atoms"].to_numpy(), _ISOTOPES)
    masses += molecules["heavy_mass"].to_numpy()[:, None]
    peptide = molecules["peptide"].to_numpy()
    lightest = (molecules["intact"] & (molecules["channel"] == 0)).to_numpy()
    charge_shares = _charge_shares(rng, peptides["sequence"], masses[lightest, 0])[peptide]
    row, column = np.nonzero(charge_shares)
    mz = masses[row] / _CHARGES[column, None] + PROTON
    table = molecules.with_columns(**_peaks(rng, plan, molecules, len(peptides)))[row].with_columns(
        charge=_CHARGES[column], charge_share=charge_shares[row, column], mz=mz[:, 0]
    )
    return Mixture(table.drop("atoms", "heavy_mass"), Ions(mz, shares[row]))


def _charge_shares(rng: np.random.Generator, sequences: pl.Series, mass: Floats) -> Floats:
    """Peptides by charges. Size and basic residues add charge; 0 outside the survey scan."""
    basic = sequences.str.count_matches("[KRH]").to_numpy()
    mean = 1.3 + 0.35 * basic + mass / 2600 + rng.normal(0, 0.2, len(mass))
    shares = np.exp(-0.5 * ((_CHARGES - mean[:, None]) / 0.5) ** 2)
    shares /= shares.sum(axis=1, keepdims=True)
    mz = mass[:, None] / _CHARGES + PROTON
    seen = (shares >= _RAREST_CHARGE) & (mz > SURVEY_RANGE[0]) & (mz < SURVEY_RANGE[1])
    return np.asarray(shares * seen, np.float64)


def _peaks(
    rng: np.random.Generator, plan: MultiplexPlan, molecules: pl.DataFrame, peptides: int
) -> dict[str, Floats]:
    """The molecules of a peptide share a shape, but not quite a time."""
    peptide: Ints = molecules["peptide"].to_numpy()

    def per_peptide(spread: float) -> Floats:
        return rng.lognormal(0, spread, peptides)[peptide]

    position = molecules["position"].to_numpy()
    apex = plan.seconds * (_MARGIN + (1 - 2 * _MARGIN) * position)
    apex -= plan.deuterium_shift * molecules["deuterium"].to_numpy() * per_peptide(0.4)
    missed = molecules.select(pl.sum_horizontal("^missed_.$")).to_series().to_numpy()
    apex -= (
        plan.scheme.is_chemical * _FREE_AMINE_SHIFT * plan.peak_width * missed * per_peptide(0.5)
    )
    sigma = plan.peak_width / WIDTH_PER_SIGMA * (0.85 + 0.3 * position) * per_peptide(0.25)
    return {"apex": apex, "sigma": sigma, "tau": plan.tailing * sigma * per_peptide(0.4)}


def elute(
    rng: np.random.Generator, plan: MultiplexPlan, table: pl.DataFrame, amounts: Floats
) -> Elution:
    """One run, of peptides by channels in these `amounts`."""
    peptide, channel = table["peptide"].to_numpy(), table["channel"].to_numpy()
    drift = plan.peak_width * (rng.normal(0, 0.3) + rng.normal(0, 0.1, len(amounts)))
    stretch = rng.lognormal(0, 0.05, len(amounts))[peptide]
    # A peptide ionises differently from run to run, but alike in all channels.
    response = rng.lognormal(0, 0.2, len(amounts))[peptide]
    sigma, tau = (table[name].to_numpy() * stretch for name in ("sigma", "tau"))
    share = (table["share"] * table["charge_share"]).to_numpy()
    height = plan.median_height * amounts[peptide, channel] * response * share
    height *= plan.peak_width / WIDTH_PER_SIGMA / sigma
    return Elution(table["apex"].to_numpy() + drift[peptide], height, sigma, tau)


def with_covers(
    rng: np.random.Generator, mixture: Mixture, elution: Elution, empty: Ints
) -> tuple[Ions, Elution]:
    """Add a foreign ion over each of the `empty` ones, about as high as its strongest partner.

    Its second or third isotope falls on the empty monoisotopic place, and half have its charge.
    """
    table, ions, count = mixture.table, mixture.ions, len(empty)
    partners = table.select("peptide", "charge", height=elution.height)
    height = partners.select(pl.col("height").max().over("peptide", "charge")).to_numpy()[empty, 0]
    charges, mz = table["charge"].to_numpy(), ions.mz[empty, :1]
    charge = np.where(rng.random(count) < 0.5, charges[empty], np.where(charges[empty] == 2, 3, 2))
    masses = ions.mz[:, 0] * charges
    by_mass = np.argsort(masses, kind="stable")
    alike = by_mass[np.searchsorted(masses[by_mass], mz[:, 0] * charge).clip(max=len(masses) - 1)]
    steps = np.arange(_ISOTOPES) - rng.integers(1, 3, (count, 1))
    places = mz * rng.normal(1, 2e-6, mz.shape) + steps * ISOTOPE_STEP / charge[:, None]
    apex = elution.apex[empty] + rng.normal(0, 0.5, count) * elution.sigma[empty]
    return Ions(np.vstack([ions.mz, places]), np.vstack([ions.share, ions.share[alike]])), Elution(
        np.append(elution.apex, apex),
        np.append(elution.height, height * rng.lognormal(0.3, 0.6, count)),
        np.append(elution.sigma, elution.sigma[alike]),
        np.append(elution.tau, elution.tau[alike]),
    )
