import re

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from peptally import journal
from peptally.errors import InputError, SettingsError
from peptally.io.design import read_design
from peptally.io.quantities.discoverer.notation import modifications_of, peptides_from
from peptally.io.quantities.discoverer.reader import is_discoverer_export, read_discoverer_export
from peptally.quantify.samples.columns import apply_design

FACTS = ["Annotated Sequence", "Modifications", "# Proteins", "Master Protein Accessions"]
LABELS = ["F1: 126, Control, pool", "F1: 127N, Sample, drug", "F2: 126, Control, pool"]
HEADERS = [*FACTS, "Quan Info", "Top Apex RT [min]", *(f"Abundance: {x}" for x in LABELS)]
ROWS = [
    ["[-].MAPEK.[L]", "1xAcetyl [N-Term]", 1, "P1", "", 1.5, 10.5, 0, 30],
    ["[K].LMSMR.[-]", "1xOxidation [M]", 3, "P2; P1", "NotUnique", 2, 1, 2, ""],
    ["[K].AAAR.[G]", "", 1, "P2", "ExcludedByMethod", 3, 4, 5, 6],
]


@pytest.fixture
def write(tmp_path):
    def write(headers, rows, name="export.txt"):
        lines = ("\t".join(f'"{cell}"' for cell in row) for row in [headers, *rows])
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write


def worded(header):
    header = header.replace("#", "Number of").replace("[min]", "in min")
    return re.sub(r"[^\w ]", "", header)


@pytest.mark.parametrize(
    "spell",
    [
        str,
        str.lower,
        worded,
        lambda h: worded(h).replace(" ", "."),
        lambda h: re.sub(r"\W", ".", h),
    ],
)
def test_every_spelling_of_the_headers(write, spell):
    headers = [spell(header) for header in HEADERS]
    assert is_discoverer_export(headers)
    table = read_discoverer_export(write(headers, ROWS))
    rows = table.features.rows
    assert rows["peptide"].to_list() == ["[Acetyl]-MAPEK", "[Oxidation|Position:M]?LMSMR", "AAAR"]
    assert rows["groups"].to_list() == [["P1"], ["P1", "P2"], ["P2"]]
    assert rows.select("proteins", "rt", "protein_n_term", "protein_c_term").rows() == [
        (1, 90, True, False),
        (3, 120, False, True),
        (1, 180, False, False),
    ]
    np.testing.assert_array_equal(
        table.features.abundance, [[10.5, np.nan, 30], [1, 2, np.nan], [np.nan] * 3]
    )
    assert table.design.rows.select("sample", "channel", "condition", "plex", "role").rows() == [
        ("F1_126", "126", "pool", "F1", "control"),
        ("F1_127N", "127N", "drug", "F1", "sample"),
        ("F2_126", "126", "pool", "F2", "control"),
    ]


def test_a_workbook_reads_as_text_does(write, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "export.xlsx") as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([HEADERS, *ROWS]):
            sheet.write_row(line, 0, row)
    workbook = read_discoverer_export(tmp_path / "export.xlsx").features
    text = read_discoverer_export(write(HEADERS, ROWS)).features
    assert workbook.rows.equals(text.rows)
    np.testing.assert_array_equal(workbook.abundance, text.abundance)


def test_other_tables_are_not_taken_for_exports():
    assert not is_discoverer_export(["Accession", "Abundance 1", "Abundance Fresh"])
    assert not is_discoverer_export(["Sequence", "Modifications", "Proteins", "Intensity A"])


@pytest.mark.parametrize(
    ("prefixes", "kind", "value"),
    [
        (["Abundances (Scaled)", "Abundance", "Abundances (Normalized)"], "raw", 2),
        (["Abundances (Scaled)", "Abundances (Normalized)"], "normalised", 2),
        (["Abundances (Scaled)", "Abundances Count"], "scaled", 1),
        (
            ["Abundances (Grouped) CV [%]", "Abundances (Grouped) Count", "Abundances (Grouped)"],
            "grouped",
            3,
        ),
    ],
)
def test_the_least_processed_abundances_are_read(write, prefixes, kind, value):
    headers = ["Accession", *(f"{prefix}: F1: Sample" for prefix in prefixes)]
    with journal.recording() as said:
        table = read_discoverer_export(write(headers, [["P1", *range(1, len(headers))]]))
    assert table.features.abundance.tolist() == [[value]]
    assert f"the {kind} " in "".join(said.notes + said.warnings)


