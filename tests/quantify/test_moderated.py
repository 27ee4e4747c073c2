import io
import subprocess
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import compared as helpers
from compared import abundances, noisy, sample_table
from peptally import journal
from peptally.errors import SettingsError

compared = partial(helpers.compared, test="moderated")

LIMMA = """
suppressMessages(library(limma))
y <- log2(as.matrix(read.table("y.txt")))
s <- read.csv("samples.csv", colClasses = "character")
s$condition <- relevel(factor(s$condition), "B")
fit <- suppressWarnings(lmFit(y, model.matrix(~ {terms}, s)))
{moderate}
write.table(cbind(fit$coefficients[, "conditionA"], p, p.adjust(p, "BH"), d0),
            na = "nan", row.names = FALSE, col.names = FALSE)
"""
EBAYES = 'fit <- eBayes(fit, trend = {}); p <- fit$p.value[, "conditionA"]; d0 <- fit$df.prior'
COUNT_AWARE = """
d <- fit$df.residual; z <- log(fit$sigma^2); x <- log2(scan("counts.txt", quiet = TRUE))
curve <- fitted(loess(z ~ x, span = 0.75, surface = "direct"))
d0 <- 2 * trigammaInverse(mean((z - curve)^2 - trigamma(d / 2)))
s0 <- exp(curve - digamma(d / 2) + log(d / 2) + digamma(d0 / 2) - log(d0 / 2))
se <- fit$stdev.unscaled[, "conditionA"] * sqrt((d0 * s0 + d * fit$sigma^2) / (d0 + d))
p <- 2 * pt(-abs(fit$coefficients[, "conditionA"] / se), d0 + d)
"""


@pytest.fixture
def limma(peer, tmp_path):
    def run(matrix, samples, terms="condition", moderate=None):
        np.savetxt(tmp_path / "y.txt", matrix)
        samples.write_csv(tmp_path / "samples.csv")
        script = LIMMA.format(terms=terms, moderate=moderate or EBAYES.format("FALSE"))
        (tmp_path / "run.R").write_text(script)
        printed = subprocess.check_output([peer("Rscript"), "run.R"], cwd=tmp_path, timeout=60)
        return np.loadtxt(io.BytesIO(printed))

    return run


def assert_same(ours, theirs):
    columns = ours.select("log2_ratio", "p_value", "adj_p_value").to_numpy()
    assert_allclose(columns, theirs[:, :3], rtol=1e-8, atol=1e-11)


def with_gaps(samples, kept):
    """Missing values, except in the `kept` columns, which keep the contrast estimable."""
    matrix = noisy(400, samples, missing=0.35)
    matrix[:, kept] = noisy(400, samples)[:, kept]
    return matrix


@pytest.mark.parametrize(("prior", "trend"), [("constant", "FALSE"), ("intensity", "TRUE")])
def test_equals_limma_with_missing_values(limma, prior, trend):
    matrix, samples = with_gaps(8, [0, 3]), sample_table("AAABBBCC")
    matrix[0] = 1024
    theirs = limma(matrix, samples, moderate=EBAYES.format(trend))
    assert_same(compared(matrix, samples, prior=prior), theirs)


@pytest.mark.parametrize("terms", ["block", "plex", "block + plex"])
def test_equals_limma_with_blocks_and_plexes(limma, terms):
    factors = {"block": "112233441234", "plex": "111122222122"}
    samples = sample_table("ABABABABCCCC", **{name: factors[name] for name in terms.split(" + ")})
    matrix = with_gaps(12, [0, 1])
    theirs = limma(matrix, samples, f"{terms} + condition")
    assert_same(compared(matrix, samples, prior="constant"), theirs)


def test_equals_limma_with_an_infinite_prior(limma):
    matrix = np.exp2(np.array([0, 1, 2, 1, 2, 3]) + noisy(50, 6) % 0.2)
    theirs = limma(matrix, sample_table("AAABBB"))
    assert np.isinf(theirs[:, 3]).all()
    assert_same(compared(matrix, sample_table("AAABBB"), prior="constant"), theirs)


