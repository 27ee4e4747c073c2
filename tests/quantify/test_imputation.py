import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import KNNImputer

from peptally import journal
from peptally.errors import SettingsError
from peptally.quantify.imputation import impute
from peptally.quantify.settings import ImputationSettings

NAN = np.nan


def table(rows, samples, missing):
    random = np.random.default_rng(rows)
    logs = random.normal(20, 2, (rows, 1)) + random.normal(0, 0.3, (rows, samples))
    logs[:, 1:][random.random((rows, samples - 1)) < missing] = NAN
    return np.exp2(logs)


def filled(abundance, mode, conditions=None, **settings):
    condition = pl.Series(conditions or ["A"] * abundance.shape[1], dtype=pl.String)
    return impute(abundance, condition, ImputationSettings(mode=mode, **settings))


@pytest.mark.parametrize(
    ("rows", "samples", "missing", "k"),
    [(700, 6, 0.3, 10), (400, 40, 0.2, 10), (300, 15, 0.8, 3), (9, 4, 0.4, 10), (200, 3, 0.5, 1)],
)
def test_knn_equals_scikit_learn(rows, samples, missing, k):
    abundance = table(rows, samples, missing)
    abundance[::3, 0] = np.where(np.isnan(abundance[::3, 1]), abundance[::3, 0], NAN)
    expected = KNNImputer(n_neighbors=k).fit_transform(np.log2(abundance))
    assert_allclose(np.log2(filled(abundance, "knn", neighbors=k)), expected, atol=1e-9)


def test_knn_leaves_a_gap_without_donor_and_warns():
    abundance = np.array([[2, NAN, NAN], [NAN, 4, 8], [NAN, 4, NAN]])
    with journal.recording() as said:
        assert_allclose(filled(abundance, "knn"), [[2, NAN, NAN], [NAN, 4, 8], [NAN, 4, 8]])
    assert "truly absent" in said.warnings[0]


def test_knn_ties_do_not_go_by_row_order():
    abundance = np.array([[4, NAN], [4, 2], [4, 8]])
    forth, back = (filled(rows, "knn", neighbors=1) for rows in (abundance, abundance[::-1]))
    assert_array_equal(forth, back[::-1])


@pytest.mark.parametrize("mode", ["low_abundance", "replicate_based", "knn"])
def test_values_stay_and_empty_rows_and_samples_are_not_filled(mode):
    abundance = table(100, 5, 0.3)
    abundance[7] = abundance[:, 3] = NAN
    before, result = abundance.copy(), filled(abundance, mode)
    assert_array_equal(abundance, before)
    assert_array_equal(result[~np.isnan(before)], before[~np.isnan(before)])
    assert np.isnan(result[7]).all()
    assert np.isnan(result[:, 3]).all()
    assert np.isnan(result).sum() == 100 + 4


def test_low_abundance_draws_from_the_lowest_values_by_the_seed():
    abundance = table(400, 6, 0.3)
    lowest = abundance[abundance <= np.nanpercentile(abundance, 5)]
    result = filled(abundance, "low_abundance")
    drawn = set(result[np.isnan(abundance)])
    assert drawn <= set(lowest)
    assert len(drawn) > 0.9 * len(lowest)
    assert_array_equal(result, filled(abundance, "low_abundance"))
    assert (result != filled(abundance, "low_abundance", seed=1)).any()


def test_replicate_based_follows_each_condition_and_its_scatter():
    random = np.random.default_rng(0)
    level = random.uniform(10, 30, (6000, 1))
    deviation = 1 - 0.03 * level
    logs = level + deviation * random.normal(size=(6000, 20)) + np.repeat([0, 5], 10)
    logs[:, 0] = NAN
    logs[0, 0], logs[1, 10:] = 20, NAN
    result = np.log2(filled(np.exp2(logs), "replicate_based", ["A"] * 10 + ["B"] * 10))
    z = (result[:, 0] - np.nanmedian(logs[:, :10], axis=1)) / deviation[:, 0]
    for half in (level[:, 0] < 20, level[:, 0] >= 20):
        assert z[half][1:].mean() == pytest.approx(0, abs=0.06)
        assert z[half][1:].std() == pytest.approx(1, abs=0.08)
    assert (result[1, 10:] <= np.nanpercentile(logs, 5)).all()


def test_replicate_based_falls_back_with_few_rows_and_needs_conditions():
    abundance = table(9, 4, 0.4)
    assert_array_equal(filled(abundance, "replicate_based"), filled(abundance, "low_abundance"))
    with pytest.raises(SettingsError, match="design"):
        filled(abundance, "replicate_based", [None] * 4)
