"""OpenSwathWorkflow on runs with ion mobility."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from peptally.errors import PeptallyError
from peptally.io.spectra.mzml_writer import MobilityScans, Precursor, Scan, write_mzml
from peptally.openms import run_tool
from peptally.simulate.dia.study import DiaPlan, write_dia_study
from small_dia import write_small_run

PLAN = DiaPlan(
    runs=1,
    precursors=60,
    windows=3,
    lowest_mz=550,
    gradient=180,
    noise_peaks=100,
    pasef=True,
    library_mobility_error=0.002,
    mobility_offset=0.04,
    mobility_drift=0,
)
SCORES = "-Scoring:Scores:use_ion_mobility_scores"
WIDTHS = "-ion_mobility_window 0.06 -im_extraction_window_ms1 0.06"
GATED = f"-pasef -min_upper_edge_dist 1 {WIDTHS} {SCORES}"
CALIBRATED = f"{GATED} -irt_im_extraction_window 0.2"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_dia_study(tmp_path_factory.mktemp("pasef"), PLAN)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def best_groups(flags):
    fixed = "-out_tsv f.tsv -Scoring:stop_report_after_feature 1"
    run_tool("OpenSwathWorkflow", f"{flags} {fixed}".split())
    table = pl.read_csv("f.tsv", separator="\t")
    return table.with_columns(precursor=pl.col("transition_group_id").str.head(-5))


@pytest.fixture
def found(study):
    def call(flags):
        files = f"-in {study.runs[0]} -tr {study.library} -tr_irt {study.anchors}"
        groups = best_groups(f"{flags} {files} -rt_extraction_window 60")
        assert groups["precursor"].is_unique().all()
        known = groups.join(study.precursors, on="precursor")
        return known.filter(pl.col("RT").is_between("start", "end"))

    return call


@pytest.mark.parametrize("level", ["", "-Calibration:ms1_im_calibration"])
def test_calibration_centres_the_window_on_the_ions(found, study, level):
    calibrated = found(f"{CALIBRATED} {level} -Calibration:debug_im_file im.tsv")
    assert calibrated.height > 0.6 * study.precursors["present"].sum()
    assert abs(calibrated["delta_im_ms2"].median()) < 0.004
    assert abs(calibrated["im_delta_ms1"].median()) < 0.004
    pairs = pl.read_csv("im.tsv", separator="\t")
    true = 1 + PLAN.mobility_offset + PLAN.mobility_slope * (pairs["theo_im"] - 1)
    assert (pairs["im"] - true).abs().median() < 0.005
    assert pairs["mz"].is_between(550, PLAN.highest_mz).all() == bool(level)
    plain = found(f"{CALIBRATED} -Calibration:im_correction_function none")
    both = plain.join(calibrated, on="precursor")
    assert (both["Intensity"] / both["Intensity_right"]).median() < 0.4
    assert plain["delta_im_ms2"].median() < -0.015


def test_the_cache_gives_the_same_bytes(found):
    flags = f"{CALIBRATED} -mz_correction_function regression_delta_ppm -out_chrom c.mzML"
    for edges in ("openms", "once"):
        outputs = []
        for mode in ("normal", "cache -threads 2"):
            found(f"{flags} -edge_peaks {edges} -tempDirectory . -readOptions {mode}")
            outputs.append([Path(name).read_bytes() for name in ("f.tsv", "c.mzML")])
        assert outputs[0] == outputs[1]


def write_two_conformers(precursor=True):
    """Three fragments at the mobility 1.01, the first with a weaker stranger at 0.93."""
    spread = np.linspace(-0.012, 0.012, 9)
    ions = np.array([(400, 1.01, 3), (400, 0.93, 1), (500, 1.01, 2), (600, 1.01, 1)])

    def scan(level, time, ions, precursors=()):
        mz, mobility = np.repeat(ions[:, 0], 9), np.add.outer(ions[:, 1], spread).ravel()
        height = 1e3 * np.exp(-(((time - 30) / 6) ** 2))
        intensity = height * np.outer(ions[:, 2], np.exp(-((spread / 0.008) ** 2))).ravel()
        return Scan(
            level, time, mz, intensity, precursors, mobility=MobilityScans(mobility, 0.6, 1.6)
        )

    survey = np.array([(510 if precursor else 515, 1.01, 3), (510, 0.93, 1)])[::-1]
    scans = [
        each
        for time in np.arange(60.0)
        for each in (scan(1, time, survey), scan(2, time, ions, (Precursor(510, 10),)))
    ]
    write_mzml(Path("run.mzML"), scans, len(scans))
    rows = [f"a,510,{mz},{share},30,1.0" for mz, share in ((400, 3), (500, 2), (600, 1))]
    header = "TransitionGroupId,PrecursorMz,ProductMz,LibraryIntensity,iRT,PrecursorIonMobility"
    Path("library.csv").write_text("\n".join([header, *rows]))


def scored(flags):
    files = "-in run.mzML -tr library.csv -edge_peaks once -ms1_isotopes 0"
    return best_groups(f"{flags} {files} {SCORES}").row(0, named=True)


def test_windows_keep_a_stranger_out():
    write_two_conformers()
    narrow = scored("-ion_mobility_window 0.06 -im_extraction_window_ms1 0.06 -out_osw f.osw")
    wide = scored("")
    assert narrow["Intensity"] / wide["Intensity"] == pytest.approx(6 / 7)
    assert narrow["aggr_prec_Peak_Area"] / wide["aggr_prec_Peak_Area"] == pytest.approx(3 / 4)
    expected = {"im_drift_ms2": 1.01, "delta_im_ms2": -0.01, "im_drift_ms1": 1.01}
    expected |= {
        "var_im_delta_score": 0.01,
        "var_im_xcorr_shape": 1,
        "var_im_ms1_delta_score": 0.01,
    }
    assert {name: narrow[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    with closing(sqlite3.connect("f.osw")) as database:
        written = database.execute(
            "SELECT F.EXP_IM, B.DELTA_IM, A.EXP_IM, VAR_IM_DELTA_SCORE, VAR_IM_XCORR_SHAPE, "
            "VAR_IM_MS1_DELTA_SCORE FROM FEATURE F, FEATURE_MS1 A, FEATURE_MS2 B"
        ).fetchall()
    assert written == [pytest.approx(tuple(expected.values()), abs=1e-6)]
    assert wide["im_drift_ms2"] == pytest.approx((0.99 + 1.01 + 1.01) / 3)
    assert wide["im_drift_weighted_ms2"] == pytest.approx((6 * 1.01 + 0.93) / 7)
    assert wide["var_im_xcorr_shape"] < 0.99

    ignored = scored("-im_extraction_window_ms1 0.06 -use_ms1_ion_mobility false")
    assert ignored["aggr_prec_Peak_Area"] == wide["aggr_prec_Peak_Area"]
    assert scored("-Scoring:use_ms1_ion_mobility false")["im_drift_ms1"] == 0


@pytest.mark.parametrize("adding", ["", "-Scoring:spectrum_addition_method resample"])
def test_extra_drift_lets_the_stranger_into_the_scores_and_picking_takes_it_out(adding):
    write_two_conformers()
    flags = f"-ion_mobility_window 0.06 -Scoring:add_up_spectra 3 {adding}"
    narrow, wider = scored(flags), scored(f"{flags} -Scoring:im_extra_drift 1")
    assert wider["Intensity"] == narrow["Intensity"]
    assert wider["im_drift_ms1"] == pytest.approx(0.99)
    picked = scored(f"{flags} -Scoring:im_extra_drift 1 -Scoring:apply_im_peak_picking")
    for name in ("im_drift_ms2", "im_drift_ms1", "var_im_xcorr_shape"):
        assert picked[name] == pytest.approx(narrow[name])
        assert picked[name] != pytest.approx(wider[name])


def test_a_precursor_without_signal_has_no_mobility():
    write_two_conformers(precursor=False)
    names = ("im_drift_ms1", "var_im_ms1_delta_score")
    assert [scored("-ion_mobility_window 0.06")[name] for name in names] == [-1, 2]
    worst = scored("-ion_mobility_window 0.06 -Scoring:missing_mobility worst")
    assert [worst[name] for name in names] == [None, pytest.approx(0.03)]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (
            "-ion_mobility_window 0.06",
            "-ion_mobility_window: the MS2 peaks .* have no ion mobility",
        ),
        ("-im_extraction_window_ms1 0.06", "the MS1 peaks .* have no ion mobility"),
        (SCORES, "use_ion_mobility_scores: the MS2 peaks"),
        ("-pasef", "1 of 1 windows state no limits of ion mobility"),
    ],
)
def test_a_run_without_mobility_is_refused(tmp_path, flags, complaint):
    write_small_run(tmp_path, [(500, 540)])
    with pytest.raises(PeptallyError, match=complaint):
        best_groups(f"-in run.mzML -tr library.tsv {flags}")


@pytest.mark.parametrize(
    ("mobility", "complaint"),
    [(None, "pasef chooses windows by ion mobility"), (35.0, "in mobility 35–35, the windows")],
)
def test_pasef_needs_the_librarys_mobilities(found, study, mobility, complaint):
    library = pl.read_csv(study.library, separator="\t")
    library.with_columns(PrecursorIonMobility=mobility).write_csv("l.tsv", separator="\t")
    with pytest.raises(PeptallyError, match=complaint):
        found(f"{GATED} -tr l.tsv")
