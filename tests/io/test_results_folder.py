import errno
import json
import subprocess
import sys
from pathlib import Path

import pytest

from peptally.errors import InputError, OutputError
from peptally.io.results.folder import holding, read_record, staged_results


def store(folder, **tables):
    with holding(folder), staged_results(folder, {"settings": {"fdr": 0.01}}) as stage:
        for name, text in tables.items():
            (stage / f"{name}.tsv").write_text(text)


def tables(folder):
    paths = (path for path in folder.iterdir() if path.name != "run.json" and path.is_file())
    return {path.name.removesuffix(".tsv"): path.read_text() for path in paths}


def test_new_results_replace_the_earlier_ones_and_nothing_else(tmp_path):
    store(tmp_path, proteins="1", psms="1")
    (tmp_path / "notes.tsv").write_text("mine")
    store(tmp_path, proteins="2")
    assert tables(tmp_path) == {"proteins": "2", "notes": "mine"}
    assert tables(tmp_path / "earlier-1") == {"proteins": "1", "psms": "1"}
    store(tmp_path, proteins="3")
    assert not (tmp_path / "earlier-2").exists()


@pytest.mark.parametrize("name", ["proteins.tsv", "psms.tsv", "run.json"])
def test_a_file_that_is_not_ours_is_refused(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(OutputError, match=f"{name}, which peptally did not write"):
        store(tmp_path, proteins="1", psms="1")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "{}"}


def test_an_edited_table_is_kept(tmp_path):
    store(tmp_path, proteins="1")
    (tmp_path / "proteins.tsv").write_text("edited")
    store(tmp_path, proteins="2")
    store(tmp_path, proteins="3")
    assert tables(tmp_path) == {"proteins": "3", "proteins.kept-1": "edited"}


def test_a_second_job_is_refused_until_the_first_is_killed(tmp_path):
    store(tmp_path, proteins="1")
    code = (
        "import pathlib, sys; from peptally.io.results.folder import holding, staged_results\n"
        "folder = pathlib.Path(sys.argv[1])\n"
        "with holding(folder), staged_results(folder, {}): print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as first:
        first.stdout.readline()
        for _ in range(2):  # a refused job must not take the lock away
            with pytest.raises(OutputError, match="Another job of peptally is working in"):
                store(tmp_path, proteins="2")
        assert list(tmp_path.glob(".incomplete-*"))
        first.kill()
    store(tmp_path, proteins="3")
    assert tables(tmp_path) == {"proteins": "3"}


def test_a_second_job_of_the_same_process_is_refused(tmp_path):
    with holding(tmp_path), pytest.raises(OutputError, match="Another job"):
        store(tmp_path, proteins="1")


@pytest.mark.parametrize("moves", range(7))
def test_a_commit_that_is_broken_off_is_finished_by_the_next_reader(tmp_path, monkeypatch, moves):
    store(tmp_path, proteins="1", psms="1")
    allowed, replace = iter(range(moves)), Path.replace

    def dying(path, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        with pytest.raises(KeyboardInterrupt):
            store(tmp_path, proteins="2", peptides="2")
    assert read_record(tmp_path)["outputs"] == ["peptides.tsv", "proteins.tsv"]
    assert tables(tmp_path) == {"proteins": "2", "peptides": "2"}
    assert read_record(tmp_path / "earlier-1")["outputs"] == ["proteins.tsv", "psms.tsv"]
    assert tables(tmp_path / "earlier-1") == {"proteins": "1", "psms": "1"}


def test_a_later_format_is_neither_read_nor_replaced(tmp_path):
    store(tmp_path, proteins="1")
    (tmp_path / "run.json").write_text(json.dumps({"program": "peptally", "format_version": 99}))
    with pytest.raises(InputError, match=r"format is version 99.*Update peptally"):
        read_record(tmp_path)
    with pytest.raises(OutputError, match=r"format is version 99.*Update peptally"):
        store(tmp_path, proteins="2")
    assert tables(tmp_path) == {"proteins": "1"}


def test_a_folder_on_a_file_system_without_locks_is_used_but_not_cleared(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    (running := tmp_path / ".incomplete-other").mkdir()
    with holding(tmp_path):
        pass
    assert list(tmp_path.iterdir()) == [running]
