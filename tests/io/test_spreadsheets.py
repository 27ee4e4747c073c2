"""What spreadsheets make of tables, and what each reader makes of that."""

import numpy as np
import pytest
import xlsxwriter

from peptally import journal
from peptally.chem.impurities import Shift
from peptally.errors import InputError
from peptally.io.design import read_design
from peptally.io.libraries.dialects import read_any_library
from peptally.io.parameters.swath_windows import read_swath_windows
from peptally.io.psms import read_psms
from peptally.io.quantities import read_quantity_table
from peptally.io.reagents.certificate import read_certificate
from peptally.io.text.table import read_table

HEADER = "Protein|Peptide|RT|Intensity A|Intensity B"


@pytest.fixture
def save(tmp_path):
    def save(*lines, form="\t"):
        path = tmp_path / "table"
        if form == "xlsx":
            with xlsxwriter.Workbook(path, {"strings_to_numbers": True}) as book:
                sheet = book.add_worksheet()
                for number, line in enumerate(lines):
                    sheet.write_row(number, 0, line.split("|"))
        else:
            title = [f"sep={form}"] * (form != "\t")
            rows = (line.replace("|", form) + form * 2 for line in lines)
            path.write_bytes("\r\n".join([*title, *rows, form * 4, ""]).encode("cp1252"))
        return path

    return save


@pytest.mark.parametrize("form", ["\t", ";", ",", "xlsx"])
class TestEveryForm:
    def test_design(self, save, form):
        rows = ("a.raw|126.0|day\u00a01|x|1.00", "a.raw|127.0|day 2|y|2.00", "Total|253|||3")
        with journal.recording() as said:
            design = read_design(save("file|channel|sample|condition|replicate", *rows, form=form))
        found = design.rows.select("channel", "sample", "replicate").rows()
        assert found == [("126", "day 1", "1"), ("127", "day 2", "2")]
        assert "totals" in said.warnings[0]

    def test_openms_design(self, save, form):
        header = "Fraction_Group|Fraction|Spectra_Filepath|Label|Sample"
        design = read_design(save("My study", header, "1.0|1.0|a.raw|1.0|s\u00a01", form=form))
        assert design.rows.select("run", "sample").rows() == [("a", "s 1")]

    def test_windows(self, save, form):
        windows = read_swath_windows(save("from|to", "400|425.5", "424.5|450", form=form))
        assert windows.drop("line").rows() == [(400, 425.5), (424.5, 450)]

    def test_quantities(self, save, form):
        rows = ("P1|AAAAK|10|1500.5|2000", "2-Sep|GGGGK|20|#N/A|3000", "Sum||30|1500.5|5000")
        with journal.recording() as said:
            features = read_quantity_table(save(HEADER, *rows, form=form)).features
        np.testing.assert_array_equal(features.abundance, [[1500.5, 2000], [np.nan, 3000]])
        assert "totals" in said.warnings[0]
        assert "'2-Sep' are dates" in said.warnings[1]

    def test_search_results(self, save, form):
        score, pep = ("2,500", "1E-03") if form == ";" else ("2.5", "0.001")
        header = "PSMId|score|q-value|posterior_error_prob|peptide|proteinIds"
        path = save(header, f"a_7_2_1|{score}|0|{pep}|K.AAK.A|P1|P2", form=form)
        found = read_psms(path).psms.select("scan", "score", "pep", "proteins").rows()
        assert found == [(7, 2.5, 0.001, ["P1", "P2"])]

    def test_certificate_with_names_last(self, save, form):
        header, units = "Remark|+1|-1|m/z|Tag", "|-|-|-|-"
        rows = ("lot 7 of 9|5.5|0|1.26127726E+02|126", "lot 7 of 9|4.5|0.5|127.124761|127N")
        tags = read_certificate(save(header, units, *rows, form=form)).tags
        assert [(tag.label, tag.mz) for tag in tags] == [("126", 126.127726), ("127N", 127.124761)]
        assert {one.to: one.percent for one in tags[1].impurities} == {
            Shift(1, nominal=True): 4.5,
            Shift(-1, nominal=True): 0.5,
        }

    def test_matrix_with_names_last_and_remarks(self, save, form):
        rows = ("93|6|1|114|fine", "1|94|5|115|fine", "0|2|95|116|fine")
        tags = read_certificate(save("114|115|116|Tag|Remark", *rows, form=form)).tags
        assert [tag.label for tag in tags] == ["114", "115", "116"]
        assert [one[:2] for one in tags[0].impurities] == [(1, 6), (2, 1), (None, 0)]


def test_seconds_with_decimal_commas_are_not_taken_for_minutes(save):
    table = read_quantity_table(save(HEADER, "P1|AAAAK|1234,5|1.500,5|2 000", form=";"))
    assert table.features.rows["rt"].to_list() == [1234.5]
    assert table.features.abundance.tolist() == [[1500.5, 2000]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["P1|AAAAK|10,5|12.345|23.456"], "'12.345' .* thousands separator"),
        (["P1|AAAAK|10|12.345|1.234.567"], "'12.345' .* thousands separator"),
        (["P1|AAAAK|10|23450.5|50000", "P1|GGGGK|10|2.345.125|50000"], "'2.345.125' .* thousands"),
        (["P1|AAAAK|10|23450|50000", "P1|GGGGK|10|01. Mai|50000"], "'01. Mai' .* is a date"),
    ],
)
def test_numbers_in_doubt(save, rows, message):
    header = HEADER.replace("Intensity ", "")
    design = read_design(save("file|sample|condition", "A|A|x", "B|B|y"))
    with pytest.raises(InputError, match=message):
        read_quantity_table(save(header, *rows, form=";"), design)


def test_numbered_channels_and_labels_with_a_point(save):
    header = (
        "ProteinName|PeptideSequence|Charge|Run|Channel|Intensity|Mixture|Condition|BioReplicate"
    )
    rows = (f"P1|AAAAK|2.0|r|{n}.0|{n}000|m|c{n}|{n}" for n in (1, 2))
    features = read_quantity_table(save(header, *rows)).features
    assert features.columns["channel"].to_list() == ["1", "2"]
    pin = ("SpecId|Label|ScanNr|lnExpect|Peptide|Proteins", "a|-1.0|7.0|-2|K.AAK.A|P1")
    assert read_psms(save(*pin)).psms.select("scan", "decoy").rows() == [(7, True)]


def test_percent_signs(save):
    table = read_table(save("q|Coverage [%]|mixed", "0,5 %|45%|5%", "NA|7%|5"), {"q": ()})
    problems = []
    assert table.numbers("q", problems).to_list() == [0.005, None]
    assert table.numbers("Coverage [%]", problems).to_list() == [45, 7]
    assert not problems
    table.numbers("mixed", problems)
    assert "'5%'" in problems[0]


def test_a_protein_may_be_called_like_a_total(save):
    table = read_quantity_table(save(HEADER, "SUM|AAAAK|10|1500|2000"))
    assert table.features.rows["groups"].to_list() == [["SUM"]]


def test_library_with_numbered_ids_and_a_misspelt_column(save):
    header = "PrecursorMz|ProductMz|LibraryIntensity|iRT|Sequence|Charge|TransitionId|Decoys"
    with journal.recording() as said:
        library = read_any_library(save(header, "450.2|262.1|50|12|PEPTADEK|2.0|17.0|0"))
    assert library.transitions["id"].to_list() == ["17"]
    assert "'Decoys' is not used. Did you mean 'Decoy'?" in said.warnings[0]
