import numpy as np
import pytest

from anchor_runs import write_windows
from peptally import journal
from peptally.errors import InputError
from peptally.io.spectra.mzml_writer import Precursor, Scan, write_mzml
from peptally.openms.swath.calibration.settings import WindowSettings
from peptally.openms.swath.inputs import load_run

LOW, HIGH = (412.5, 12.5), (437.5, 12.5)


def load(*paths, split=False, limits=None, force=False, with_ms1=True, **settings):
    return load_run(paths, split, limits, WindowSettings(**settings), force, with_ms1)


def contents(run):
    """Each map is marked by the intensity of its peak at 200, which is stored out of order."""
    return [spectra.integrate([[0, 200, 1]])[0][0] for spectra in run.maps]


@pytest.mark.parametrize("name", ["1_input.mzML", "2_input.mzXML"])
def test_windows_equal_those_of_the_windows_file(data, name):
    folder = data / "openms/swath"
    run = load(folder / f"OpenSwathWorkflow_{name}")
    expected = np.loadtxt(folder / "swath_windows.txt", skiprows=1)
    assert run.windows.select("lower", "upper").to_numpy().tolist() == expected.tolist()
    assert [len(spectra.times()) for spectra in [run.ms1, *run.maps]] == [19] * 6


def test_faulty_windows_files(data):
    folder = data / "openms/swath"
    run, overlap = folder / "OpenSwathWorkflow_1_input.mzML", folder / "swath_windows_overlap.txt"
    with pytest.raises(InputError, match=r"(?s)line 3: 424–450 .* 425–450.*force"):
        load(run, limits=overlap)
    assert load(run, limits=overlap, force=True).windows.row(2)[:3] == (449, 460, 462.5)
    with pytest.raises(InputError, match="lists 4 windows, but the run has 5"):
        load(run, limits=folder / "swath_windows_tooshort.txt", force=True)


def test_windows_keep_their_first_order_whatever_the_cycle(tmp_path):
    path = write_windows(tmp_path / "a.mzML", [None, HIGH, LOW, None, LOW, (437.5000004, 12.5)])
    run = load(path, with_ms1=False)
    assert run.windows[:, :3].rows() == [(425, 450, 437.5), (400, 425, 412.5)]
    assert contents(run) == [437.5, 412.5]
    assert run.ms1 is None


def test_sorting_moves_the_maps_with_their_windows(tmp_path):
    path, limits = write_windows(tmp_path / "a.mzML", [HIGH, LOW]), tmp_path / "windows.txt"
    limits.write_text("401 425\n425 449\n")
    with pytest.raises(InputError, match="sort_swath_maps"):
        load(path, limits=limits)
    run = load(path, limits=limits, sort_swath_maps=True)
    assert run.windows[:, :3].rows() == [(401, 425, 412.5), (425, 449, 437.5)]
    assert contents(run) == [412.5, 437.5]


def test_gaps_and_overlaps(tmp_path):
    overlap = write_windows(tmp_path / "a.mzML", [(413, 13), (438, 13), (463, 13)])
    gap = write_windows(tmp_path / "b.mzML", [LOW, (440, 10)])
    with pytest.raises(InputError, match="400–426 and 425–451 overlap by 1 Th, as do 1 more"):
        load(overlap)
    with pytest.raises(InputError, match="gap of 5 Th"):
        load(gap)
    with journal.recording() as said:
        load(overlap, min_upper_edge_dist=1)
        load(gap, matching_window_only=True)
        load(gap, force=True)
    assert sum("peaks out of order" not in warning for warning in said.warnings) == 1


def test_windows_without_width_need_a_windows_file(tmp_path):
    path, limits = write_windows(tmp_path / "a.mzML", [(412.5, 0)]), tmp_path / "windows.txt"
    with pytest.raises(InputError, match=r"no width.* swath_windows_file"):
        load(path, force=True)
    limits.write_text("400 425\n")
    assert load(path, limits=limits).windows[:, :3].rows() == [(400, 425, 412.5)]


def test_split_files(tmp_path):
    cycles = ([HIGH, (437.55, 12.5)], [None], [LOW])
    paths = [write_windows(tmp_path / f"{i}.mzML", cycle) for i, cycle in enumerate(cycles)]
    run = load(*paths)
    assert contents(run) == [437.5, 412.5]
    assert len(run.ms1.times()) == 3
    with pytest.raises(InputError, match=r"scan=2' has another isolation window"):
        load(write_windows(tmp_path / "two.mzML", [LOW, HIGH]), split=True)
    with pytest.raises(InputError, match=r"whole\.mzML: it holds both MS1 and MS2"):
        load(paths[0], write_windows(tmp_path / "whole.mzML", [None, LOW]))


def test_ms1_alone(tmp_path):
    path = write_windows(tmp_path / "a.mzML", [None])
    assert load(path).maps == []
    with pytest.raises(InputError, match="enable_ms1"):
        load(path, with_ms1=False)


@pytest.mark.parametrize(
    ("precursors", "words"), [((), "no precursor"), ((Precursor(*LOW),), "have the time 5 s")]
)
def test_unusable_spectra(tmp_path, precursors, words):
    scan = Scan(2, 5.0, np.ones(1), np.ones(1, np.float32), precursors)
    write_mzml(tmp_path / "a.mzML", [scan, scan], 2)
    with pytest.raises(InputError, match=words):
        load(tmp_path / "a.mzML")
