"""PyProphet scores what OpenSwathWorkflow writes, and accepts what is really in the run."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

from peptally.simulate.dia.study import DiaPlan, write_dia_study

PLAN = DiaPlan(runs=1, precursors=500, windows=6, lowest_mz=550, gradient=240, noise_peaks=200)
WORKFLOW = [Path(sys.executable).with_name("peptally"), "OpenSwathWorkflow"]
ACCEPTED_IN_OSW = """
    SELECT PRECURSOR.TRAML_ID, EXP_RT FROM SCORE_MS2
    JOIN FEATURE ON FEATURE.ID = FEATURE_ID JOIN PRECURSOR ON PRECURSOR.ID = PRECURSOR_ID
    WHERE RANK = 1 AND QVALUE <= 0.01 AND NOT DECOY
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_dia_study(tmp_path_factory.mktemp("study"), PLAN)


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr


def search(study, library, flag, out):
    inputs = ["-in", study.runs[0], "-tr", library, "-tr_irt", study.anchors]
    windows = ["-rt_extraction_window", "100", "-mz_extraction_window", "30"]
    run(*WORKFLOW, *inputs, *windows, "-min_upper_edge_dist", "1", flag, out)


def assert_mostly_true(accepted, study):
    """A precursor that is absent, or further from its apex than a peak is wide, is false."""
    found = accepted.join(study.precursors, on="precursor", validate="1:1")
    assert len(found) == len(accepted)
    true = found.filter((pl.col("rt") - pl.col("apex")).abs() < PLAN.peak_width)
    assert len(true) > 0.75 * study.precursors["present"].sum()
    assert len(true) > 0.93 * len(found)


def test_scores_our_tsv(pyprophet, study, tmp_path):
    search(study, study.library, "-out_tsv", tmp_path / "run.tsv")
    pyprophet("score", "--in", "run.tsv", "--group_id", "transition_group_id", cwd=tmp_path)
    scored = pl.read_csv(tmp_path / "run_scored.tsv", separator="\t", infer_schema_length=None)
    accepted = scored.filter(pl.col("q_value") <= 0.01, peak_group_rank=1, decoy=0).select(
        precursor=pl.col("transition_group_id").str.strip_suffix("_run0"), rt="RT"
    )
    assert_mostly_true(accepted, study)


@pytest.mark.parametrize("library_format", ["tsv", "pqp"])
def test_scores_our_osw(pyprophet, peer, study, tmp_path, library_format):
    library = study.library
    if library_format == "pqp":
        library = tmp_path / "library.pqp"
        run(peer("TargetedFileConverter"), "-in", study.library, "-out", library)
    search(study, library, "-out_osw", tmp_path / "run.osw")
    pyprophet("score", "--in", "run.osw", "--level", "ms1ms2", cwd=tmp_path)
    with closing(sqlite3.connect(tmp_path / "run.osw")) as database:
        rows = database.execute(ACCEPTED_IN_OSW).fetchall()
    assert_mostly_true(pl.DataFrame(rows, schema=["precursor", "rt"], orient="row"), study)
