import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import parser

from peptally.chem.digestion import ENZYMES, enzyme_of, find_enzyme, piece_lengths
from peptally.errors import SettingsError


@given(st.sampled_from(list(ENZYMES)), st.lists(st.none() | st.text("ADEFKPR"), max_size=4))
def test_pieces_equal_those_of_pyteomics(enzyme, sequences):
    rule = parser.psims_rules.get(ENZYMES[enzyme], ENZYMES[enzyme])
    expected = [
        (row, len(piece))
        for row, sequence in enumerate(sequences)
        for _, piece in sorted(set(parser.icleave(sequence or "", rule, regex=True)))
    ]
    found = piece_lengths(pl.Series(sequences, dtype=pl.String), enzyme)
    assert list(zip(*found, strict=True)) == expected


def test_the_enzyme_is_told_by_name_or_by_the_peptides():
    assert (find_enzyme("LysC"), find_enzyme("Trypsin/P")) == ("lys-c", "trypsin/p")
    with pytest.raises(SettingsError, match="Did you mean 'trypsin'"):
        find_enzyme("tripsin")
    told = [enzyme_of(pl.Series(one)) for one in (["AK", "GK"], ["AK", "GR"], ["KA"], ["AA"])]
    assert told == ["lys-c", "trypsin", "lys-n", None]
