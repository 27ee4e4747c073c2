import gzip
import io
import re

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from psims.controlled_vocabulary import OBOCache
from pyteomics import mzid, mztab

from peptally import journal
from peptally.errors import InputError
from peptally.io.psms import read_psms
from peptally.io.psms.rows import title_parts
from peptally.model.identifications import PROTEIN_SCHEMA, PSM_SCHEMA, Score
from single_peptides import peptide_masses

ERWINIA = "pxd000001-tmt6/TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01"
PSI_MS = "http://purl.obolibrary.org/obo/ms/psi-ms.obo"
IDS = "format-samples/ids"


@pytest.fixture
def read(tmp_path):
    def write_and_read(text):
        path = tmp_path / "results.dat"
        path.write_text(text.replace(" | ", "\t"))
        return read_psms(path)

    return write_and_read


def test_every_sample_is_read(data):
    paths = sorted((data / IDS).iterdir())
    assert paths
    for path in paths:
        found = read_psms(path)
        assert (found.psms.schema, found.proteins.schema) == (PSM_SCHEMA, PROTEIN_SCHEMA), path
        assert found.psms["score"].count() == found.psms.height > 0, path


@pytest.mark.parametrize("suffix", ["txt", "pin"])
def test_comet_tables_equal_its_pepxml(data, suffix):
    expected = read_psms(data / f"{ERWINIA}.pep.xml.gz")
    found = read_psms(data / f"{ERWINIA}.{suffix}.gz")
    assert found.score == expected.score
    ours, theirs = found.psms, expected.psms
    if suffix == "pin":
        fixed = r"\[TMT6plex\]-?|\[Methylthio\]"
        theirs = theirs.with_columns(pl.col("peptide").str.replace_all(fixed, ""))
    same = ["run", "scan", "charge", "peptide", "proteins", "mz"]
    assert_frame_equal(ours[same], theirs[same], rel_tol=1e-7)
    assert ours["score"].to_list() == pytest.approx(theirs["score"].to_list(), rel=0.006, abs=0)


@pytest.mark.parametrize("name", [f"{IDS}/msgf.mzid", "msstitch-tmt10/few_spectra.mzid.gz"])
def test_mzidentml_equals_pyteomics(data, name):
    vocabulary = OBOCache(enabled=False, use_remote=False).load(PSI_MS)
    content = (data / name).read_bytes()
    with io.BytesIO(gzip.decompress(content) if name.endswith(".gz") else content) as stream:
        expected = {
            (
                result["spectrumID"],
                hit["PeptideSequence"],
                hit["chargeState"],
                hit["experimentalMassToCharge"],
                hit["MS-GF:SpecEValue"],
                tuple(sorted({one["accession"] for one in hit["PeptideEvidenceRef"]})),
                round(hit["calculatedMassToCharge"], 3),
            )
            for result in mzid.MzIdentML(stream, read_schema=False, cv=vocabulary)
            for hit in result["SpectrumIdentificationItem"]
        }
    psms = read_psms(data / name).psms
    ours = psms.select("spectrum", "sequence", "charge", "mz", "score", "proteins").with_columns(
        calculated=peptide_masses(psms["peptide"]) / psms["charge"] + 1.007276
    )
    pairs = zip(sorted(ours.rows()), sorted(expected), strict=True)
    for row, theirs in pairs:
        assert (*row[:5], tuple(row[5])) == theirs[:6]
        # The old MS-GF+ of the first file left the protons out of its calculated m/z.
        protons = 1.007276 if name.endswith("msgf.mzid") else 0
        assert row[6] == pytest.approx(theirs[6] + protons, abs=0.002)


def test_mztab_equals_pyteomics_and_gets_its_fixed_modifications(data):
    path = data / IDS / "pyteomics_test.mztab.gz"
    with gzip.open(path, "rt") as stream:
        rows = mztab.MzTab(stream, table_format="dict").spectrum_match_table["rows"]
    psms = read_psms(path).psms
    links = psms.select("sequence", "proteins").explode("proteins").drop_nulls()
    assert set(links.rows()) == {(r["sequence"], r["accession"]) for r in rows if r["accession"]}
    assert psms.height == len({(row["spectra_ref"], row["sequence"]) for row in rows})
    mz = peptide_masses(psms["peptide"]) / psms["charge"] + 1.007276
    assert (mz - psms["mz"]).abs().max() < 0.05


