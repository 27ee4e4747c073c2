import csv
import gzip
from collections import defaultdict

import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.errors import EmptyResultError, InputError
from peptally.io.design import read_design
from peptally.io.quantities import read_quantity_table
from peptally.quantify.samples.columns import apply_design

NAN = np.nan
WIDE = """
    Protein|Peptide|Charge|A|B
    P1|PEPTIDEK|2|1000.5|2000
    P1|PEPM(ox)K|2|0|300
    P2; P3|ELVISK|3|400|NA
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.tsv"):
        lines = [line.strip().replace("|", "\t") for line in text.strip().splitlines()]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write


def assert_values(table, expected):
    np.testing.assert_array_equal(table.features.abundance, expected)


def test_wide_table(write):
    table = read_quantity_table(write(WIDE))
    assert_values(table, [[1000.5, 2000], [NAN, 300], [400, NAN]])
    assert table.features.rows["peptide"].to_list() == ["PEPTIDEK", "PEPM[Oxidation]K", "ELVISK"]
    assert table.features.groups["protein_group", "peptides"].rows() == [("P1", 2), ("P2;P3", 1)]


@pytest.mark.parametrize("form", ["parquet", "xlsx", "gzip", "german"])
def test_every_container_gives_the_same(write, tmp_path, form):
    source, other = write(WIDE), tmp_path / "other"
    frame = pl.read_csv(source, separator="\t", null_values="NA")
    if form == "parquet":
        frame.write_parquet(other)
    elif form == "xlsx":
        frame.write_excel(other := other.with_suffix(".xlsx"))
    elif form == "gzip":
        other.write_bytes(gzip.compress(source.read_bytes()))
    else:
        other.write_text("My study\n\n" + frame.write_csv(separator=";", decimal_comma=True))
    assert_values(read_quantity_table(other), read_quantity_table(source).features.abundance)


def test_columns_are_found_by_content_and_by_the_design(write):
    path = write("what|which|score|x|y\nPEPTIDEK|Q9NSD9|3|100|200\nELVISLIVESR|P12345|4|300|400")
    with pytest.raises(InputError, match="numbers are 'score', 'x', 'y'"):
        read_quantity_table(path)
    design = read_design(write("file|sample|condition\ny|s1|a\nx|s2|b", "design.tsv"))
    with journal.recording() as said:
        assert_values(read_quantity_table(path, design), [[200, 100], [400, 300]])
    assert any("proteins are in 'which', the peptides are in 'what'" in n for n in said.notes)
    with pytest.raises(InputError, match=r"no column 'scor'.*Did you mean 'score'"):
        read_quantity_table(path, read_design(write("file|sample|condition\nscor|s|a", "d.tsv")))


@pytest.mark.parametrize(
    ("cell", "message"),
    [("-5", "line 4.*negative"), ("inf", "line 4.*not a number"), ("4oo", "line 4.*not a number")],
)
def test_bad_intensities(write, cell, message):
    with pytest.raises(InputError, match=message):
        read_quantity_table(write(WIDE.replace("400", cell)))


@pytest.mark.parametrize("centre", [0, 22])
def test_logarithms_are_refused(write, centre):
    values = np.random.default_rng(0).normal(centre, 2, (30, 2))
    rows = [f"P{index}|{a}|{b}" for index, (a, b) in enumerate(values)]
    with pytest.raises(InputError, match="logarithms"):
        read_quantity_table(write("\n".join(["protein|A|B", *rows])))


def test_decoys_are_left_out_and_contaminants_left_to_the_quantifier(write):
    path = write("protein|A|B\nrev_P1|100|100\nCON__P2|200|200\nREV_HV1H2|300|300\nrev_P;P|400|1")
    assert_values(read_quantity_table(path), [[200, 200], [300, 300], [400, 1]])
    with pytest.raises(EmptyResultError, match="1 of decoys"):
        read_quantity_table(write("protein|A|B\nDECOY_P1|100|100"))


def test_a_peptide_listed_under_two_proteins_is_shared_and_not_doubled(write):
    table = read_quantity_table(write("protein|peptide|A|B\nP1|PEPK|100|200\nP2|PEPK|100|200"))
    assert_values(table, [[100, 200]])
    assert table.features.rows["groups"].to_list() == [["P1", "P2"]]


def test_evidence_sums_features_but_not_their_repeats(write):
    head = "Modified sequence|Leading proteins|Raw file|Charge|Intensity|Reverse"
    rows = ["_PEPK_|P1;P2|r1|2|100|"] * 2 + ["_PEPK_|P1;P2|r1|2|50|", "_KPEP_|REV__P1|r2|2|70|+"]
    table = read_quantity_table(write("\n".join([head, *rows])))
    assert_values(table, [[150, NAN]])
    assert table.features.rows["groups"].to_list() == [["P1", "P2"]]


@pytest.mark.parametrize("first", [0, 1])
def test_evidence_with_reporters(write, first):
    names = [f"Reporter intensity {k}{n + first}" for k in ("", "corrected ") for n in range(6)]
    values = "|".join(str(100 * n) for n in range(1, 13))
    head = f"Sequence|Leading proteins|Raw file|Intensity|{'|'.join(names)}"
    table = read_quantity_table(write(f"{head}\nPEPK|P1|r1|5|{values}"))
    assert_values(table, [[700, 800, 900, 1000, 1100, 1200]])
    assert table.features.columns["channel"].to_list() == [str(n) for n in range(126, 132)]
    assert table.features.isobaric


@pytest.mark.parametrize(
    ("text", "kind", "group"),
    [
        (
            "Sequence|Proteins|Leading razor protein|Intensity|Intensity a|Intensity b\n"
            "PEPK|P1;P2|P1|300|100|200",
            "peptides.txt",
            "P1",
        ),
        (
            "Protein IDs|Majority protein IDs|Intensity a|LFQ intensity a|LFQ intensity b|"
            "Only identified by site\nP1;P2|P1|7|100|200|\nP3|P3|7|7|7|+",
            "proteinGroups.txt",
            "P1;P2",
        ),
        (
            "Protein|Protein ID|Entry Name|a Spectral Count|a Intensity|b Intensity|"
            "Indistinguishable Proteins\nP1|P1|E|3|100|200|P2, P3",
            "FragPipe",
            "P1;P2;P3",
        ),
        (
            "Protein.Group|Protein.Names|Genes|First.Protein.Description|N.Sequences|a|b\n"
            "P1;P2|N|||4|100|200",
            "DIA-NN matrix",
            "P1;P2",
        ),
        (
            "PG.ProteinGroups|[1] a.PG.Quantity|[2] b.PG.Quantity\nP1|100|200\nP2|Filtered|NaN",
            "Spectronaut",
            "P1",
        ),
    ],
)
def test_wide_tables_of_known_programs(write, text, kind, group):
    table = read_quantity_table(write(text))
    assert kind in table.kind
    assert_values(table, [[100, 200]])
    assert table.features.columns["run"].to_list() == ["a", "b"]
    assert table.features.groups["protein_group"].to_list() == [group]


def test_msstats_implies_fractions_and_pairs(write):
    head = "ProteinName|PeptideSequence|PrecursorCharge|FragmentIon|IsotopeLabelType|Condition"
    rows = [
        f"P1|PEPK|2|NA|L|{condition}|{subject}|{condition}{subject}{fraction}|{fraction}|{value}"
        for condition, subject, value in [("a", 1, 100), ("a", 2, 200), ("b", 1, 300), ("b", 2, 0)]
        for fraction in (1, 2)
    ]
    path = write("\n".join([f"{head}|BioReplicate|Run|Fraction|Intensity", *rows]))
    table = read_quantity_table(path)
    features = apply_design(table.features, table.design)
    np.testing.assert_array_equal(features.abundance, [[200, 400, 600, NAN]])
    assert features.columns["block"].to_list() == ["1", "2", "1", "2"]


@pytest.mark.parametrize("fdr", [0.01, 0.005])
def test_diann_report_equals_a_plain_reading(data, fdr):
    path = data / "diann-ups1-ecoli/diann_report.tsv.gz"
    totals = defaultdict(float)
    with gzip.open(path, "rt") as stream:
        for row in csv.DictReader(stream, delimiter="\t"):
            levels = ("", "Global.", "Global.PG.", "Lib.", "Lib.PG.")
            passes = all(float(row[f"{level}Q.Value"]) <= fdr for level in levels)
            if passes and float(row["PG.Q.Value"]) <= 0.05:
                totals[row["Run"]] += float(row["Precursor.Quantity"])
    features = read_quantity_table(path, fdr=fdr).features
    found = dict(zip(features.columns["run"], np.nansum(features.abundance, axis=0), strict=True))
    assert found == pytest.approx(totals)


def test_every_benchmark_table_reads(data):
    paths = list((data / "proteobench-hye").glob("*.gz"))
    assert len(paths) == 7
    for path in paths:
        features = read_quantity_table(path).features
        assert features.abundance.shape[1] == 6
        assert features.rows["sequence"].str.contains("^[A-Z]+$").all()


def test_fragments_and_silac_keep_their_values(data):
    path = data / "bruderer-spikeins/spikeins.tsv.gz"
    areas = pl.read_csv(path, separator="\t")["F.PeakArea"]
    assert np.nansum(read_quantity_table(path).features.abundance) == pytest.approx(areas.sum())
    silac = read_quantity_table(data / "silac-ecoli-124/ecoli_mq_124_evidence.txt.gz").features
    assert silac.columns["channel"].to_list() == ["light", "medium", "heavy"]
    oxidised = (silac.rows["peptide"] == "AAGAELVGM[Oxidation]EDLADQIK").arg_true()[0]
    assert silac.abundance[oxidised].tolist() == [15191000, 24432000, 52462000]


def test_msstats_tmt_implies_plexes_and_bridges(data):
    samples = read_quantity_table(data / "tmt10-null-multiplex/input_pd.tsv.gz").design.sample_table
    assert (samples.height, samples["plex"].n_unique()) == (150, 15)
    assert (samples["role"] == "bridge").sum() == 30
    assert samples.filter(condition="0.5")["replicate"].n_unique() == 5


@pytest.mark.parametrize(
    "name",
    [
        "inference/MSstatsConverter_2_in",
        "multiplex/MultiplexResolver_1_output",
        "multiplex/MultiplexResolver_2_output",
    ],
)
def test_consensusxml_equals_openms(data, oms, name):
    path = data / f"openms/{name}.consensusXML"
    consensus = oms.ConsensusMap()
    oms.ConsensusXMLFile().load(str(path), consensus)
    features = read_quantity_table(path, fdr=1).features
    totals = np.zeros(len(consensus.getColumnHeaders()))
    for feature in consensus:
        hits = [one.getHits()[0] for one in feature.getPeptideIdentifications() if one.getHits()]
        if hits and hits[0].getMetaValue("target_decoy") != "decoy":
            for element in feature.getFeatureList():
                totals[element.getMapIndex()] += np.nan_to_num(element.getIntensity())
    np.testing.assert_allclose(np.nansum(features.abundance, axis=0), totals, rtol=1e-6)
