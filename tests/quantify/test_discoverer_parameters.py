"""Each parameter of Proteome Discoverer's quantifier, against a calculation by hand."""

from dataclasses import dataclass
from itertools import count, product
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import peptally
from peptally.errors import PeptallyError

NAN = np.nan
THREE_EACH = [f"F{n}: Sample, {group}" for n, group in enumerate("AAABBB", 1)]
SEQUENCES = ["".join(letters) + "K" for letters in product("ADEFGHLNQV", repeat=3)]
ANOVA = {"comparisons.test": "anova", "comparisons.ratios": "abundance"}


def gmed(values, axis=None):
    return np.exp(np.nanmedian(np.log(values), axis=axis))


def pairs(values):
    return (values[:, :3, None] / values[:, None, 3:]).ravel()


def abundances(rows, samples=6, scatter=0.3):
    random = np.random.default_rng(rows)
    return 2 ** (random.normal(20, 1, (rows, 1)) + random.normal(0, scatter, (rows, samples)))


@dataclass
class Written:
    folder: Path

    def table(self, name):
        table = pl.read_csv(self.folder / f"pd_{name}.tsv", separator="\t", infer_schema=False)
        return table.sort(table.columns[0])

    def _values(self, name, prefix):
        table = self.table(name)
        names = [name for name in table.columns if name.startswith(f"{prefix}: ")]
        return table[names].cast(float).to_numpy()

    def proteins(self, prefix):
        return self._values("proteins", prefix)

    def peptides(self, prefix):
        return self._values("peptide_groups", prefix)


@pytest.fixture
def run(tmp_path):
    """Quantify an export of peptide groups. Each is its own protein, but for `facts`."""
    turns = count()

    def run(values, settings, facts=None, labels=THREE_EACH, compare=("A/B",), **options):
        rows = len(values)
        columns = {
            "Sequence": SEQUENCES[:rows],
            "Modifications": [None] * rows,
            "Master Protein Accessions": [f"P{row:04}" for row in range(rows)],
            **(facts or {}),
            **{
                f"Abundance: {x}": v for x, v in zip(labels, np.array(values, float).T, strict=True)
            },
        }
        export, out = tmp_path / "export.txt", tmp_path / f"out{next(turns)}"
        pl.DataFrame(columns).fill_nan(None).write_csv(export, separator="\t")
        peptally.run_quantify(
            export,
            out=out,
            preset="proteome-discoverer",
            compare=list(compare),
            set={"imputation.mode": "none", **settings},
            **options,
        )
        return Written(out)

    return run


@pytest.fixture
def design(tmp_path):
    def design(conditions, replicates, files=None):
        files = files or [f"F{n}" for n in range(1, len(conditions) + 1)]
        samples = [f"s{n}" for n in range(len(files))]
        columns = {"file": files, "sample": samples, "condition": list(conditions)}
        path = tmp_path / "design.tsv"
        pl.DataFrame(columns | {"replicate": list(replicates)}).write_csv(path, separator="\t")
        return path

    return design


@pytest.mark.parametrize(
    ("use", "by_group", "first", "second"),
    [
        ("unique", True, [0, 1], [3]),
        ("unique", False, [0], [3]),
        ("razor", True, [0, 1, 2], [3]),
        ("razor", False, [0, 1, 2], [3]),
        ("all", True, [0, 1, 2], [2, 3]),
    ],
)
def test_peptides_to_use(run, use, by_group, first, second):
    values = abundances(4)
    facts = {"Master Protein Accessions": ["P1", "P1", "P1; P2", "P2"], "# Proteins": [1, 2, 3, 1]}
    found = run(values, {"peptides.use": use, "peptides.consider_protein_groups": by_group}, facts)
    assert_allclose(found.proteins("Abundance"), [values[first].sum(0), values[second].sum(0)])
    ratios = [gmed(pairs(values[rows])) for rows in (first, second)]
    assert_allclose(found.proteins("Abundance Ratio")[:, 0], ratios)
    shared = [None, None if by_group else "NotUnique", "NotUnique", None]
    assert found.table("peptide_groups")["Quan Info"].to_list() == shared