def test_count_aware_prior_equals_a_loess_in_r(limma, tmp_path):
    counts = np.random.default_rng(2).geometric(0.12, 400)
    np.savetxt(tmp_path / "counts.txt", counts)
    matrix, samples = noisy(400, 6) ** (1 / np.sqrt(counts))[:, None], sample_table("AAABBB")
    level = abundances(matrix, counts=np.repeat(counts[:, None], 6, axis=1))
    theirs = limma(matrix, samples, moderate=COUNT_AWARE)
    assert_same(compared(level, samples, prior="count"), theirs)


def test_prior_on_both_is_calibrated_for_few_and_many_peptides():
    rng = np.random.default_rng(3)
    counts = rng.geometric(0.25, (20_000, 1))
    matrix = np.exp2(rng.normal(20, 2, counts.shape) + rng.normal(size=(20_000, 6)) / counts**0.5)
    level = abundances(matrix, counts=np.repeat(counts, 6, axis=1))
    small = compared(level, sample_table("AAABBB"), prior="both")["p_value"].to_numpy() < 0.05
    for rows in (counts == 1, counts > 5):
        assert small[rows[:, 0]].mean() == pytest.approx(0.05, abs=0.01)


def test_technical_repeats_are_averaged_first():
    matrix = noisy(100, 8)
    ours = compared(matrix, sample_table("AAAABBBB", replicate="11221122"))
    averaged = compared(np.sqrt(matrix[:, ::2] * matrix[:, 1::2]), sample_table("AABB"))
    assert_allclose(ours["p_value"], averaged["p_value"])


def test_repeated_plexes_add_no_degrees_of_freedom():
    matrix = noisy(100, 16)
    matrix[:30, :4] = np.nan
    samples = sample_table("AABB" * 4, replicate="1212121234343434", plex="1111222233334444")
    averaged = np.exp(np.nanmean(np.log(matrix).reshape(100, 2, 2, 4), axis=2)).reshape(100, 8)
    expected = compared(averaged, sample_table("AABB" * 2, block="11112222"), prior="constant")
    matrix *= np.random.default_rng(4).uniform(1, 50, (100, 4)).repeat(4, axis=1)
    ours = compared(matrix, samples, prior="constant")
    for column in ("log2_ratio", "p_value"):
        assert_allclose(ours[column], expected[column], rtol=1e-7)


@pytest.mark.parametrize("ratios", ["fitted", "abundance", "pairwise"])
def test_unbridged_plexes_never_leak_into_a_ratio(ratios):
    nan = np.nan
    matrix = [[2, 2, 1, 200, 100, 100], [2, 2, 1, 200, nan, nan], [2, 2, nan, nan, 100, 100]]
    ours = compared(matrix, sample_table("AABABB", plex="111222"), ratios=ratios, test="auto")
    assert_allclose(ours["log2_ratio"], [1, 1, nan])
    with pytest.raises(SettingsError, match="different plexes"):
        compared(matrix, sample_table("AAABBB", plex="111222"), ratios=ratios, test="auto")


def test_across_bridges_the_noise_of_the_bridge_counts():
    matrix = noisy(4000, 8)
    matrix[0, 4:] = np.nan
    ours = compared(matrix, sample_table("AAA-BBB-", plex="11112222"))
    expected = np.log2(matrix) @ [1 / 3, 1 / 3, 1 / 3, -1, -1 / 3, -1 / 3, -1 / 3, 1]
    assert_allclose(ours["log2_ratio"], expected.clip(-np.log2(100), np.log2(100)), atol=1e-9)
    assert (ours["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.015)


def test_conditions_that_no_block_links_are_unpaired_with_a_warning():
    matrix = noisy(60, 4)
    with journal.recording() as said:
        ours = compared(matrix, sample_table("AABB", block="1234"))
    assert ours.equals(compared(matrix, sample_table("AABB")))
    assert "unpaired" in said.warnings[0]
