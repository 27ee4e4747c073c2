import gzip

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pyteomics import pepxml

from peptally import journal
from peptally.chem.peptidoform import Peptidoform
from peptally.errors import InputError
from peptally.io.psms import read_psms
from peptally.model.identifications import PROTEIN_SCHEMA, PSM_SCHEMA, Score
from single_peptides import peptide_masses

ERWINIA = "pxd000001-tmt6/TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01"
MOUSE = "tmt11-sps-ms3-mouse/MS3_TMT11_Mouse_snip"


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        path = tmp_path / "results.dat"
        path.write_text(text, encoding=encoding)
        return read_psms(path)

    return write_and_read


def inflated(path, tmp_path):
    if path.suffix != ".gz":
        return str(path)
    (tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    return str(tmp_path / path.stem)


@pytest.mark.parametrize(
    "name",
    [
        f"{ERWINIA}.idXML.gz",
        f"{ERWINIA}_comet.idXML.gz",
        f"{MOUSE}.idXML",
        "openms/inference/Epifany_4_out_singlerun.idXML",
        "openms/inference/Epifany_4_out_singlerun_fdr.idXML",
        "openms/inference/FidoAdapter_1_input_singlerun.idXML",
        "openms/inference/ProteinInference_1_input.idXML",
        "openms/inference/ProteinInference_1_output.idXML",
    ],
)
def test_idxml_equals_pyopenms(data, oms, tmp_path, name):
    runs, queries = [], oms.PeptideIdentificationList()
    oms.IdXMLFile().load(inflated(data / name, tmp_path), runs, queries)
    expected = [
        (
            hit.getSequence().toString(),
            hit.getCharge(),
            hit.getScore(),
            sorted(one.decode() for one in hit.extractProteinAccessionsSet()),
            hit.getMetaValue("target_decoy") == "decoy",
            query.getRT(),
            query.getMZ(),
        )
        for query in queries
        for hit in query.getHits()
    ]
    ours = read_psms(data / name)
    score = pl.col("score").cast(pl.Float32)  # the precision that pyopenms returns
    rows = ours.psms.select("peptide", "charge", score, "proteins", "decoy", "rt", "mz").rows()
    found = [(Peptidoform.from_proforma(peptide).openms, *rest) for peptide, *rest in rows]
    assert len(found) == len(expected)
    for one, other in zip(sorted(found), sorted(expected), strict=True):
        assert one[:-2] == other[:-2]
        assert one[-2:] == pytest.approx(other[-2:], rel=1e-14)
    assert set(ours.proteins["accession"]) == {hit.getAccession() for hit in runs[0].getHits()}
    assert (ours.psms.schema, ours.proteins.schema) == (PSM_SCHEMA, PROTEIN_SCHEMA)


@pytest.mark.parametrize(
    ("name", "score", "mass_tolerance"),
    [
        (f"{ERWINIA}.pep.xml.gz", "expect", 1e-3),
        (f"{MOUSE}.pep.xml", "expect", 1e-3),
        ("format-samples/ids/PXD035029_head.pepXML.gz", "PeptideProphet probability", 1e-3),
        ("format-samples/ids/iprophet_slice.pep.xml", "iProphet probability", 1e-3),
        # Some of its hits have average masses.
        ("format-samples/ids/pyteomics_test.pep.xml", "PeptideProphet probability", 0.6),
    ],
)
def test_pepxml_equals_pyteomics(data, tmp_path, name, score, mass_tolerance):
    with pepxml.read(inflated(data / name, tmp_path), use_index=False) as reader:
        hits = [(query, hit) for query in reader for hit in query.get("search_hit", [])]
    ours = read_psms(data / name)
    assert ours.score.name == score
    assert ours.psms.select("scan", "charge", "sequence", "proteins").rows() == [
        (
            query["start_scan"],
            query["assumed_charge"],
            hit["peptide"],
            sorted({one["protein"] for one in hit["proteins"]}),
        )
        for query, hit in hits
    ]
    calculated = [hit["calc_neutral_pep_mass"] for _, hit in hits]
    np.testing.assert_allclose(
        peptide_masses(ours.psms["peptide"]), calculated, atol=mass_tolerance
    )
    assert not ours.psms["peptide"].str.contains(r"\[[+-]").any()


@pytest.mark.parametrize(("stem", "packed"), [(ERWINIA, ".gz"), (MOUSE, "")])
def test_both_formats_of_one_search_agree(data, stem, packed):
    first, second = (read_psms(data / f"{stem}.{kind}{packed}") for kind in ("idXML", "pep.xml"))
    columns = ["spectrum", "scan", "charge", "peptide", "score"]
    assert first.score == second.score
    assert_frame_equal(first.psms.select(columns), second.psms.select(columns), rel_tol=1e-12)
    # The idXML files were mapped to the FASTA anew, which found proteins that Comet did not list.
    assert not second.psms["proteins"].list.set_difference(first.psms["proteins"]).list.len().sum()
    # OpenMS, which converted these files, charges with hydrogen atoms where we use protons.
    np.testing.assert_allclose(first.psms["mz"] - second.psms["mz"], 0.00054858, atol=1e-7)


def param(name, value):
    return f'<UserParam type="string" name="{name}" value="{value}"/>'


def id_hit(sequence="AK", score=1, refs="P0", inside=""):
    return (
        f'\n<PeptideHit score="{score}" sequence="{sequence}" charge="2" protein_refs="{refs}">'
        f"{inside}</PeptideHit>"
    )


def id_query(inside, kind="xcorr", higher="true"):
    return (
        f'<PeptideIdentification score_type="{kind}" higher_score_better="{higher}">'
        f"{inside}</PeptideIdentification>"
    )


def id_run(inside, files=""):
    return (
        '<IdentificationRun><ProteinIdentification><ProteinHit id="P0" accession="B"/>'
        f'<ProteinHit id="P1" accession="A" sequence="AK">{param("Description", "R&amp;D")}'
        f"</ProteinHit>{param('spectra_data', f'[{files}]')}</ProteinIdentification>"
        f"{inside}</IdentificationRun>"
    )


def idxml(*runs):
    return f"<IdXML>{''.join(runs)}</IdXML>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_hits_are_ranked_by_score_then_by_file_order(read, encoding):
    hits = (
        id_hit("AK", 1, "P0 P1", param("target_decoy", "target+decoy"))
        + id_hit("GK", 3, "", param("target_decoy", "decoy"))
        + id_hit("CK", 3, "P0", param("Posterior Error Probability_score", 0.25))
    )
    found = read(
        idxml(id_run(id_query("", "other") + id_query(hits) + id_query(id_hit()))), encoding
    )
    assert found.psms.select("query", "rank", "peptide", "proteins", "decoy", "pep").rows() == [
        (0, 1, "GK", [], True, None),
        (0, 2, "CK", ["B"], None, 0.25),
        (0, 3, "AK", ["A", "B"], False, None),
        (1, 1, "AK", ["B"], None, None),
    ]
    assert found.proteins.rows() == [("B", None, None, None), ("A", None, "R&D", "AK")]


def test_runs_of_a_merged_file(read):
    merged = "".join(id_query(id_hit() + param("id_merge_index", i)) for i in (1, 0))
    one = id_query(id_hit())
    text = idxml(id_run(merged, r"/x/a.mzML, C:\b.raw"), id_run(one, "c.mzML.gz"), id_run(one))
    assert read(text).psms["run"].to_list() == ["b", "a", "c", None]
    with pytest.raises(InputError, match="id_merge_index"):
        read(idxml(id_run(one, "a.mzML,b.mzML")))


def test_all_problems_of_an_idxml_are_told_with_their_lines(read):
    hits = id_hit(score="high") + id_hit(refs="P7") + id_hit("AK(") + id_hit(score="nan")
    with pytest.raises(InputError) as error:
        read(idxml(id_run(id_query(hits) + id_query(id_hit(), "expect", "false"))))
    for part in (
        "2: score is 'high'",
        "3: the hit refers",
        "4: 'AK('",
        "5: score",
        "kinds of score",
    ):
        assert part in str(error.value)


def pep_hit(peptide, inside="", before="K", scores=(("xcorr", 1),)):
    written = "".join(f'<search_score name="{name}" value="{value}"/>' for name, value in scores)
    return (
        '\n<spectrum_query spectrum="s" start_scan="4" assumed_charge="2"><search_result>'
        f'<search_hit peptide="{peptide}" peptide_prev_aa="{before}" protein="P1 a kinase">'
        f"{inside}{written}</search_hit></search_result></spectrum_query>"
    )


def pep_run(hits, declared="", name="a"):
    return (
        f'<msms_run_summary base_name="/x/{name}"><search_summary>{declared}</search_summary>'
        f"{hits}</msms_run_summary>"
    )


def pep_file(*runs):
    return f"<msms_pipeline_analysis>{''.join(runs)}</msms_pipeline_analysis>"


def listed(position, mass):
    return (
        f'<modification_info><mod_aminoacid_mass position="{position}" mass="{mass}"/>'
        "</modification_info>"
    )


def test_declared_modifications_complete_those_of_the_hit(read):
    declared = """
    <aminoacid_modification aminoacid="C" massdiff="57.0000" mass="160.1388" variable="N"/>
    <aminoacid_modification aminoacid="K" massdiff="304.2071" mass="432.3021" variable="N"/>
    <aminoacid_modification aminoacid="K" massdiff="114.0429" mass="546.3450" variable="Y"/>
    <terminal_modification terminus="n" massdiff="42.0106" variable="N" protein_terminus="Y"/>"""
    hits = (
        pep_hit("CACK")
        + pep_hit("CAR", listed(1, 160.1388), before="-")
        + pep_hit("AKK", listed(2, 546.345))
        + pep_hit("QAR", listed(1, 111.032))
        + pep_hit("AR", '<modification_info mod_cterm_mass="16.0187"/>')
    )
    found = read(pep_file(pep_run(hits, declared), pep_run(pep_hit("CK"), name="b")))
    assert found.psms.select("run", "peptide").rows() == [
        ("a", "C[Carbamidomethyl]AC[Carbamidomethyl]K[TMTpro]"),
        ("a", "[Acetyl]-C[Carbamidomethyl]AR"),
        ("a", "AK[GG][TMTpro]K[TMTpro]"),
        ("a", "[Gln->pyro-Glu]-QAR"),
        ("a", "AR-[Amidated]"),
        ("b", "CK"),
    ]
    assert found.score == Score("xcorr", higher_is_better=True)
    assert found.proteins.rows() == [("P1", None, "a kinase", None)]


def test_prophet_probabilities(read):
    rated = pep_hit(
        "AK", '<analysis_result><peptideprophet_result probability=".75"/></analysis_result>'
    )
    with journal.recording() as said:
        found = read(pep_file(pep_run(rated + pep_hit("GK"))))
    assert found.psms.select("score", "pep").rows() == [(0.75, 0.25), (0, 1)]
    assert "1 spectra have no PeptideProphet" in said.warnings[0]
    with pytest.raises(InputError, match="the run 'b' has no PeptideProphet"):
        read(pep_file(pep_run(rated), pep_run(pep_hit("GK"), name="b")))


@pytest.mark.parametrize(
    ("hits", "message"),
    [
        (pep_hit("AK") + pep_hit("GK", scores=[("expect", 1)]), "line 2: AK has no 'expect'"),
        (pep_hit("AK", scores=[("expect", "1,5")]), "line 2: expect is '1,5'"),
        (pep_hit("AK", scores=[("mine", 1)]), "none of the scores"),
        (pep_hit("AK", listed(3, 147)), "line 2: the modification's position"),
        (pep_hit("AK", listed("x", "y")), "line 2: position is 'x'"),
        (pep_hit(""), "line 2: '' is not a peptide"),
    ],
)
def test_faulty_pepxml(read, hits, message):
    with pytest.raises(InputError, match=message):
        read(pep_file(pep_run(hits)))


@pytest.mark.parametrize("text", [idxml(), idxml(id_run("")), pep_file(), pep_file(pep_run(""))])
def test_a_search_without_hits_is_an_empty_table(read, text):
    psms = read(text).psms
    assert (psms.height, psms.schema) == (0, PSM_SCHEMA)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('<?xml version="1.0"?><!-- <IdXML> --><mzML/>', "<mzML>"),
        (">P1\nAK", "starts with '>P1'"),
        (idxml(id_run(id_query(id_hit())))[:-30], "cut off"),
    ],
)
def test_other_files_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
