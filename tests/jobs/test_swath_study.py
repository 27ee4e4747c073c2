"""What a cohort needs, tried on a small study: tables kept on disk, blocks, and samples."""

import pickle
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import peptally
from peptally.errors import InputError
from peptally.simulate.dia.study import DiaPlan, write_dia_study

PLAN = DiaPlan(
    precursors=600, windows=4, lowest_mz=550, gradient=200, noise_peaks=100, replicates=2
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    study = write_dia_study(tmp_path_factory.mktemp("study"), PLAN)
    return lambda out=None: peptally.run_swath(
        study.runs, library=study.library, design=study.design, out=out
    )


@pytest.fixture(scope="module")
def whole(run, tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"))


def test_disk_and_blocks_do_not_show(run, whole, tmp_path, monkeypatch):
    monkeypatch.setattr("peptally.io.results.spill._BYTES_HELD", 0)
    monkeypatch.setattr("peptally.jobs.dia.study._PEAKS_IN_A_BLOCK", 500)
    monkeypatch.setattr("peptally.experiments.dia.quantities._PEAKS_AT_ONCE", 70)
    run(tmp_path)
    for name in ("precursors.tsv", "proteins.tsv", "msstats.csv", "ions.parquet"):
        assert (tmp_path / name).read_bytes() == (whole.folder / name).read_bytes()


def test_the_noise_of_a_sample_of_precursors_serves_for_all(run, whole, monkeypatch):
    monkeypatch.setattr("peptally.jobs.dia.study._PEAKS_FOR_NOISE", 1500)
    change = np.abs(run().precursors["abundance"] / whole.precursors["abundance"] - 1)
    # Caps move a little, and now and then a fragment at the limit is chosen otherwise.
    assert change.max() > 0
    assert change.quantile(0.9) < 0.01


def test_the_precursors_outlive_their_folder(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("peptally.io.results.spill._BYTES_HELD", 0)
    results = peptally.run_quantify(whole.folder, out=tmp_path / "gone")
    shutil.rmtree(results.folder)
    schema = whole.precursors.schema
    written = pl.read_csv(whole.folder / "precursors.tsv", separator="\t", schema=schema)
    assert_frame_equal(pickle.loads(pickle.dumps(results)).precursors, written)
    assert results.precursors is results.precursors


def test_runs_that_were_mixed_up_in_the_ions_are_refused(whole, tmp_path):
    path = shutil.copytree(whole.folder, tmp_path / "edited") / "ions.parquet"
    metadata = {"peptally.score": pl.read_parquet_metadata(path)["peptally.score"]}
    pl.read_parquet(path).sort("peptide").write_parquet(path, metadata=metadata)
    with pytest.raises(InputError, match="not as peptally wrote it"):
        peptally.run_quantify(path.parent)
