import re

import numpy as np
import polars as pl
import pytest

from peptally.simulate.idxml import write_idxml
from peptally.simulate.masses import CARBAMIDOMETHYL, FixedModification, fragment_mz
from peptally.simulate.proteome import random_abundances, random_proteome, write_fasta
from peptally.simulate.psms import random_psms

MODIFICATIONS = (FixedModification("TMT6plex", 229.162932, "K", n_terminal=True), CARBAMIDOMETHYL)


@pytest.fixture(scope="module")
def proteome():
    return random_proteome(np.random.default_rng(1), 200)


def search(proteome, count, **options):
    rng = np.random.default_rng(2)
    amounts = proteome.peptide_amounts(random_abundances(rng, proteome, absent_share=0.3))
    return amounts, random_psms(rng, proteome, amounts, count, **options)


def test_digesting_the_fasta_gives_the_peptides_and_their_proteins(proteome, tmp_path):
    write_fasta(tmp_path / "db.fasta", proteome)
    holders = {}
    for accession, sequence in re.findall(r">(\S+).*\n(\w+)", (tmp_path / "db.fasta").read_text()):
        for peptide in re.split(r"(?<=[KR])(?!P)", sequence):
            if len(peptide) >= 7:
                holders.setdefault(peptide, []).append(accession)
    assert holders == dict(proteome.peptides.select("sequence", "proteins").iter_rows())
    assert proteome.peptides["sequence"].str.replace_all("I", "L").is_unique().all()


def test_groups_are_the_proteins_with_equal_peptides(proteome):
    by_peptides = (
        proteome.peptides.explode("proteins")
        .group_by("proteins")
        .agg(pl.col("sequence").sort().str.join(" "))
        .group_by("sequence")
        .agg(pl.col("proteins").sort().str.join(";"))
    )
    groups = set(proteome.proteins["protein_group"])
    assert set(by_peptides["proteins"]) == groups
    assert len(groups) == 2 * (200 - 4)
    assert not set(proteome.peptides["proteins"].list.join(";")) <= groups  # some are shared


def test_false_targets_mirror_decoys_and_peps_are_calibrated(proteome):
    amounts, psms = search(proteome, 50_000, false_share=0.3, separation=2.5)
    false = psms.filter(~pl.col("correct"))
    assert len(false) / len(psms) == pytest.approx(0.3, abs=0.01)
    assert false["decoy"].mean() == pytest.approx(0.5, abs=0.015)
    assert (amounts[psms.filter("correct")["match"].to_numpy()] > 0).all()
    for low, high in [(0, 0.05), (0.05, 0.5), (0.5, 1)]:
        band = psms.filter(~pl.col("decoy"), pl.col("pep").is_between(low, high))
        assert (~band["correct"]).sum() == pytest.approx(band["pep"].sum(), rel=0.15)


@pytest.mark.parametrize("peps", [False, True])
def test_openms_reads_the_idxml_to_the_same_masses(proteome, tmp_path, oms, peps):
    _, psms = search(proteome, 300, modifications=MODIFICATIONS)
    write_idxml(tmp_path / "run.idXML", psms, proteome, "a&b.mzML", MODIFICATIONS, peps)
    runs, found = [], oms.PeptideIdentificationList()
    oms.IdXMLFile().load(str(tmp_path / "run.idXML"), runs, found)
    assert runs[0].getMetaValue("spectra_data") == [b"a&b.mzML"]
    b_ions, y_ions = fragment_mz(psms["sequence"], MODIFICATIONS)
    for query, psm, b, y in zip(found, psms.iter_rows(named=True), b_ions, y_ions, strict=True):
        hit = query.getHits()[0]
        peptide = hit.getSequence()
        assert query.isHigherScoreBetter() != peps
        assert hit.getScore() == pytest.approx(psm["pep" if peps else "score"])
        assert peptide.getMZ(hit.getCharge()) == pytest.approx(query.getMZ(), abs=1e-4)
        assert sorted(e.getProteinAccession() for e in hit.getPeptideEvidences()) == psm["proteins"]
        kinds = oms.Residue.ResidueType
        assert peptide.getPrefix(3).getMonoWeight(kinds.BIon, 1) == pytest.approx(b[2], abs=1e-4)
        rest = peptide.getSuffix(peptide.size() - 3)
        assert rest.getMonoWeight(kinds.YIon, 1) == pytest.approx(y[2], abs=1e-4)
