"""Linking, purity and centroiding, on runs small enough to work out by hand."""

import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.chem.kits import KITS
from peptally.experiments.isobaric import purity
from peptally.experiments.isobaric.reporters import extract_reporters
from peptally.experiments.isobaric.settings import ExtractionSettings
from peptally.io.spectra import mzml_records
from peptally.jobs.isobaric.reporter_scans import read_reporter_scans
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study
from spectra_files import mzml, precursor, spectrum

REPORTER = {126.1277: 10.0}


def read(path, **settings):
    return read_reporter_scans(path, None, ExtractionSettings(**settings))


@pytest.fixture
def scans(tmp_path):
    return lambda *spectra, **settings: read(mzml(tmp_path / "r.mzML", spectra), **settings).scans


def test_purity_is_interpolated_within_one_voltage(scans):
    run = (
        spectrum(1, 1, {500.0: 60, 500.5017: 20, 500.8: 20}, faims=-45),
        spectrum(2, 1, {500.0: 1, 500.8: 99}, faims=-65),
        spectrum(3, 2, REPORTER, [precursor(500.0)], faims=-45),
        spectrum(4, 1, {500.0: 1, 500.8: 99}, faims=-65),
        spectrum(9, 1, {500.0: 40, 500.8: 60}, faims=-45),
    )
    assert scans(*run)["parent"][2] == 0
    assert scans(*run)["purity"][2] == pytest.approx(0.8 + (0.4 - 0.8) * 2 / 8)
    assert scans(*run, purity_interpolation=False)["purity"][2] == pytest.approx(0.8)


def test_ms3_finds_its_ms2(scans):
    ms2 = [spectrum(n, 2, {700.0: 3, 700.4: 1}, [precursor(400.0 + n, 1)]) for n in (2, 3, 4)]
    notch = precursor(700.0, charge=None)
    with journal.recording() as said:
        table = scans(
            spectrum(1, 1, {402.0: 1}),
            *ms2,
            spectrum(5, 1, {402.0: 1}),
            spectrum(6, 3, REPORTER, [precursor(700.0, 2, charge=None), precursor(402.0, 5)]),
            spectrum(7, 3, REPORTER, [notch, precursor(403.0)]),
            spectrum(8, 3, REPORTER, [precursor(700.0, 77)]),
            spectrum(9, 3, REPORTER, [notch]),
        )
    # By reference; by the repeated precursor; none, as its MS2 is not in the file; by order.
    assert table["parent"][5:].to_list() == [1, 2, None, 3]
    assert table["purity"][5:].to_list() == [0.75, 0.75, None, 0.75]
    dangling, guessed = said.warnings
    assert "1 spectra refer to a parent that is not in the file" in dangling
    assert "1 MS3 scans do not say" in guessed


def test_a_negative_window_gives_no_purity_and_one_warning(scans):
    fragments = [spectrum(n, 2, REPORTER, [precursor(500.0, 1, offset=-0.5)]) for n in (2, 3)]
    with journal.recording() as said:
        assert scans(spectrum(1, 1, {500.0: 1}), *fragments)["purity"].count() == 0
    assert len(said.warnings) == 1


def test_the_eleventh_precursor_is_no_notch(data):
    run = read(data / "tmtpro-faims-sps/tmt18test.mzML.gz")
    assert run.scans["parent"].to_list() == [None, 0, 1]
    assert (extract_reporters(run, np.array([2]), KITS["tmt16plex"], 0.003).intensity > 0).all()


@pytest.mark.parametrize("level", [2, 3])
def test_batches_change_nothing_and_purity_is_true(tmp_path, monkeypatch, level):
    plan = IsobaricPlan(scans=300, ms_level=level, faims_voltages=(-40, -60), coisolation=0.3)
    study = write_isobaric_study(tmp_path, plan)
    whole = read(study.runs[0]).scans
    monkeypatch.setattr(mzml_records, "BATCH_BYTES", 150_000)
    monkeypatch.setattr(purity, "_HELD_PEAKS", 10_000)
    assert read(study.runs[0]).scans.equals(whole)
    own = read(study.runs[0], purity_interpolation=False).scans.select("purity", spectrum="id")
    both = study.psms.join(own, on="spectrum")
    assert both.select((pl.col("purity") - pl.col("purity_right")).abs().median()).item() < 0.01


def test_profile_reporters_are_centroided(data):
    run = read(data / "itraq4-profile/iTRAQ_Data.mzML.gz")
    rows = run.scans.filter(pl.col("id").str.contains("scan=15[25]$"))["index"]
    highest_points = [[2459, 10073, 4130, 10851], [21889, 39572, 24563, 43346]]
    ratio = extract_reporters(run, rows, KITS["itraq4plex"], 0.003).intensity / highest_points
    # The apex lies between the sampled points, and so a little above the highest.
    assert ((ratio >= 1) & (ratio < 1.08)).all()


def test_centroids_flagged_as_profile_and_unsorted_peaks_survive(tmp_path):
    kit = KITS["tmt10plex"]
    peaks = dict(zip(kit.mz[::-1], range(10, 0, -1), strict=True))
    run = read(mzml(tmp_path / "r.mzML", [spectrum(1, 2, peaks, profile=True)]))
    assert extract_reporters(run, np.array([0]), kit, 0.002).intensity.tolist() == [[*range(1, 11)]]
