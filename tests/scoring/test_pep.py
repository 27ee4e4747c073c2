import gzip

import numpy as np
import polars as pl
import pytest

from peptally.errors import InputError
from peptally.scoring.pep import estimate_peps


def search(seed, count, false_share=0.4, separation=3.0):
    """Scores, decoy flags, which PSMs are false, and the exact PEPs."""
    rng = np.random.default_rng(seed)
    false = rng.random(count) < false_share
    score = rng.normal(separation * ~false)
    odds = 2 * (1 / false_share - 1) * np.exp(separation * score - separation**2 / 2)
    return score, false & (rng.random(count) < 0.5), false, 1 / (1 + odds)


@pytest.mark.parametrize(("false_share", "separation"), [(0.1, 4), (0.4, 3), (0.8, 2)])
def test_peps_add_up_to_the_false_targets(false_share, separation):
    expected, seen = np.zeros((2, 3))
    for seed in range(20):
        score, decoy, false, exact = search(seed, 20_000, false_share, separation)
        pep = estimate_peps(score, decoy)
        assert np.abs(pep - exact)[~decoy].mean() < 0.03
        chosen = ~decoy & (pep < np.array([[0.05], [0.3], [0.9]]))
        expected += (chosen * pep).sum(1)
        seen += (chosen & false).sum(1)
    np.testing.assert_allclose(expected, seen, rtol=0.2, atol=20)


@pytest.mark.parametrize("count", [5, 50, 5000])
def test_peps_follow_only_the_order_of_scores(count):
    score, decoy, _, _ = search(1, count)
    score, decoy[0] = score.round(1), True
    pep = estimate_peps(score, decoy)
    assert ((pep > 0) & (pep < 1)).all()
    assert (np.diff(pep[np.argsort(score)]) <= 0).all()
    assert len(set(zip(score, pep, strict=True))) == len(set(score))
    assert np.array_equal(estimate_peps(-np.exp(-9 * score[::-1]), decoy[::-1]), pep[::-1])


def test_missing_and_infinite_scores():
    score = np.r_[np.inf, np.arange(100.0), -np.inf, np.nan]
    pep = estimate_peps(score, ~(score > 10))
    assert pep[0] == pep.min() < 0.02
    assert pep[-1] == pep.max() > 0.99


def test_decoys_are_needed():
    assert not len(estimate_peps(np.empty(0), np.empty(0, bool)))
    with pytest.raises(InputError, match="no decoys"):
        estimate_peps(np.arange(9.0), np.zeros(9, bool))


def test_peps_are_close_to_percolators(data):
    text = gzip.decompress((data / "format-samples/ids/percolator.pout.gz").read_bytes())
    psms = pl.read_csv(text, separator="\t", truncate_ragged_lines=True, quote_char=None)
    decoy, theirs = (psms["Label"] < 0).to_numpy(), psms["posterior_error_prob"].to_numpy()
    ours = estimate_peps(psms["score"].to_numpy(), decoy)
    likely = theirs < 0.5
    assert np.abs(ours - theirs)[likely & ~decoy].mean() < 0.01
    # Among the worst PSMs Percolator levels off at 0.70, more than the decoys show.
    worst = theirs > 0.69
    assert ours[worst].mean() == pytest.approx(decoy[worst].sum() / (~decoy[worst]).sum(), abs=0.01)
    assert (ours < 0.05).sum() == pytest.approx((theirs < 0.05).sum(), rel=0.02)
