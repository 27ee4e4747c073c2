import gzip
import subprocess

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from libraries import HEADER, ROWS, write_pqp, write_tsv
from peptally import journal
from peptally.errors import InputError
from peptally.io.libraries.formats import read_library
from peptally.io.libraries.settings import LibrarySettings
from peptally.io.text import table
from peptally.model.library import ASSAY_SCHEMA, TRANSITION_SCHEMA

SHORT = "PrecursorMz|ProductMz|LibraryIntensity|iRT"
TRAML = """<?xml version="1.0"?>
<TraML><CompoundList>
<Peptide id="p" sequence="AMK"><ProteinRef ref="P2"/><ProteinRef ref="P1"/>
<Modification location="0"><cvParam accession="UNIMOD:1"/></Modification>
<Modification location="2" monoisotopicMassDelta="15.9949"/>
<Modification location="4" monoisotopicMassDelta="3.25"><cvParam accession="UNIMOD:99999"/>
</Modification>
<RetentionTime><cvParam accession="MS:1000895" value="2" unitAccession="UO:0000031"/>
</RetentionTime></Peptide>
<Compound id="c"><cvParam accession="MS:1000866" value="C6H12O6"/>
<cvParam accession="MS:1000041" value="-1"/>
<RetentionTime><cvParam accession="MS:1000896" value="7"/></RetentionTime></Compound>
</CompoundList><TransitionList>
<Transition id="1" peptideRef="p"><Precursor><cvParam accession="MS:1000827" value="400"/>
</Precursor><Product><cvParam accession="MS:1000827" value="200"/></Product>
<cvParam accession="MS:1001226" value="5"/><cvParam accession="MS:1002008"/></Transition>
<Transition id="2" compoundRef="c"><Precursor><cvParam accession="MS:1000827" value="179"/>
</Precursor><Product><cvParam accession="MS:1000827" value="89"/></Product>
<cvParam accession="MS:1001226" value="6"/></Transition>
<Transition id="3" peptideRef="p"><Precursor><cvParam accession="MS:1000827" value="400"/>
</Precursor><Product><cvParam accession="MS:1000827" value="100"/></Product>
<cvParam accession="MS:1001226" value="7"/><userParam name="detecting_transition" value="false"/>
<userParam name="identifying_transition" value="true"/></Transition>
</TransitionList></TraML>"""


def read(path, **settings):
    return read_library(path, LibrarySettings(**settings))


def complaint(path, **settings):
    with pytest.raises(InputError) as caught:
        read(path, **settings)
    return str(caught.value)


def write_traml(folder, text=TRAML):
    (folder / "library.traml").write_text(text)
    return folder / "library.traml"


def assert_same(one, other):
    assert_frame_equal(one.assays, other.assays)
    assert_frame_equal(one.transitions, other.transitions)


def flat(library):
    """What every format holds, in an order that depends on none."""
    assays = library.assays.select("charge", "rt", "peptide", "proteins", "decoy", q="mz")
    transitions = library.transitions.select("mz", "intensity", "detecting", z="charge")
    return assays[library.transitions["assay"]].hstack(transitions).sort("q", "rt", "mz", "z")


def test_tsv(tmp_path):
    library = read(write_tsv(tmp_path, [ROWS[i] for i in (1, 2, 0, 3)]))
    assert (library.assays.schema, library.transitions.schema) == (ASSAY_SCHEMA, TRANSITION_SCHEMA)
    assert library.assays["id", "mz", "charge", "rt", "peptide", "proteins", "decoy"].rows() == [
        ("a", 500.25, 2, 12.5, "[Acetyl]-AM[Oxidation]C[Carbamidomethyl]K", ["P2", "P1"], False),
        ("b", 600.75, 3, -3, "PEPTIDER", ["DECOY_P1"], True),
    ]
    assert library.transitions["assay", "id", "mz", "charge", "intensity"].rows() == [
        (0, "a2", 400.5, 2, 20),
        (0, "a1", 300.5, 1, 10),
        (1, "b1", 350.5, 1, 30),
        (1, "b2", 450.5, 1, 40),
    ]