@pytest.mark.parametrize(
    ("factors", "groups", "conditions"),
    [
        (["dda, A, 1", "dda, A, 2", "dda, B, 1"], ["A", "B"], ["A", "A", "B"]),
        (["dda, A, 1", "dda, A, 2", "dda, B, 1"], [], ["A, 1", "A, 2", "B, 1"]),
        (["treated", "not treated", "Control"], [], ["treated", "not treated", "Control"]),
        (["n/a", "n/a", "n/a"], [], [None] * 3),
    ],
)
def test_conditions(write, factors, groups, conditions):
    headers = [f"Abundance: F{n}: Sample, {text}" for n, text in enumerate(factors, 1)]
    headers += [f"Abundances (Grouped): {group}" for group in groups]
    table = read_discoverer_export(write(["Accession", *headers], [["P1"] + [1] * len(headers)]))
    assert table.design.rows["condition"].to_list() == conditions


@pytest.mark.parametrize(
    ("written", "proforma"),
    [
        (None, "MNQSMK"),
        ("2xOxidation [M1; M5]", "M[Oxidation]NQSM[Oxidation]K"),
        ("2xOxidation [M5; M]", "[Oxidation|Position:M]?MNQSM[Oxidation]K"),
        ("1xDeamidated [N/Q]", "[Deamidated|Position:N,Q]?MNQSMK"),
        ("1xTMT6plex [K6]; 1xTMT6plex [N-Term]", "[TMT6plex]-MNQSMK[TMT6plex]"),
        ("1xAmidated [C-Term]; 1xLabel:13C(6)15N(2) [K6]", "MNQSMK[Label:13C(6)15N(2)]-[Amidated]"),
    ],
)
def test_modifications_both_ways(written, proforma):
    cell = pl.Series([written], dtype=pl.String)
    assert peptides_from(pl.Series(["MNQSMK"]), cell).to_list() == [proforma]
    assert modifications_of(pl.Series([proforma])).to_list() == [written]


@pytest.mark.parametrize(
    ("written", "proforma"),
    [
        ("1xPhospho [S4(99.3)]", "MNQS[Phospho]MK"),
        ("2xOxidation [M]", "[Oxidation|Position:M][Oxidation|Position:M]?MNQSMK"),
        ("1xOxidation [M1(50); M5(50)]", "[Oxidation|Position:M]?MNQSMK"),
        ("N-Term(Prot)(Acetyl); K6(Label:13C(6))", "[Acetyl]-MNQSMK[Label:13C(6)]"),
        ("1xOxidation [M2]", None),
        ("1xOxidation [M9]", None),
        ("oxidised", None),
    ],
)
def test_other_forms_of_modifications(written, proforma):
    assert peptides_from(pl.Series(["MNQSMK"]), pl.Series([written])).to_list() == [proforma]


def test_all_problems_are_named_at_once(write):
    rows = [[*ROWS[0][:6], "much", 1, -2], ["[K].AK.[L]", "1xOxidation [M1]", *ROWS[1][2:]]]
    with pytest.raises(InputError, match=r"(?s)3 problems.*line 3.*'much'.*negative"):
        read_discoverer_export(write(HEADERS, rows))


def test_exports_that_cannot_serve(write):
    with pytest.raises(InputError, match="no column of abundances"):
        read_discoverer_export(write(HEADERS[:6], [ROWS[0][:6]]))
    headers = ["Checked", "Accession", "Master", "Description", "Abundance: F1: Sample"]
    nested = [["False", "P1", "", "", 1], ["", "Checked", "Annotated Sequence", "", ""]]
    with pytest.raises(InputError, match="nested"):
        read_discoverer_export(write(headers, nested))
    proteins = write(headers, [["False", "P7", "", "", 1]], "proteins.txt")
    with pytest.raises(InputError, match="same result"):
        read_discoverer_export(write(HEADERS, ROWS), proteins)
    with pytest.raises(SettingsError, match="itself a table of proteins"):
        read_discoverer_export(proteins, proteins)


