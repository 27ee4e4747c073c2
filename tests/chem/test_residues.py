import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peptally.chem.masses import WATER
from peptally.chem.peptidoform import Peptidoform
from peptally.chem.residues import (
    element_counts,
    missed_cleavages,
    openms_notation,
    residue_masses,
    unimod_notation,
)
from single_peptides import mass_of

LETTERS = "ACDEFGHIKLMNPQRSTVWY"
sites = st.sampled_from(["", "", "", "[Oxidation]", "[Gln->pyro-Glu]", "[-1.2500][Phospho]"])
peptides = st.builds(
    lambda n, residues, c: n + "".join(map("".join, residues)) + c,
    st.sampled_from(["", "[Acetyl]-", "[+3.1416]-"]),
    st.lists(st.tuples(st.sampled_from(LETTERS), sites), min_size=1, max_size=6),
    st.sampled_from(["", "-[Amidated]"]),
)


@given(st.lists(st.none() | peptides, max_size=6))
def test_columns_agree_with_single_peptides(written):
    column = pl.Series(written, dtype=pl.String)
    masses, offsets = residue_masses(column)
    for row, text in enumerate(written):
        own = masses[offsets[row] : offsets[row + 1]]
        if text is None:
            assert len(own) == 0
            continue
        peptide = Peptidoform.from_proforma(text)
        assert len(own) == len(peptide.sequence)
        assert own.sum() + WATER == pytest.approx(mass_of(peptide))
        assert unimod_notation(column)[row] == peptide.unimod
        assert openms_notation(column)[row] == peptide.openms


def test_terminal_modifications_join_the_outer_residues():
    masses, _ = residue_masses(pl.Series(["G", "[+1.0000]-GG[+2.0000]G-[+4.0000]", "GB[new]"]))
    np.testing.assert_allclose(masses - 57.021463721, [0, 1, 2, 4, 0, np.nan], atol=1e-9)


def test_elements_are_those_of_openms(oms):
    sequences = [f"G{letter}{letter}" for letter in LETTERS + "OJ"]
    for sequence, counts in zip(sequences, element_counts(pl.Series(sequences)), strict=True):
        formula = "".join(f"{e}{n:.0f}" for e, n in zip("CHNOS", counts, strict=True) if n)
        assert oms.EmpiricalFormula(formula) == oms.AASequence.fromString(sequence).getFormula()


def test_elements_of_what_is_unknown():
    counts = element_counts(pl.Series([None, "G", "GXG", None]))
    assert counts[1].tolist() == [2, 5, 1, 2, 0]
    assert np.isnan(counts[[0, 2, 3]]).all()


def test_missed_cleavages():
    sequences = pl.Series(["PEPK", "AKPR", "KKRA", "AKP", "K", None])
    assert missed_cleavages(sequences).to_list() == [0, 0, 3, 0, 0, None]
