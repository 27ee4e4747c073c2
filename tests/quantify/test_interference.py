from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.model.design import Design
from peptally.model.identifications import Score
from peptally.model.ions import Ions
from peptally.quantify.interference.correction import weigh_psms
from peptally.quantify.interference.settings import PLAIN_SUMS, InterferenceSettings
from peptally.quantify.samples.runs import default_design
from peptally.quantify.samples.sums import sum_rows

CHANNELS = tuple("abcdefgh")


@dataclass
class Mixture:
    ions: Ions
    group: np.ndarray
    design: Design
    truth: np.ndarray  # log2 ratio of the last four channels to the first four

    def weigh(self, **settings):
        return weigh_psms(self.ions, self.group, self.design, InterferenceSettings(**settings))

    def ratios(self, **settings):
        abundance, weight = self.weigh(**settings)
        logs = np.log2(sum_rows(abundance * weight[:, None], self.group, len(self.truth)))
        ratios = logs[:, 4:].mean(axis=1) - logs[:, :4].mean(axis=1)
        return ratios - np.median(ratios[self.truth == 0])

    def error(self, rows=slice(None), **settings):
        return abs(self.ratios(**settings) - self.truth)[rows].mean()

    def with_purity(self, purity):
        table = self.ions.measurements.with_columns(purity=pl.Series(purity, nan_to_null=True))
        return replace(self, ions=replace(self.ions, measurements=table))

    @property
    def purity(self):
        return self.ions.measurements["purity"].to_numpy()


def mix(strength=1.0, changes=(-2, -1, 1, 2), loading=1.0, proteins=300, run="run", seed=0):
    """Eight PSMs per protein, each diluted with the mean of all proteins."""
    rng = np.random.default_rng(seed)
    truth = np.where(np.arange(proteins) % 3 == 1, np.resize(changes, proteins), 0)
    own = 2.0 ** np.outer(truth, [0] * 4 + [1] * 4) * loading
    own /= own.sum(axis=1, keepdims=True)
    group = np.repeat(np.arange(proteins), 8)
    impurity = rng.beta(1.5, 4, (len(group), 1))
    shares = (1 - strength * impurity) * own[group] + strength * impurity * own.mean(axis=0)
    abundance = shares * rng.lognormal(11, 1, impurity.shape) * rng.lognormal(0, 0.05, shares.shape)
    peptide = [f"peptide{row // 2}" for row in range(len(group))]
    table = pl.DataFrame({"run": run, "peptide": peptide, "purity": 1 - impurity[:, 0]})
    ions = Ions(table, CHANNELS, abundance, np.zeros(shares.shape, np.uint8), Score("s", True))
    return Mixture(ions, group, default_design([run], CHANNELS), truth)


def measured_strength(mixture):
    with journal.recording() as said:
        mixture.weigh()
    return 0.0 if "nothing" in said.notes[0] else float(said.notes[0].split()[-1][:-1])


def test_plain_sums_change_nothing():
    made = mix()
    abundance, weight = weigh_psms(made.ions, made.group, made.design, PLAIN_SUMS)
    np.testing.assert_array_equal(abundance, made.ions.abundance)
    assert (weight == 1).all()


@pytest.mark.parametrize("strength", [0, 0.3, 0.6, 1])
def test_the_strength_is_measured(strength):
    assert measured_strength(mix(strength)) == pytest.approx(strength, abs=0.06)


@pytest.mark.parametrize("changes", [(-2, -1, 1, 2), (1, 2), (-2,)])
@pytest.mark.parametrize("loading", [1.0, np.array([100, 1, 2, 1, 0.5, 1, 1, 1])])
def test_ratios_are_restored_with_a_carrier_or_without(changes, loading):
    made = mix(changes=changes, loading=loading)
    changed = made.truth != 0
    plain = made.error(changed, weigh=False, correct=False)
    assert made.error(changed, correct=False) < plain
    assert made.error(changed, weigh=False) < 0.25 * plain
    assert made.error(changed) < 0.2 * plain


def test_noise_is_not_enlarged_into_changes():
    made = mix(changes=(0,))
    assert measured_strength(made) == 0
    assert made.error(strength=1, weigh=False) < 1.1 * made.error(correct=False, weigh=False)


