from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def bench(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benches")
    return import_module("accuracy_calls")


@pytest.mark.parametrize(
    ("study", "figures"), [("spike_splits", 3), ("constant_background", 2), ("null_multiplex", 1)]
)
def test_unchanged_proteins_are_hardly_ever_called(bench, study, figures):
    found = list(getattr(bench, study)())
    assert [figure.met for figure in found] == [True] * figures, found


def test_spiked_proteins_are_found(bench):
    spiked = [figure for figure in bench.spike_changes() if "E. coli" in figure.measure]
    assert min(float(figure.value.split("%")[0]) for figure in spiked) > 90
