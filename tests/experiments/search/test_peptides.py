"""The core's peptides and candidates, against pyteomics and brute force."""

import re

import numpy as np
import polars as pl
import pytest
from pyteomics import mass, parser

from peptally.chem.digestion import ENZYMES
from peptally.experiments.search.candidates import Searcher
from peptally.experiments.search.chemistry import Chemistry
from peptally.experiments.search.database import HEAVIEST, LIGHTEST, Proteins
from peptally.experiments.search.settings import DatabaseSearchSettings, Tolerance
from peptally.experiments.search.spectra import FragmentSpectra

EVERYTHING = np.array([[LIGHTEST, HEAVIEST]])
PLAIN = Chemistry((), ())


def random_proteins(seed, enzyme="trypsin"):
    rng = np.random.default_rng(seed)
    # Without isoleucine, which the search takes for leucine.
    texts = ["M" + "".join(rng.choice(list("ACDEFGHKLMNPQRSTVWY"), 150)) for _ in range(8)]
    return texts, Proteins.of(pl.DataFrame({"sequence": texts, "decoy": False}), enzyme)


def digest(texts, enzyme, missed, semi=False):
    rule = parser.psims_rules.get(ENZYMES[enzyme], ENZYMES[enzyme])
    # A clipped methionine is no missed cleavage.
    pieces = {
        piece
        for text in (*texts, *(text[1:] for text in texts))
        for piece in parser.cleave(text, rule, missed, regex=True)
    }
    if semi:
        pieces |= {x for one in pieces for at in range(len(one)) for x in (one[at:], one[:at])}
    return {x for x in pieces if 6 <= len(x) <= 45 and LIGHTEST < mass.fast_mass(x) < HEAVIEST}


@pytest.mark.parametrize("semi", [False, True])
@pytest.mark.parametrize("enzyme", ENZYMES)
def test_digestion_equals_pyteomics(enzyme, semi):
    texts, proteins = random_proteins(0, enzyme)
    settings = DatabaseSearchSettings(missed_cleavages=1, semi_specific=semi)
    assert len(proteins.peptides(settings, PLAIN, EVERYTHING)) == len(
        digest(texts, enzyme, 1, semi)
    )


def test_decoys_weigh_what_their_targets_do():
    texts, proteins = random_proteins(1)
    for target, decoy in zip(texts, proteins.reversed_between_sites(), strict=True):
        pieces = [[*map(sorted, re.split("(?<=[KR])", text))] for text in (target, decoy)]
        assert pieces[0] == pieces[1]
        assert target != decoy


@pytest.mark.parametrize("fragment", [Tolerance(ppm=20), Tolerance(absolute=0.5)])
def test_every_peptide_is_found_from_its_ladders(fragment):
    texts, proteins = random_proteins(2)
    peptides = sorted(one for one in digest(texts, "trypsin", 1) if len(one) < 25)
    residues = mass.std_aa_mass | {"m": mass.std_aa_mass["M"] + 15.994915}
    forms = [one.replace("M", "m", 1) for one in peptides]

    def mz(text, kind, charge=1):
        return mass.fast_mass(text, kind, charge, aa_mass=residues)

    ladders = [
        sorted(x for at in range(1, len(one)) for x in (mz(one[:at], "b"), mz(one[at:], "y")))
        for one in forms
    ]
    scans = pl.DataFrame(
        {"mz": [mz(one, "M", 2) for one in forms], "charge": 2, "peaks": [*map(len, ladders)]}
    ).cast({"charge": pl.Int64})
    peaks = np.concatenate(ladders).astype(np.float32)
    spectra = FragmentSpectra(scans, peaks, np.ones_like(peaks))
    chemistry = Chemistry((), ("Oxidation (M)",))
    database = proteins.peptides(DatabaseSearchSettings(), chemistry, EVERYTHING)
    hits = Searcher(spectra, Tolerance(absolute=3), fragment, 0).search([database], 1)
    hits = hits.with_columns(proteins.sequences(*hits["start", "length"].to_numpy().T))
    assert chemistry.proforma(hits).to_list() == [x.replace("m", "M[Oxidation]") for x in forms]
    assert hits["error"].abs().max() < 0.1


def test_a_cyclised_cysteine_has_its_reagent_once():
    chemistry = Chemistry(("Carbamidomethyl (C)",), ("Pyro-carbamidomethyl (C)",))
    (masses,) = chemistry.masses()
    assert masses[2] + masses[-1] == pytest.approx(mass.std_aa_mass["C"] + 39.994915, abs=1e-5)
