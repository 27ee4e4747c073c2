import itertools
import subprocess

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

from peptally import _core
from peptally.model.features import Members
from peptally.quantify.roll_up import roll_up

NAN = np.nan
FITS = ["maxlfq", "median_polish", "robust_fit"]


def table(seed, rows, samples, missing, noise=0.4):
    random = np.random.default_rng(seed)
    logs = random.normal(20, 2, (rows, 1)) + random.normal(0, 1, samples)
    logs += random.normal(0, noise, logs.shape)
    return np.where(random.random(logs.shape) < missing, NAN, np.exp2(logs))


def one(abundance, method, **options):
    members = Members(np.arange(len(abundance)), np.array([0, len(abundance)]))
    return roll_up(np.array(abundance, dtype=float), members, method, **options)[0]


def brute_maxlfq(abundance):
    logs, samples = np.log2(abundance), abundance.shape[1]
    terms, ratios, linked = [np.zeros(samples)], [0], np.eye(samples)
    for s, t in itertools.combinations(range(samples), 2):
        if not np.isnan(differences := logs[:, s] - logs[:, t]).all():
            terms.append(np.eye(samples)[s] - np.eye(samples)[t])
            ratios.append(np.nanmedian(differences))
            linked[s, t] = 1
    fitted = np.exp2(np.linalg.lstsq(np.array(terms), ratios)[0])
    part = connected_components(linked, directed=False)[1]
    fitted *= (np.bincount(part, np.nansum(abundance, axis=0)) / np.bincount(part, fitted))[part]
    return np.where(fitted > 0, fitted, NAN)


@pytest.mark.parametrize("missing", [0, 0.3, 0.85])
@pytest.mark.parametrize("samples", [1, 2, 9, 26])
def test_maxlfq_equals_brute_force(samples, missing):
    for rows in [*range(1, 14), 31, 70, 128, 190]:
        abundance = table(rows, rows, samples, missing)
        assert_allclose(one(abundance, "maxlfq"), brute_maxlfq(abundance), rtol=1e-8)


def test_median_polish_equals_r(peer):
    tables = [table(i, 2 + i % 9, 2 + i % 7, 0.15 * (i % 4)) for i in range(60)]
    script = "".join(
        f"m <- medpolish(matrix(c({','.join(map(str, np.log2(t).ravel())).replace('nan', 'NA')}),"
        f"{len(t)}, byrow=TRUE), na.rm=TRUE, trace.iter=FALSE)\n"
        "cat(sprintf('%.14f', m$overall + m$col), '\\n')\n"
        for t in tables
    )
    done = subprocess.run(
        [peer("Rscript"), "-"], input=script, capture_output=True, text=True, timeout=60, check=True
    )
    for abundance, line in zip(tables, done.stdout.splitlines(), strict=True):
        expected = [float(word) for word in line.replace("NA", "nan").split()]
        assert_allclose(np.log2(one(abundance, "median_polish")), expected, atol=1e-9)


@pytest.mark.parametrize("method", ["maxlfq", "robust_fit"])
def test_a_long_chain_of_samples_is_solved_exactly(method):
    truth = np.exp2(np.random.default_rng(0).normal(0, 1, 400))
    abundance = np.full((133, 400), NAN)
    for row in range(133):
        abundance[row, 3 * row : 3 * row + 4] = truth[3 * row : 3 * row + 4] * (1 + row % 7)
    profile = one(abundance, method)
    assert_allclose(profile, truth * np.nansum(abundance) / truth.sum(), rtol=1e-5)


@pytest.mark.parametrize("method", ["maxlfq", "robust_fit"])
def test_unlinked_samples_keep_their_own_totals(method):
    profile = one([[1, 2, NAN, NAN], [3, 6, NAN, NAN], [NAN, NAN, 50, NAN]], method)
    assert_allclose(profile, [4, 8, 50, NAN])


@pytest.mark.parametrize("method", FITS)
def test_order_scale_and_even_weights_change_nothing(method):
    for seed in range(60):
        abundance = table(seed, 2 + seed % 8, 2 + seed % 11, 0.1 * (seed % 6))
        expected = one(abundance, method)
        assert_allclose(one(abundance[::-1, ::-1] * 1e3, method)[::-1], expected * 1e3, rtol=1e-6)
        even = np.full(abundance.shape, 0.3)
        assert_allclose(one(abundance, method, weight=even), expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["sum", *FITS])
def test_weights_decide_between_rows_that_disagree(method):
    weight = np.array([[1, 1], [0, 0], [0, 0]])
    low, high = one([[10, 40], [11, 12], [12, 11]], method, weight=weight)
    assert high / low == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("method", ["sum", *FITS])
def test_owners_without_values_stay_empty_and_rows_may_be_shared(method):
    members = Members(np.array([0, 1, 0, 1]), np.array([0, 0, 1, 2, 4, 4]))
    rolled = roll_up(np.array([[3, NAN], [NAN, NAN]]), members, method)
    assert_allclose(rolled, [[NAN, NAN], [3, NAN], [NAN, NAN], [3, NAN], [NAN, NAN]])


def test_the_robust_fit_shrugs_off_an_interfered_intense_peptide():
    truth = np.array([1, 1, 1, 4, 4, 4])
    abundance = truth * np.array([[100], [80], [150], [60], [120], [400]], dtype=float)
    abundance *= np.exp2(np.random.default_rng(0).normal(0, 0.05, abundance.shape))
    abundance[-1, :3] += 2000
    profile = one(abundance, "robust_fit")
    assert profile[3:].mean() / profile[:3].mean() == pytest.approx(4, rel=0.07)


def test_sums():
    abundance = np.array([[1, 2, NAN], [10, NAN, NAN]])
    assert_allclose(one(abundance, "sum"), [11, 2, NAN])
    weight = np.array([[1, 1, NAN], [0.5, 0.5, NAN]])
    assert_allclose(one(abundance, "sum", weight=weight), np.array([6, 2, NAN]) * 13 / 8)
    assert_allclose(one(abundance, "sum", weight=0 * weight), [11, 2, NAN])


def test_top_n_takes_one_form_per_sequence_and_counts_a_gap_as_zero():
    abundance = np.array([[9, 1, NAN], [8, 8, 8], [NAN, 5, NAN], [2, 2, NAN], [NAN] * 3])
    ranking = (np.array([9, 8, 5, 2, 0.0]), pl.Series(["A", "A", "B", "C", "D"]))
    assert_allclose(one(abundance, "top_n", ranking=ranking, n=2), [4.5, 3, NAN])
    assert_allclose(one(abundance, "top_n", ranking=ranking, n=9), [11 / 3, 8 / 3, NAN])


def test_the_kernel_refuses_rows_outside_the_matrix():
    with pytest.raises(ValueError, match="rows of the matrix"):
        _core.fit_profiles(np.ones((1, 2)), None, np.array([1]), np.array([0, 1]), "maxlfq")
