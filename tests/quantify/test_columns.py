import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.errors import InputError
from peptally.io.design import read_design
from peptally.model.features import COLUMN_SCHEMA, Features
from peptally.model.kits import KITS
from peptally.quantify.columns import apply_design, design_of_columns

TEN = KITS["tmt10plex"].channels


def features_of(columns):
    """The first row counts the columns from 1, and the second is missing."""
    values = np.array([np.arange(1.0, len(columns) + 1), np.full(len(columns), np.nan)])
    table = pl.DataFrame(columns, COLUMN_SCHEMA, orient="row")
    return Features(pl.DataFrame(), pl.DataFrame(), table, values)


@pytest.fixture
def design(tmp_path):
    def design(*lines):
        (tmp_path / "design.csv").write_text("\n".join(lines))
        return read_design(tmp_path / "design.csv")

    return design


def test_fractions_are_summed_and_runs_found_without_their_folders(design):
    features = features_of([("D:\\x\\a1.raw", None), ("a2", None), ("b.mzML", None), ("c", None)])
    plan = design("file,sample,condition", "b,B,y", "/data/a1.mzML,A,x", "A2.d,A,x")
    with journal.recording() as said:
        result = apply_design(features, plan)
    np.testing.assert_array_equal(result.abundance, [[3, 3], [np.nan, np.nan]])
    assert result.columns["sample"].to_list() == ["B", "A"]
    assert said.notes == ["Not in the design, and left out: 'c'."]


@pytest.mark.parametrize(
    ("channels", "label", "position"),
    [
        (TEN, "TMT10-127c", 3),
        (TEN, "131N", 10),
        (TEN, "4", 4),
        (TEN[::-1], "1", 10),
        ([str(n) for n in range(1, 19)], "128N", 4),
        (["light", "heavy"], "2", 2),
        (["light", "medium", "heavy"], "2", 2),
        (["L", "H"], "Heavy", 2),
    ],
)
def test_channels_by_their_aliases(design, channels, label, position):
    features = features_of([("r", channel) for channel in channels])
    plan = design("file,channel,sample,condition", f"r,{label},s,a")
    assert apply_design(features, plan).abundance[0].tolist() == [position]


def test_empty_channels_are_dropped(design):
    plan = design("file,channel,sample,condition", "r,126,,", "r,127N,s,a", "r,127C,,")
    features = features_of([("r", "126"), ("r", "127N")])
    assert apply_design(features, plan).abundance[0].tolist() == [2]


def test_all_rows_that_fit_no_column_are_reported(design):
    plan = design("file,channel,sample,condition", "run_1,126,s,a", "run1,127,t,a")
    with pytest.raises(InputError, match=r"(?s)line 2.*Did you mean 'run1'.*line 3.*'127'"):
        apply_design(features_of([("run1", channel) for channel in TEN]), plan)


def test_without_a_design_each_column_is_a_sample():
    features = features_of([(run, c) for run in ("x/a.raw", "b") for c in ("light", "heavy")])
    result = apply_design(features, design_of_columns(features))
    assert result.columns["sample"].to_list() == ["a_light", "a_heavy", "b_light", "b_heavy"]
    np.testing.assert_array_equal(result.abundance, features.abundance)
