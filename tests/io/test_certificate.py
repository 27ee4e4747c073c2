import numpy as np
import pytest
import xlsxwriter

from peptally import journal
from peptally.chem.impurities import DEFAULT_IMPURITIES
from peptally.chem.kits import KITS, Kit
from peptally.errors import InputError
from peptally.experiments.isobaric.impurities import correction_matrix, matrix_from_rows
from peptally.io.reagents.certificate import read_certificate

SIX = KITS["tmt6plex"]
VALUES = [row.split("/") for row in DEFAULT_IMPURITIES["tmt6plex"]]


def expected(name, basis="main-peak"):
    return matrix_from_rows(KITS[name], DEFAULT_IMPURITIES[name], basis)


@pytest.fixture
def read(tmp_path):
    def read(lines, kit=SIX, basis="auto"):
        path = tmp_path / "lot.txt"
        path.write_text("\n".join(lines), encoding="utf-8")
        return correction_matrix(kit, read_certificate(path), basis)

    return read


def sheet(layout):
    return [
        layout.format(*row, name=name, mz=mz)
        for name, mz, row in zip(SIX.channels, SIX.mz, VALUES, strict=True)
    ]


LAYOUTS = {
    "bare": sheet("{}/{}/{}/{}"),
    "list": [f"[{', '.join(sheet('{}/{}/{}/{}'))}]"],
    "colon": sheet("{name}:{}/{}/{}/{}"),
    "no header": sheet("{name},{},{},{},{}")[::-1],
    "no names": ["-2\t-1\t+1\t+2", *sheet("{}\t{}\t{}\t{}")],
    "other order": ["Lot 12, 2020", "", "tag,+1,+2,-1,-2", *sheet("TMT{name},{2},{3},{1},{0}")],
    "brackets for minus": ["tag,+1,+2,(1),(2)", *sheet("{name},{2},{3},{1},{0}")],
    "no corner": ["-2,-1,1,2", *sheet("{name},{},{},{},{}")],
    "decimal commas": [
        "Tag;-2;-1;1;2",
        *(s.replace(".", ",") for s in sheet("{name};{};{};{};{}")),
    ],
    "pasted": [
        "Mass Tag  Reporter Ion  -2  -1  Monoisotopic  +1  +2",
        *sheet("TMT6-{name}  {mz}  {}%  {} %  100%  {}%  {}% (N/A)"),
    ],
    "pasted with commas": [s.replace(".", ",") for s in sheet("{name} {mz} {}% {}% 100% {}% {}%")],
    "blank zeros": [
        "tag,-2,-1,+1,+2",
        *(s.replace("0.0", "") for s in sheet("{name},{},{},{},{}")),
    ],
    "masses only": sheet("{mz},{},{},{},{}"),
    "sideways": [
        ",".join(cells)
        for cells in zip(
            *(line.split(",") for line in ["tag,-2,-1,+1,+2", *sheet("{name},{},{},{},{}")]),
            strict=True,
        )
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_one_sheet(read, layout):
    np.testing.assert_allclose(read(LAYOUTS[layout]), expected("tmt6plex"))


def test_workbook_with_cells_formatted_as_percent(tmp_path):
    path = tmp_path / "lot.xlsx"
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        page.write_row(2, 1, ["Tag", -2, -1, "Monoisotopic", 1, 2])
        for index, row in enumerate(VALUES):
            a, b, c, d = (float(value) / 100 for value in row)
            page.write_row(3 + index, 1, [126 + index, a, b, 1, c, d])
    np.testing.assert_allclose(correction_matrix(SIX, read_certificate(path)), expected("tmt6plex"))


def test_main_peak_column_below_100_means_shares_of_the_total(read):
    rows = [
        f"{name},{a},{b},{100 - sum(map(float, (a, b, c, d))):.1f},{c},{d}"
        for name, (a, b, c, d) in zip(SIX.channels, VALUES, strict=True)
    ]
    np.testing.assert_allclose(read(rows), expected("tmt6plex", "total"))


@pytest.mark.parametrize(
    "header",
    [
        "",
        "Tag,-2x 13C,-13C -15N,-13C,-15N,+15N,+13C,+15N +13C,+2x ¹³C",
        "Tag,-2C13,-N15-C13,-C13,-N15,+N15,+C13,+N15+C13,+2C13",
        "Tag,-2,-2,-1,-1,+1,+1,+2,+2",
    ],
)
def test_eight_columns_with_more_channels_than_the_kit(read, header):
    rows = zip(KITS["tmt18plex"].channels, DEFAULT_IMPURITIES["tmt18plex"], strict=True)
    lines = [f"{name},{row.replace('/', ',').replace('NA', 'N/A')}" for name, row in rows]
    np.testing.assert_allclose(read([header, *lines], KITS["tmt16plex"]), expected("tmt16plex"))


@pytest.mark.parametrize("padding", ["", ",,,,,,"])
@pytest.mark.parametrize(
    "header",
    [
        "",
        "Tag,-13C-2H,-2x13C,-15N-2H,-13C-15N,-2H,-13C,-15N,"
        "+15N,+13C,+2H,+15N+13C,+15N+2H,+2x13C,+13C+2H",
    ],
)
def test_eight_and_fourteen_columns_mixed(read, header, padding):
    kit = KITS["tmt35plex"]
    full, short = "1,2,3,4,5,6,7,1,2,3,4,5,6,7", "2,4,6,7,1,2,4,6"
    spread = "0,2,0,4,0,6,7,1,2,0,4,0,6,0"
    lines = [f"{name},{full if 'D' in name else short + padding}" for name in kit.channels]
    rows = [(full if "D" in name else spread).replace(",", "/") for name in kit.channels]
    np.testing.assert_allclose(read([header, *lines], kit, "total"), matrix_from_rows(kit, rows))


def test_impossible_printed_target_is_a_warning(read):
    kit = KITS["tmt10plex"]
    lines = [f"{name} 0 0 100 5 0" for name in kit.channels]
    lines[1] = "127N 0 0 100 5 (128N) 1 (128C)"
    with journal.recording() as said:
        column = read(lines, kit, "total")[:, 1]
    assert (column[3], column[4], column[5]) == (0.05, 0, 0.01)
    (warning,) = said.warnings
    assert "+2 of 127N to 128C, but it falls on 129N" in warning
    assert "+1" not in warning


def test_own_channels(read):
    kit = Kit("own", ("a", "b", "c"), (114.11, 115.11, 117.11))
    matrix = read(["tag,-1,+1", "c,1,2", "A,3,4", "b,5,6"], kit)
    np.testing.assert_allclose(matrix, [[0.93, 0.05, 0], [0.04, 0.89, 0], [0, 0, 0.97]])


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("transposed", [True, False])
def test_matrix_in_either_orientation_and_scale(read, transposed, scale, named):
    matrix = expected("tmt6plex")
    lines = [",".join(map(str, row)) for row in scale * (matrix.T if transposed else matrix)]
    if named:
        lines = [f"{126 + index},{line}" for index, line in enumerate(lines)]
        lines.insert(0, ",126,127,128,129,130,131")
    np.testing.assert_allclose(read(lines), matrix)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (sheet("{name},{},{},{},{}")[1:], "no row for 126"),
        (sheet("{name},{},{},{},{}") * 2, "lines 1, 7 all describe channel 126"),
        (sheet("{}/{}/{}/{}")[1:], "5 rows without names"),
        (sheet("{name},{},{},{}"), "line 6: there are 3 values"),
        (sheet("{name},{},{},{},{},1"), "main peak"),
        (sheet("{name},{},{},5.o,{}"), "'5.o' is not a percentage"),
        (sheet("{name},0,0.01,0.05,0"), "fractions"),
        (["t,-2,-1,+1,+2", *sheet("{name},{},{},{},{},1")], "column 6 has no offset"),
        (["t,two less,-1,+1,+2", *sheet("{name},{},{},{},{}")], "column 2 has no offset"),
        (sheet("{name},{},{},#REF!,{}"), "'#REF!' is not a percentage"),
        (["t,-2,-1,+1,+2", *sheet("{name},{},{},{}")], "3 values for 4 headings"),
        (["t,126,127", "126,100,3", "127,4,100"], "rows or its columns"),
        (["t,126,127,misc", "126,100,8,1", "127,1,100,7"], "'misc', which is not a channel"),
        (["nothing of use"], "no impurities"),
    ],
)
def test_refusals(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


@pytest.mark.parametrize(
    ("file", "kit", "tag", "column"),
    [
        ("iTRAQ4plexPurityCorrections", "itraq4plex", 3, [0, 0.1, 4, 92.3]),
        ("iTRAQ8plexPurityCorrections", "itraq8plex", 6, [0, 0, 0, 0, 0.1, 2, 93.8, 0.1]),
        ("TMT6plexPurityCorrections", "tmt6plex", 5, np.array([0, 0, 0, 0.2, 3.2, 100]) / 1.062),
        ("TMTpro16_VJ309267", "tmt16plex", 1, np.array([0.78, 100, 0, 9.41, *[0] * 12]) / 1.1052),
    ],
)
def test_published_certificates(data, file, kit, tag, column):
    certificate = read_certificate(data / "format-samples" / "impurities" / f"{file}.csv")
    np.testing.assert_allclose(100 * correction_matrix(KITS[kit], certificate)[:, tag], column)
