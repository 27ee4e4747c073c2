import numpy as np
import polars as pl
import pytest

from peptally.chem.kits import KITS
from peptally.experiments.isobaric.detection import Layout
from peptally.experiments.isobaric.reporters import ReporterScans
from peptally.experiments.isobaric.twins import reporter_twins
from peptally.model.spectra import Peaks

KIT = KITS["tmt6plex"]
CID, HCD = 1, 2


def twins(*scans, level=2):
    """Each scan is its precursor's m/z, its activation, its number of reporters and its parent."""
    table = pl.DataFrame(scans, ["mz", "activation", "reporters", "parent"], orient="row")
    table = table.with_columns(
        index=pl.int_range(pl.len()),
        rt=pl.int_range(pl.len()) / 10,
        level=pl.when(pl.col("parent") < 0).then(2).otherwise(3),
        charge=2,
        voltage=0.0,
    )
    mz = np.concatenate([KIT.mz[:count] for count in table["reporters"]])
    peaks = Peaks(mz, np.ones(len(mz)), np.cumsum([0, *table["reporters"]]))
    return dict(
        reporter_twins(ReporterScans(table, peaks), Layout(KIT, level, 0, 0.003, ())).rows()
    )


@pytest.mark.parametrize("noise", [0, 1])
def test_twins_may_come_in_blocks_and_have_stray_peaks(noise):
    first = [(500.0, CID, noise, -1), (600.0, CID, noise, -1), (700.0, CID, 0, -1)]
    assert twins(*first, (500.0, HCD, 6, -1), (600.0, HCD, 6, -1)) == {0: 3, 1: 4}


def test_another_cycle_or_a_chance_repeat_is_no_twin():
    assert twins((500.0, CID, 0, -1), (500.0, HCD, 6, -2)) == {}
    repeat = [(500.0, HCD, 6, -1), (500.0, HCD, 0, -1)]
    assert twins(*repeat) == {1: 0}
    assert twins(*repeat, *((mz, HCD, 6, -1) for mz in (600.0, 700.0, 800.0))) == {}


def test_scans_with_reporters_of_their_own_keep_them():
    assert twins((500.0, CID, 5, -1), (500.0, HCD, 6, -1)) == {}


def test_the_twin_that_has_the_ms3():
    assert twins((500.0, CID, 0, -1), (500.0, HCD, 0, -1), (300.0, HCD, 6, 0), level=3) == {1: 0}
