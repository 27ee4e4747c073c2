from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.chem.kits import KITS
from peptally.errors import InputError
from peptally.io.design import read_design
from peptally.model.features import COLUMN_SCHEMA, Features
from peptally.quantify.samples.columns import (
    apply_design,
    design_of_columns,
    without_silent_columns,
)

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


def numbered(design, size, labels, empty=()):
    """The positions that a design's labels get among so many numbered reporters."""
    rows = [f"r,{label},s{label},a" for label in labels] + [f"r,{label},," for label in empty]
    features = features_of([("r", str(n)) for n in range(1, size + 1)])
    plan = design("file,channel,sample,condition", *rows)
    return apply_design(features, plan).abundance[0].tolist()


PRO = KITS["tmt18plex"].channels


@pytest.mark.parametrize(
    ("size", "labels", "empty", "positions"),
    [
        (12, PRO[:12][::-1], (), range(12, 0, -1)),
        (10, PRO[1:9], PRO[9:11], range(1, 9)),
        (10, PRO[1:11], ["126"], range(1, 11)),
        (10, ["126", "128N"], (), [1, 4]),
        (8, ["126", "127N", "127C", "128C", "129N", "129C", "130C", "131"], (), range(1, 9)),
        (8, ["114", "121"], (), [2, 8]),
        (6, ["127", "131"], (), [2, 6]),
        (2, ["H", "light"], (), [2, 1]),
        (35, ["35", "4"], (), [35, 4]),
    ],
)
def test_numbered_reporters_where_the_design_tells_their_tags(
    design, size, labels, empty, positions
):
    assert numbered(design, size, labels, empty) == list(positions)


@pytest.mark.parametrize(
    ("size", "labels"),
    [
        (10, PRO[1:9]),
        (16, PRO[2:12]),
        (12, PRO[:8]),
        (8, ["126", "128C"]),
        (35, KITS["tmt35plex"].channels),
        (32, PRO[:4]),
    ],
)
def test_the_order_of_numbered_reporters_is_not_guessed(design, size, labels):
    with pytest.raises(InputError, match=f"write the numbers 1 to {size}"):
        numbered(design, size, labels)


def test_a_number_that_may_count_the_kit_or_the_table_is_refused(design):
    features = features_of([("r", channel) for channel in PRO[1:11]])
    with pytest.raises(InputError, match="no channel that '2' clearly names"):
        apply_design(features, design("file,channel,sample,condition", "r,2,s,a"))


def test_runs_whose_names_r_has_rewritten(design):
    features = features_of([(run, None) for run in ("X1.a", "wt_1", "D..raw.s1.raw", "a+")])
    plan = design("file,sample,condition", "s1.raw,s,x", "WT-1,t,x", "1-a,u,x")
    assert apply_design(features, plan).abundance[0].tolist() == [3, 2, 1]
    with pytest.raises(InputError, match="no run or column 'a-'"):
        apply_design(features, design("file,sample,condition", "a-,s,x"))


def test_a_column_called_empty_is_believed_if_it_holds_noise(design):
    features = replace(
        features_of([("r", c) for c in TEN[:3]]), abundance=np.array([[90, 1, 80.0]])
    )
    plan = design("file,channel,sample,condition", "r,126,s,a", "r,127N,NA_1,b", "r,127C,Empty,b")
    assert without_silent_columns(features, plan).samples == ["s", "Empty"]


def test_a_channel_must_not_be_left_out_of_one_fraction(design):
    features = features_of([(run, channel) for run in "ab" for channel in TEN[:2]])
    plan = design("file,channel,sample,condition", "a,126,s,x", "a,127N,t,x", "b,126,s,x")
    with pytest.raises(InputError, match="'b' lack rows"):
        apply_design(features, plan)