def test_defaults_and_fallbacks(tmp_path):
    header = f"{SHORT}|SpectraSTRetentionTime|FullPeptideName|Charge|ProteinName|CompoundName"
    rows = ["400|200|1||3887.5(57.3)|AM(UniMod:35)K/3|2|NA|", "179|89|1|5|9||-1||glucose"]
    library = read(write_tsv(tmp_path, rows, header))
    assert library.assays["id", "charge", "rt", "sequence", "proteins", "compound"].rows() == [
        ("AM(Oxidation)K_3", 3, 57.3, "AMK", [], None),
        ("glucose_-1", -1, 5, None, [], "glucose"),
    ]
    flags = library.transitions["id", "detecting", "identifying", "quantifying"]
    assert flags.rows() == [("1", True, False, True), ("2", True, False, True)]


@pytest.mark.parametrize("write", [write_tsv, write_traml, write_pqp])
def test_gzipped_under_any_name(tmp_path, write):
    path, packed = write(tmp_path), tmp_path / "library.dat"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(packed), read(path))


def test_as_a_spreadsheet_saves_it(tmp_path):
    text = write_tsv(tmp_path).read_text().replace("P2;P1", '"P2; P1"').replace("\t", ";")
    for number in (".25", ".75", ".5"):
        text = text.replace(number, number.replace(".", ","))
    path = tmp_path / "saved.csv"
    path.write_text(text.replace(";1\n", ";WAHR\n"), "utf-16", newline="\r\n")
    assert_same(read(path), read(write_tsv(tmp_path)))


@pytest.mark.parametrize("size", [1, 170, 260])
def test_pieces_change_nothing(tmp_path, monkeypatch, size):
    rows = [ROWS[0] + '|"two\nlines"', "", "# comment", *ROWS[1:]]
    path = write_tsv(tmp_path, rows, HEADER + "|Remark")
    whole = read(path)
    monkeypatch.setattr(table, "_PIECE_BYTES", size)
    assert_same(read(path), whole)
    assert "line 9: the transition ID 'b2'" in complaint(
        write_tsv(tmp_path, [*rows, ROWS[3]], HEADER + "|Remark")
    )


def test_all_problems_at_once(tmp_path):
    rows = [
        "a|1|500|300|1|5|AK|1|0",
        "a|1|500|inf|1|5|AK|1|0",
        "a|3|501|300|1|5|AK|1|0",
        "b|4|500|300|1||AK|0|0",
        "c|5|500|-3|1|5|AK|maybe|0",
        "c|6|500|300|1|5|GK|1|1",
        "d|7|500|300|1|5|A(what)K|1|0",
    ]
    header = f"TransitionGroupId|TransitionId|{SHORT}|ModifiedSequence|DetectingTransition|Decoy"
    message = complaint(write_tsv(tmp_path, rows, header))
    expected = [
        "line 3: 'inf' in the column 'ProductMz' is not a number",
        "line 3: the transition ID '1' was used before",
        "line 4: the assay 'a' has the precursor m/z 501.0, but 500.0",
        "line 5: the assay 'b' has no retention time",
        "line 5: the assay 'b' has no detecting transition",
        "line 6: the transition '5' has the m/z -3.0",
        "line 6: 'maybe' in the column 'DetectingTransition'",
        "line 6: the assay 'c' mixes target and decoy",
        "line 7: the assay 'c' has the peptide GK, but AK",
        "line 8: 'A(what)K' is no peptide, or has a modification",
    ]
    assert [problem for problem in expected if problem not in message] == []
    assert f"has {len(expected)} problems" in message


