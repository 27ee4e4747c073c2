"""Tables as R, pandas and editors leave them."""

import pytest
import xlsxwriter

from peptally.errors import InputError
from peptally.io.text.table import read_table, read_table_pieces

COLUMNS = {"protein": (), "charge": ()}


@pytest.fixture(params=[read_table, lambda *given: next(read_table_pieces(*given))])
def read(request, tmp_path):
    def read(text):
        (tmp_path / "table").write_text(text)
        return request.param(tmp_path / "table", COLUMNS)

    return read


@pytest.mark.parametrize(
    "text",
    [
        ",a,b\nP1,1.5,2\nP2,3,4\n",
        '"","a","b"\n"P1",1.5,2\n"P2",3,4\n',
        "a\tb\nP1\t1.5\t2\nP2\t3\t4\n",
        '"a","b"\n"P1",1.5,2\n"P2",3,4\n',
        '"a" "b"\n"P1" 1.5 2\n"P2" 3 4\n',
        "My study\n\ta\tb\nP1\t1.5\t2\nP2\t3\t4\n",
    ],
)
def test_row_names_need_no_header(read, text):
    assert read(text).cells.to_dict(as_series=False) == {
        "column 1": ["P1", "P2"],
        "a": ["1.5", "3"],
        "b": ["2", "4"],
    }


def test_row_numbers_before_known_columns(read):
    assert read("protein\tcharge\n1\tP1\t2\n2\tP2\t3\n").cells["charge"].to_list() == ["2", "3"]


@pytest.mark.parametrize("mark", ",\t")
def test_a_surplus_last_cell_does_not_shift_the_columns(read, mark):
    with pytest.raises(InputError, match="line 2 has 3 cells"):
        read("protein|charge\nP1|2|5\nP2|3|5\n".replace("|", mark))


def test_namesakes_are_numbered_until_one_is_used(read):
    table = read("protein,NA,a,NA\nP1,1,2,3\n")
    assert table.cells.columns == ["protein", "NA (1)", "a", "NA (2)"]
    table.refuse_repeated(["a"])
    with pytest.raises(InputError, match="2 columns are called 'NA'"):
        table.refuse_repeated(["na"])


def test_a_header_just_past_the_limit(read):
    with pytest.raises(InputError, match="line of over 16 MB"):
        read("title\nprotein\t" + "a" * 17_000_000 + "\nP1\t1\n")


def test_a_lost_cell_is_refused_where_other_rows_keep_their_empty_ones(read):
    with pytest.raises(InputError, match=r"line 3.*slipped"):
        read("protein,a,b,c\nP1,1,2,\nP2,2,3\n" + "P3,1,2,3\n" * 5)


def test_a_programs_rows_may_start_with_a_hash(tmp_path):
    (path := tmp_path / "table").write_text('run,protein,charge\n#a,"P1,P2",2\n# b,P1,2\nc,P1,2\n')
    assert next(read_table_pieces(path, COLUMNS, hashes=True)).cells["run"].to_list() == ["#a", "c"]


def test_two_sheets_that_fit_alike(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for name in ("old", "new"):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, list(COLUMNS))
            sheet.write_row(1, 0, [name, 2])
    with pytest.raises(InputError, match="'old', 'new' could each"):
        read_table(tmp_path / "book.xlsx", COLUMNS)
