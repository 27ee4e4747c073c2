"""A results folder opens by itself, and says what its job said."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from peptally import InputError, SettingsError, run_quantify, run_report

SAMPLES = ["a1", "a2", "a3", "b1", "b2", "b3"]


@pytest.fixture
def quantify(tmp_path):
    values = 2 ** np.random.default_rng(1).normal(20, 0.3, (40, 6))
    table = pl.DataFrame({"protein": [f"P{n}" for n in range(40)]})
    table.hstack(pl.DataFrame(values, SAMPLES)).write_csv(tmp_path / "table.csv")
    design = {"file": SAMPLES, "sample": SAMPLES, "condition": [name[0] for name in SAMPLES]}
    pl.DataFrame(design).write_csv(tmp_path / "design.csv")
    return lambda **options: run_quantify(
        tmp_path / "table.csv", design=tmp_path / "design.csv", out=tmp_path / "first", **options
    )


@pytest.fixture
def normalised(quantify, tmp_path):
    (fasta := tmp_path / "spikes.fasta").write_text(">P1\nPEPTIDEK\n>P2\nSAMPLER\n")
    return quantify(set={"normalization.mode": "proteins", "normalization.proteins": fasta})


def as_format_1(folder, **settings):
    """Take out what the first release did not store."""
    record = json.loads((folder / "run.json").read_text())
    for copy in folder.glob("*.fasta"):
        copy.unlink()
        record["outputs"].remove(copy.name)
    for name in ("design_warnings", "input_warnings", "earlier_warnings"):
        record.pop(name, None)
    record["settings"].pop("table", None)
    record["settings"].update(settings)
    (folder / "run.json").write_text(json.dumps(record | {"format_version": 1}))


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("replacement", [None, ">P7\nLESLIEK\n"])
def test_the_reference_database_may_move_or_change(normalised, is_old, replacement, tmp_path):
    if is_old:
        as_format_1(normalised.folder)
    (fasta := tmp_path / "spikes.fasta").unlink()
    if replacement:
        fasta.write_text(replacement)
    second = run_quantify(normalised.folder, out=tmp_path / "second", compare="a/b")
    shutil.rmtree(normalised.folder)
    for again in (second, run_quantify(second.folder, out=second.folder)):
        assert again.proteins.equals(normalised.proteins)
    assert run_report(second.folder).exists()


def test_stored_factors_do_not_serve_another_design(normalised, tmp_path):
    as_format_1(normalised.folder)
    moved = (tmp_path / "spikes.fasta").rename(tmp_path / "moved.fasta")
    design = tmp_path / "design.csv"
    with pytest.raises(InputError, match=r"normalization\.proteins=FILE"):
        run_quantify(normalised.folder, design=design)
    named = run_quantify(normalised.folder, design=design, set={"normalization.proteins": moved})
    assert named.proteins.equals(normalised.proteins)


@pytest.mark.parametrize("is_old", [False, True])
def test_a_redo_keeps_the_warnings_about_the_table(quantify, is_old, tmp_path):
    table = tmp_path / "table.csv"
    long = pl.read_csv(table).insert_column(1, pl.lit("long " * 800).alias("description"))
    table.write_text(long.write_csv().rstrip())  # as if it had been cut off
    first = quantify()
    warning = next(text for text in first.warnings if "table.csv" in text)
    if is_old:
        as_format_1(first.folder)
    for _ in range(2):
        again = run_quantify(first.folder, out=first.folder)
        assert sum(warning in text for text in again.warnings) == 1


def test_warnings_about_a_design_go_with_it(quantify, tmp_path):
    design = tmp_path / "design.csv"
    (mended := tmp_path / "mended.csv").write_text(design.read_text())
    design.write_text(design.read_text().replace("a3,a3", "a3,A2"))
    first = quantify()
    (warning,) = [text for text in first.warnings if "design.csv" in text]
    assert warning in run_quantify(first.folder).warnings
    assert warning not in run_quantify(first.folder, design=mended).warnings


@pytest.mark.parametrize("name", ["comparisons.tsv", "proteins.tsv"])
def test_a_report_is_not_made_of_an_edited_table(quantify, name):
    folder = quantify().folder
    whole = (folder / name).read_text()
    (folder / name).write_text(edited := whole.replace("P1\t", "P100\t"))
    with pytest.raises(InputError, match=f"{name}: .*not as peptally wrote it"):
        run_report(folder)
    run_quantify(folder, out=folder)  # the remedy that the message names
    assert (folder / name).read_text() == whole
    assert (folder / name.replace(".", ".kept-1.")).read_text() == edited
    assert run_report(folder).exists()


def test_contaminants_that_were_never_stored_are_not_promised(quantify):
    folder = quantify().folder
    assert run_quantify(folder, set={"keep_contaminants": True}).proteins.height == 40
    as_format_1(folder)
    for _ in range(2):
        with pytest.raises(SettingsError, match="start from the table"):
            run_quantify(folder, set={"keep_contaminants": True})
        run_quantify(folder, out=folder)


def test_settings_that_the_first_release_took_do_not_lock_a_folder(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/swath", tmp_path / "swath")
    record = json.loads((folder / "run.json").read_text())
    record["settings"]["interference"]["min_purity"] = 0.5
    record["settings"]["fdr"] = record["dia_search"]["fdr"] = 1.0
    (folder / "run.json").write_text(json.dumps(record))
    assert any("FDR of 100%" in warning for warning in run_quantify(folder).warnings)
    assert run_report(folder).exists()