def test_a_faulty_cell_is_reported_once(tmp_path):
    path = write_tsv(tmp_path, [ROWS[0].replace("500.25", "500x"), *ROWS[1:]])
    assert complaint(path).startswith(f"{path}: line 2: '500x' in the column 'PrecursorMz'")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "is empty"),
        (SHORT, "no rows below the header"),
        ("PrecursorMz|ProdcutMz|iRT\n1|2|3", "'ProductMz' is missing. Did you mean 'ProdcutMz'"),
        (f"{SHORT}\n1|2|3|4", "line 2: nothing tells which assay"),
        (f"{SHORT}|Sequence|Charge\n1|2|3|4|AK|2.5", "line 2: '2.5' in the column 'Charge'"),
        ("<mzML/>", "not TraML"),
        ("<TraML/>", "holds no transitions"),
        ("SQLite format 3\0" + "x" * 200, "cannot be read as PQP"),
    ],
)
def test_unusable_files(tmp_path, text, expected):
    (tmp_path / "file").write_text(text.replace("|", "\t"))
    assert expected in complaint(tmp_path / "file")


def test_a_stated_kind_must_be_true(tmp_path):
    assert read_library(write_tsv(tmp_path), kind="tsv").assays.height == 2
    with pytest.raises(InputError, match="to be read as PQP, but it looks like a table"):
        read_library(write_tsv(tmp_path), kind="pqp")


def test_minutes(tmp_path):
    minutes = {"retention_time_interpretation": "minutes"}
    assert read(write_tsv(tmp_path), **minutes).assays["rt"].to_list() == [750, -180]
    with journal.recording() as said:
        assert read(write_pqp(tmp_path), **minutes).assays["rt"].to_list() == [12.5, -3]
    assert "only the times of a TSV" in said.warnings[0]


def test_group_labels(tmp_path):
    rows = [f"400|200|1|5|{peptide}|g" for peptide in ("AK", "AK(UniMod:259)", "GK")]
    path = write_tsv(tmp_path, rows, f"{SHORT}|ModifiedSequence|PeptideGroupLabel")
    assert read(path).assays["group_label"].to_list() == ["g", "g", "GK_"]
    assert read(path, override_group_label_check=True).assays["group_label"].to_list() == ["g"] * 3


def test_forced_modifications(tmp_path):
    rows = [f"400|200|1|5|AMK|{p}" for p in ("AM(new)K", "AM(K", "AMK", "AM(Oxidation)K")]
    path = write_tsv(tmp_path, rows, f"{SHORT}|Sequence|ModifiedSequence")
    assert "has 2 problems" in complaint(path)
    peptides = read(path, force_invalid_mods=True).assays["peptide"]
    assert peptides.to_list() == ["AMK", "AMK", "AMK", "AM[Oxidation]K"]


def test_traml(tmp_path):
    library = read(write_traml(tmp_path))
    columns = "id", "mz", "charge", "rt", "peptide", "proteins", "formula", "decoy"
    assert library.assays[columns].rows() == [
        ("p", 400, None, 120, "[Acetyl]-AM[Oxidation]K-[+3.2500]", ["P2", "P1"], None, True),
        ("c", 179, -1, 7, None, [], "C6H12O6", False),
    ]
    assert library.transitions["id", "mz", "intensity", "detecting", "identifying"].rows() == [
        ("1", 200, 5, True, False),
        ("3", 100, 7, False, True),
        ("2", 89, 6, True, False),
    ]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('compoundRef="c"', 'compoundRef="x"', "line 17: the transition '2' refers to no peptide"),
        ('compoundRef="c"', "", "line 17: the transition '2' refers to no peptide"),
        ('value="89"', 'value="NaN"', "line 17: the transition '2' has no fragment m/z"),
        ('value="6"', 'value="6,5"', "line 19: '6,5' is not a valid value for intensity"),
        ('location="4"', 'location="5"', "line 6: AMK has no location 5"),
        ('Compound id="c"', 'Compound id="p"', "line 10: the ID 'p' was used before"),
        ('Transition id="2"', "Transition", "line 17: a transition has no id"),
        ("</TraML>", "", "cut off"),
    ],
)
def test_faulty_traml(tmp_path, old, new, expected):
    assert expected in complaint(write_traml(tmp_path, TRAML.replace(old, new)))