MODIFIED = [
    ("[K].AAAK.[L]", None),
    ("[K].ADMK.[L]", "1xOxidation [M3]"),
    ("[K].AEWK.[L]", "1xOxidation [W3]"),
    ("[K].AFMMK.[L]", "1xAcetyl [N-Term]; 1xOxidation [M]"),
    ("[-].AGAK.[L]", "1xAcetyl [N-Term]"),
    ("[K].AHAK.[L]", "1xAcetyl [K4]"),
    ("[K].ALAK.[L]", "1xAmidated [C-Term]"),
    ("[K].ANAK.[-]", "1xAmidated [C-Term]"),
    ("[K].AQSTK.[L]", "1xPhospho [S/T]"),
]


@pytest.mark.parametrize(
    ("considered", "rows"),
    [
        ("Oxidation", [1, 2, 3]),
        ("Oxidation (M)", [1, 3]),
        ("Acetyl (N-term)", [3, 4]),
        ("Acetyl (Protein N-term)", [4]),
        ("Amidated (C-term)", [6, 7]),
        ("Amidated (Protein C-term)", [7]),
        ("Oxidation (W);Acetyl (K);Phospho (TY)", [2, 5, 8]),
    ],
)
@pytest.mark.parametrize("excluding", ["for_normalization", "for_roll_up", "for_pairwise_ratios"])
def test_modification_filters(run, considered, rows, excluding):
    """One step excludes the modified peptides, the next uses only them, and the third uses all."""
    steps = ["for_normalization", "for_roll_up", "for_pairwise_ratios"] * 2
    steps = steps[steps.index(excluding) :][:3]
    modified = np.isin(np.arange(len(MODIFIED)), rows)
    used = dict(zip(steps, [~modified, modified, slice(None)], strict=True))
    settings = {
        "normalization.mode": "total",
        "modifications.considered": considered.split(";"),
        f"modifications.{steps[0]}": "exclude_modified",
        f"modifications.{steps[1]}": "only_modified",
    }
    facts = {
        "Sequence": [None] * len(MODIFIED),
        "Annotated Sequence": [sequence for sequence, _ in MODIFIED],
        "Modifications": [modifications for _, modifications in MODIFIED],
        "Master Protein Accessions": ["P1"] * len(MODIFIED),
    }
    values = abundances(len(MODIFIED))
    found = run(values, settings, facts)
    totals = values[used["for_normalization"]].sum(0)
    normalized = values * totals.max() / totals
    assert_allclose(found.peptides("Abundances (Normalized)"), normalized)
    summed = normalized[used["for_roll_up"]].sum(0)
    assert_allclose(found.proteins("Abundances (Normalized)")[0], summed)
    ratio = gmed(pairs(normalized[used["for_pairwise_ratios"]]))
    assert_allclose(found.proteins("Abundance Ratio"), ratio)


def test_normalization_by_specific_proteins(run, tmp_path):
    values = abundances(4)
    totals = values[[1, 3]].sum(0)
    expected = values * totals.max() / totals
    settings = {"normalization.mode": "proteins", "normalization.proteins": ["P0001", "P0003"]}
    assert_allclose(run(values, settings).peptides("Abundances (Normalized)"), expected)

    # Sequences decide, and not titles.
    searched, chosen = tmp_path / "searched.fasta", tmp_path / "chosen.fasta"
    searched.write_text("".join(f">P{row:04}\nMR{SEQUENCES[row]}\n" for row in range(4)))
    chosen.write_text(f">P0000\nMR{SEQUENCES[1]}\n>another\nMR{SEQUENCES[3]}\n")
    found = run(values, settings | {"normalization.proteins": [str(chosen)]}, fasta=searched)
    assert_allclose(found.peptides("Abundances (Normalized)"), expected)
    with pytest.raises(PeptallyError, match="P9"):
        run(values, settings | {"normalization.proteins": ["P9"]})


def test_normalization_by_retention_time(run):
    minutes = np.linspace(1, 60, 600)
    values = abundances(600) * 2 ** np.outer(minutes / 60, [0, 1, -1, 0.5, 0, 2])
    found = run(values, {"normalization.mode": "rt"}, {"Top Apex RT [min]": minutes})
    deviations = np.log2(values / gmed(values, axis=1)[:, None])
    starts = np.clip(np.arange(600) - 100, 0, 600 - 201)
    drift = np.array([np.median(deviations[start : start + 201], axis=0) for start in starts])
    assert_allclose(found.peptides("Abundances (Normalized)"), values / 2**drift)


