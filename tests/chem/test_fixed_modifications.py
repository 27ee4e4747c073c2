import numpy as np
import polars as pl
import pytest

from peptally.chem.fixed_modifications import with_fixed_modifications
from peptally.chem.labels import LabelScheme
from peptally.chem.masses import PROTON
from peptally.chem.sites import modification_sites, neutral_masses
from peptally.experiments.ms1.envelopes import place_psms
from peptally.inference.settings import DecoySettings
from peptally.io.psms import read_psms
from peptally.jobs.psm_files import load_psms

ERWINIA = "pxd000001-tmt6/TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01"
RNG = np.random.default_rng(0)
SEQUENCES = pl.Series(
    ["".join(RNG.choice([*"ACDEFGKLMPSTV"], RNG.integers(7, 20))) + "KR"[i % 2] for i in range(300)]
)


def peptides(cysteine="", amine=""):
    written = SEQUENCES.str.replace_all("C", f"C{cysteine}").str.replace_all("K", f"K{amine}")
    return (amine and f"{amine}-") + written


def restored(written, true, shift=0.0):
    """Precursors are 3 ppm too light, scatter by 1 ppm, and every fifth is a second isotope."""
    rng = np.random.default_rng(1)
    mass = neutral_masses(SEQUENCES, modification_sites(true)).to_numpy() + shift
    mass = mass * (1 + rng.normal(-3e-6, 1e-6, len(mass))) + 1.00335 * (rng.random(len(mass)) < 0.2)
    psms = pl.DataFrame({"peptide": written, "sequence": SEQUENCES, "mz": mass / 2 + PROTON})
    return with_fixed_modifications(psms.with_columns(charge=2), "file")["peptide"].to_list()


@pytest.mark.parametrize("amine", ["", "[TMT6plex]", "[TMTpro]", "[iTRAQ8plex]", "[Dimethyl]"])
@pytest.mark.parametrize("cysteine", ["", "[Carbamidomethyl]", "[Carboxymethyl]", "[Methylthio]"])
def test_what_the_masses_prove_is_restored(cysteine, amine):
    true = peptides(cysteine, amine)
    assert restored(peptides(), true) == restored(true, true) == true.to_list()


def test_a_reagent_without_a_name_is_restored_as_its_mass():
    found = pl.Series(restored(peptides(), peptides("[+333.3330]")))
    masses = found.str.extract_all(r"\+[\d.]+").explode().drop_nulls().cast(pl.Float64)
    assert masses.to_list() == pytest.approx([333.333] * "".join(SEQUENCES).count("C"), abs=0.02)


def test_a_blocked_terminus_gets_no_tag():
    blocked = pl.Series(np.arange(len(SEQUENCES)) % 10 == 0)
    true = peptides(amine="[TMT6plex]")
    true = true.str.replace("TMT6plex", "Acetyl").zip_with(blocked, true)
    assert restored(("[Acetyl]-" + SEQUENCES).zip_with(blocked, SEQUENCES), true) == true.to_list()


def test_labels_that_differ_between_precursors_are_not_fixed():
    amines = SEQUENCES.str.count_matches("K").to_numpy() + 1
    shift = amines * np.where(np.arange(len(amines)) % 4, 28.0313, 36.07567)
    true = peptides("[Carbamidomethyl]")
    assert restored(peptides(), true, shift) == true.to_list()


def test_an_open_search_is_left_alone():
    shift = np.random.default_rng(2).uniform(-100, 400, len(SEQUENCES))
    assert restored(peptides(), peptides(), shift) == peptides().to_list()


def test_a_pin_file_gets_the_peptides_of_the_same_search_in_pepxml(data):
    pin, pepxml = (
        load_psms([data / f"{ERWINIA}.{kind}.gz"], ["run"], DecoySettings()).psms
        for kind in ("pin", "pep.xml")
    )
    both = pin.join(pepxml, on=["scan", "sequence"])
    assert both.height > 5000
    assert (both["peptide"] == both["peptide_right"]).all()


def test_the_cysteine_peptides_of_maxquant_are_placed(data):
    psms = read_psms(data / "silac-ecoli-124/ecoli_mq_124_evidence.txt.gz").psms
    psms = psms.filter(pl.col("sequence").str.contains("C"))
    placed = place_psms(psms, LabelScheme.parse("[][Lys4,Arg6][Lys8,Arg10]")).psms
    assert placed["conflict"].null_count() == psms.height > 30
    assert placed["peptide"].str.contains(r"C\[Carbamidomethyl\]").all()


def test_msms_txt_needs_no_precursor_mz_for_that(tmp_path):
    (tmp_path / "msms.txt").write_text(
        "Raw file\tScan number\tModified sequence\tCharge\tMass\tPEP\tLabeling state\n"
        "run\t1\t_YICDNQDTISSK_\t2\t1442.63476\t0.001\t1\n"
    )
    psms = read_psms(tmp_path / "msms.txt").psms
    assert psms["peptide"].to_list() == ["YIC[Carbamidomethyl]DNQDTISSK"]
