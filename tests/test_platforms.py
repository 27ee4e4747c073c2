"""What differs on Windows, on macOS and on network shares, as far as Linux can show it."""

import sqlite3
from contextlib import closing
from pathlib import PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

from peptally.io import sqlite
from peptally.jobs.memory import memory_budget, resident_bytes


@pytest.mark.parametrize(
    ("path", "address"),
    [
        (r"\\server\share\a b#1.pqp", "file:////server/share/a%20b%231.pqp"),
        (r"\\?\UNC\server\share\a.pqp", "file:////server/share/a.pqp"),
        (r"\\?\C:\a.pqp", "file:///C:/a.pqp"),
        (r"C:\µ\5%.pqp", "file:///C:/%C2%B5/5%25.pqp"),
    ],
)
def test_sqlite_gets_no_host_in_its_address(path, address):
    assert sqlite._address(PureWindowsPath(path)) == address


def test_sqlite_files_need_no_locks_and_may_have_any_name(tmp_path):
    path = tmp_path / "µ 5%41 ?#&.pqp"
    with sqlite.written(path, path) as database:
        database.execute("CREATE TABLE A(B)")
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with sqlite.read_only(path, "PQP") as database:
            assert sqlite.table_names(database) == {"A"}


def test_what_is_still_in_an_sqlite_log_is_read(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.pqp")) as other:
        other.executescript("PRAGMA journal_mode = WAL; CREATE TABLE A(B);")
        with sqlite.read_only(tmp_path / "a.pqp", "PQP") as database:
            assert sqlite.table_names(database) == {"A"}


def test_the_memory_limit_does_not_come_from_proc(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1 << 20))
    assert memory_budget("1T") == pytest.approx(resident_bytes() + (1 << 20), rel=0.05)
