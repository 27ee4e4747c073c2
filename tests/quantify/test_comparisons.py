import numpy as np
import polars as pl
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from compared import abundances, compared, noisy, sample_table
from peptally import journal
from peptally.errors import SettingsError
from peptally.model.features import Members
from peptally.model.quantities import Unit
from peptally.quantify.samples.replicates import group_replicates
from peptally.quantify.statistics.comparisons import Measured, compare
from peptally.quantify.statistics.contrasts import Contrast
from peptally.quantify.statistics.plan import plan_comparisons
from peptally.quantify.statistics.settings import DISCOVERER_COMPARISONS, ComparisonSettings

DISCOVERER = DISCOVERER_COMPARISONS.model_dump()


def export(data, name):
    table = pl.read_csv(
        data / "pd" / name / "peptide_groups.tsv.gz", separator="\t", infer_schema=False
    )
    return lambda start: (
        table.select(pl.selectors.starts_with(start).cast(pl.Float64, strict=False))
        .to_numpy()
        .squeeze()
    )


@pytest.mark.parametrize("name", ["lfq_pairwise", "lfq_top3_background"])
def test_ratios_variability_and_cv_of_proteome_discoverer(data, name):
    column, samples = export(data, name), sample_table("AAABBB")
    level = abundances(column("Abundances (Normalized)"), raw=column("Abundance:"))
    ours = compared(level, samples, **DISCOVERER)
    assert_allclose(np.exp2(ours["log2_ratio"]), column("Abundance Ratio:"), atol=0.000501)
    assert_allclose(ours["variability"], column("Abundance Ratio Variability"), atol=0.00501)
    cv = group_replicates(level.normalized, samples).cv
    assert_allclose(cv, column("Abundances (Grouped) CV"), atol=0.00501)
    if name == "lfq_pairwise":
        assert_allclose(ours["weight"], column("Abundance Ratio Weight"), rtol=1e-9)
        return
    adjusted, theirs = ours["adj_p_value"].to_numpy(), column("Abundance Ratio Adj.")
    assert_allclose(adjusted, theirs, atol=0.012)
    assert ((adjusted < 0.05) == (theirs < 0.05)).all()
    assert np.isclose(adjusted, theirs, rtol=1e-6, atol=0).sum() >= 8940


def test_technical_repeats_are_grouped_before_replicates_and_bridges_never():
    samples = sample_table("AAAA-B", replicate="111231")
    grouped = group_replicates(np.array([[1, 2, 64, 8, 1000, nan]]), samples)
    assert grouped.conditions == ["A", "B"]
    assert grouped.replicates == [("A", "1"), ("A", "2"), ("B", "1")]
    assert_allclose(grouped.by_replicate, [[2, 8, nan]])
    assert_allclose(grouped.abundance, [[4, nan]])
    assert_allclose(grouped.cv, [[100 * 18**0.5 / 5, nan]])
    assert grouped.counts.tolist() == [[4, 0]]


@pytest.mark.parametrize("ratios", ["abundance", "pairwise"])
def test_nested_ratios_are_medians_of_each_replicates_own(ratios):
    samples = sample_table("AAABBB", replicate="123123")
    ours = compared([[2, 20, 100, 1, 100, 50]], samples, ratios=ratios, pair_replicates=True)
    assert_allclose(ours["log2_ratio"], 1)


@pytest.mark.parametrize("blocks", ["111111", "112122"])
@pytest.mark.filterwarnings("ignore:All-NaN")
def test_pairwise_protein_ratios_equal_brute_force(blocks):
    features, rng = noisy(60, 6, missing=0.1), np.random.default_rng(5)
    members = Members.of(np.arange(60), rng.permutation(60) % 17, 18)
    ours = compared(
        noisy(18, 6),
        sample_table("AAABBB", block=blocks),
        parts=(abundances(features), members),
        ratios="pairwise",
    )
    for protein in range(17):
        own, by_block = np.log2(features[members.rows[members.owner == protein]]), []
        for block in set(blocks):
            pairs = [
                (a, b) for a in (0, 1, 2) for b in (3, 4, 5) if blocks[a] == blocks[b] == block
            ]
            by_block.append(np.nanmedian([own[:, a] - own[:, b] for a, b in pairs]))
        assert ours["log2_ratio"][protein] == pytest.approx(np.nanmedian(by_block))
    assert ours["log2_ratio"][17] is None


def test_proteins_without_a_pair():
    parts = abundances([[1, nan], [2, nan], [nan, 3]])
    members = Members.of(np.array([0, 1, 1, 2]), np.array([0, 0, 1, 1]), 2)
    ours = compared([[3, nan], [2, 3]], sample_table("AB"), parts=(parts, members), **DISCOVERER)
    assert ours["status"].to_list() == ["one-sided", None]
    assert ours["p_value"].to_list() == [1e-17, None]