def test_pqp_is_sorted_and_needs_no_optional_part(tmp_path):
    changes = """DROP TABLE GENE; DROP TABLE COMPOUND; DELETE FROM PEPTIDE_PROTEIN_MAPPING;
        ALTER TABLE TRANSITION DROP COLUMN ANNOTATION; UPDATE PRECURSOR SET CHARGE = '';
        UPDATE PRECURSOR SET PRECURSOR_MZ = 450 WHERE ID = 1;
        UPDATE TRANSITION SET PRODUCT_MZ = 0.1 + 0.2 WHERE ID = 1;"""
    library = read(write_pqp(tmp_path, changes))
    assert library.assays["id", "charge", "proteins"].rows() == [("1", None, []), ("0", None, [])]
    assert library.transitions["id"].to_list() == ["2", "3", "1", "0"]
    assert library.transitions["mz"][2] == 0.1 + 0.2


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("DROP TABLE TRANSITION", "the table TRANSITION is missing"),
        ("DELETE FROM PRECURSOR WHERE ID = 1", "the transition 2 is mapped to no precursor"),
        ("UPDATE TRANSITION SET PRODUCT_MZ = 'x' WHERE ID = 3", "'3' has no fragment m/z"),
        ("UPDATE TRANSITION SET DECOY = 'x' WHERE ID = 3", "TRANSITION.DECOY"),
        ("UPDATE PRECURSOR SET DECOY = 0", "the precursor 1 and its transitions"),
        ("INSERT INTO PRECURSOR_PEPTIDE_MAPPING VALUES (0, 1)", "mapped to several rows"),
    ],
)
def test_faulty_pqp(tmp_path, changes, expected):
    assert expected in complaint(write_pqp(tmp_path, changes))


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("spectral-libraries/openswath_transition_list.tsv", "TraML"),
        ("spectral-libraries/openswath_transition_list.tsv", "pqp"),
        # Not to PQP, where OpenMS 2.6 leaves out modifications that are given as masses.
        ("openms/swath/OpenSwathWorkflow_21_input.tsv", "TraML"),
        ("openms/swath/OpenSwathWorkflow_1_input.TraML", "tsv"),
        ("openms/swath/OpenSwathWorkflow_1_input.TraML", "pqp"),
    ],
)
def test_conversion_by_openms_changes_nothing(data, peer, tmp_path, name, suffix):
    converted = tmp_path / f"converted.{suffix}"
    command = [peer("TargetedFileConverter"), "-in", data / name, "-out", converted]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    assert_frame_equal(flat(read(converted)), flat(read(data / name)))


@pytest.mark.parametrize(
    "name", ["openswath_transition_list.pqp", "easypqp_library_targets.pqp", "diann_plasma.tsv"]
)
def test_same_transitions_as_pyopenms(data, oms, name):
    path, theirs = data / "spectral-libraries" / name, oms.TargetedExperiment()
    if path.suffix == ".pqp":
        oms.TransitionPQPFile().convertPQPToTargetedExperiment(str(path).encode(), theirs, False)
    else:
        kind = oms.FileType.TSV
        oms.TransitionTSVFile().convertTSVToTargetedExperiment(str(path).encode(), kind, theirs)
    library = read(path)
    owners = library.assays.select(owner="id", q="mz")[library.transitions["assay"]]
    assert library.transitions["id", "mz", "intensity"].hstack(owners).rows() == [
        pytest.approx(
            (
                one.getNativeID(),
                one.getProductMZ(),
                one.getLibraryIntensity(),
                one.getPeptideRef(),
                one.getPrecursorMZ(),
            )
        )
        for one in theirs.getTransitions()
    ]


def test_tsv_and_pqp_of_one_library_agree(data):
    stem = data / "spectral-libraries" / "openswath_transition_list"
    tsv, pqp = (read(stem.with_suffix(suffix)) for suffix in (".tsv", ".pqp"))
    assert_frame_equal(flat(tsv), flat(pqp))
    assert tsv.assays.filter(pl.col("id") == "EAALPPVS(Phospho)PLK_2")["gene"].item() == "EIF4G1"