def test_scaling_on_the_controls_of_each_plex(run):
    channels = ["126, Control, pool", "127, Control, pool", "128, Sample, A", "129, Sample, B"]
    labels = [f"F{file}: {channel}" for file in (1, 2) for channel in channels]
    values = abundances(3, 8) * np.repeat([1, 30], 4)
    values[1, 0] = values[2, 4:6] = NAN
    settings = {"plexes.scaling": "controls_average", "comparisons.ratios": "abundance"}
    found = run(values, settings, labels=labels)
    controls = np.ma.masked_invalid(values.reshape(3, 2, 4)[:, :, :2]).mean(axis=2).filled(NAN)
    scaled = 100 * values / np.repeat(controls, 4, axis=1)
    ratios = gmed(scaled[:, [2, 6]], axis=1) / gmed(scaled[:, [3, 7]], axis=1)
    for level in (found.proteins, found.peptides):
        assert_allclose(level("Abundances (Scaled)"), scaled)
        assert_allclose(level("Abundance Ratio")[:, 0], ratios)


@pytest.mark.parametrize("n", [1, 2, 4, 9])
def test_n_for_top_n(run, n):
    values = abundances(5)
    facts = {"Master Protein Accessions": ["P1"] * 5}
    found = run(values, {"roll_up.method": "top_n", "roll_up.n": n}, facts)
    best = np.argsort(-values.max(axis=1))[:n]
    assert_allclose(found.proteins("Abundance")[0], values[best].mean(0))


def with_ratios(ratios):
    return np.repeat([[1000 * ratio, 1000] for ratio in ratios], 3, axis=1)


def test_maximum_fold_change(run):
    values = with_ratios([7, 30, 1 / 30, NAN])
    found = run(values, {"comparisons.max_fold_change": 8})
    assert_allclose(found.proteins("Abundance Ratio")[:, 0], [7, 8, 1 / 8, 1 / 8])
    status = found.table("proteins")["Ratio Status: (A) / (B)"].to_list()
    assert status == ["measured", "capped", "capped", "one-sided"]


@pytest.mark.parametrize(
    ("settings", "levels"),
    [
        ({}, [0, 0, 1, -2, 3, -4, 5]),
        ({"comparisons.thresholds": [1.5, 0, 4.5, 20, 0]}, [1, 1, 1, -3, 3, -3, 3]),
    ],
)
def test_fold_change_thresholds(run, settings, levels):
    found = run(with_ratios([1.9, 2, 2.1, 1 / 5, 7, 1 / 9, 11]), settings)
    assert found.proteins("Fold Change Level")[:, 0].tolist() == levels


def test_nested_design(run, design):
    values = abundances(2, 12, scatter=1)
    labels = [f"F{n}: Sample" for n in range(1, 13)]
    options = {"labels": labels, "design": design("AAAAAABBBBBB", "112233112233")}
    facts = {"Master Protein Accessions": ["P1", "P1"]}
    a, b = values[:, :6].reshape(2, 3, 2), values[:, 6:].reshape(2, 3, 2)
    technical = a[..., None] / b[:, :, None, :]
    found = run(values, {}, facts, **options)
    assert_allclose(found.peptides("Abundance Ratio")[:, 0], gmed(gmed(technical, (2, 3)), 1))
    assert_allclose(found.proteins("Abundance Ratio"), gmed(gmed(technical, (0, 2, 3))))

    found = run(values, ANOVA, facts, **options)
    a, b = gmed(a.sum(0), 1), gmed(b.sum(0), 1)
    assert_allclose(found.proteins("Abundances (by Bio. Rep.)")[0], [*a, *b])
    assert_allclose(found.proteins("Abundance Ratio"), gmed(a / b))
    paired = stats.ttest_rel(np.log(a), np.log(b)).pvalue
    assert_allclose(found.proteins("Abundance Ratio P-Value"), paired)


@pytest.fixture
def gappy():
    """Rows 0 to 39 lack their first value, and rows 40 to 59 all of condition A."""
    values = abundances(300, scatter=0.1)
    values[:40, 0] = values[40:60, :3] = NAN
    return values


