import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.openms.swath.calibration.settings import WindowSettings
from peptally.openms.swath.windows import assign_assays


def table(spans):
    rows = [(lower, lower + width, lower + width / 2) for lower, width in spans]
    return pl.DataFrame(rows, schema=["lower", "upper", "centre"], orient="row")


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(3, 10)), min_size=1, max_size=6),
    st.sampled_from([0, 0.5, 2]),
    st.booleans(),
)
def test_assignment_equals_brute_force(spans, edge, nearest):
    mz, windows = np.random.default_rng(0).permutation(np.arange(0, 32, 0.5)), table(spans)
    expected = [[] for _ in spans]
    for row, q in enumerate(mz):
        fits = [
            (abs(q - centre), i)
            for i, (lower, upper, centre) in enumerate(windows.rows())
            if lower < q < upper and upper - q >= edge
        ]
        for _, i in sorted(fits)[: 1 if nearest else None]:
            expected[i].append(row)
    settings = WindowSettings(min_upper_edge_dist=edge, matching_window_only=nearest)
    found = assign_assays(windows, pl.DataFrame({"mz": mz}), settings)
    assert {each.windows: each.rows.tolist() for each in found} == {
        (window,): rows for window, rows in enumerate(expected) if rows
    }


def test_assays_without_a_window_are_counted():
    with journal.recording() as said:
        assign_assays(table([(400, 25)]), pl.DataFrame({"mz": [410.0, 411, 900]}), WindowSettings())
    assert said.notes[0].startswith("1 of 3 assays")
    with pytest.raises(EmptyResultError, match="900–950, the windows 400–425"):
        assign_assays(table([(400, 25)]), pl.DataFrame({"mz": [900.0, 950]}), WindowSettings())
