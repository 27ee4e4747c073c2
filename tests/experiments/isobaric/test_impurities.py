import numpy as np
import pytest

from peptally.chem.impurities import DEFAULT_IMPURITIES
from peptally.chem.kits import KITS
from peptally.errors import InputError, SettingsError
from peptally.experiments.isobaric.impurities import correction_matrix, matrix_from_rows
from peptally.io.reagents.certificate import read_certificate

METHODS = {
    "itraq4plex": "ItraqFour",
    "itraq8plex": "ItraqEight",
    "tmt6plex": "TMTSix",
    "tmt10plex": "TMTTen",
    "tmt11plex": "TMTEleven",
    "tmt16plex": "TMTSixteen",
    "tmt18plex": "TMTEighteen",
}


def openms_matrix(method, size):
    matrix = method.getIsotopeCorrectionMatrix()
    return [[matrix.getValue(row, column) for column in range(size)] for row in range(size)]


@pytest.mark.parametrize("name", METHODS)
def test_default_and_random_matrices_equal_those_of_openms(oms, name):
    kit, rows = KITS[name], DEFAULT_IMPURITIES[name]
    method = getattr(oms, f"{METHODS[name]}PlexQuantitationMethod")()
    assert kit.mz == pytest.approx([c.center for c in method.getChannelInformation()], abs=1e-9)
    expected = openms_matrix(method, len(rows))
    np.testing.assert_allclose(matrix_from_rows(kit, rows), expected, atol=1e-12)

    values = np.random.default_rng(1).uniform(0, 5, (len(rows), rows[0].count("/") + 1)).round(2)
    if name == "itraq8plex":
        values[5, 3] = 0  # OpenMS sends the +2 of 118 to 121
    rows = ["/".join(map(str, row)) for row in values]
    parameters = method.getParameters()
    parameters.setValue("correction_matrix", [row.encode() for row in rows])
    method.setParameters(parameters)
    expected = openms_matrix(method, len(rows))
    np.testing.assert_allclose(matrix_from_rows(kit, rows), expected, atol=1e-12)


def spill(name, channel, row, basis="auto"):
    kit = KITS[name]
    rows = [row if own == channel else "NA/-1/0/0" for own in kit.channels]
    column = matrix_from_rows(kit, rows, basis)[:, kit.channels.index(channel)]
    return {own: round(100 * v, 6) for own, v in zip(kit.channels, column, strict=True) if v}


def test_plus_two_of_118_is_lost():
    assert spill("itraq8plex", "118", "0/0/0/3") == {"118": 97}


@pytest.mark.parametrize("name", ["tmt6plex", "tmt6plex-original"])
def test_four_columns_go_by_nominal_mass_in_unit_spaced_kits(name):
    assert spill(name, "128", "1/2/3/4") == {"126": 1, "127": 2, "128": 90, "129": 3, "130": 4}


def test_four_columns_follow_carbon_in_a_16_plex():
    assert spill("tmt16plex", "128N", "1/2/3/4") == {"127N": 2, "128N": 90, "129N": 3, "130N": 4}


def test_fourteen_columns():
    assert spill("tmt35plex", "129ND", "1/0/2/0/3/4/5/0/6/0/0/0/7/0") == {
        "127N": 1,
        "127C": 2,
        "128N": 3,
        "128ND": 4,
        "128CD": 5,
        "129ND": 72,
        "130ND": 6,
        "131ND": 7,
    }


def test_main_peak_basis():
    assert spill("tmt6plex", "126", "0/0/25/0", "main-peak") == {"126": 80, "127": 20}


def test_zeros_give_the_identity():
    assert np.array_equal(matrix_from_rows(KITS["tmt6plex"], ["0/0/0/0"] * 6), np.eye(6))


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ([], "has 2 rows"),
        (["0/0/0", "0/x/0/0"], "3 values.*holds 'X'"),
        (["0/0/101/0", "0/nan/0/0"], "'101'.*'NAN'"),
        (["0/0/60/60", "0/0/0/0"], "more than 100%"),
        (["0/0/50/0", "0/50/0/0"], "singular"),
    ],
)
def test_bad_rows(first, message):
    with pytest.raises(SettingsError, match=message):
        matrix_from_rows(KITS["itraq4plex"], [*first, "0/0/0/0", "0/0/0/0"])


def test_printed_targets_show_that_columns_are_in_another_order(tmp_path):
    rows = [f"{mass} 5 ({mass + 1}) 0 1 ({mass - 1}) 0\n" for mass in range(126, 132)]
    (path := tmp_path / "lot.txt").write_text("".join(rows))
    with pytest.raises(InputError, match="printed targets do not fit"):
        correction_matrix(KITS["tmt6plex"], read_certificate(path), "auto")
