"""Files for other programs, read as strictly as those read them."""

import re

import polars as pl
import pytest

import peptally
from peptally.io.exports.skyline import skyline_sequence


def test_mztab_rows_columns_and_accessions(plexes):
    lines = (plexes[1].folder / "results.mzTab").read_text().splitlines()
    rows = [line.split("\t") for line in lines if line]
    for heading, kind in (("PRH", "PRT"), ("PEH", "PEP"), ("PSH", "PSM")):
        (header,) = (row for row in rows if row[0] == heading)
        own = [row for row in rows if row[0] == kind]
        assert {len(row) for row in own} == {len(header)}
        assert all(cell for row in own for cell in row)
        optional = [name.startswith("opt_") for name in header]
        assert optional == sorted(optional)
    modifications = ",".join(row[header.index("modifications")] for row in own).split(",")
    assert "0-UNIMOD:737" in modifications
    assert all(re.fullmatch(r"\d+-UNIMOD:\d+", one) for one in modifications)


def test_msstats_tmt_is_annotated_however_the_design_spells(plexes, edited, tmp_path):
    study, plain = plexes
    design = edited(
        study.design,
        lambda rows: rows.with_columns(
            pl.col("file").str.replace("mzML", "raw"), channel="TMT" + pl.col("channel")
        ),
    )
    peptally.run_quantify(plain.folder, design=design, out=tmp_path / "out")
    table = pl.read_csv(tmp_path / "out" / "msstats_tmt.csv", infer_schema=False)
    truth = study.channels.select(
        pl.format("plex{}_fraction1", "plex"),
        "channel",
        pl.col("condition").replace("bridge", "Norm"),
        mixture=pl.col("plex").cast(pl.String),
    )
    assert set(table["Run", "Channel", "Condition", "Mixture"].rows()) == set(truth.rows())


@pytest.mark.parametrize(
    ("peptide", "written"),
    [
        ("AC[Carbamidomethyl]K", "AC[+57.021464]K"),
        ("[Acetyl]-M[Oxidation]K", "M[+58.005480]K"),
        ("[Gln->pyro-Glu]-QLK[Label:13C(6)15N(2)]", "Q[-17.026549]LK"),
        ("AS[+12.3400]K-[Amidated]", "AS[+12.340000]K[-0.984016]"),
    ],
)
def test_skylines_notation(peptide, written):
    assert skyline_sequence(peptide) == written


def test_skyline_boundaries_hold_every_peak(dia, tmp_path):
    study, plain = dia
    peptally.run_quantify(plain.folder, out=tmp_path, set="exports.skyline=true")
    rows = pl.read_csv(tmp_path / "skyline_boundaries.csv")
    document = study.precursors.select(
        pl.col("apex", "start", "end") / 60,
        FileName=pl.col("run") + ".mzML",
        PeptideModifiedSequence=pl.col("peptide").str.replace_all("Carbamidomethyl", "+57.021464"),
        PrecursorCharge="charge",
    )
    applied = rows.join(document, on=document.columns[3:], validate="1:1")
    assert applied.height == rows.height == plain.precursors.height
    assert rows["PeptideModifiedSequence"].str.contains("C[", literal=True).any()
    start, end = applied["MinStartTime"], applied["MaxEndTime"]
    assert ((start < applied["start"]) & (applied["end"] < end)).sum() > 0.9 * rows.height
    assert 2 < ((end - start) / (applied["end"] - applied["start"])).median() < 3


def test_skyline_boundaries_are_not_promised_for_other_data(plexes):
    with pytest.raises(peptally.SettingsError, match=r"'exports\.skyline' would have no effect"):
        peptally.run_quantify(plexes[1].folder, set="exports.skyline=true")
