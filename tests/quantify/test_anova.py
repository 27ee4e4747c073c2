import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from compared import compared, noisy, sample_table
from peptally.quantify.statistics.anova import studentized_range_tail


def present(values):
    return values[~np.isnan(values)]


def test_two_conditions_get_welchs_test():
    matrix = noisy(40, 8, missing=0.3)
    matrix[0] = 7
    sides = [(present(row[:4]), present(row[4:])) for row in np.log(matrix[1:])]
    expected = [
        stats.ttest_ind(a, b, equal_var=False).pvalue if min(len(a), len(b)) > 1 else np.nan
        for a, b in sides
    ]
    ours = compared(matrix, sample_table("AAAABBBB"), test="anova")
    assert_allclose(ours["p_value"], [np.nan, *expected])
    tested = ours.drop_nulls("p_value")
    assert_allclose(tested["adj_p_value"], stats.false_discovery_control(tested["p_value"]))


def test_more_conditions_get_tukeys_test():
    matrix = noisy(6, 10)
    matrix[:3, 0] = matrix[2:4, 9] = np.nan
    groups = [map(present, np.split(row, [4, 7])) for row in np.log(matrix)]
    expected = [stats.tukey_hsd(*row).pvalue[0, 1] for row in groups]
    ours = compared(matrix, sample_table("AAAABBBCCC"), test="anova")
    assert_allclose(ours["p_value"], expected, rtol=1e-7)


def test_replicate_names_pair_only_when_asked():
    matrix, samples = noisy(20, 8), sample_table("AAAABBBB", replicate="12341234")
    matrix[:5, 1] = np.nan
    a, b = np.split(np.log(matrix), 2, axis=1)
    paired = stats.ttest_rel(a, b, axis=1, nan_policy="omit").pvalue
    assert_allclose(
        compared(matrix, samples, test="anova", pair_replicates=True)["p_value"], paired
    )
    unpaired = stats.ttest_ind(a, b, axis=1, equal_var=False, nan_policy="omit").pvalue
    assert_allclose(compared(matrix, samples, test="anova")["p_value"], unpaired)


def test_blocked_tukey_uses_complete_blocks():
    matrix = noisy(1, 12)
    matrix[0, 11] = np.nan
    y = np.log(matrix[0, :9]).reshape(3, 3)
    mse = ((y - y.mean(axis=0) - y.mean(axis=1)[:, None] + y.mean()) ** 2).sum() / 4
    q = abs(y[:, 0].mean() - y[:, 1].mean()) / np.sqrt(mse / 3)
    ours = compared(matrix, sample_table("ABC" * 4, block="111222333444"), test="anova")
    assert_allclose(ours["p_value"], stats.studentized_range.sf(q, 3, 4), rtol=1e-7)


@pytest.mark.parametrize(("k", "df"), [(2, 5), (3, 1), (4, 8), (10, 90), (40, 2000)])
def test_studentized_range_equals_scipy(k, df):
    q = np.array([0, 0.5, 3, 5, 8])
    expected = stats.studentized_range.sf(q, k, df)
    assert_allclose(studentized_range_tail(q, k, df), expected, rtol=1e-6, atol=1e-10)
