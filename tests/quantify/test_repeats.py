"""Several runs under one sample name."""

import numpy as np
import polars as pl
import pytest

from peptally.errors import InputError
from peptally.io.design import read_design
from peptally.io.quantities import read_quantity_table
from peptally.model.features import COLUMN_SCHEMA, Features
from peptally.model.ions import Ions
from peptally.quantify.samples.columns import apply_design
from peptally.quantify.samples.sums import sum_into_samples, with_repeats_merged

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


def test_a_run_of_another_condition_is_noticed_in_real_data(data, tmp_path):
    features = read_quantity_table(
        data / "proteobench-hye/CustomFormat_DDA_quant_ions_test.txt.gz"
    ).features
    runs = features.columns["run"].sort()

    def applied(samples, conditions):
        rows = map(",".join, zip(runs, samples, conditions, strict=True))
        (tmp_path / "d.csv").write_text("\n".join(["file,sample,condition", *rows, ""]))
        return apply_design(features, read_design(tmp_path / "d.csv"))

    assert applied("aacdef", "AAABBB").abundance.shape[1] == 5
    with pytest.raises(InputError, match="are both called 'a'"):
        applied("abcaef", "AAAABB")


def test_different_samples_under_one_name_are_refused(first_sample):
    values = measured(4)
    values[:20, 1] *= 4
    with pytest.raises(InputError, match="'a', 'b' are both called 's'"):
        first_sample(values)


def test_the_ions_of_a_labelled_run_that_was_injected_twice(tmp_path):
    rows = [f"{run},{label},{label},{label}" for run in "ab" for label in ("light", "heavy")]
    (tmp_path / "d.csv").write_text("\n".join(["file,channel,sample,condition", *rows, ""]))
    design = read_design(tmp_path / "d.csv")
    values = np.tile(TRUTH, 2)[:, None] * [1, 4]
    values[:30, 1] = np.nan
    runs = pl.DataFrame({"run": ["a"] * 400 + ["b"] * 400})
    ions, ion = Ions(runs, ("light", "heavy"), values, None, None), np.tile(np.arange(400), 2)
    sums = sum_into_samples(ions, ion, 400, design)
    merged = with_repeats_merged(sums, ions, ion, design)
    np.testing.assert_allclose(merged, TRUTH[:, None] * [1, 4])


def test_fractions_that_share_every_protein_are_summed_if_all_samples_split_alike(tmp_path):
    runs = [sample + part for sample in "abc" for part in "12"]
    rows = [f"{run},{run[0]},x" for run in runs]
    (tmp_path / "d.csv").write_text("\n".join(["file,sample,condition", *rows, ""]))
    columns = pl.DataFrame([(run, None) for run in runs], COLUMN_SCHEMA, orient="row")
    share = np.random.default_rng(3).uniform(0.01, 0.99, (400, 1))
    values = measured(6) * np.tile(np.hstack([share, 1 - share]), 3)
    features = Features(pl.DataFrame(), pl.DataFrame(), columns, values)
    summed = apply_design(features, read_design(tmp_path / "d.csv")).abundance
    np.testing.assert_allclose(summed, values[:, ::2] + values[:, 1::2])


def test_a_run_of_another_condition_is_noticed_although_it_scatters_no_more(data, tmp_path):
    path = data / "proteobench-hye/DIANN_1.9_beta_sample_report.tsv.gz"
    features = read_quantity_table(path).features
    rows = map(",".join, zip(features.columns["run"].sort(), "abcaef", "AAAABB", strict=True))
    (tmp_path / "d.csv").write_text("\n".join(["file,sample,condition", *rows, ""]))
    with pytest.raises(InputError, match="are both called 'a'"):
        apply_design(features, read_design(tmp_path / "d.csv"))
