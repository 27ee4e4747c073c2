import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peptally.inference.decoys import detect_decoy_tag
from peptally.model.identifications import DecoyTag
from peptally.scoring.error_rates import accepted, q_values


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans()), min_size=1))
def test_q_values_equal_their_definition(items):
    score, decoy = map(np.array, zip(*items, strict=True))

    def fdr(threshold):
        kept = decoy[score >= threshold]
        return (kept.sum() + 1) / max((~kept).sum(), 1)

    expected = [min(1, *(fdr(other) for other in score if other <= own)) for own in score]
    assert q_values(score.astype(float), decoy).tolist() == pytest.approx(expected)


def test_a_small_panel_keeps_what_beats_every_decoy():
    score, decoy = np.arange(8.0), np.array([0, 1, 0, 1, 0, 0, 0, 0], dtype=bool)
    keep, too_few = accepted(score, decoy, q_values(score, decoy), 0.01)
    assert (keep.tolist(), too_few) == ([False] * 4 + [True] * 4, True)


def test_an_fdr_of_zero_accepts_nothing():
    score, decoy = np.arange(8.0), np.arange(8) < 2
    assert not accepted(score, decoy, q_values(score, decoy), 0.0)[0].any()


def test_a_failed_search_is_no_small_panel():
    rng = np.random.default_rng(0)
    for _ in range(20):
        score, decoy = rng.random(3000), rng.random(3000) < 0.5
        assert not accepted(score, decoy, q_values(score, decoy), 0.01)[0].any()


@pytest.mark.parametrize(
    ("decoys", "tag"),
    [
        (["DECOY_sp|P1"], DecoyTag("DECOY_")),
        ([f"REV__P{n}" for n in range(9)], DecoyTag("REV__")),
        ([f"revECA{n}" for n in range(90)], DecoyTag("rev")),
        (["reversed_P1", "reversed_P2"], DecoyTag("reversed_")),
        ([f"P{n}_rev" for n in range(9)], DecoyTag("_rev", is_prefix=False)),
        (["REV_HV1H2", "DECR1_HUMAN", "REV1_HUMAN"], None),
    ],
)
def test_decoy_tags(decoys, tag):
    assert detect_decoy_tag(pl.Series([*(f"P{n}" for n in range(200)), *decoys])) == tag
