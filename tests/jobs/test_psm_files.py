import random
import re

import polars as pl
import pytest

import peptally
from peptally import journal
from peptally.errors import InputError
from peptally.inference.mapping import locate
from peptally.inference.settings import DecoySettings
from peptally.jobs.psm_files import load_psms
from peptally.model.identifications import DecoyTag

ERWINIA = "pxd000001-tmt6/TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01"
MOUSE = "tmt11-sps-ms3-mouse/MS3_TMT11_Mouse_snip"
HUMAN = "msstitch-tmt10/few_spectra"


@pytest.fixture
def pout(tmp_path):
    def write(name, *rows):
        lines = [f"scan={scan}\t{score}\t0.1\t{peptide}\t{of}" for scan, score, peptide, of in rows]
        header = "PSMId\tscore\tposterior_error_prob\tpeptide\tproteinIds"
        (tmp_path / name).write_text("\n".join([header, *lines, ""]))
        return tmp_path / name

    return write


def database(*sequences):
    return pl.DataFrame(
        {"accession": [f"P{i}" for i in range(len(sequences))], "sequence": sequences}
    )


def located(peptides, proteins):
    return set(locate(pl.Series(peptides), pl.Series(peptides), proteins).rows())


@pytest.mark.parametrize("at_once", [100, 10_000])
def test_mapping_equals_brute_force_without_a_protease(monkeypatch, at_once):
    monkeypatch.setattr("peptally.inference.mapping._RESIDUES_AT_ONCE", at_once)
    draw = random.Random(1)
    proteins = ["".join(draw.choices("AILGS", k=40)) for _ in range(30)]
    peptides = ["".join(draw.choices("AILGS", k=draw.randint(2, 6))) for _ in range(300)]
    assert located(peptides, database(*proteins)) == {
        (peptide, f"P{i}")
        for peptide in peptides
        for i, protein in enumerate(proteins)
        if re.search(re.sub("[IL]", "[IL]", peptide), protein)
    }


def test_specific_occurrences_are_preferred():
    proteins = database("GGRAEDFSKGG", "GGGAEDFSKGG", "MAEDFSK", "GGGTHWYNRGG")
    tryptic = [f"{first}VVV{last}" for first in "CDEFG" for last in "KR"]
    assert located(["AEDFSK", "THWYNR", *tryptic], proteins) == {
        ("AEDFSK", "P0"),
        ("AEDFSK", "P2"),
        ("THWYNR", "P3"),
    }


def test_uncertain_residues_serve_only_peptides_found_nowhere_else():
    proteins = database("KAXDFSTZGHK", "X" * 30, "KTHWYNR", "KTHWYBR")
    assert located(["AWDFSTQGHK", "AWDFSTAGHK", "THWYNR", "THWYDR"], proteins) == {
        ("AWDFSTQGHK", "P0"),
        ("THWYNR", "P2"),
        ("THWYDR", "P3"),
    }


def test_decoys_survive_a_target_only_database_in_another_style(pout, tmp_path):
    fasta = tmp_path / "db.fasta"
    fasta.write_text(">sp|P1|A_HUMAN first\nMKAEDFSLKTHWYNR\n>sp|P2|B_HUMAN\nAEDFSIK\n")
    rows = [(1, 3, "AEDFSLK", "P1"), (2, 2, "THWYNR", "P1"), (3, 1, "THWYNR", "rev_P2")]
    path = pout("a.pout", *rows, (4, 1, "GGGGGK", "CON__P9"))
    with journal.recording() as said:
        found = load_psms([path], ["a"], DecoySettings(tag="rev_"), fasta)
    assert found.psms.select("proteins", "decoy").rows() == [
        (["sp|P1|A_HUMAN", "sp|P2|B_HUMAN"], False),
        (["sp|P1|A_HUMAN"], False),
        (["rev_sp|P2|B_HUMAN"], True),
        (["CON__P9"], False),
    ]
    assert found.decoy_tag == DecoyTag("rev_")
    assert found.proteins.row(2) == ("sp|P1|A_HUMAN", False, "first", "MKAEDFSLKTHWYNR")
    assert "1 of 3 target peptides" in said.warnings[0]
    fasta.write_text(">other\nMSSSSSSK\n")
    with pytest.raises(InputError, match="Give the database that was searched"):
        load_psms([path], ["a"], DecoySettings(), fasta)


