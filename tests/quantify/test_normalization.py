import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from peptally import journal
from peptally.errors import EmptyResultError, InputError, SettingsError
from peptally.model.features import Features, Members
from peptally.quantify.alignment import unchanged_ratio
from peptally.quantify.normalization import normalization_factors
from peptally.quantify.settings import NormalizationSettings

NAN = np.nan


def factors(abundance, mode="robust", *, owner=None, used=None, chosen=None, rt=None, plex=None):
    abundance = np.array(abundance, dtype=float)
    rows, samples = abundance.shape
    owner = np.arange(rows) if owner is None else np.array(owner)
    features = Features(
        pl.DataFrame({"rt": pl.Series([None] * rows if rt is None else rt, dtype=pl.Float64)}),
        pl.DataFrame(),
        pl.DataFrame({"sample": [f"S{s}" for s in range(samples)], "plex": plex}),
        abundance,
    )
    return normalization_factors(
        features,
        np.ones(rows, bool) if used is None else np.array(used),
        Members.of(np.arange(rows), owner, owner.max() + 1),
        None if chosen is None else np.array(chosen),
        NormalizationSettings(mode=mode),
    )


def study(change, samples=6, peptides=3, missing=0.2, noise=0.2):
    """Abundances, their proteins, and the log2 loadings. The later half of the samples changes."""
    random = np.random.default_rng(0)
    owner = np.repeat(np.arange(len(change)), peptides)
    loading = random.normal(0, 0.4, samples)
    logs = random.normal(20, 2, (len(owner), 1)) + random.normal(0, noise, (len(owner), samples))
    logs += loading + np.outer(np.array(change)[owner], np.arange(samples) >= samples / 2)
    return np.where(random.random(logs.shape) < missing, NAN, np.exp2(logs)), owner, loading


@pytest.mark.parametrize("samples", [2, 6, 60])
@pytest.mark.parametrize("peptides", [1, 3])
@pytest.mark.parametrize(
    "change",
    [
        np.zeros(1500),
        np.repeat([0, 0, 1], 500),
        np.concatenate([np.zeros(1000), -np.linspace(0.5, 3, 500)]),
        np.repeat([0, 1, -2], [600, 650, 250]),
        np.concatenate([np.zeros(600), np.linspace(1, 4, 900)]),
    ],
    ids=["none", "a third up", "a third down", "three species", "most up"],
)
def test_robust_recovers_the_loading(change, samples, peptides):
    abundance, owner, loading = study(change, samples, peptides, noise=0.15)
    assert np.ptp(np.log2(factors(abundance, owner=owner)) + loading) < 0.05


def test_robust_with_ten_proteins_and_one_vote_each():
    abundance, owner, loading = study([0] * 7 + [2] * 3, peptides=8, noise=0.1)
    many = np.concatenate([np.arange(80), np.tile(np.arange(56, 80), 5)])
    assert np.ptp(np.log2(factors(abundance[many], owner=owner[many])) + loading) < 0.1


@pytest.mark.parametrize("count", [10, 100, 2000])
def test_as_precise_as_a_median_when_nothing_changes(count):
    draws = np.random.default_rng(1).standard_t(5, (200, count))
    assert np.std([unchanged_ratio(x) for x in draws]) < 1.15 * np.median(draws, axis=1).std()


def test_replicates_agree_even_if_the_conditions_cannot_be_aligned():
    abundance, owner, loading = study(np.repeat([0, 2], 500), samples=8)
    error = np.log2(factors(abundance, owner=owner)) + loading
    assert max(np.ptp(error[:4]), np.ptp(error[4:])) < 0.03


def test_robust_does_not_depend_on_order_or_loading():
    abundance, owner, _ = study(np.repeat([0, 0, 1], 100))
    scale = np.array([1, 3, 0.5, 1, 2, 1])
    again = factors((abundance * scale)[::-1, ::-1], owner=owner[::-1])[::-1] * scale
    assert np.ptp(np.log(again / factors(abundance, owner=owner))) < 1e-5


