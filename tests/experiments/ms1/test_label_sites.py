import polars as pl
import pytest

from peptally.chem.labels import LabelScheme
from peptally.errors import SettingsError
from peptally.experiments.ms1.label_sites import count_label_sites, fitted_scheme

K6, K8, R10 = "[Label:13C(6)]", "[Label:13C(6)15N(2)]", "[Label:13C(6)15N(4)]"
DIMETHYL = "[Dimethyl0][Dimethyl4][Dimethyl8]"


def counted(labels, *peptides):
    peptides = pl.Series(peptides)
    return count_label_sites(peptides, fitted_scheme(LabelScheme.parse(labels), peptides))


@pytest.mark.parametrize(
    ("labels", "peptide", "bare", "channel", "shifts"),
    [
        ("[][Lys6,Arg6]", "AKLDER", "AKLDER", 0, [0, 12.0403]),
        ("[][Lys6,Arg6]", f"AK{K6}LDER{K6}", "AKLDER", 1, [0, 12.0403]),
        ("[][Lys4,Arg6][Lys8,Arg10]", "AIACLLFGGSR", "AIACLLFGGSR", 0, [0, 6.0201, 10.0083]),
        ("[Lys8][Lys4]", f"M[Oxidation]K{K8}", "M[Oxidation]K", 1, [4.0251, 8.0142]),
        ("[][Lys8]", "AK[+50.0248]R", "AK[Acetyl]R", 1, [0, 8.0142]),
        ("[][Lys8]", "AK[Dimethyl]R", "AK[Dimethyl]R", 0, [0, 8.0142]),
        ("[][Leu3]", "L[Label:2H(3)]IL[Label:2H(3)]K", "LILK", 1, [0, 6.0377]),
        ("[0][8.01]", f"AK{K8}R", "AKR", 1, [0, 8.0142]),
        (DIMETHYL, "[Acetyl]-AK[Dimethyl:2H(4)]", "[Acetyl]-AK", 1, [28.0313, 32.0564, 36.0757]),
        (DIMETHYL, "[Dimethyl][+4.0251]-AR", "AR", 1, [28.0313, 32.0564, 36.0757]),
        ("[ICPL0][ICPL6]", "[ICPL]-AK[ICPL]", "AK", 0, [210.0429, 222.0832]),
    ],
)
def test_sites_are_counted_from_the_sequence(labels, peptide, bare, channel, shifts):
    sites = counted(labels, peptide)
    assert (sites.peptide[0], sites.channel[0], sites.conflict[0]) == (bare, channel, None)
    assert sites.shifts[0] == pytest.approx(shifts, abs=1e-4)


@pytest.mark.parametrize(
    ("labels", "peptide", "cause"),
    [
        ("[][Lys8,Arg10]", f"AK{K8}R", "unlabelled site"),
        ("[][Lys8,Arg10]", f"AK{K6}", "label outside the scheme"),
        ("[][Arg6]", f"AK{K6}", "label outside the scheme"),
        ("[][Lys4,Arg6][Lys8,Arg10]", f"AK{K8}R{K6}", "labels of several channels"),
        (DIMETHYL, "AK[Dimethyl]", "unlabelled site"),
    ],
)
def test_contradictions_are_named(labels, peptide, cause):
    sites = counted(labels, peptide)
    assert (sites.channel[0], sites.conflict[0]) == (-1, cause)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("Lys8,Arg10", "cannot be read"),
        ("[][Lys8,Arg1O]", "Did you mean 'Arg10'"),
        ("[Dimethyl0][Lys8]", "mix Dimethyl and SILAC"),
        ("[Lys8,Arg10]", "do not tell two or more samples apart"),
        ("[][Lys4,Lys8]", "two labels for the same site"),
        ("[0][6.02]", "No identified peptide has a modification of 6.02"),
    ],
)
def test_unusable_schemes_are_refused(labels, message):
    with pytest.raises(SettingsError, match=message):
        counted(labels, f"AR{R10}")