def test_a_purity_that_tells_nothing_corrects_nothing():
    made = mix()
    for purity in (np.roll(made.purity, 100), made.purity * np.nan, made.purity * 0 + 0.5):
        abundance, weight = made.with_purity(purity).weigh()
        np.testing.assert_array_equal(abundance, made.ions.abundance)
        assert (weight > 0).all()


def test_noisy_and_partly_missing_purities_still_help():
    made, rng = mix(), np.random.default_rng(1)
    purity = made.purity + rng.normal(0, 0.1, len(made.group))
    purity[::4] = np.nan
    assert made.with_purity(purity).error() < 0.6 * made.error(weigh=False, correct=False)


@pytest.mark.parametrize("seed", range(20))
def test_any_data_keeps_its_channels_and_a_quarter_of_each(seed):
    rng = np.random.default_rng(seed)
    made = mix(proteins=[1, 2, 25, 60][seed % 4], seed=seed)
    given = made.ions.abundance
    given *= rng.lognormal(0, seed % 3 * 2, given.shape)
    given[rng.random(given.shape) < seed % 5 / 4] = np.nan
    made.group[rng.random(len(given)) < 0.2] = -1
    made = made.with_purity(rng.choice([0, 0.5, 1, np.nan], len(given)))
    with np.errstate(all="raise"):
        abundance, weight = made.weigh(strength=[None, 2][seed % 7 > 1])
    np.testing.assert_array_equal(np.isnan(abundance), np.isnan(given))
    kept = (abundance / given)[~np.isnan(given)]
    assert ((kept > 0.2499) & (kept <= 1)).all()
    assert (np.isfinite(weight) & (weight > 0)).all()


def test_no_psms():
    made = mix()
    none = np.arange(0)
    abundance, weight = weigh_psms(made.ions.take(none), none, made.design, InterferenceSettings())
    assert (abundance.shape, weight.shape) == ((0, 8), (0,))


def test_an_empty_channel_neither_counts_nor_changes():
    made = mix()
    role = pl.when(pl.col("channel") == "a").then(pl.lit("empty")).otherwise("role")
    made.design = Design(made.design.rows.with_columns(role=role))
    before, weight_before = made.weigh()
    made.ions.abundance[:, 0] = np.arange(len(made.group)) ** 2 + 1
    after, weight_after = made.weigh()
    np.testing.assert_array_equal(after[:, 0], made.ions.abundance[:, 0])
    np.testing.assert_array_equal(after[:, 1:], before[:, 1:])
    np.testing.assert_array_equal(weight_after, weight_before)


def test_a_psm_of_another_protein_hardly_counts():
    made = mix()
    made.ions.abundance[0] = 1e6 * np.array([1] * 4 + [4] * 4)
    assert made.ratios(weigh=False, correct=False)[0] > 1
    assert abs(made.ratios()[0]) < 0.15


def test_the_filter_spares_the_last_of_a_protein_or_shared_peptide():
    made = mix(proteins=3)
    made.group[16:] = -1
    purity = np.array([0.9, np.nan] + [0.3] * 14 + [0.9, 0.3, 0.3, 0.3] + [0.9] * 4)
    made.ions.abundance[:] = 100
    made.ions.abundance[21:] = 10
    abundance, _ = made.with_purity(purity).weigh(min_purity=0.5, min_signal=50)
    assert np.flatnonzero(np.isnan(abundance).any(axis=1)).tolist() == [2, 3, 4, 5, 6, 7, 17, 21]


def test_a_strength_that_cannot_be_applied_is_a_warning():
    made = mix(proteins=5)
    with journal.recording() as said:
        abundance, _ = made.weigh(strength=1)
    np.testing.assert_array_equal(abundance, made.ions.abundance)
    assert "not corrected" in said.warnings[0]


def test_plexes_are_apart_and_order_does_not_matter():
    parts = [mix(run="one"), mix(0.4, changes=(2,), loading=np.arange(1, 9), run="two", seed=1)]
    ions, group = Ions.concatenate([p.ions for p in parts]), np.tile(parts[0].group, 2)
    order = np.random.default_rng(0).permutation(len(group))
    design = default_design(["two", "one"], CHANNELS[::-1])
    together = weigh_psms(ions.take(order), 299 - group[order], design, InterferenceSettings())
    for found, apart in zip(together, zip(*(p.weigh() for p in parts), strict=True), strict=True):
        np.testing.assert_allclose(found, np.concatenate(apart)[order], rtol=1e-9)
