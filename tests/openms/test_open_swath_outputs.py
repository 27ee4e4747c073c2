"""What OpenSwathWorkflow writes for a generated run, and when it writes nothing."""

import hashlib
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from lxml import etree

from peptally.errors import EmptyResultError
from peptally.openms import run_tool
from peptally.simulate.dia.study import DiaPlan, write_dia_study
from swath_files import chromatograms_of, features_of, rows_of

PLAN = DiaPlan(runs=1, precursors=50, windows=4, lowest_mz=550, gradient=240, noise_peaks=200)
PICKER = "-Scoring:TransitionGroupPicker"
ALL = "-out_features f.featureXML -out_tsv f.tsv -out_osw f.osw -out_chrom c.mzML"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dia")
    write_dia_study(folder, PLAN)
    return folder


@pytest.fixture
def run(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(flags, library=study / "library.tsv"):
        files = ["-in", study / "A1.mzML", "-tr", library, "-tr_irt", study / "anchors.tsv"]
        fixed = "-test -rt_extraction_window 120 -min_upper_edge_dist 1"
        run_tool("OpenSwathWorkflow", [*f"{flags} {fixed}".split(), *map(str, files)])

    return call


@pytest.fixture
def library(study):
    return pl.read_csv(study / "library.tsv", separator="\t", infer_schema=False)


def saved(library):
    library.write_csv("edited.tsv", separator="\t")
    return Path("edited.tsv")


def test_the_bytes_do_not_depend_on_threads_or_batches(run, tmp_path):
    def digests(flags):
        run(f"{ALL} {flags}")
        return {
            path.name: hashlib.sha256(path.read_bytes()).digest() for path in tmp_path.iterdir()
        }

    first = digests("-threads 1 -batchSize 0")
    assert len(first) == 4
    assert digests("-threads 3 -batchSize 1") == first
    assert digests("-threads 2 -batchSize 7 -readOptions workingInMemory") == first


@pytest.mark.parametrize("flag", ["PeakPickerMRM:method crawdad", "PeakIntegrator:fit_EMG true"])
def test_other_ways_to_pick_and_integrate_agree_on_strong_peaks(run, flag):
    def best(flags):
        run(f"-out_tsv f.tsv -Scoring:stop_report_after_feature 1 {flags}")
        return pl.read_csv("f.tsv", separator="\t")["transition_group_id", "RT", "Intensity"]

    both = best("").top_k(15, by="Intensity").join(best(f"{PICKER}:{flag}"), "transition_group_id")
    assert (both["RT"] - both["RT_right"]).abs().median() < 1
    assert 0 < (both["Intensity_right"] / both["Intensity"] - 1).abs().median() < 0.05


def test_the_three_formats_hold_the_same_features(run, library):
    genes = library.with_columns(GeneName="g" + pl.col("TransitionGroupId"))
    run(f"{ALL} {PICKER}:compute_peak_quality", saved(genes))
    rows, features = rows_of(Path("f.tsv")), features_of("f.featureXML")
    assert len(rows) > 200
    for row, feature in zip(rows, features, strict=True):
        assert row["transition_group_id"] == feature["PeptideRef"] + "_run0"
        assert row["GeneName"] == "g" + feature["PeptideRef"]
        assert row["potentialOutlier"] == feature["potentialOutlier"]
        feature["Intensity"] = feature["intensity"]
        feature["var_ms1_isotope_corr"] = feature["var_ms1_isotope_correlation"]
        feature["xx_swath_prelim_score"] = feature["overallquality"]
        names = [name for name in row if isinstance(feature.get(name), float)]
        assert len(names) > 45
        assert [float(row[n]) for n in names] == pytest.approx([feature[n] for n in names], 1e-6)
        for level, prefix in ("MS2", "aggr_"), ("MS1", "aggr_prec_"):
            parts = [part for part in feature["parts"] if part["FeatureLevel"] == level]
            named = row["aggr_Fragment_Annotation" if level == "MS2" else "aggr_prec_Annotation"]
            assert named.split(";") == [part["native_id"] for part in parts]
            for column, name in ("Peak_Area", "intensity"), ("Peak_Apex", "peak_apex_int"):
                listed = list(map(float, row[prefix + column].split(";")))
                assert listed == pytest.approx([part[name] for part in parts], 1e-6)
    ids = [row["id"] for row in rows]
    assert ids == etree.parse("f.featureXML").xpath("featureList/feature/@id")
    with closing(sqlite3.connect("f.osw")) as database:
        assert ids == [f"f_{n}" for (n,) in database.execute("SELECT ID FROM FEATURE ORDER BY ID")]


def test_rows_go_by_window_then_assay_then_rank(run):
    run("-out_tsv f.tsv")
    table = pl.read_csv("f.tsv", separator="\t")
    assay, score = pl.col("transition_group_id").str.head(-5), pl.col("xx_swath_prelim_score")
    assert table.select((score.diff().over(assay) <= 0).all()).item()
    windows = table.group_by((assay < assay.shift()).fill_null(False).cum_sum().alias("window"))
    spans = windows.agg(low=pl.col("m/z").min(), high=pl.col("m/z").max()).sort("window")
    assert spans.height > 1
    assert (spans["high"][:-1] < spans["low"][1:]).all()


def test_the_extra_window_only_widens_the_chromatograms(run, oms):
    run("-out_tsv a.tsv -out_chrom a.mzML -chromatogram_encoding lossless")
    run("-out_tsv b.tsv -out_chrom b.mzML -extra_rt_extraction_window 40")
    assert Path("a.tsv").read_bytes() == Path("b.tsv").read_bytes()
    exact, wider = chromatograms_of(oms, "a.mzML"), chromatograms_of(oms, "b.mzML")
    assert max(np.ptp(time) for _, time, _ in wider.values()) == pytest.approx(160, abs=5)
    for name, (_, time, intensity) in exact.items():
        start = np.abs(wider[name][1] - time[0]).argmin()
        same = slice(start, start + len(time))
        np.testing.assert_allclose(wider[name][1][same], time, atol=0.0501)
        np.testing.assert_allclose(wider[name][2][same], intensity, 2e-4, 2e-4)
    for row in rows_of(Path("a.tsv")):
        total = sum(
            exact[n][2].sum(dtype=float) for n in row["aggr_Fragment_Annotation"].split(";")
        )
        assert total == pytest.approx(float(row["total_xic"]), 1e-6)


def test_widths_are_those_of_openms_even_without_signal(run, oms):
    run(
        "-out_tsv f.tsv -out_features f.featureXML"
        " -out_chrom c.mzML -chromatogram_encoding lossless"
    )
    traces, integrator, empty = chromatograms_of(oms, "c.mzML"), oms.PeakIntegrator(), 0
    for row, feature in zip(rows_of(Path("f.tsv")), features_of("f.featureXML"), strict=True):
        borders, widths = (feature["leftWidth"], feature["rightWidth"]), []
        for name in row["aggr_Fragment_Annotation"].split(";"):
            trace = oms.MSChromatogram()
            trace.set_peaks(traces[name][1:])
            peak = integrator.integratePeak(trace, *borders)
            shape = integrator.calculatePeakShapeMetrics(
                trace, *borders, peak.height, peak.apex_pos
            )
            widths.append(shape.width_at_50)
            empty += peak.height == 0
        assert list(map(float, row["rt_fwhm"].split(";"))) == pytest.approx(widths, 1e-5)
    assert empty > 10


def test_the_files_are_valid_and_indexed(run, oms):
    more = f"-Scoring:write_convex_hull {PICKER}:compute_peak_shape_metrics"
    run(f"{ALL} {more} -Debugging:irt_mzml i.mzML -Calibration:debug_mz_file mz.txt")
    schemas = Path(oms.__file__).parent / "share/OpenMS/SCHEMAS"
    for name, schema in (
        ("c.mzML", "mzML_idx_1_10"),
        ("i.mzML", "mzML_idx_1_10"),
        ("f.featureXML", "FeatureXML_1_9"),
    ):
        etree.XMLSchema(file=schemas / f"{schema}.xsd").assertValid(etree.parse(name))
    assert len(rows_of(Path("mz.txt"))) > 20

    text = Path("c.mzML").read_bytes()
    offsets = re.findall(rb'<offset idRef="(.*?)">(\d+)', text)
    assert len(offsets) == int(re.search(rb'<chromatogramList count="(\d+)', text)[1]) > 0
    assert all(text.startswith(b'<chromatogram id="%s"' % name, int(at)) for name, at in offsets)
    assert text.startswith(b"<indexList ", int(re.search(rb"<indexListOffset>(\d+)", text)[1]))
    before, mark, after = text.partition(b"<fileChecksum>")
    assert after.startswith(hashlib.sha1(before + mark).hexdigest().encode())

    part = etree.parse("f.featureXML").find(".//subordinate/feature")
    area = sum(float(point.get("y")) for point in part.iter("pt"))
    assert area == pytest.approx(float(part.findtext("intensity")), 1e-6)
    assert part.find("UserParam[@name='tailing_factor']") is not None


def test_users_text_stays_text(run, library, study, oms):
    odd = "=<é&{}>"
    texts = {name: odd + pl.col(name) for name in ("TransitionGroupId", "TransitionId")}
    spectra = shutil.copy(study / "A1.mzML", 'r"u&n.mzML')
    run(f"-in {spectra} {ALL}", saved(library.with_columns(**texts, GeneName=pl.lit("@a\tb"))))
    row, feature = rows_of(Path("f.tsv"))[0], features_of("f.featureXML")[0]
    assert feature["PeptideRef"].startswith(odd)
    assert row["transition_group_id"] == f"'{feature['PeptideRef']}_run0"
    assert row["aggr_Fragment_Annotation"].startswith(f"'{odd}")
    assert (row["GeneName"], row["filename"]) == ("'@a\tb", spectra)
    assert feature["parts"][0]["native_id"] in etree.parse("c.mzML").xpath("//*/@id")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-rt_extraction_window 0", "no spectrum lies within"),
        ("-mz_extraction_window 0", "every extracted chromatogram is zero"),
        ("-Scoring:stop_report_after_feature 0", "stop_report_after_feature is 0"),
    ],
)
def test_no_feature_is_an_error_that_leaves_old_results(run, tmp_path, flags, cause):
    Path("f.tsv").write_text("old")
    with pytest.raises(EmptyResultError, match=cause):
        run(f"{ALL} -out_qc qc.json {flags}")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f.tsv", "old")]