def test_statuses_cap_and_levels():
    matrix = np.array([[5, 1], [2, 1], [1, 500], [nan, 1], [1, 7], [nan, nan]]).repeat(2, axis=1)
    imputed = np.zeros(matrix.shape, dtype=bool)
    imputed[4, 0] = True
    level = abundances(matrix * [1.1, 1 / 1.1, 1, 1], imputed=imputed)
    ours = compared(level, sample_table("AABB"), max_fold_change=50, thresholds=(2, 4, 0, 8))
    assert ours["status"].to_list() == ["measured"] * 2 + ["capped", "one-sided", "imputed", None]
    assert_allclose(np.exp2(ours["log2_ratio"]), [5, 2, 0.02, 0.02, 1 / 7, nan])
    assert ours["fold_change_level"].to_list() == [2, 0, -4, -4, -2, None]
    assert ours["p_value"].is_null().to_list() == [False] * 5 + [True]


def test_without_replicates_the_background_test_warns_and_spares_one_sided_rows():
    matrix = noisy(600, 2)
    matrix[:2] = [[1, nan], [1, 1000]]
    with journal.recording() as said:
        ours = compared(matrix, sample_table("AB"))
    assert "no biological replicates" in said.warnings[0]
    assert ours["p_value"].is_null().arg_true().to_list() == [0, 1]


def test_background_weight_can_be_normalized():
    level = abundances([[3, 5]], raw=np.array([[1.0, 1]]))
    for choice, weight in (("raw", 1), ("normalized", 3)):
        ours = compared(level, sample_table("AB"), background_weight=choice)
        assert_allclose(ours["weight"], weight)
        assert ours["p_value"][0] is None


@pytest.mark.parametrize("choice", [{"test": "none"}, {"test_peptides": False}])
def test_tests_can_be_turned_off(choice):
    level, settings = abundances(noisy(30, 4)), ComparisonSettings(**choice)
    samples, contrasts = sample_table("AABB"), [Contrast.ratio(("A",), ("B",))]
    measured = Measured(
        samples, dict.fromkeys(Unit, level), peptides=Members(np.arange(30), np.arange(31))
    )
    plans = plan_comparisons(samples, contrasts, settings, None)
    ours = compare(measured, contrasts, plans, settings).tables[Unit.PEPTIDE]
    assert ours["p_value"].null_count() == 30


@pytest.mark.parametrize(
    ("conditions", "choice", "message"),
    [
        ("AAABBB", {"test": "anova", "ratios": "pairwise"}, "does not fit pairwise"),
        ("AAAB", {"test": "anova"}, "B has only one"),
        ("AB", {"test": "moderated"}, "needs biological replicates"),
    ],
)
def test_impossible_choices_are_refused(conditions, choice, message):
    with pytest.raises(SettingsError, match=message):
        compared(noisy(3, len(conditions)), sample_table(conditions), **choice)


@pytest.mark.parametrize(("spread", "found"), [(0, 0.95), (0.5, 0.5)])
def test_background_test_holds_its_fdr_when_rows_differ_in_variance(spread, found):
    matrix = noisy(5000, 2, spread=spread)
    matrix[:250, 0] *= 8
    called = compared(matrix, sample_table("AB"))["adj_p_value"].to_numpy() < 0.05
    assert called[250:].sum() <= 0.08 * called.sum()
    assert called[:250].mean() >= found


CHOICES = [{}, {"prior": "both"}, {"prior": "count"}, {"test": "anova"}, DISCOVERER]


@pytest.mark.parametrize("choice", CHOICES)
def test_order_of_rows_and_samples_does_not_matter(choice):
    matrix, rng = noisy(600, 12, missing=0.2), np.random.default_rng(6)
    samples = sample_table("AABBCC" * 2, plex="111111222222", replicate="121212131313")
    rows, columns = rng.permutation(600), rng.permutation(12)
    ours = compared(matrix[rows][:, columns], samples[columns], **choice)
    expected = compared(matrix, samples, **choice)[rows]
    assert_frame_equal(ours.drop("row"), expected.drop("row"), rel_tol=1e-7)


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("plex", ["111111", "112112"])
@pytest.mark.parametrize("matrix", [np.ones((0, 6)), np.full((2, 6), nan), np.ones((30, 6))])
def test_nothing_to_test_gives_no_p_values(matrix, plex, choice):
    assert compared(matrix, sample_table("AAABBB", plex=plex), **choice)["p_value"].count() == 0