def test_decoys_without_proteins_get_some(tmp_path):
    path, fasta = tmp_path / "msms.txt", tmp_path / "db.fasta"
    path.write_text(
        "Raw file\tScan number\tModified sequence\tPEP\tProteins\tReverse\n"
        "a\t1\t_AEDFSTGHK_\t0.1\tP1\t\na\t2\t_AHGTSFDEK_\t0.2\t\t+\na\t3\t_WWWK_\t0.2\t\t+\n"
    )
    fasta.write_text(">P1\nAEDFSTGHK\n")
    found = load_psms([path], ["a"], DecoySettings(), fasta)
    assert found.psms["proteins"].to_list() == [["P1"], ["DECOY_P1"], ["DECOY_WWWK"]]
    assert found.proteins.filter("decoy").height == 2


@pytest.mark.parametrize("name", ["erwinia_carotovora", "erwinia_carotovora_decoy"])
def test_mapping_keeps_what_the_search_found(data, name):
    arguments = [data / f"{ERWINIA}.txt.gz"], ["run"], DecoySettings()
    searched = load_psms(*arguments).psms
    mapped = load_psms(*arguments, data / f"pxd000001-tmt6/{name}.fasta.gz").psms
    assert (searched["decoy"] == mapped["decoy"]).mean() > 0.995
    good = (searched["score"] < 0.01) & (searched["sequence"].str.len_chars() > 7)
    assert (searched["proteins"] == mapped["proteins"]).filter(good).mean() > 0.99


@pytest.mark.parametrize("names", [("a.t", "a.d", "b.t", "b.d"), ("t1", "d1", "t2", "d2")])
def test_targets_and_decoys_in_a_file_each(pout, names):
    paths = [
        pout(names[0], (1, 3, "AAK", "P1"), (2, 0, "CCK", "P1")),
        pout(names[1], (1, 1, "DDK", "decoy_P1"), (2, 1, "EEK", "decoy_P1")),
        pout(names[2], (1, 3, "FFK", "P1")),
        pout(names[3], (2, 1, "GGK", "decoy_P1")),
    ]
    assert load_psms(paths, ["a", "b"], DecoySettings()).psms[
        "run", "sequence", "decoy"
    ].rows() == [
        ("a", "AAK", False),
        ("a", "EEK", True),
        ("b", "FFK", False),
        ("b", "GGK", True),
    ]


def test_unmarked_decoys_do_not_pass_for_targets(pout):
    paths = [pout("target.pout", (1, 3, "AAK", "P1")), pout("decoy.pout", (2, 1, "DDK", "zz_P1"))]
    with pytest.raises(InputError, match=r"Set decoys\.tag"):
        load_psms(paths, ["a"], DecoySettings())


def test_psms_without_peptides_are_refused(data):
    with pytest.raises(InputError, match="name no peptides"):
        load_psms([data / "format-samples/ids/with_percolator_scores.mzid"], ["a"], DecoySettings())


@pytest.mark.parametrize(
    ("run", "ids"),
    [
        (ERWINIA, f"{ERWINIA}.txt.gz"),
        (ERWINIA, f"{ERWINIA}.pin.gz"),
        (MOUSE, f"{MOUSE}.txt"),
        (HUMAN, f"{HUMAN}.mzid.gz"),
        (HUMAN, f"{HUMAN}.tsv"),
        (HUMAN, f"{HUMAN}.sage.tsv"),
        (HUMAN, "msstitch-tmt10/perco.xml.gz"),
    ],
)
def test_isobaric_jobs_run_from_each_format(data, run, ids):
    declared = {"decoys.already_filtered": run == MOUSE}  # searched without decoys
    results = peptally.run_isobaric(data / f"{run}.mzML.gz", ids=data / ids, set=declared)
    assert results.proteins.height > 0