def test_the_protein_export_describes_the_groups(write):
    headers = ["Accession", "# Peptides", "Coverage [%]", "# AAs"]
    proteins = write(headers, [["P1", 7, 12, 300]], "proteins.txt")
    groups = read_discoverer_export(write(HEADERS, ROWS), proteins).features.groups
    assert groups.select("protein_group", "peptides", "coverage", "length").rows() == [
        ("P1", 7, 12, 300)
    ]


def test_rows_above_the_fdr_are_kept_with_a_warning(write):
    path = write(["Accession", "Exp. q-value", "Abundance: F1: Sample"], [["P1", 0.03, 5]])
    for fdr, warnings in ((0.01, 1), (0.05, 0)):
        with journal.recording() as said:
            assert read_discoverer_export(path, fdr=fdr).features.groups.height == 1
        assert len(said.warnings) == warnings


PSM = [*FACTS, "Charge", "File ID", "First Scan"]


def test_reporters_are_summed_over_spectra_and_fractions(write):
    psm = ["[K].aMK.[L]", "N-Term(TMT6plex)", 1, "P1", 2]
    rows = [[*psm, "F1.1", 5, 1, 2], [*psm, "F1.1", 5, 1, 2], [*psm, "F1.2", 5, 10, ""]]
    path = write([*PSM, "Abundance: 127C", "Abundance: 127N"], [*rows, [*psm, "F2", 9, 7, 8]])
    table = read_discoverer_export(path)
    assert table.features.rows.select("peptide", "charge").rows() == [("[TMT6plex]-AMK", 2)]
    assert table.design.samples == ["F1_127N", "F1_127C", "F2_127N", "F2_127C"]
    assert table.features.abundance.tolist() == [[2, 11, 8, 7]]


def test_a_precursor_counts_once_and_its_channels_share_a_row(write):
    light, heavy = (["[K].AMK.[L]", label, 1, "P1", 2, "F1"] for label in ("", "K3(Label:13C(6))"))
    rows = [[*light, 1, 50, "Light"], [*light, 2, 50, "Light"], [*heavy, 3, 20, "Heavy"]]
    table = read_discoverer_export(write([*PSM, "Precursor Abundance", "Quan Channel"], rows))
    assert table.design.samples == ["F1_light", "F1_heavy"]
    assert table.features.abundance.tolist() == [[50, 20]]


@pytest.mark.parametrize(
    ("name", "shape", "conditions"),
    [
        ("background_proteins_raw/proteins", (1571, 60), {"hct116", "jx1", "jx2", "jx4"}),
        ("lfq_abundance_ratio/peptide_groups", (3106, 6), {"A", "B"}),
        ("lfq_pairwise/peptide_groups", (742, 6), {"ConditionA", "ConditionB"}),
        ("lfq_top3_background/peptide_groups", (11589, 6), {"A", "B"}),
        ("lfq_top3_background/proteins", (2802, 6), {"A", "B"}),
        ("normalisation_filter/peptide_groups", (17536, 6), {"Ctrl", "MMP9"}),
        ("protein_normalisation/proteins", (1297, 27), {None}),
        ("rollup_razor/peptide_groups", (82, 12), {"AS, kd", "AS, sc", "BE, kd", "BE, sc"}),
        ("rollup_razor/proteins", (6, 12), {"AS, kd", "AS, sc", "BE, kd", "BE, sc"}),
        ("silac_single_pair/peptide_groups_p0", (418, 2), {"F1.Light", "F1.Heavy"}),
        ("silac_single_pair/peptide_groups_p4", (470, 2), {"F5.Light", "F5.Heavy"}),
        ("tmt_ratios/proteins", (1904, 11), None),
    ],
)
def test_real_exports(data, name, shape, conditions):
    table = read_discoverer_export(data / "pd" / f"{name}.tsv.gz")
    features = table.features
    assert features.abundance.shape == shape
    assert set(table.design.rows["condition"]) == (conditions or set(table.design.samples))
    names = features.groups["protein_group"] if "proteins" in name else features.rows["peptide"]
    assert names.n_unique() == shape[0]


