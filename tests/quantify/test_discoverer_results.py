"""Real results of Proteome Discoverer, recomputed from the abundances that they hold."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.io.quantities.discoverer.reader import read_discoverer_export
from peptally.io.quantities.discoverer.writer import discoverer_tables
from peptally.quantify.pipeline import quantify
from peptally.quantify.presets import PROTEOME_DISCOVERER
from peptally.quantify.samples.columns import apply_design

# Half a unit of the last exported digit, and a hair for floating point.
RATIO, PERCENT, SCALED = 0.0005 + 1e-9, 0.005 + 1e-9, 0.05 + 1e-9
PEPTIDES, PROTEINS = "peptide_groups.tsv.gz", "proteins.tsv.gz"
NORMALIZED, GROUPED = "Abundances (Normalized): ", "Abundances (Grouped): "
CV, ADJUSTED = "Abundances (Grouped) CV [%]: ", "Abundance Ratio Adj. P-Value: "
VARIABILITY = "Abundance Ratio Variability [%]: "
ALL_AVERAGE = {"scaling": "all_average"}
BY_ABUNDANCE = {"ratios": "abundance"}


def spelt(header):
    return re.sub(r"\W", "", header.replace("[%]", "in Percent").replace(".na.", ".")).lower()


def read_text(path):
    return pl.read_csv(path, separator="\t", infer_schema=False, null_values=["NA", ""])


def matrix(table, prefix):
    return table.select(c for c in table.columns if c.startswith(prefix)).cast(float).to_numpy()


@dataclass
class Pair:
    """Their table and ours, row for row."""

    theirs: pl.DataFrame
    ours: pl.DataFrame

    def filter(self, rows):
        return Pair(self.theirs.filter(rows), self.ours.filter(rows))

    def values(self, prefix):
        """Our columns that start so, and theirs of the same names."""
        names = [name for name in self.ours.columns if name.startswith(prefix)]
        theirs = {spelt(name): name for name in self.theirs.columns}
        expected = self.theirs.select(theirs[spelt(name)] for name in names)
        return self.ours[names].cast(float).to_numpy(), expected.cast(float).to_numpy()

    def agreeing(self, prefix, atol=0.0, rtol=0.0):
        """How many values agree, of all that either table has."""
        ours, theirs = self.values(prefix)
        either = ~np.isnan(ours) | ~np.isnan(theirs)
        return np.isclose(ours, theirs, rtol, atol).sum(), either.sum()

    def with_status(self, *statuses):
        status = next(c for c in self.ours if c.name.startswith("Ratio Status"))
        return self.filter(status.is_in(statuses))


def aligned(ours, column, keys):
    return keys.to_frame(column).join(ours, column, "left", maintain_order="left")


def settings_with(**sections):
    sections = {"imputation": {"mode": "none"}, **sections}
    preset = PROTEOME_DISCOVERER.model_dump()
    changed = {name: preset[name] | values for name, values in sections.items()}
    return type(PROTEOME_DISCOVERER).model_validate(preset | changed)


def recomputed(path, contrasts=(), abundance=None, proteins=None, **sections):
    """The table at `path`, or else at `proteins`, beside ours."""
    table = read_discoverer_export(path, proteins)
    features = table.features
    if abundance is not None:
        features = replace(features, abundance=abundance)
    quantities = quantify(
        apply_design(features, table.design),
        settings_with(**sections),
        ["/".join(c) for c in contrasts] or None,
    )
    ours, theirs = discoverer_tables(quantities), read_text(proteins or path)
    if "Accession" in theirs:
        return Pair(theirs, aligned(ours["pd_proteins"], "Accession", theirs["Accession"]))
    return Pair(theirs, aligned(ours["pd_peptide_groups"], "ProForma", features.rows["peptide"]))


@pytest.fixture(scope="module")
def exports(data):
    return data / "pd"


@pytest.fixture(scope="module")
def top3(exports, tmp_path_factory):
    """The whole chain through the public call, from the files that it writes."""
    folder, out = exports / "lfq_top3_background", tmp_path_factory.mktemp("top3") / "out"
    peptally.run_quantify(
        folder / PEPTIDES,
        proteins=folder / PROTEINS,
        preset="proteome-discoverer",
        compare=["A/B"],
        out=out,
        set={
            "normalization.mode": "total",
            "plexes.scaling": "all_average",
            "roll_up.method": "top_n",
            "imputation.mode": "none",
        },
    )
    keys = read_discoverer_export(folder / PEPTIDES).features.rows["peptide"]
    peptides = aligned(read_text(out / "pd_peptide_groups.tsv"), "ProForma", keys)
    theirs = read_text(folder / PROTEINS)
    proteins = aligned(read_text(out / "pd_proteins.tsv"), "Accession", theirs["Accession"])
    return Pair(read_text(folder / PEPTIDES), peptides), Pair(theirs, proteins)


def test_peptide_abundances(top3):
    peptides, _ = top3
    assert peptides.agreeing(NORMALIZED, rtol=1e-14) == (49481, 49481)
    assert peptides.agreeing("Abundances (Scaled): ", SCALED) == (49481, 49481)
    assert peptides.agreeing(GROUPED, SCALED) == (18820, 18820)
    assert peptides.agreeing(CV, PERCENT) == (17035, 17035)


def test_peptide_ratios(top3):
    peptides, _ = top3
    assert peptides.agreeing("Abundance Ratio: ", RATIO) == (8625 + 1570, 8625 + 1570)
    assert peptides.with_status("one-sided").ours.height == 1570
    assert peptides.with_status("capped").ours.height == 17
    assert peptides.agreeing(VARIABILITY, PERCENT) == (8625, 8625)


def test_peptide_p_values(top3):
    peptides, _ = top3
    assert peptides.agreeing(ADJUSTED, atol=0.012) == (10195, 10195)
    assert peptides.agreeing(ADJUSTED, rtol=1e-6)[0] >= 8940
    assert peptides.agreeing(ADJUSTED, rtol=0.0012)[0] >= 9689
    ours, theirs = peptides.values(ADJUSTED)
    assert ((ours < 0.05) == (theirs < 0.05)).all()


def test_peptides_are_described_alike(top3):
    peptides, _ = top3
    info = peptides.theirs["Quan Info"].replace(
        {"Shared": "NotUnique", "No Quan Values": "NoQuanValues"}
    )
    assert peptides.ours["Quan Info"].to_list() == info.to_list()
    assert peptides.ours["Modifications"].to_list() == peptides.theirs["Modifications"].to_list()


def has_shared_peptide(peptides, proteins):
    masters = peptides.theirs["Master Protein Accessions"].str.split("; ")
    sharing = masters.filter(masters.list.len() > 1).explode()
    return proteins.theirs["Accession"].is_in(sharing.implode())


def test_proteins_without_shared_peptides(top3):
    proteins = top3[1].filter(~has_shared_peptide(*top3))
    assert proteins.theirs.height == 2457
    assert proteins.agreeing("Abundance: ", rtol=1e-9) == (12332, 12332)
    assert proteins.agreeing("Abundance Ratio: ", RATIO) == (2102 + 222, 2102 + 222)
    assert proteins.with_status("one-sided").ours.height == 222
    assert proteins.agreeing(VARIABILITY, PERCENT) == (2102, 2102)


def test_proteins_with_shared_peptides(top3):
    proteins = top3[1].filter(has_shared_peptide(*top3))
    paired = proteins.filter(proteins.theirs[f"{VARIABILITY}(A) / (B)"].is_not_null())
    assert paired.agreeing("Abundance Ratio: ", RATIO)[0] >= 318


def test_proteins_get_the_factors_of_peptides(top3):
    ours, theirs = top3[1].values(NORMALIZED)
    ours_raw, theirs_raw = top3[1].values("Abundance: ")
    factors = np.nanmedian(ours / ours_raw, axis=0)
    assert np.isclose(theirs_raw * factors, theirs, rtol=1e-9).sum() == 14247


@pytest.fixture(scope="module")
def top3_proteins(exports):
    """From the exported protein abundances, so that no razor peptide gets in the way."""
    path = exports / "lfq_top3_background" / PROTEINS
    return recomputed(path, abundance=matrix(read_text(path), NORMALIZED), plexes=ALL_AVERAGE)


def test_protein_scaling_and_groups(top3_proteins):
    assert top3_proteins.agreeing("Abundances (Scaled): ", SCALED) == (14247, 14247)
    assert top3_proteins.agreeing(GROUPED, SCALED) == (5088, 5088)
    assert top3_proteins.agreeing(CV, PERCENT) == (4840, 4840)


def likeness(ours, theirs, compared=True):
    """Calls at 5% that agree, and the correlation of the logarithms."""
    both = ~np.isnan(ours) & ~np.isnan(theirs)
    logs = np.log([ours[both & compared], theirs[both & compared]])
    return ((ours < 0.05) == (theirs < 0.05))[both].sum(), round(np.corrcoef(logs)[0, 1], 3)


def test_protein_p_values(top3):
    calls, correlation = likeness(*top3[1].values(ADJUSTED))
    assert calls >= 2635
    assert correlation >= 0.997


def test_pairwise_peptide_ratios(exports):
    path = exports / "lfq_pairwise" / PEPTIDES
    contrast = [("ConditionA", "ConditionB")]
    pair = recomputed(path, contrast, matrix(read_text(path), NORMALIZED), plexes=ALL_AVERAGE)
    assert pair.agreeing("Abundances (Scaled): ", SCALED) == (4243, 4243)
    assert pair.agreeing(GROUPED, SCALED) == (1429, 1429)
    assert pair.agreeing("Abundances (Grouped) Count: ") == (1429, 1429)
    assert pair.agreeing(CV, PERCENT) == (1418, 1418)
    assert pair.agreeing("Abundance Ratio: ", RATIO) == (716, 716)
    assert pair.with_status("one-sided").ours.height == 3
    assert pair.agreeing("Abundance Ratio (log2): ", PERCENT) == (716, 716)
    assert pair.agreeing(VARIABILITY, PERCENT) == (713, 713)


def test_weights_come_from_raw_abundances(exports):
    path, contrast = exports / "lfq_pairwise" / PEPTIDES, [("ConditionA", "ConditionB")]
    pair = recomputed(path, contrast, normalization={"mode": "total"})
    assert pair.agreeing("Abundance Ratio Weight: ", rtol=1e-9) == (713, 713)


def test_ratios_of_grouped_abundances(exports):
    path = exports / "lfq_abundance_ratio" / PEPTIDES
    pair = recomputed(path, [("A", "B")], comparisons=BY_ABUNDANCE)
    assert pair.agreeing(GROUPED, rtol=1e-9) == (5305, 5305)
    assert pair.agreeing(CV, PERCENT) == (5091, 5091)
    assert pair.agreeing("Abundance Ratio: ", RATIO) == (2545 + 215, 2545 + 215)
    assert pair.with_status("capped").ours.height == 9
    assert pair.with_status("one-sided").ours.height == 215


def test_normalization_without_modified_peptides(exports):
    path = exports / "normalisation_filter" / PEPTIDES
    pair = recomputed(
        path,
        abundance=matrix(read_text(path), NORMALIZED) / [1, 2.5, 7, 1.1, 3, 40],
        normalization={"mode": "total"},
        modifications={
            "considered": ["Dimethyl (N-term)"],
            "for_normalization": "exclude_modified",
        },
        plexes=ALL_AVERAGE,
    )
    assert pair.agreeing(NORMALIZED, rtol=1e-13) == (68406, 68406)
    assert pair.agreeing("Abundances (Scaled): ", SCALED) == (68406, 68406)


def test_one_factor_per_sample_for_proteins(exports):
    path = exports / "protein_normalisation" / PROTEINS
    theirs = read_text(path)
    raw = read_discoverer_export(path).features.abundance
    factors = matrix(theirs, "Abundances Normalized") / raw
    assert np.isclose(factors, np.nanmedian(factors, axis=0), rtol=2e-14, atol=0).sum() == 32932
    # The factors themselves need the peptides. Ours are of the same form.
    pair = recomputed(path, normalization={"mode": "total"})
    factors = matrix(pair.ours, NORMALIZED) / matrix(pair.ours, "Abundance: ")
    typical = np.nanmedian(factors, axis=0)
    assert np.nanmax(abs(factors / typical - 1)) < 2e-14
    assert typical.min() == 1


def test_sums_with_a_razor_peptide(exports):
    folder = exports / "rollup_razor"
    pair = recomputed(folder / PEPTIDES, proteins=folder / PROTEINS)
    assert pair.agreeing("Abundance: ", rtol=1e-9) == (69, 69)
    razor = dict(pair.ours.select("Accession", "# Razor Peptides").rows())
    assert (razor["P06493"], razor["P24941"]) == (1, 0)


@pytest.mark.parametrize(
    ("condition", "calls", "correlation"),
    [("jx1", 1374, 0.999), ("jx2", 1361, 0.985), ("jx4", 1365, 0.994)],
)
def test_protein_p_values_from_exported_ratios(exports, condition, calls, correlation):
    """Each row is given its exported ratio, and keeps the sum of its two medians, its weight."""
    path = exports / "background_proteins_raw" / PROTEINS
    contrast = [(condition, "hct116")]
    plain = recomputed(path, contrast, comparisons=BY_ABUNDANCE)
    ratio = plain.values("Abundance Ratio: ")[1]
    total = np.nansum([plain.ours[GROUPED + name].to_numpy() for name in contrast[0]], axis=0)
    capped = (ratio >= 100) | (ratio <= 0.01)
    ratio = np.where(capped, ratio**2, ratio)
    conditions = read_discoverer_export(path).design.rows["condition"].to_numpy()
    shares = np.where(conditions == condition, ratio, 1) / (1 + ratio)
    abundance = np.where(total > 0, total, np.nan)[:, None] * shares
    pair = recomputed(path, contrast, abundance, comparisons=BY_ABUNDANCE)
    found = likeness(*pair.values(ADJUSTED), compared=~capped)
    assert found[0] >= calls
    assert found[1] >= correlation


def test_silac_pairs(exports):
    ratios, weights, untested = np.zeros(2), np.zeros(2), []
    for name, file in (("p0", "F1"), ("p4", "F5")):
        path = exports / "silac_single_pair" / f"peptide_groups_{name}.tsv.gz"
        pair = recomputed(path, [(f"{file}.Light", f"{file}.Heavy")])
        ratios += pair.with_status("measured", "capped").agreeing("Abundance Ratio: ", RATIO)
        weights += pair.agreeing("Abundance Ratio Weight: ", rtol=1e-9)
        extreme = pair.with_status("capped", "one-sided")
        untested.append(extreme.agreeing("Abundance Ratio P-Value: ", rtol=1e-9))
        assert extreme.agreeing("Abundance Ratio: ", RATIO) == untested[-1]
    assert ratios.tolist() == [395, 395]
    assert weights.tolist() == [388, 388]
    assert np.sum(untested, axis=0).tolist() == [265, 265]


def test_reporter_ratios(exports):
    path = exports / "tmt_ratios" / PROTEINS
    first, *others = read_discoverer_export(path).design.samples
    contrasts = [(name, first) for name in others]
    pair = recomputed(path, contrasts, plexes=ALL_AVERAGE, comparisons=BY_ABUNDANCE)
    ours, theirs = pair.values("Abundance Ratio: ")
    scaled, rounded = pair.values(GROUPED)
    assert np.nanmax(abs(scaled - rounded)) < 0.3
    # The inputs were rounded to 0.1.
    above, below = np.nan_to_num(rounded[:, 1:]), np.nan_to_num(rounded[:, :1])
    least = np.clip((above - 0.05) / (below + 0.05), 0.01, 100)
    most = np.clip((above + 0.05) / np.maximum(below - 0.05, 1e-9), 0.01, 100)
    assert (abs(ours - theirs) <= np.maximum(most - ours, ours - least) + RATIO).sum() == 17050
