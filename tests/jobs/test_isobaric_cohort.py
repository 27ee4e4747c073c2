"""A cohort's PSMs lie on disk and are taken in batches, which must not show in the results."""

import pickle
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import peptally
from peptally.io.results.ions import read_ions
from peptally.io.results.spill import Spill
from peptally.io.results.spilled_ions import SpilledIons, SpilledRun
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

TABLES = ("psms.tsv", "peptides.tsv", "proteins.tsv", "results.mzTab", "msstats_tmt.csv")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    plan = IsobaricPlan(
        plexes=2, fractions=2, scans=500, proteins=60, bridge_channel="126", detection_limit=2500
    )
    write_isobaric_study(folder, plan)
    runs, ids = (sorted(folder.glob(pattern)) for pattern in ("*.mzML", "*.idXML"))
    given = {"ids": ids, "design": folder / "design.tsv", "fasta": folder / "proteins.fasta"}
    return lambda out: peptally.run_isobaric(runs, out=out, **given)


@pytest.fixture(scope="module")
def whole(run, tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"))


def assert_same_tables(one, other):
    for name in TABLES:
        assert (one / name).read_bytes() == (other / name).read_bytes(), name


def test_disk_and_batches_do_not_show(run, whole, tmp_path, monkeypatch):
    monkeypatch.setattr("peptally.io.results.spill._BYTES_HELD", 0)
    monkeypatch.setattr("peptally.model.ions._BATCH", 170)
    monkeypatch.setattr("peptally.io.exports.mztab_writer._CELLS_PER_SLICE", 10_000)
    results = run(tmp_path / "gone")
    assert_same_tables(results.folder, whole.folder)
    shutil.rmtree(results.folder)
    written = pl.read_csv(whole.folder / "psms.tsv", separator="\t", schema=whole.psms.schema)
    assert_frame_equal(pickle.loads(pickle.dumps(results)).psms, written)
    assert results.psms is results.psms


def test_plexes_give_the_same_together_as_one_by_one(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("peptally.quantify.reporter_features._plexes", lambda design: [design])
    assert_same_tables(peptally.run_quantify(whole.folder, out=tmp_path).folder, whole.folder)


def test_a_run_without_any_best_psm_keeps_its_id_format(tmp_path):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=500, proteins=60))
    run, ids = study.runs[0], study.ids[0]
    twin = shutil.copy(run, run.with_stem("twin"))
    ids.with_stem("twin").write_text(ids.read_text().replace(run.stem, "twin"))
    peptally.run_isobaric([run, twin], ids=[ids, ids.with_stem("twin")], out=tmp_path / "out")
    lines = (tmp_path / "out/results.mzTab").read_text().splitlines()
    formats = [line.split("\t")[2] for line in lines if "-id_format" in line]
    assert formats == ["[MS, MS:1000768, Thermo nativeID format, ]"] * 2


@pytest.mark.parametrize("rows", [[], [0], [9, 10, 11], [3, 1500], range(5, 1900)])
def test_spilled_rows_are_those_that_were_put_away(whole, rows):
    ions, spill, rows = read_ions(whole.folder / "ions.parquet"), Spill(), np.array(rows, int)
    parts = np.split(np.arange(ions.measurements.height), [10, 700])
    spilled = SpilledIons([SpilledRun.of(ions.take(part), spill) for part in parts])
    found, expected = spilled.take(rows), ions.take(rows)
    assert_frame_equal(found.measurements, expected.measurements)
    assert_frame_equal(spilled.select(["rt", "run"], rows), expected.measurements["rt", "run"])
    np.testing.assert_array_equal(found.abundance, expected.abundance)
    np.testing.assert_array_equal(found.reason, expected.reason)
