import errno
import tempfile

import numpy as np
import pytest

from peptally.errors import OutputError
from peptally.io.results import spill
from peptally.io.scratch import spilling_into


def tables():
    rng = np.random.default_rng(0)
    return [
        {"flag": rng.random(rows) < 0.5, "matrix": rng.random((3, rows)).T, "row": np.arange(rows)}
        for rows in (5, 0, 40, 0, 7)
    ]


@pytest.mark.parametrize("held", [0, 200, 10**6])
@pytest.mark.parametrize("rows", [slice(None), slice(2, 6), slice(4, 4), slice(6, 99)])
def test_gives_back_what_it_was_given(monkeypatch, held, rows):
    monkeypatch.setattr(spill, "_BYTES_HELD", held)
    kept = spill.Spill()
    for index, table in enumerate(tables()):
        kept.append(table)
        for name, column in kept.read(index, rows).items():
            np.testing.assert_array_equal(column, table[name][rows], strict=True)
    np.testing.assert_equal(list(kept), tables())


def test_a_full_disk_is_named(monkeypatch):
    def full(dir):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spill, "_BYTES_HELD", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(OutputError, match=r"No space left on device.*TMPDIR"):
        spill.Spill().append(tables()[0])


def test_a_job_spills_into_its_folder_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_BYTES_HELD", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with spilling_into(tmp_path):
        kept = spill.Spill()
    kept.append(tables()[0])
    np.testing.assert_equal(kept.read(0), tables()[0])
    del kept
    assert not list(tmp_path.iterdir())
