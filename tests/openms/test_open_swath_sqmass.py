"""OpenSwathWorkflow reads and writes sqMass as OpenMS does."""

import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pytest

import peptally
from peptally.openms import run_tool
from swath_files import chromatograms_of, differences, features_of

FLAGS = (
    "-test -mz_extraction_window 0.05 -mz_extraction_window_unit Th -ms1_isotopes 0 "
    "-Scoring:TransitionGroupPicker:compute_peak_quality "
    "-Scoring:Scores:use_ms1_mi false -Scoring:Scores:use_mi_score false"
)


@pytest.fixture
def given(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: data / f"openms/swath/OpenSwathWorkflow_{name}"


def run(*arguments):
    run_tool("OpenSwathWorkflow", [*map(str, arguments), *FLAGS.split()])


def case_3(given, *more):
    assays = ["-tr", given("1_input.TraML"), "-rt_norm", given("1_input.trafoXML")]
    run(*more, "-in", given("1_input.mzML"), *assays)


def query(path, text):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(text).fetchall()


def convert(peer, source, target, *flags):
    cacher = peer("OpenSwathMzMLFileCacher")
    subprocess.run([cacher, "-in", source, "-out", target, *flags], check=True, capture_output=True)


@pytest.mark.parametrize("full_meta", ["true", "false"])
def test_a_lossless_conversion_gives_the_expected_features(full_meta, given, peer, tmp_path):
    flags = ["-lossy_compression", "false", "-full_meta", full_meta]
    convert(peer, given("1_input.mzML"), "run.sqMass", *flags)
    case_3(given, "-in", "run.sqMass", "-out_features", "f.featureXML")
    expected = features_of(given("3_output.featureXML"))
    assert not differences(features_of(tmp_path / "f.featureXML"), expected)


def test_a_lossy_conversion_gives_the_features_of_what_openms_reads_from_it(given, peer, tmp_path):
    convert(peer, given("1_input.mzML"), "run.sqMass")
    convert(peer, "run.sqMass", "back.mzML", "-lossy_compression", "false")
    case_3(given, "-in", "run.sqMass", "-out_features", "f.featureXML")
    case_3(given, "-in", "back.mzML", "-out_features", "back.featureXML")
    found = features_of(tmp_path / "f.featureXML")
    assert len(found) == len(features_of(given("3_output.featureXML")))
    assert not differences(found, features_of(tmp_path / "back.featureXML"))


@pytest.mark.parametrize(("encoding", "codes"), [("numpress", [5, 6]), ("lossless", [1, 1])])
def test_openms_loads_our_chromatograms(encoding, codes, given, oms, peer):
    for name in ("c.sqMass", "c.mzML"):
        case_3(given, "-out_osw", "f.osw", "-out_chrom", name, "-chromatogram_encoding", encoding)
    assert query("c.sqMass", "SELECT ID, FILENAME FROM RUN") == query("f.osw", "SELECT * FROM RUN")
    kinds = query("c.sqMass", "SELECT DISTINCT DATA_TYPE, COMPRESSION FROM DATA")
    assert kinds == [(2, codes[0]), (1, codes[1])]

    loaded = oms.MSExperiment()
    oms.SqMassFile().load("c.sqMass", loaded)
    oms.MzMLFile().store("pyopenms.mzML", loaded)
    convert(peer, "c.sqMass", "topp.mzML", "-lossy_compression", "false")
    twin, expected = (chromatograms_of(oms, p) for p in ("c.mzML", given("3_output.chrom.mzML")))
    for found in (chromatograms_of(oms, path) for path in ("pyopenms.mzML", "topp.mzML")):
        assert list(found) == list(expected)
        for name, (described, time, intensity) in found.items():
            assert described[1:] == expected[name][0][1:]  # sqMass has no chromatogram type
            np.testing.assert_array_equal(time, twin[name][1])
            np.testing.assert_array_equal(intensity, twin[name][2])
    assert peptally.read_chromatograms("c.sqMass").equals(peptally.read_chromatograms("c.mzML"))


def test_the_anchors_chromatograms(given):
    inputs = ["-in", given("21_input.mzML"), "-tr", given("21_input.tsv")]
    inputs += ["-tr_irt", given("21_input.irt.TraML"), "-out_osw", "f.osw"]
    for name in ("a.SQMASS", "a.mzML"):
        run(*inputs, "-Debugging:irt_mzml", name)
    assert query("a.SQMASS", "SELECT ID FROM RUN") == query("f.osw", "SELECT ID FROM RUN")
    assert peptally.read_chromatograms("a.SQMASS").equals(peptally.read_chromatograms("a.mzML"))