def test_robust_within_plexes_that_share_no_row():
    abundance, owner, loading = study(np.repeat([0, 0, 1], 300), 8, peptides=4, missing=0)
    abundance[::2, ::2] = abundance[1::2, 1::2] = NAN
    error = np.log2(factors(abundance, owner=owner, plex=["a", "b"] * 4)) + loading
    assert max(np.ptp(error[::2]), np.ptp(error[1::2])) < 0.04
    assert np.ptp(error) < 0.4


def test_samples_with_nothing_in_common_are_named_as_such():
    with journal.recording() as said:
        assert_allclose(factors([[2, NAN], [NAN, 4]]), [2, 1])
    assert "only 2 proteins" in said.warnings[0]
    assert "no protein in common" in said.warnings[1]


@pytest.mark.parametrize("mode", ["total", "robust"])
def test_only_used_rows_count(mode):
    abundance = [[1, 2, 4], [3, 6, 12], *[[100, 1, NAN]] * 3]
    assert_allclose(factors(abundance, mode, used=[True] * 2 + [False] * 3), [4, 2, 1])
    with pytest.raises(EmptyResultError, match="sample S2"):
        factors(abundance, mode, used=[False] * 2 + [True] * 3)


def test_chosen_proteins():
    abundance = [[1, 2], [3, NAN], [100, NAN]]
    assert_allclose(factors(abundance, "proteins", owner=[0, 0, 1], chosen=[True, False]), [1, 2])
    with pytest.raises(EmptyResultError, match=r"chosen proteins.*S1"):
        factors(abundance, "proteins", owner=[0, 0, 1], chosen=[False, True])
    with pytest.raises(SettingsError, match="no protein"):
        factors(abundance, "proteins", owner=[0, 0, 1], chosen=[False, False])


@pytest.mark.parametrize("mode", ["robust", "total", "rt", "none"])
def test_an_empty_sample_is_left_alone_with_a_warning(mode):
    abundance = study(np.zeros(30))[0]
    abundance[:, 2] = NAN
    with journal.recording() as said:
        found = factors(abundance, mode, rt=np.arange(90.0))
    assert (found[..., 2] == 1).all()
    assert np.isfinite(found).all()
    assert len(said.warnings) == 1
    assert "no values for the sample S2" in said.warnings[0]


@pytest.mark.parametrize(
    ("loading", "words"), [([1, 1, 1, 0.1], "sample S3 up to 10.0"), ([1, 1, 8, 8], "8.0-fold")]
)
def test_extreme_factors_are_warned_of(loading, words):
    with journal.recording() as said:
        factors(np.outer(np.arange(1, 30), loading))
    assert words in said.warnings[0]


@pytest.mark.parametrize("rows", [150, 700, 5200])
def test_rt_equals_a_plain_calculation(rows):
    abundance = study(np.zeros(rows), samples=3, peptides=1, missing=0.1)[0]
    rt = np.random.default_rng(2).uniform(0, 3600, rows)
    abundance[:, 0] *= np.exp2(np.sin(rt / 600))
    common = (~np.isnan(abundance)).sum(axis=1) >= 2
    logs = np.log2(abundance[common])
    deviations = logs - np.nanmedian(logs, axis=1, keepdims=True)
    for found, own in zip(factors(abundance, "rt", rt=rt).T, deviations.T, strict=True):
        times, values = np.array(sorted(np.column_stack([rt[common], own])[own == own].tolist())).T
        width = max(201, len(values) // 20) | 1
        starts = np.clip(np.arange(len(values)) - width // 2, 0, max(0, len(values) - width))
        trend = [np.median(values[start : start + width]) for start in starts]
        assert_allclose(-np.log2(found), np.interp(rt, times, trend), atol=1e-12)


def test_rt_needs_retention_times():
    with pytest.raises(InputError, match="1 of 2"):
        factors([[1, 2], [3, 4]], "rt", rt=[1, None])