def test_the_formats_of_one_msgf_search_agree(data):
    table, document, rescored = (
        read_psms(data / "msstitch-tmt10" / name).psms.sort("scan", "peptide")
        for name in ("few_spectra.tsv", "few_spectra.mzid.gz", "perco.xml.gz")
    )
    same = ["run", "spectrum", "scan", "mz", "charge", "peptide", "proteins", "score"]
    assert_frame_equal(table[same], document[same])
    both = rescored.join(document, on=["run", "scan", "charge", "peptide"])
    assert both.height == rescored.height
    assert (both["mz"] - both["mz_right"]).abs().max() < 0.01


def test_sage_parquet_equals_its_table(data):
    table, parquet = (read_psms(data / IDS / f"results.sage.{end}") for end in ("tsv", "parquet"))
    assert_frame_equal(table.psms, parquet.psms)
    assert table.psms.select("scan", "rt", "mz", "pep").row(0) == pytest.approx(
        (30069, 6497.124, 643.0344, None)
    )


def test_fragpipe_modifications(data):
    assert read_psms(data / IDS / "fragpipe.psm.tsv").psms["peptide"].to_list() == [
        "SEDC[Carbamidomethyl]FILDHGK",
        "FLLEAGADQEHK",
        "REELSNVLAAM[Oxidation]R",
        "LHISPSNM[Oxidation]TNQNTPEYMEK-[Amidated]",
        "[Acetyl]-ANIAVQR",
    ]


@pytest.mark.parametrize(
    ("title", "parts"),
    [
        ("my_run_2_4711_2_1", ("my_run_2", 4711, 2)),
        ("a.b.04711.04711.3", ("a.b", 4711, 3)),
        ("run.4711.4711.2_1", ("run", 4711, 2)),
        ('run.4711.4711. File:"run.raw", NativeID:"scan=4711"', ("run", 4711, None)),
        ("run_SII_24_1_4711_3_1", ("run", 4711, 3)),
        ("index=7", (None, None, None)),
    ],
)
def test_titles(title, parts):
    assert title_parts(pl.Series([title])).row(0) == parts


POUT = """PSMId | score | q-value | posterior_error_prob | peptide | proteinIds
a_9_3_1 | 3 | 0 | 0.01 | K.PEPTIDEK.A | P2 | P1
b_9_2_1 | 2 | 0 | 0.02 | K.n[42.0106]AM[15.9949]K2.- | P3
a_9_2_1 | 1 | 0 | 0.03 | K.OTHERK.A | P4
a_9_3_1 | 3 | 0 | 0.01 | K.PEPTIDEK.A | P5
"""


def test_sorted_ragged_rows_with_several_hits_per_spectrum(read):
    assert read(POUT).psms.select("query", "rank", "run", "peptide", "proteins").rows() == [
        (0, 1, "a", "PEPTIDEK", ["P1", "P2", "P5"]),
        (0, 2, "a", "OTHERK", ["P4"]),
        (1, 1, "b", "[Acetyl]-AM[Oxidation]K", ["P3"]),
    ]


def test_problems_come_together_with_their_lines(read):
    with pytest.raises(InputError, match=r"(?s)line 3: score is 'x'.*line 4: '\?' is not a pep"):
        read(POUT.replace("| 2 |", "| x |").replace("K.OTHERK.A", "?"))
    with pytest.raises(InputError, match="cut off"):
        read(POUT[:-20])


def test_tables_that_were_mangled_are_refused(data, read):
    text = (data / IDS / "fragpipe.psm.tsv").read_text()
    with pytest.raises(InputError, match="more cells than the header, the first in line 3"):
        read(text.replace("Ankyrin repeat", "Ankyrin\trepeat"))
    with pytest.raises(InputError, match="line 3 opens a quotation mark"):
        read(text.replace("\t", ";").replace("Ankyrin repeat", '"Ankyrin repeat'))


