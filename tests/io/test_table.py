import csv
import gzip
from unittest import mock

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from peptally.errors import InputError
from peptally.io.reagents.channel_table import read_channel_table
from peptally.io.text import table_body
from peptally.io.text.numbers import parse_numbers
from peptally.io.text.table import read_table

COLUMNS = {"gene": ("symbol",), "amount": ()}
CLEAN = "gene\tamount\nNA\t1.5\nCafé\t\n#3\t2000\n"


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def contents(path):
    table, problems = read_table(path, COLUMNS), []
    amounts = table.numbers("amount", problems).to_list()
    return table.names("gene").to_list(), amounts, problems


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\t\t\n\n"),
        CLEAN + "gene\tamount\n",
        "# " + CLEAN,
        "Amounts, by gene\n# gene, amount\n\n" + CLEAN + '# a "remark, at\tthe\tend',
        " SYMBOL ; Amount\nNA ;1,5\n Café;#N/A\n;\n#3;2.000",
        '"gene","amount"\n"NA","1.5"\n"Café","NaN"\n"#3","2,000"\n',
        'gene, amount\n"NA" , "1.5"\nCafé\n#3, 2e3\n',
    ],
)
def test_every_way_of_saving_gives_the_same_table(write, content):
    assert contents(write(content)) == (["NA", "Café", "#3"], [1.5, None, 2000], [])


def test_workbook_with_a_cover_sheet_and_a_margin(tmp_path):
    path = tmp_path / "table.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet().write(0, 0, "Read me")
        sheet = book.add_worksheet()
        for line, row in enumerate([["Gene", "Amount"], ["NA", 1.23456789012e-12], [], [127, 2]]):
            sheet.write_row(line + 2, 1, row)
    assert contents(path) == (["NA", "127"], [1.23456789012e-12, 2], [])
    assert read_table(path, COLUMNS).lines.to_list() == [4, 6]


def test_bad_cells_are_reported_with_their_lines(write):
    *_, problems = contents(write('title\ngene,amount\n\n"a\nb",x\n# c\nd,inf\ne,"1,234"\n'))
    assert [problem[:13] for problem in problems] == [
        "line 4: 'x' i",
        "line 7: 'inf'",
        "line 8: '1,23",
    ]
    assert "thousands" in problems[2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", "empty"),
        ("gene,amount\n", "no rows"),
        ("gene,amount\na,1\nb,1,5\n", "line 3 has 3 cells"),
        ("gene,amount\nb,1,5\na,1\n", "line 2 has 3 cells"),
        ('gene,amount\n"a,1\nb,2\n', "line 2 opens a quotation mark"),
        ("gene,amount,Gene\na,1,b\n", "2 columns are called 'gene'"),
        (b"PK\x03\x04broken", "workbook"),
        (bytes(range(256)), "neither text"),
    ],
)
def test_refusals(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content), COLUMNS)


CELL = st.text('xy1 ,;\t"\né', min_size=1, max_size=6).map(str.strip).filter(bool)


@given(st.lists(st.tuples(CELL, CELL), min_size=1, max_size=5), st.sampled_from("\t,;"))
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, delimiter=delimiter).writerows([("gene", "amount"), *rows])
    assert read_table(path, COLUMNS).cells.rows() == rows


def test_channel_table(write):
    kit = read_channel_table(write("Channel;m/z\nb;115,108\na;114,111\n"))
    assert (kit.name, kit.channels, kit.mz) == ("table", ("b", "a"), (115.108, 114.111))


def test_channel_table_reports_all_problems(write):
    with pytest.raises(InputError, match=r"(?s)3 problems.*line 5.*both called.*same m/z"):
        read_channel_table(write("name,mz\na,114.1\nA,115.1\nb,115.1\nc,\n"))


SCRAPS = st.lists(st.sampled_from([*'ab1,;\t"# \n\n\r.', "é", "\0", "gene", "Total", "\ufeff"]))


@given(SCRAPS.map("".join), st.sampled_from("\t,;"), st.booleans())
def test_the_fast_reader_equals_the_careful_one(tmp_path_factory, text, delimiter, headed):
    path = tmp_path_factory.getbasetemp() / "scraps.csv"
    path.write_bytes((f"gene{delimiter}amount\n" * headed + text).encode())

    def outcome():
        try:
            table = read_table(path, COLUMNS)
        except InputError as error:
            return str(error)
        return table.cells.rows(), table.lines.to_list()

    fast = outcome()
    with mock.patch.object(table_body, "_regular_body", return_value=None):
        assert outcome() == fast


@given(st.integers(0, 10**12), st.integers(1, 99), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers(whole, hundredths, marks):
    plain = f"{whole:,}.{hundredths:02}"
    written = pl.Series([plain.translate(str.maketrans(",.", marks))])
    assert parse_numbers(written, set())["value"][0] == float(plain.replace(",", ""))
