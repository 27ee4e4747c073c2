import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mztab_files import abundances, load_mztab_in_openms, read_standard_mztab, rows_of
from peptally import run_isobaric
from peptally.chem.kits import KITS
from peptally.chem.peptidoform import Peptidoform, PositionedModification
from peptally.chem.sites import modification_sites, neutral_masses
from peptally.inference.proteins import infer_proteins
from peptally.inference.settings import InferenceSettings
from peptally.io.exports import mztab_writer
from peptally.jobs.isobaric.mztab_export import export_mztab
from peptally.model.design import Design
from peptally.model.identifications import PROTEIN_SCHEMA, Identifications, Score
from peptally.model.ions import MEASUREMENT_SCHEMA, Ions
from peptally.quantify.samples.runs import default_design
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study
from single_peptides import mass_of, proforma_of

KIT = KITS["itraq4plex"]
ODD = "P\t1\nPSM"
PEPTIDES = ["[iTRAQ4plex]-PEM[Oxidation]K", "AC[+12.3456]K-[Amidated]", "AS[Odd one]R", "GGK"]


def export(path, samples=("a\tb", "^c$", "*", "d"), peptides=PEPTIDES):
    known = pl.DataFrame(
        {
            "run": "r",
            "spectrum": ["scan=1", "scan=\n2", None, "scan=4"],
            "peptide": peptides,
            "sequence": [Peptidoform.from_proforma(each).sequence for each in peptides],
            "charge": pl.Series([2, None, 2, 3], dtype=pl.Int32),
            "proteins": [[ODD], ["Q", "R"], ["Q", "R"], ["Q", "R"]],
            "decoy": False,
            "score": [4.0, 3.0, 2.0, 1.0],
        }
    )
    psms = pl.concat([MEASUREMENT_SCHEMA.to_frame(), known], how="diagonal")
    described = [
        (ODD, False, "=one\r\ntwo", None),
        ("Q", False, " ", None),
        ("R", False, "r", None),
    ]
    proteins = pl.DataFrame(described, PROTEIN_SCHEMA, orient="row")
    score = Score("odd, [score]", higher_is_better=True)
    inference = infer_proteins(Identifications(psms, proteins, score), InferenceSettings(), 1, 1)
    abundance = np.array([[1, 2, np.nan, 4], [1] * 4, [2] * 4, [np.nan] * 4])
    ions = Ions(psms, KIT.channels, abundance, np.zeros((4, 4), np.uint8), score)
    design = Design(
        default_design(["r"], KIT.channels).rows.with_columns(sample=pl.Series(samples))
    )
    columns = {name: [n + 1.0, None] for n, name in enumerate(design.samples)}
    table = pl.DataFrame({"protein_group": ["Q;R", ODD], **columns})
    by_peptide = pl.DataFrame({"peptide": [peptides[1], peptides[0]], **columns})
    export_mztab(
        path, ions, inference, design, KIT, [path.with_name("r.mzML")], table, proteins, by_peptide
    )
    return read_standard_mztab(path)


def test_text_and_modifications(tmp_path, oms):
    found = export(tmp_path / "o.mzTab")
    every = rows_of(found.spectrum_match_table)
    assert [(row["PSM_ID"], row["accession"]) for row in every[1:3]] == [(1, "Q"), (1, "R")]
    assert [every[0][f"opt_global_reporter_{name}"] for name in KIT.channels] == [1, 2, None, 4]
    psms = [row for row in every if row["accession"] != "R"]
    assert [row["modifications"] for row in psms] == [
        "0-UNIMOD:214,3-UNIMOD:35",
        "2-CHEMMOD:+12.3456,4-UNIMOD:2",
        "2-MOD:00000",
        None,
    ]
    assert [row["calc_mass_to_charge"] is None for row in psms] == [False, True, True, False]
    assert psms[0]["accession"] == "P 1 PSM"
    assert [row["description"] for row in rows_of(found.protein_table)[:2]] == ["'=one  two", None]
    assert found.metadata["study_variable[1]-description"] == "a b"
    alone, group = rows_of(found.protein_table)
    assert (alone["ambiguity_members"], group["ambiguity_members"]) == (None, "R")
    assert list(abundances(group)) == [1, 2, 3, 4]
    assert np.isnan(abundances(alone)).all()
    peptides = rows_of(found.peptide_table)
    assert [(row["sequence"], row["accession"]) for row in peptides] == [
        ("ACK", "Q"),
        ("ACK", "R"),
        ("PEMK", "P 1 PSM"),
    ]
    assert list(abundances(peptides[1], "peptide")) == [1, 2, 3, 4]
    assert sum(line[:3] == "PSM" for line in load_mztab_in_openms(oms, tmp_path / "o.mzTab")) == 7


