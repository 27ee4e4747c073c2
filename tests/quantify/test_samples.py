import pytest

from peptally import journal
from peptally.chem.kits import KITS
from peptally.errors import InputError
from peptally.model.design import DESIGN_SCHEMA
from peptally.quantify.samples.runs import check_runs, default_design, fit_channels


def test_default_design():
    design = default_design(["b", "a"], ["126", "127"])
    assert design.rows.schema == DESIGN_SCHEMA
    assert design.samples == ["b_126", "b_127", "a_126", "a_127"]
    assert design.rows["plex"].to_list() == [*"1122"]
    assert default_design(["b", "a"], []).samples == ["b", "a"]


def test_runs_must_have_rows_but_rows_need_no_run():
    design = default_design(["liver1", "heart1"], [])
    with journal.recording() as said:
        assert check_runs(design, ["heart1"]).samples == ["heart1"]
    assert "'liver1'" in said.warnings[0]
    with pytest.raises(InputError, match="Did you mean 'liver1'"):
        check_runs(design, ["Liver_1"])


def test_channels_are_resolved_and_the_rest_is_empty():
    design = fit_channels(default_design(["a"], ["iTRAQ117", "114.0"]), KITS["itraq4plex"])
    assert design.rows.schema == DESIGN_SCHEMA
    assert design.rows.select("channel", "role", "plex").rows() == [
        ("117", "sample", "1"),
        ("114", "sample", "1"),
        ("115", "empty", "1"),
        ("116", "empty", "1"),
    ]


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (["TMT127", "131", "131N"], "(?s)127N or 127C.*all describe channel 131"),
        ([], "no column 'channel'"),
    ],
)
def test_bad_channels(channels, message):
    with pytest.raises(InputError, match=message):
        fit_channels(default_design(["a"], channels), KITS["tmt10plex"])
