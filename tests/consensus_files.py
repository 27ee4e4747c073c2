"""Reading consensusXML into plain data, and comparing two files by content."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from lxml import etree


def _parse(path):
    content = Path(path).read_bytes()
    return etree.fromstring(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)


def _values(element):
    kinds = {"int": int, "float": float}
    return {
        each.get("name"): kinds.get(each.get("type"), str)(each.get("value"))
        for each in element.findall("UserParam")
    }


def _numbers(element):
    return {name: float(text) for name, text in element.attrib.items()}


def read_consensus(path):
    """A file's content. Unique IDs and paths, which may differ between runs, are left out."""
    root = _parse(path)
    return {
        "experiment_type": root.get("experiment_type"),
        "values": _values(root),
        "history": [_values(step) for step in root.findall("dataProcessing")],
        "columns": [
            {name: column.get(name) for name in ("id", "label", "size")} | _values(column)
            for column in root.iter("map")
        ],
        "features": [
            {
                "charge": int(feature.get("charge", 0)),
                "quality": float(feature.get("quality", 0)),
                **_numbers(feature.find("centroid")),
                "values": _values(feature),
                "elements": [_numbers(element) for element in feature.iter("element")],
            }
            for feature in root.iter("consensusElement")
        ],
    }


def intensities(content):
    """Features by channels."""
    return np.array([[each["it"] for each in row["elements"]] for row in content["features"]])


def feature_values(content, name):
    return [feature["values"].get(name) for feature in content["features"]]


def assert_same_consensus(found, expected, ignore=()):
    """Same names, and numbers within 1e-4 (relative; absolute near zero), history apart."""
    _assert_same(read_consensus(found), read_consensus(expected), {"history", *ignore}, "")


def _assert_same(found, expected, ignore, place):
    if isinstance(expected, dict):
        assert found.keys() - ignore == expected.keys() - ignore, place
        for name in expected.keys() - ignore:
            _assert_same(found[name], expected[name], ignore, f"{place}/{name}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for number, pair in enumerate(zip(found, expected, strict=True)):
            _assert_same(*pair, ignore, f"{place}/{number}")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-4), place
    else:
        assert found == expected, place


def load_in_openms(oms, path):
    """The file as pyopenms reads it, after a check against the schema that it ships."""
    schema = Path(oms.__file__).parent / "share/OpenMS/SCHEMAS/ConsensusXML_1_7.xsd"
    etree.XMLSchema(etree.parse(schema)).assertValid(_parse(path))
    loaded = oms.ConsensusMap()
    oms.ConsensusXMLFile().load(str(path), loaded)
    return loaded
