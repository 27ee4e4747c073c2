"""OpenSwathWorkflow gives the results of OpenMS's own test cases."""

import json
import sqlite3
import subprocess
from contextlib import closing

import pytest
from lxml import etree

from peptally.errors import PeptallyError
from peptally.openms import run_tool
from swath_files import assert_same_chromatograms, chromatograms_of, differences, features_of

TH = "-test -mz_extraction_window 0.05 -mz_extraction_window_unit Th"
BASE = f"{TH} -ms1_isotopes 0 -Scoring:TransitionGroupPicker:compute_peak_quality"
NO_MS1_MI, NO_MS2_MI = "-Scoring:Scores:use_ms1_mi false", "-Scoring:Scores:use_mi_score false"
NO_MI = f"{NO_MS1_MI} {NO_MS2_MI}"
ONE = "-in @1_input.mzML -tr @1_input.TraML -rt_norm @1_input.trafoXML"
MOBILITY = "-readOptions workingInMemory -Scoring:Scores:use_ion_mobility_scores"
CASES = {
    1: f"{ONE} -enable_ms1 false {BASE} {NO_MI}",
    2: "-in @2_input.mzXML -tr @2_input.TraML -rt_norm @2_input.trafoXML -enable_ms1 false "
    f"{BASE} {NO_MI}",
    3: f"{ONE} {BASE} {NO_MI}",
    15: f"-in @15_input.mzML {ONE} -Scoring:TransitionGroupPicker:use_precursors -ms1_isotopes 2 "
    f"{TH} {NO_MI}",
    17: f"-in @17_input.mzML -tr @17_input.tsv {MOBILITY} -ion_mobility_window 0.05 "
    f"-use_ms1_ion_mobility false {BASE} {NO_MI}",
    18: f"{ONE} {BASE} {NO_MS2_MI}",
    19: f"{ONE} {BASE} {NO_MS1_MI}",
    21: "-in @21_input.mzML -tr @21_input.tsv -tr_irt @21_input.irt.TraML "
    f"-RTNormalization:lowess:span 0.6666666667 -Scoring:Scores:use_total_mi_score "
    f"{NO_MS1_MI} {BASE}",
    23: f"-in @23_input.mzML -tr @23_input.tsv {MOBILITY} -ion_mobility_window 0.1 -pasef "
    f"{BASE} {NO_MI}",
}


@pytest.fixture
def given(data):
    return lambda name: data / f"openms/swath/OpenSwathWorkflow_{name}"


@pytest.fixture
def run(given, tmp_path, monkeypatch):
    """Runs a case in an empty folder, after any further arguments, which so outrank its own."""
    monkeypatch.chdir(tmp_path)

    def call(case, *more):
        words = [str(given(w[1:])) if w[0] == "@" else w for w in CASES[case].split()]
        run_tool("OpenSwathWorkflow", [*map(str, more), *words])

    return call


def mend_total_mi(feature):
    """A feature's total_mi is the mean of its fragments'. The expected file breaks that rule once,
    with 6.38766 where the rule, and OpenMS 2.6 on the same input, give 6.32366."""
    *others, last = feature["parts"][:4]
    assert last["total_mi"] == pytest.approx(6.38766, abs=1e-5)
    last["total_mi"] = 4 * feature["total_mi"] - sum(part["total_mi"] for part in others)


@pytest.mark.parametrize("case", CASES)
def test_features(case, run, given, tmp_path, oms):
    run(case, "-out_features", "f.featureXML")
    expected = features_of(given(f"{case}_output.featureXML"))
    if case == 21:
        mend_total_mi(next(each for each in expected if each["PeptideRef"] == "20"))
    problems = differences(features_of(tmp_path / "f.featureXML"), expected)
    assert not problems, "\n".join(problems)
    loaded = oms.FeatureMap()
    oms.FeatureXMLFile().load("f.featureXML", loaded)
    assert len({feature.getUniqueId() for feature in loaded}) == len(expected)


@pytest.mark.parametrize("case", [1, 2, 3, 15])
def test_chromatograms(case, run, given, oms):
    run(case, "-out_tsv", "f.tsv", "-out_chrom", "c.mzML")
    expected = chromatograms_of(oms, given(f"{case}_output.chrom.mzML"))
    if case == 15:
        # For a peptide without transitions, and so without an m/z, OpenMS writes zeros at m/z 0.
        described, _, intensity = expected.pop("PEPTIDEA_Extra_Precursor_i0")
        assert described[1] == 0
        assert not intensity.any()
    assert_same_chromatograms(chromatograms_of(oms, "c.mzML"), expected)


