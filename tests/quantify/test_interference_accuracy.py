from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benches")
    return import_module("accuracy_tmt")


def test_the_defaults_beat_plain_sums_on_generated_studies(bench):
    plain, ours = bench.plain_and_default(seeds=3)
    assert ours.error <= 0.6 * plain.error
    assert ours.found >= 0.95
    assert ours.false <= 0.08


def test_real_spike_ins_come_nearer_while_the_background_stays_flat(bench, data):
    plain_spiked, plain_flat = bench.erwinia_errors(data, bench.PLAIN)
    spiked, flat = bench.erwinia_errors(data, {})
    assert spiked < 0.85 * plain_spiked
    assert flat < 1.1 * plain_flat
