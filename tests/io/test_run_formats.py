"""A format needs a reader and a row of the table, even if its runs are folders."""

import hashlib
import json
import sys
from dataclasses import replace
from types import SimpleNamespace

import polars as pl
import pytest

import peptally
from peptally.errors import VendorFileError
from peptally.io.spectra import NotSpectraError, mzml, open_run
from peptally.jobs.check.kinds import identify
from peptally.model.run_formats import RUN_FORMATS, RunFormat
from peptally.model.spectra import Spectra
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study


def read_folder(reading):
    for batch in mzml.read(replace(reading, path=reading.path / "peaks")):
        scans = batch.scans.with_columns(injection_time=pl.lit(22.0))
        yield Spectra(scans, batch.precursors, replace(batch.peaks, noise=batch.peaks.mz / 2))


@pytest.fixture
def folder_run(tmp_path, monkeypatch):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=300, proteins=60, noise_peaks=10))
    (folder := study.runs[0].with_suffix(".d")).mkdir()
    study.runs[0].rename(folder / "peaks")
    (folder / "head").write_text("FOLDER 1")
    reader = SimpleNamespace(read=read_folder)
    monkeypatch.setitem(sys.modules, "peptally.io.spectra.folder", reader)
    members = ("head", "peaks")
    RUN_FORMATS.append(
        RunFormat(
            name="Folder", extensions=("d",), reader="folder", sign=b"FOLDER", members=members
        )
    )
    yield folder, study.ids[0]
    RUN_FORMATS.pop()


def test_a_folder_is_checked_quantified_and_resumed(folder_run, tmp_path):
    folder, ids = folder_run

    def record():
        peptally.run_isobaric(folder, ids=ids, out=tmp_path / "out")
        found = json.loads((tmp_path / "out/run.json").read_text())
        return found["inputs"][0], sum(stage["computed"] for stage in found["stages"].values())

    assert identify(folder).summary.startswith("Folder, ")
    run, computed = record()
    content = (folder / "head").read_bytes() + (folder / "peaks").read_bytes()
    assert (run["sha256"], computed) == (hashlib.sha256(content).hexdigest(), 1)
    (folder / "log.txt").write_text("no member")
    assert record()[1] == 0
    (folder / "head").write_text("FOLDER 2")
    assert record()[1] == 1


def test_noise_stays_with_its_peaks(folder_run):
    batches = [batch.centroided() for batch in open_run(folder_run[0]).spectra()]
    peaks = Spectra.concatenate(batches).peaks.crop(120, 140)
    assert len(peaks.mz)
    assert (peaks.noise == peaks.mz / 2).all()


@pytest.mark.parametrize(("name", "kind"), [("a.wiff", VendorFileError), ("a", NotSpectraError)])
def test_what_is_no_run_has_a_type(tmp_path, name, kind):
    (tmp_path / name).write_text("other")
    with pytest.raises(kind):
        open_run(tmp_path / name)
