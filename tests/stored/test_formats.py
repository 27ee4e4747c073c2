"""Results folders of each format, which every later release must open. Never write them anew.

Those beside this file are of format 1. All are of generated studies. Only `report.html` and
`stages/` were taken out, for their size, and the path of the run in `results.mzTab` was shortened.
"""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from peptally.cli.main import main

KINDS = ("isobaric", "swath", "multiplex")


@pytest.fixture(params=[*KINDS, *(f"format-2/{kind}" for kind in (*KINDS, "table"))])
def folder(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored")


def peptally(*arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    return end.value.code


def table(path):
    return pl.read_csv(path, separator="\t", infer_schema_length=None)


def test_quantify_gives_the_stored_numbers(folder, tmp_path):
    assert peptally("quantify", folder, "--out", tmp_path / "again") == 0
    for name in json.loads((folder / "run.json").read_text("utf-8"))["outputs"]:
        assert (tmp_path / "again" / name).is_file()
        if name.endswith(".tsv"):
            stored, again = table(folder / name), table(tmp_path / "again" / name)
            assert_frame_equal(again[stored.columns], stored, rel_tol=1e-9, abs_tol=1e-12)


def test_the_report_has_the_stored_numbers(folder):
    earlier = {path: path.read_bytes() for path in folder.iterdir() if path.name != "run.json"}
    assert peptally("report", folder, "--xlsx") == 0
    assert {path: path.read_bytes() for path in earlier} == earlier

    page = (folder / "report.html").read_text("utf-8")
    assert all(sample in page for sample in table(folder / "samples.tsv")["sample"])
    for sheet in ("Proteins", "Comparisons"):
        stored = table(folder / f"{sheet.lower()}.tsv")
        shown = pl.read_excel(
            folder / "results.xlsx", sheet_name=sheet, schema_overrides=stored.schema
        )
        assert_frame_equal(shown[stored.columns], stored, rel_tol=1e-12)


@pytest.mark.parametrize("command", ["quantify", "report"])
def test_a_later_format_is_refused(folder, command, tmp_path, capsys):
    record = json.loads((folder / "run.json").read_text("utf-8"))
    assert record["format_version"] in (1, 2)
    (folder / "run.json").write_text(json.dumps(record | {"format_version": 99}))
    out = ["--out", tmp_path / "again"] if command == "quantify" else []
    assert peptally(command, folder, *out) == 2
    assert "its format is version 99" in capsys.readouterr().err


def test_a_search_gets_its_report(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-2/search", tmp_path / "stored")
    assert peptally("report", folder) == 0
    page = (folder / "report.html").read_text("utf-8")
    assert f"<dd>{table(folder / 'psms.tsv').height}</dd><dt>PSMs</dt>" in page
    assert "TMT6plex (K, N-term)" in page