def test_a_mass_loss(tmp_path):
    found = export(tmp_path / "o.mzTab", peptides=["AC[-12.3456]K", *PEPTIDES[1:]])
    assert rows_of(found.spectrum_match_table)[0]["modifications"] == "2-CHEMMOD:-12.3456"


def test_a_sample_in_two_channels(tmp_path):
    found = export(tmp_path / "o.mzTab", samples=("pool", "x", "y", "pool"))
    assert found.metadata["study_variable[1]-assay_refs"] == "assay[1],assay[2]"
    assert found.metadata["assay[2]-quantification_reagent"] == "iTRAQ reagent 117"
    first = rows_of(found.peptide_table)[0]
    np.testing.assert_array_equal(abundances(first, "peptide"), [1, 2, 3])
    assert "protein_abundance_assay[1]" not in rows_of(found.protein_table)[0]


def test_slices_leave_no_seams(tmp_path, monkeypatch):
    export(tmp_path / "whole.mzTab")
    monkeypatch.setattr(mztab_writer, "_CELLS_PER_SLICE", 1)
    export(tmp_path / "sliced.mzTab")
    assert (tmp_path / "whole.mzTab").read_text() == (tmp_path / "sliced.mzTab").read_text()


@st.composite
def peptidoforms(draw):
    sequence = draw(st.text("ACKM", min_size=1, max_size=5))
    labels = st.sampled_from(["Oxidation", "Gln->pyro-Glu", "-1.5000", "Label:13C(6)"])
    sites = draw(st.lists(st.tuples(st.integers(0, len(sequence) + 1), labels), max_size=4))
    return Peptidoform(sequence, tuple(PositionedModification(*site) for site in sorted(sites)))


@given(st.lists(peptidoforms(), min_size=1, max_size=4))
def test_sites_and_masses_of_a_column(forms):
    sites = modification_sites(pl.Series([proforma_of(form) for form in forms]))
    expected = [(row, *site) for row, form in enumerate(forms) for site in form.modifications]
    assert sites.select("row", "position", "label").rows() == expected
    masses = neutral_masses(pl.Series([form.sequence for form in forms]), sites)
    assert masses.to_list() == pytest.approx([mass_of(form) for form in forms])


def test_a_peptide_has_one_row_however_many_plexes_hold_it(tmp_path):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=400, plexes=2, fractions=2))
    done = run_isobaric(study.runs, ids=study.ids, design=study.design, out=tmp_path / "out")
    found = read_standard_mztab(done.folder / "results.mzTab")
    rows = rows_of(found.peptide_table)
    name = "opt_global_cv_MS:1000889_peptidoform_sequence"
    assert len(rows) == len({(row[name], row["accession"]) for row in rows})
    written = {row[name]: abundances(row, "peptide") for row in rows}
    assert list(written) == done.peptides["peptide"].to_list()
    expected = done.peptides.select(*dict.fromkeys(done.samples["sample"])).to_numpy()
    np.testing.assert_allclose(list(written.values()), expected, rtol=1e-6)
    assert len({row["PSM_ID"] for row in rows_of(found.spectrum_match_table)}) == done.psms.height
