"""Several runs under one sample name."""

import numpy as np
import polars as pl
import pytest

from peptally.errors import InputError
from peptally.io.design import read_design
from peptally.model.features import COLUMN_SCHEMA, Features
from peptally.quantify.columns import apply_design

TRUTH = np.exp2(np.random.default_rng(1).uniform(15, 25, 400))


def measured(runs, noise=0.1):
    return TRUTH[:, None] * np.exp2(np.random.default_rng(2).normal(0, noise, (400, runs)))


@pytest.fixture
def first_sample(tmp_path):
    """The runs `a` and `b` are called `s`; two more are samples of the same condition."""

    def first_sample(values, fractions=("", "", "", "")):
        rows = map(",".join, zip("abcd", "sstu", "xxxx", fractions, strict=True))
        (tmp_path / "d.csv").write_text("\n".join(["file,sample,condition,fraction", *rows, ""]))
        columns = pl.DataFrame([(run, None) for run in "abcd"], COLUMN_SCHEMA, orient="row")
        features = Features(pl.DataFrame(), pl.DataFrame(), columns, values)
        return apply_design(features, read_design(tmp_path / "d.csv")).abundance[:, 0]

    return first_sample


def test_an_ion_counts_the_same_in_one_injection_as_in_two(first_sample):
    values = measured(4, noise=0) * [2, 0.5, 1, 1]
    values[:50, 0] = values[50:100, 1] = np.nan
    np.testing.assert_allclose(first_sample(values), TRUTH)


def test_fractions_are_summed_if_they_share_few_ions_or_are_declared(first_sample):
    values = measured(4)
    np.testing.assert_allclose(first_sample(values, "1211"), values[:, :2].sum(axis=1))
    values[:170, 0] = values[230:, 1] = np.nan
    np.testing.assert_allclose(first_sample(values), np.nansum(values[:, :2], axis=1))


def test_different_samples_under_one_name_are_refused(first_sample):
    values = measured(4)
    values[:20, 1] *= 4
    with pytest.raises(InputError, match="'a', 'b' are both called 's'"):
        first_sample(values)
