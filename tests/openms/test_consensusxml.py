from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from consensus_files import feature_values, load_in_openms, read_consensus
from peptally.errors import OutputError
from peptally.openms.formats import consensusxml
from peptally.openms.formats.consensus import ConsensusMap, MapColumn, Processing
from peptally.openms.formats.consensusxml import write_consensusxml

TEXT = '<b a="1">&amp;{}\n\t\'</b>'


@pytest.fixture
def consensus():
    """Fifty features of one to three elements."""
    rng = np.random.default_rng(1)
    sizes = rng.integers(1, 4, 50)
    features = pl.DataFrame({"id": np.arange(1, 51), "rt": rng.random(50), "mz": rng.random(50)})
    elements = pl.DataFrame(
        {
            "feature": np.arange(50).repeat(sizes),
            "map": np.concatenate([np.arange(size) for size in sizes]),
            "intensity": (10 ** rng.uniform(-9, 20, sizes.sum())).astype(np.float32),
        }
    )
    parameters = {"list": ("a,b", "c"), "none": (), "numbers": (1.5, 2.0)}
    return ConsensusMap(
        id=7,
        experiment_type="labeled_MS2",
        columns=[MapColumn(TEXT, f"{TEXT}{n}", 50, {TEXT: TEXT}) for n in range(3)],
        features=features.with_columns(intensity=2.5, charge=2, quality=0.0),
        feature_values=pl.DataFrame(
            {TEXT: [TEXT, None] * 25, "n": range(50), "x": [None, 0.5] * 25}
        ),
        elements=elements.with_columns(id="feature", rt=1.0, mz=126.127726),
        values={"count": 3},
        history=[Processing(TEXT, "1", ("Quantitation",), datetime(2020, 1, 2), parameters)],
    )


def test_openms_reads_back_every_number_and_text(consensus, oms, tmp_path):
    write_consensusxml(tmp_path / "a.consensusXML", consensus)
    loaded = load_in_openms(oms, tmp_path / "a.consensusXML")
    times = consensus.features["rt"].to_list()
    # OpenMS's parser may be off by one bit.
    assert [feature.getRT() for feature in loaded] == pytest.approx(times, rel=1e-15)
    elements = [
        (row, each.getMapIndex(), each.getIntensity())
        for row, feature in enumerate(loaded)
        for each in feature.getFeatureList()
    ]
    assert elements == consensus.elements.select("feature", "map", "intensity").rows()
    assert loaded[0].getMetaValue(TEXT) == TEXT
    assert loaded.getColumnHeaders()[2].label == f"{TEXT}2"
    assert loaded.getDataProcessing()[0].getMetaValue("list") == [b"a,b", b"c"]
    content = read_consensus(tmp_path / "a.consensusXML")
    assert [feature["rt"] for feature in content["features"]] == times
    assert feature_values(content, "x") == [None, 0.5] * 25
    assert feature_values(content, "n") == list(range(50))


@pytest.mark.parametrize("elements_per_slice", [1, 7, 33])
def test_slicing_leaves_no_trace(consensus, tmp_path, monkeypatch, elements_per_slice):
    write_consensusxml(tmp_path / "whole", consensus)
    monkeypatch.setattr(consensusxml, "_ELEMENTS_PER_SLICE", elements_per_slice)
    write_consensusxml(tmp_path / "sliced", consensus)
    assert (tmp_path / "sliced").read_bytes() == (tmp_path / "whole").read_bytes()


def test_features_need_no_values(consensus, tmp_path):
    write_consensusxml(tmp_path / "a", replace(consensus, feature_values=pl.DataFrame()))
    assert [row["values"] for row in read_consensus(tmp_path / "a")["features"]] == [{}] * 50


def test_a_missing_folder_is_named(consensus, tmp_path):
    with pytest.raises(OutputError, match="absent"):
        write_consensusxml(tmp_path / "absent" / "a", consensus)