@pytest.mark.parametrize("case", [17, 23])
def test_chromatograms_within_a_mobility_window(case, run, given, oms):
    run(case, "-out_tsv", "f.tsv", "-out_chrom", "c.mzML", "-chromatogram_encoding", "lossless")
    expected = chromatograms_of(oms, given(f"{case}_output.chrom.mzML"))
    assert_same_chromatograms(chromatograms_of(oms, "c.mzML"), expected)


@pytest.mark.parametrize("mode", ["cache", "cacheWorkingInMemory"])
def test_a_run_that_is_kept_on_disk(mode, run, given, tmp_path, oms):
    (folder := tmp_path / "cache").mkdir()
    outputs = ("-out_features", "f.featureXML", "-out_chrom", "c.mzML")
    run(3, "-readOptions", mode, "-tempDirectory", folder, *outputs)
    expected = features_of(given("3_output.featureXML"))
    assert differences(features_of(tmp_path / "f.featureXML"), expected) == []
    traces = chromatograms_of(oms, given("3_output.chrom.mzML"))
    assert_same_chromatograms(chromatograms_of(oms, "c.mzML"), traces)
    assert list(folder.iterdir()) == []


def test_charges_in_ms1(run, given, tmp_path):
    run(1, "-out_tsv", "f.tsv", "-out_qc", "qc.json")
    expected = json.loads(given("1_output.json").read_text())
    assert json.loads((tmp_path / "qc.json").read_text()) == expected


def test_the_fitted_time_scale(run, given, tmp_path):
    def numbers(path):
        fit = etree.parse(path).find("Transformation")
        params = {each.get("name"): each.get("value") for each in fit.findall("Param")}
        pairs = [each.get(end) for each in fit.iter("Pair") for end in ("from", "to")]
        assert fit.get("name") == "linear"
        return list(map(float, [params["slope"], params["intercept"], *pairs]))

    run(21, "-out_tsv", "f.tsv", "-Debugging:irt_trafo", "t.trafoXML")
    expected = numbers(given("21_output.trafoXML"))
    assert numbers(tmp_path / "t.trafoXML") == pytest.approx(expected, 1e-4, 1e-4)


def test_a_windows_file(run, given, data, tmp_path, oms):
    windows = data / "openms/swath/swath_windows.txt"
    run(3, "-swath_windows_file", windows, "-out_features", "f.featureXML", "-out_chrom", "c.mzML")
    expected = features_of(given("3_output.featureXML"))
    assert differences(features_of(tmp_path / "f.featureXML"), expected) == []
    traces = chromatograms_of(oms, given("3_output.chrom.mzML"))
    assert_same_chromatograms(chromatograms_of(oms, "c.mzML"), traces)


def test_forced_windows_lose_the_assay_in_their_gap(run, given, data, tmp_path):
    windows = data / "openms/swath/swath_windows_overlap.txt"
    run(3, "-swath_windows_file", windows, "-force", "-out_features", "f.featureXML")
    expected = [f for f in features_of(given("3_output.featureXML")) if not 460 < f["m/z"] < 474]
    assert len(expected) == 5
    assert differences(features_of(tmp_path / "f.featureXML"), expected) == []


@pytest.mark.parametrize("name", ["swath_windows_overlap.txt", "swath_windows_tooshort.txt"])
def test_a_windows_file_that_does_not_fit(name, run, data, tmp_path):
    with pytest.raises(PeptallyError, match="window"):
        run(3, "-swath_windows_file", data / "openms/swath" / name, "-out_tsv", "f.tsv")
    assert list(tmp_path.iterdir()) == []


def test_a_pqp_library_and_osw_output(run, given, peer, oms):
    convert = [peer("TargetedFileConverter"), "-in", given("1_input.TraML"), "-out", "l.pqp"]
    subprocess.run(convert, check=True, capture_output=True, timeout=60)
    run(3, "-tr", "l.pqp", "-out_osw", "f.osw", "-out_chrom", "c.mzML")
    expected = chromatograms_of(oms, given("13_output.chrom.mzML"))
    assert_same_chromatograms(chromatograms_of(oms, "c.mzML"), expected)
    with closing(sqlite3.connect("f.osw")) as database:
        rows = database.execute(
            "SELECT TRAML_ID, EXP_RT, AREA_INTENSITY, VAR_MANHATTAN_SCORE FROM FEATURE "
            "JOIN FEATURE_MS2 ON FEATURE_ID = FEATURE.ID "
            "JOIN PRECURSOR ON PRECURSOR_ID = PRECURSOR.ID ORDER BY TRAML_ID"
        ).fetchall()
    features = sorted(features_of(given("3_output.featureXML")), key=lambda f: f["PeptideRef"])
    names = ("RT", "intensity", "var_manhatt_score")
    assert rows == [
        (f["PeptideRef"], *(pytest.approx(f[n], 1e-4) for n in names)) for f in features
    ]
