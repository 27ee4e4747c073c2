"""What labelling makes of peptides: the molecules of each channel, their formulas and names."""

from collections.abc import Mapping, Sequence
from math import comb

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.chem.isotopes import PLUS_NEUTRON, added_atoms
from peptally.chem.labels import N_TERMINUS, Label
from peptally.chem.peptidoform import Peptidoform, PositionedModification
from peptally.chem.residues import element_counts
from peptally.simulate.multiplex.plan import MultiplexPlan

SITES = (N_TERMINUS, "K", "R", "L")

# Atoms of C, H, N, O and S.
_HEAVY_IN_PROLINE = {"Arg6": (5, 0, 0, 0, 0), "Arg10": (5, 0, 1, 0, 0)}
_RAREST = 1e-3  # share of a peptide; rarer molecules are left out

Marks = dict[int, str]  # modification by position; -1 is the N-terminus


def by_site(labels: Sequence[Label]) -> dict[str, Label]:
    return {site: label for label in labels for site in label.sites}


def site_count(site: str) -> pl.Expr:
    if site == N_TERMINUS:
        return (~pl.col("acetylated")).cast(pl.Int64)
    return pl.col("sequence").str.count_matches(site, literal=True).cast(pl.Int64)


def label_molecules(plan: MultiplexPlan, peptides: pl.DataFrame) -> pl.DataFrame:
    """A row per peptide, channel and outcome of labelling.

    Columns: those of the peptide, peptide (its row), channel (from 0), share (of the peptide in
    that channel), missed_n/K/R/L (sites left without their label), converted (prolines), impure
    (atoms), intact (none of all these), deuterium (atoms), atoms (C, H, N, O, S of natural isotope
    abundance) and heavy_mass (of the other atoms).
    """
    numbered = peptides.with_columns(peptide=pl.int_range(pl.len()), share=1.0)
    return pl.concat(
        _channel(plan, numbered, by_site(labels)).with_columns(channel=pl.lit(index, pl.Int64))
        for index, labels in enumerate(plan.scheme.samples)
    )


def _channel(plan: MultiplexPlan, table: pl.DataFrame, labels: Mapping[str, Label]) -> pl.DataFrame:
    for site in SITES:
        chance = (1 - plan.efficiency) * (site in labels)
        table = _outcomes(table, f"missed_{site}", site_count(site), chance)
    proline = _HEAVY_IN_PROLINE.get(labels["R"].name) if "R" in labels else None
    table = _outcomes(table, "converted", site_count("P"), plan.proline_conversion * bool(proline))

    added = [added_atoms(name)[0] for name in ("Carbamidomethyl", "Acetyl", "Oxidation")]
    atoms = element_counts(table["sequence"]).astype(np.int64)
    atoms += table.select(site_count("C"), "acetylated", "oxidised").to_numpy() @ np.array(added)
    heavy = np.outer(table["converted"], proline or (0,) * 5)
    for site, label in labels.items():
        labelled = table.select(site_count(site) - pl.col(f"missed_{site}")).to_series()
        every, heavier = added_atoms(label.modification)
        atoms += np.outer(labelled, every)
        heavy += np.outer(labelled, heavier)
    table = table.with_columns(
        atoms=pl.Series(atoms - heavy),
        heavy_mass=heavy @ PLUS_NEUTRON,
        heavy_atoms=heavy.sum(axis=1),
        deuterium=heavy[:, 1],
    )
    table = _outcomes(table, "impure", pl.col("heavy_atoms"), 1 - plan.isotope_purity)
    return table.drop("heavy_atoms").with_columns(
        pl.col("heavy_mass") - pl.col("impure") * (PLUS_NEUTRON[0] - 12),
        intact=pl.sum_horizontal("^missed_.$", "converted", "impure") == 0,
    )


def _outcomes(table: pl.DataFrame, name: str, trials: pl.Expr, chance: float) -> pl.DataFrame:
    """Split each row by the binomial number of `trials` that come up. None always has a row."""
    n = table.select(trials).to_series().to_numpy()
    counts = range(n.max() + 1 if chance else 1)
    ways = np.array([[comb(total, k) for k in counts] for total in range(n.max() + 1)], float)[n]
    k = np.array(counts)
    share: Floats = table["share"].to_numpy()[:, None] * ways
    share *= chance**k * (1 - chance) ** (n[:, None] - k)
    row, count = np.nonzero((share >= _RAREST) | (k == 0))
    return table[row].with_columns(pl.Series(name, count), share=share[row, count])


def plain_marks(sequence: str, acetylated: bool, oxidised: bool) -> Marks:
    """The modifications that are no label."""
    marks = {at: "Carbamidomethyl" for at, residue in enumerate(sequence) if residue == "C"}
    if acetylated:
        marks[-1] = "Acetyl"
    if oxidised:
        marks[sequence.index("M")] = "Oxidation"
    return marks


def marked(sequence: str, marks: Marks) -> Peptidoform:
    sites = (PositionedModification(at + 1, name) for at, name in sorted(marks.items()))
    return Peptidoform(sequence, tuple(sites))
