import pytest

from peptally.errors import InputError
from peptally.io.parameters.swath_windows import read_swath_windows


def read(tmp_path, text):
    (tmp_path / "windows.txt").write_bytes(text.encode())
    return read_swath_windows(tmp_path / "windows.txt").select("lower", "upper").rows()


@pytest.mark.parametrize(
    "text",
    [
        "399.5 425\n425   450.25",
        "\ufefflower_offset\tupper_offset\r\n399.5\t425\r\n\r\n425 450.25\r\n",
        "My method\n\nstart;end\n399,5;425\n425;450,25\n",
        "# note\n399.5,425\n425,450.25\n",
        "399,5 425\n425 450,25\n",
        "window,Start m/z,End m/z,CE\n1,399.5,425,20\n2,425,450.25,22\n",
        "upper lower\n425 399.5\n450.25 425\n",
    ],
)
def test_ways_to_write_it(tmp_path, text):
    assert read(tmp_path, text) == [(399.5, 425), (425, 450.25)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lower upper\n", "no windows"),
        ("4OO 425\n425 450\n", "line 1"),
        ("400 425\n450 425\n475\n", r"(?s)2 problems.*line 2.*line 3"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