def test_a_pin_without_known_feature_takes_the_best_separating(read):
    rows = [
        f"s{i} | {1 if i < 30 else -1} | {i + 1} | {i % 7} | {i} | -.AAK.- | P" for i in range(50)
    ]
    head = (
        "SpecId | Label | ScanNr | Noise | Error | Peptide | Proteins\nDefaultDirection | - | -\n"
    )
    with journal.recording() as said:
        found = read(head + "\n".join(rows))
    assert found.score == Score("Error", higher_is_better=False)
    assert "'Error'" in said.notes[0]


EVIDENCE = """Raw file | Modified sequence | Type | MS/MS scan number | PEP | Proteins | Reverse
r | _(ac)AM(ox)K_ | MULTI-MSMS | 5 | 1.2 | P1;CON__P2 |
r | _AAK_ | MULTI-MATCH |  | NaN | P1 |
r | _CCK_ | MSMS | 7 | 0.5 |  | +
""".replace(" |\n", " | \n")


def test_maxquant_leaves_out_matches_between_runs(read):
    with journal.recording() as said:
        psms = read(EVIDENCE).psms
    assert psms.select("peptide", "proteins", "decoy", "pep").rows() == [
        ("[Acetyl]-AM[Oxidation]K", ["CON__P2", "P1"], False, 1),
        ("CCK", [], True, 0.5),
    ]
    assert "1 rows were matched between runs" in said.notes[0]


def test_bruker_runs_are_named_by_their_folder(data, read):
    text = (data / IDS / "results.sage.tsv").read_text()
    name = "LQSRPAAPPAPGPGQLTLR.mzML"
    assert read(text.replace(name, r"D:\x\hela.d\analysis.tdf")).psms["run"].to_list() == ["hela"]
    with pytest.raises(InputError, match="several runs may be mixed"):
        read(text.replace(name, "analysis.tdf"))


def test_mztab_as_the_standard_writes_it(read):
    found = read(
        "MTD | mzTab-version | 1.0.0\nMTD | ms_run[1]-location | file:///d/my%20run.mzML\n"
        "MTD | psm_search_engine_score[1] | [MS, MS:1001171, Mascot:score, ]\n"
        "MTD | fixed_mod[1] | [UNIMOD, UNIMOD:737, TMT6plex, ]\nMTD | fixed_mod[1]-site | N-term\n"
        "PSH | sequence | accession | search_engine_score[1] | modifications | spectra_ref\n"
        "PSM | ASK | P1,P2 | 40 | 2[MS, MS:1001876, p, 0.9]-MOD:00046 | ms_run[1]:scan=4\n"
        "PSM | ASK | null | 30 | 0-UNIMOD:1 | ms_run[1]:scan=5\n"
    )
    assert found.psms.select("run", "scan", "peptide", "proteins").rows() == [
        ("my run", 4, "[TMT6plex]-AS[Phospho]K", ["P1", "P2"]),
        ("my run", 5, "[Acetyl]-ASK", []),
    ]


@pytest.mark.parametrize(
    "name", ["fragpipe.psm.tsv", "maxquant_msms.txt", "results.sage.tsv", "percolator.pout.gz"]
)
def test_a_header_alone_holds_no_psms(data, read, name):
    with (gzip.open if name.endswith(".gz") else open)(data / IDS / name, "rt") as stream:
        assert read(stream.readline()).psms.is_empty()


@pytest.mark.parametrize("name", ["maxquant_msms.txt", "maxquant_tmt_evidence.txt.gz"])
@pytest.mark.parametrize("mark", [".", "_"])
def test_a_table_that_passed_through_r_gives_the_same_psms(data, tmp_path, name, mark):
    original = data / "format-samples/ids" / name
    table = pl.read_csv(original, separator="\t", infer_schema=False, quote_char=None)
    table = table.rename(lambda header: re.sub(r"\W", mark, header))
    table.write_csv(tmp_path / "saved.txt", separator="\t", null_value="NA")
    assert read_psms(tmp_path / "saved.txt").psms.equals(read_psms(original).psms)
