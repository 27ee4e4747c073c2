import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from pyteomics import mass

from peptally.chem import unimod
from peptally.chem.modification_rules import parse_modification
from peptally.chem.modifications import find_modification
from peptally.chem.notation import to_proforma
from peptally.chem.unimod import BY_NAME, COMMON, Site
from peptally.errors import SettingsError


def test_table_equals_that_of_openms(oms):
    database = oms.ModificationsDB()
    every = map(database.getModification, range(database.getNumberOfModifications()))
    by_accession = {one.getUniModRecordId(): one for one in every}
    assert len(BY_NAME) == 1543
    for known in BY_NAME.values():
        theirs = by_accession[known.accession]
        assert theirs.getId() == known.name
        assert theirs.getDiffMonoMass() == pytest.approx(known.mass, abs=1e-6)


def test_the_script_makes_the_table(oms, tmp_path):
    source = Path(oms.__file__).parent / "share/OpenMS/CHEMISTRY/unimod.xml"
    script = Path(__file__).parents[2] / "scripts/renew_unimod.py"
    subprocess.run([sys.executable, script, source, "--out", tmp_path / "new"], check=True)
    shipped = Path(unimod.__file__).parent / "data/unimod.tsv"
    assert (tmp_path / "new").read_text("utf-8") == shipped.read_text("utf-8")


def test_compositions_add_up_to_the_masses():
    def atom(symbol):
        element = symbol.lstrip("0123456789")
        return mass.nist_mass[element][int(symbol.removesuffix(element) or 0)][0]

    for known in BY_NAME.values():
        total = sum(atom(symbol) * count for symbol, count in known.composition.items())
        assert total == pytest.approx(known.mass, abs=1e-4), known.name


def test_sites_and_neutral_losses():
    assert all(known.sites for known in BY_NAME.values())
    assert Site("", "n", protein=True) in BY_NAME["Acetyl"].sites
    assert BY_NAME["Phospho"].neutral_losses(Site("S")) == [97.976896]
    assert BY_NAME["Phospho"].neutral_losses(Site("Y")) == []


def test_every_name_and_accession_is_read_in_a_peptide():
    assert all(find_modification(name) is known for name, known in BY_NAME.items())
    expected = [f"AX[{name}]A" for name in BY_NAME]
    for written in (
        [f"AX({name})A" for name in BY_NAME],
        [f"AX(UniMod:{known.accession})A" for known in BY_NAME.values()],
    ):
        assert to_proforma(pl.Series(written))["peptide"].to_list() == expected


def test_a_bare_mass_is_never_an_exotic_modification():
    written = [f"A{site}[{known.mass:+.6f}]A" for known in BY_NAME.values() for site in "CKS"]
    labels = to_proforma(pl.Series(written))["peptide"].str.extract(r"\[([^+-].*)\]").drop_nulls()
    assert {"Carbamidomethyl", "Phospho"} < set(labels) <= {known.name for known in COMMON}


@pytest.mark.parametrize(
    ("entry", "meant"),
    [
        ("Methylthio (C)", "Methylthio (C)"),
        (" oxidation(m) ", "Oxidation (M)"),
        ("UNIMOD:21 (STY)", "Phospho (S, T, Y)"),
        ("Acetyl (Protein N-term)", "Acetyl (Protein N-term)"),
        ("TMT10plex (K, Any N-term)", "TMT6plex (K, N-term)"),
        ("Label:13C(6) (KR)", "Label:13C(6) (K, R)"),
        ("Label:13C(6)15N(4)", "Label:13C(6)15N(4) (R)"),
        ("Carbamidomethyl", "Carbamidomethyl (C)"),
        ("Gln->pyro-Glu (Q)", "Gln->pyro-Glu (N-term Q)"),
        ("Gln->pyro-Glu (N-term)", "Gln->pyro-Glu (N-term Q)"),
        ("12.5 (C-term)", "+12.5000 (C-term)"),
    ],
)
def test_a_modification_with_its_sites(entry, meant):
    rule = parse_modification(entry)
    assert str(rule) == meant
    assert parse_modification(meant) == rule


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ("Oxidatoin (M)", "Oxidation"),
        ("Oxidation", "needs its sites"),
        ("+16", "needs its sites"),
        ("Acetyl (Lys)", "no site"),
        ("Acetyl (K1)", "no site"),
        ("Acetyl (B)", "no site"),
    ],
)
def test_a_faulty_entry_is_explained(entry, said):
    with pytest.raises(SettingsError, match=said):
        parse_modification(entry)