def imputed(run, values, mode):
    found = run(values, {"imputation.mode": mode})
    filled, missing = found.peptides("Abundances (Normalized)"), np.isnan(values)
    assert_allclose(filled[~missing], values[~missing])
    assert (found.peptides("Abundance")[missing] == 0).all()
    origin = found.table("peptide_groups").select("^Abundances Origin.*$").to_numpy()
    assert (origin == np.where(missing, "Imp", "Det")).all()
    assert set(found.table("proteins")["Ratio Status: (A) / (B)"][:60]) == {"imputed"}
    return filled


def test_low_abundance_resampling(run, gappy):
    drawn = imputed(run, gappy, "low_abundance")[np.isnan(gappy)]
    lowest = gappy[gappy <= np.nanpercentile(gappy, 5)]
    assert np.isclose(drawn[:, None], lowest, rtol=1e-12).any(axis=1).all()
    assert len(set(drawn)) > len(lowest) / 2


def test_replicate_based_resampling(run, gappy):
    filled = imputed(run, gappy, "replicate_based")
    deviations = np.log2(filled[:40, 0] / gmed(gappy[:40, 1:3], axis=1))
    assert abs(deviations.mean()) < 0.05
    assert 0.06 < deviations.std() < 0.13
    assert filled[40:60, :3].max() <= np.nanpercentile(gappy, 5) * (1 + 1e-12)


def test_nearest_neighbors(run, gappy):
    filled, logs = imputed(run, gappy, "knn"), np.log2(gappy)
    for row, sample in np.argwhere(np.isnan(gappy)):
        donors = logs[~np.isnan(logs[:, sample])]
        nearest = np.argsort(np.nanmean((donors - logs[row]) ** 2, axis=1))[:10]
        assert filled[row, sample] == pytest.approx(2 ** donors[nearest, sample].mean())


def test_anova_of_two_conditions(run):
    values = abundances(8)
    found = run(values, ANOVA)
    welch = stats.ttest_ind(*np.split(np.log(values), 2, axis=1), axis=1, equal_var=False).pvalue
    for level in (found.proteins, found.peptides):
        assert_allclose(level("Abundance Ratio P-Value")[:, 0], welch)
        adjusted = level("Abundance Ratio Adj. P-Value")[:, 0]
        assert_allclose(adjusted, stats.false_discovery_control(welch))
    with pytest.raises(PeptallyError, match="ratios"):
        run(values, {"comparisons.test": "anova"})


def test_anova_of_three_conditions(run):
    values = abundances(3, 9)
    labels = [f"F{n}: Sample, {group}" for n, group in enumerate("AAABBBCCC", 1)]
    found = run(values, ANOVA, labels=labels, compare=["A/B", "C/B"])
    tukey = [stats.tukey_hsd(*np.log(row).reshape(3, 3)).pvalue[[0, 2], 1] for row in values]
    assert_allclose(found.proteins("Abundance Ratio P-Value"), tukey, rtol=1e-5)


def test_tests_can_be_turned_off(run):
    values = abundances(40)
    found = run(values, {"comparisons.test_peptides": False})
    assert np.isnan(found.peptides("Abundance Ratio P-Value")).all()
    ratios = np.log2([gmed(pairs(row[None])) for row in values])
    assert_allclose(found.peptides("Abundance Ratio (log2)")[:, 0], ratios)
    distance = abs(ratios - np.median(ratios))
    background = 2 * stats.norm.sf(distance / (1.4826 * np.median(distance)))
    assert_allclose(found.proteins("Abundance Ratio P-Value")[:, 0], background)
    untested = run(values, {"comparisons.test": "none"})
    assert np.isnan(untested.proteins("Abundance Ratio P-Value")).all()


@pytest.mark.parametrize("name", ["Abundance: {}".format, str, lambda label: label[:2]])
def test_a_design_names_columns_by_header_label_or_file(run, design, name):
    values = abundances(2)
    plan = design("AAABBB", "123456", [name(label) for label in reversed(THREE_EACH)])
    assert_allclose(run(values, {}, design=plan).proteins("Abundance"), values[:, ::-1])


def test_a_design_names_columns_by_file_and_channel(run, tmp_path):
    plan = tmp_path / "design.csv"
    plan.write_text("file,channel,sample,condition\nF1,127N,a,A\nF1,126,b,B\n")
    found = run([[10, 30]], {}, labels=["F1: 126, Sample", "F1: 127N, Sample"], design=plan)
    assert found.proteins("Abundance").tolist() == [[30, 10]]
