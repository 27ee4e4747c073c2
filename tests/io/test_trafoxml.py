import numpy as np
import pytest

from peptally.errors import InputError
from peptally.io.parameters.trafoxml import read_trafoxml, write_trafoxml
from peptally.model.transformation import Transformation


def test_pairs_survive_exactly(tmp_path):
    x, y = np.random.default_rng(0).normal(0, 1000, (2, 9))
    write_trafoxml(tmp_path / "a", Transformation("lowess", {"span": 0.5}, x, y))
    back = read_trafoxml(tmp_path / "a")
    assert (back.run_times.tolist(), back.library_times.tolist()) == (x.tolist(), y.tolist())


def test_line_without_pairs_passes_through_openms(oms, tmp_path):
    line, path = {"slope": 0.25, "intercept": -3.0}, tmp_path / "a.trafoXML"
    write_trafoxml(path, Transformation("linear", line, np.empty(0), np.empty(0)))
    theirs = oms.TransformationDescription()
    oms.TransformationXMLFile().load(str(path), theirs, True)
    assert theirs.apply(100.0) == 22
    oms.TransformationXMLFile().store(str(path), theirs)
    assert read_trafoxml(path).parameters == line


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("", "has 0"),
        ('<Transformation name="lowess"/>', "no pairs"),
        ('<Transformation name="linear"/>', "'slope'"),
        ('<Transformation>\n<Pair from="1,5" to="2"/></Transformation>', "line 2: .*'1,5'"),
        ('<Transformation><Pair from="nan"/></Transformation>', "two numbers"),
    ],
)
def test_refusals(tmp_path, body, words):
    (tmp_path / "a").write_text(f"<TrafoXML>{body}</TrafoXML>")
    with pytest.raises(InputError, match=words):
        read_trafoxml(tmp_path / "a")
