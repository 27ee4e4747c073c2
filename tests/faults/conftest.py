import json

import polars as pl
import pytest

import peptally
from peptally.simulate.dia.study import DiaPlan, write_dia_study
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study


@pytest.fixture(scope="session")
def small_tmt():
    """`small_tmt(folder, **plan)` writes an isobaric study that is analysed in a moment."""
    size = {"scans": 250, "proteins": 30, "noise_peaks": 5}
    return lambda folder, **plan: write_isobaric_study(folder, IsobaricPlan(**size | plan))


@pytest.fixture(scope="session")
def small_dia():
    size = {"precursors": 200, "windows": 2, "lowest_mz": 550, "gradient": 150, "noise_peaks": 30}
    return lambda folder, **plan: write_dia_study(folder, DiaPlan(**size | {"runs": 2} | plan))


@pytest.fixture(scope="session")
def plexes(small_tmt, tmp_path_factory):
    """Two bridged 11-plexes, and their results."""
    folder = tmp_path_factory.mktemp("plexes")
    study = small_tmt(folder, kit="tmt11plex", plexes=2, bridge_channel="126")
    options = {"ids": study.ids, "design": study.design, "out": folder / "out"}
    return study, peptally.run_isobaric(study.runs, **options)


@pytest.fixture(scope="session")
def dia(small_dia, tmp_path_factory):
    """Two DIA runs, and their results."""
    folder = tmp_path_factory.mktemp("dia")
    study = small_dia(folder)
    return study, peptally.run_swath(study.runs, library=study.library, out=folder / "out")


@pytest.fixture
def edited(tmp_path):
    """`edited(path, change)` is a copy of a tab-separated table, changed as a table of text."""

    def write(path, change):
        table = pl.read_csv(path, separator="\t", infer_schema=False)
        change(table).write_csv(tmp_path / path.name, separator="\t")
        return tmp_path / path.name

    return write


@pytest.fixture(scope="session")
def record():
    return lambda results: json.loads((results.folder / "run.json").read_text())