@pytest.mark.parametrize(
    ("labels", "conditions"),
    [
        (["Light, Control", "Heavy, Sample"] * 2, ["Light", "Heavy"] * 2),
        (
            ["Light, Control", "Heavy, Sample", "Light, Sample", "Heavy, Control"],
            ["Control", "Sample", "Sample", "Control"],
        ),
        (["126, Control, wt", "127, Sample, ko"] * 2, ["wt", "ko"] * 2),
        (["126, Control", "127, Sample"] * 2, [None] * 4),
    ],
)
def test_groups_of_single_files_are_no_conditions(write, labels, conditions):
    places = list(zip(("F1", "F1", "F2", "F2"), labels, strict=True))
    headers = [f"Abundance: {run}: {label}" for run, label in places]
    headers += [f"Abundances (Grouped): {run}, {label.split(',')[0]}" for run, label in places]
    table = read_discoverer_export(write(["Accession", *headers], [["P1"] + [1] * 8]))
    assert table.design.rows["condition"].to_list() == conditions


@pytest.mark.parametrize(
    ("headers", "samples"),
    [
        (["Abundance: 126", "Abundance: 127N"], ["F1_126", "F1_127N"]),
        (["Abundance.Light.Sample", "Abundance.Heavy.Sample"], ["F1_light", "F1_heavy"]),
        (["Abundances (Normalized): liver 1", "Abundances (Normalized): b"], ["liver 1", "b"]),
        (["Area: F1: Sample", "Area: F2: Sample"], ["F1", "F2"]),
    ],
)
def test_other_headers_of_abundances(write, headers, samples):
    assert (
        read_discoverer_export(write(["Accession", *headers], [["P1", 1, 2]])).design.samples
        == samples
    )


@pytest.mark.parametrize("spell", [str, lambda header: re.sub(r"\W+", ".", header)])
def test_a_design_chooses_the_abundances_by_their_headers(write, spell):
    headers = [
        f"{kind}: F{n}: Sample" for kind in ("Abundance", "Abundances (Normalized)") for n in (1, 2)
    ]
    rows = [[headers[3], "s", "x"], [headers[2], "t", "y"]]
    design = read_design(write(["file", "sample", "condition"], rows, "design.txt"))
    path = write(["Accession", *map(spell, headers)], [["P1", 1, 2, 3, 4]])
    features = read_discoverer_export(path, design=design).features
    assert apply_design(features, design).abundance.tolist() == [[4, 3]]


def test_the_verdicts_and_genes_of_an_export(write):
    headers = [
        "Accession",
        "Master",
        "Exp. q-value",
        "Contaminant",
        "Gene Symbol",
        "Abundance: F1: Sample",
    ]
    rows = [
        ["P1", "Master Protein", 0, "False", "ACTB", 1],
        ["P2", "Master Protein", 0, "TRUE", "KRT1", 2],
        ["P3", "Master Protein", 0.03, "False", "", 3],
        ["P4", "Master Protein Candidate", 0, "False", "", 1],
    ]
    features = read_discoverer_export(write(headers, rows), filtered=True).features
    assert features.groups["gene", "contaminant"].rows() == [("ACTB", None), ("KRT1", True)]
    assert features.abundance.tolist() == [[1], [2]]


def test_a_group_is_a_contaminant_if_all_its_peptides_are(write):
    headers = ["Sequence", "Master Protein Accessions", "Contaminant", "Abundance: F1: Sample"]
    rows = [["AAK", "P1", "True", 1], ["CCK", "P1; P2", "True", 1], ["DDK", "P2", "False", 1]]
    groups = read_discoverer_export(write(headers, rows)).features.groups
    assert groups["protein_group", "contaminant"].rows() == [("P1", True), ("P2", None)]
