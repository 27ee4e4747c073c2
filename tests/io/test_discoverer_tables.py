import polars as pl
import pytest
from polars.testing import assert_frame_equal

import peptally
from peptally.io.quantities.discoverer.reader import read_discoverer_export

PRESET = {
    "preset": "proteome-discoverer",
    "set": {"imputation.mode": "none", "keep_contaminants": True},
}


@pytest.mark.parametrize(
    "name", ["lfq_pairwise/peptide_groups", "silac_single_pair/peptide_groups_p4"]
)
def test_written_tables_read_back(data, tmp_path, name):
    first = peptally.run_quantify(data / "pd" / f"{name}.tsv.gz", out=tmp_path / "out", **PRESET)
    again = peptally.run_quantify(first.folder / "pd_peptide_groups.tsv", **PRESET)
    for table in ("peptides", "proteins", "comparisons"):
        assert_frame_equal(getattr(again, table), getattr(first, table))
    proteins = peptally.run_quantify(first.folder / "pd_proteins.tsv", **PRESET).proteins
    assert_frame_equal(proteins, first.proteins)


def test_our_own_samples_and_groups_keep_their_names(tmp_path):
    table, design = tmp_path / "table.tsv", tmp_path / "design.csv"
    table.write_text("Peptide\tProtein\tx\ty\nPEPM[Oxidation]K\tP1;P2\t10\t30\nAAAK\tP3\t5\t\n")
    design.write_text("file,sample,condition,role\nx,liver 1,wt,control\ny,liver 2,ko,sample\n")
    out = peptally.run_quantify(table, design=design, out=tmp_path / "out", **PRESET).folder
    written = pl.read_csv(out / "pd_peptide_groups.tsv", separator="\t")
    columns = [
        "Modifications",
        "Abundance: F1: liver 1, Control, wt",
        "Abundance Ratio: (ko) / (wt)",
    ]
    assert written[columns].rows() == [(None, 5, 0.01), ("1xOxidation [M4]", 10, 3)]
    again = read_discoverer_export(out / "pd_peptide_groups.tsv", out / "pd_proteins.tsv")
    assert again.features.rows["groups"].to_list() == [["P3"], ["P1;P2"]]
    assert again.design.rows.select("sample", "condition", "role").rows() == [
        ("liver 1", "wt", "control"),
        ("liver 2", "ko", "sample"),
    ]
