"""Generated diaPASEF runs, read back with pyopenms."""

from itertools import combinations, groupby
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from peptally.simulate.dia.study import DiaPlan, write_dia_study

PLAN = DiaPlan(
    pasef=True, precursors=300, windows=4, window_width=150, gradient=90, runs=2, noise_peaks=40
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_dia_study(tmp_path_factory.mktemp("pasef"), PLAN)


@pytest.fixture
def spectra(study, oms):
    experiment = oms.MSExperiment()
    oms.MzMLFile().load(str(study.runs[0]), experiment)
    return [
        SimpleNamespace(
            time=scan.getRT(),
            centre=scan.getPrecursors()[0].getMZ() if scan.getMSLevel() == 2 else None,
            lower=scan.getMetaValue("ion mobility lower limit"),
            upper=scan.getMetaValue("ion mobility upper limit"),
            mz=scan.get_peaks()[0],
            intensity=scan.get_peaks()[1],
            mobility=np.array(scan.getFloatDataArrays()[0].get_data()),
        )
        for scan in experiment
    ]


def test_windows_come_in_two_mobility_ranges_and_share_frames(spectra):
    windows = sorted({(s.centre, s.lower, s.upper) for s in spectra if s.centre})
    assert len(windows) == 2 * PLAN.windows
    for below, above in zip(windows[::2], windows[1::2], strict=True):
        assert below[0] == above[0]
        assert below[1] < above[1] < below[2] < above[2]
    frames = [list(frame) for _, frame in groupby(spectra, lambda s: s.time)]
    pairs = [pair for frame in frames for pair in combinations(frame, 2)]
    assert pairs
    assert all(first.lower > second.upper for first, second in pairs)
    for s in spectra:
        assert s.lower - 1e-6 < s.mobility.min() <= s.mobility.max() < s.upper + 1e-6


def test_fragments_spread_around_the_true_mobility(study, spectra):
    library = pl.read_csv(study.library, separator="\t")
    for truth in study.precursors.filter(run="A1").top_k(10, by="height").iter_rows(named=True):
        mz = library.filter(TransitionGroupId=truth["precursor"])["ProductMz"].to_numpy()[:, None]
        isolating = [s for s in spectra if s.centre and abs(s.centre - truth["mz"]) < 75]
        # Where two ranges overlap, one of them cuts the peak short.
        best = max(
            isolating, key=lambda s: min(s.upper - truth["mobility"], truth["mobility"] - s.lower)
        )
        points = [
            (s.mobility[own], s.intensity[own])
            for s in isolating
            if s.lower == best.lower and truth["start"] < s.time < truth["end"]
            for own in [(abs(s.mz / mz - 1) < 20e-6).any(axis=0)]
        ]
        mobility, intensity = map(np.concatenate, zip(*points, strict=True))
        near = abs(mobility - truth["mobility"]) < 0.06
        assert intensity[near].sum() > 0.7 * intensity.sum()
        assert len(np.unique(mobility[near])) > 20
        mean = np.average(mobility[near], weights=intensity[near])
        assert mean == pytest.approx(truth["mobility"], abs=0.008)


def test_each_run_has_its_own_line_to_the_library(study):
    library = pl.read_csv(study.library, separator="\t").unique("TransitionGroupId")
    both = study.precursors.join(library, left_on="precursor", right_on="TransitionGroupId")
    offsets = []
    for run in both.partition_by("run"):
        stated, true = run["PrecursorIonMobility"].to_numpy() - 1, run["mobility"].to_numpy() - 1
        slope, offset = np.polyfit(stated, true, 1)
        assert slope == pytest.approx(PLAN.mobility_slope, abs=0.035)
        assert offset == pytest.approx(PLAN.mobility_offset, abs=0.018)
        error = np.std(true - slope * stated)
        assert error == pytest.approx(PLAN.library_mobility_error, rel=0.3)
        offsets.append(offset)
    assert abs(offsets[0] - offsets[1]) > 0.001
