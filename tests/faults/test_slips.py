"""Slips at the command line lose and distort nothing."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import peptally
from peptally import InputError, OutputError, SettingsError
from peptally.cli.main import main
from peptally.io.text.tsv import read_tsv, write_tsv
from peptally.jobs.settings import SwathSettings
from peptally.jobs.stages.job import spectra_job
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    plan = IsobaricPlan(kit="tmt6plex", scans=300, proteins=40, plexes=2, bridge_channel="126")
    return write_isobaric_study(tmp_path_factory.mktemp("[2024] study"), plan)


@pytest.fixture(scope="module")
def isobaric(study):
    def run(**options):
        return peptally.run_isobaric(study.runs, **{"ids": study.ids} | options)

    return run


def command(*words):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, words)))
    return end.value.code


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("rate", [1, "1.0", 5, 0.5])
def test_an_fdr_that_reads_like_a_percentage_is_refused(rate, tmp_path):
    (config := tmp_path / "settings.toml").write_text(f"fdr = {rate}")
    for way in ({"fdr": rate}, {"set": [f"fdr={rate}"]}, {"config": config}):
        with pytest.raises(SettingsError, match=f"{float(rate):g}%.*100%"):
            peptally.run_quantify(STORED / "isobaric", **way)
    assert peptally.run_quantify(STORED / "isobaric", config=config, fdr="1%").proteins.height


@pytest.mark.parametrize(("word", "share"), [("1%", 0.01), ("0.7 %", 0.007), ("none", 1)])
def test_an_fdr_may_be_a_percentage(word, share, tmp_path):
    assert command("quantify", STORED / "isobaric", "--fdr", word, "--out", tmp_path) == 0
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["fdr"] == share


@pytest.mark.parametrize(
    ("job", "option"),
    [
        *(("swath", option) for option in ("--library", "--irt", "--memory", "--out")),
        *(("isobaric", option) for option in ("--kit", "--fdr", "--preset")),
        ("multiplex", "--labels"),
        ("quantify", "--proteins"),
    ],
)
def test_a_second_value_is_refused(job, option, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    needed = ["--out=a", *(["--library=a"] if job == "swath" else [])]
    assert command(job, "run", *needed, option, "a", f"{option}=b") == 2
    assert f"{option} takes one value, but got 'a', 'b'" in capsys.readouterr().err


def test_python_refuses_second_values_too():
    with pytest.raises(SettingsError, match="--library takes one file"):
        peptally.run_swath("run.mzML", library=["a.tsv", "b.tsv"])
    with pytest.raises(SettingsError, match="'sum' and as 'maxlfq'"):
        peptally.run_quantify("a.tsv", set=["roll_up.method=sum", "roll_up.method=maxlfq"])


def test_settings_files_add_up(tmp_path):
    (tmp_path / "a.toml").write_text('fdr = "5%"\nroll_up.method = "top_n"')
    (tmp_path / "b.toml").write_text('roll_up.method = "maxlfq"')
    files = [f"--config={tmp_path / name}" for name in ("a.toml", "b.toml")]
    out = ["--out", tmp_path / "out"]
    assert command("quantify", STORED / "isobaric", *files, *out, *out) == 0
    settings = json.loads((tmp_path / "out/run.json").read_text())["settings"]
    assert (settings["fdr"], settings["roll_up"]["method"]) == (0.05, "maxlfq")


def test_databases_add_up(study, isobaric, tmp_path):
    entries = [f">{entry}" for entry in study.fasta.read_text().split(">")[1:]]
    halves = [tmp_path / "a.fasta", tmp_path / "b.fasta"]
    halves[0].write_text("".join(entries[:25]))
    halves[1].write_text("".join(entries[20:]))
    assert isobaric(fasta=halves).proteins.equals(isobaric(fasta=study.fasta).proteins)

    halves[1].write_text(entries[0].splitlines()[0] + "\nPEPTIDEK\n")
    with pytest.raises(InputError, match="has different sequences in"):
        isobaric(fasta=halves)


@pytest.mark.parametrize("dropped", [[], ["plex"]])
def test_designs_add_up(study, isobaric, dropped, tmp_path):
    rows = pl.read_csv(study.design.read_bytes(), separator="\t", infer_schema=False)
    rows = rows.with_columns(
        sample=pl.when(role="bridge").then(pl.lit("pool")).otherwise("sample")
    ).drop(dropped)
    whole, *parts = (tmp_path / name for name in ("whole.csv", "a.csv", "b.csv"))
    for path, table in zip([whole, *parts], [rows, *rows.partition_by("file")], strict=True):
        table.write_csv(path)
    joined, expected = isobaric(design=parts), isobaric(design=whole)
    assert joined.proteins.equals(expected.proteins)
    assert joined.comparisons.equals(expected.comparisons)
    with pytest.raises(InputError, match="which all describe the run"):
        isobaric(design=[whole, parts[0]])


def test_each_plex_has_the_certificate_that_is_named_after_it(study, isobaric, tmp_path):
    def certificate(name, percent):
        rows = (f"{tag},0,0,{percent},0\n" for tag in range(126, 132))
        (path := tmp_path / f"{name}.csv").write_text("Tag,-2,-1,+1,+2\n" + "".join(rows))
        return path

    plexes = pl.read_csv(study.design.read_bytes(), separator="\t")["plex"].unique(
        maintain_order=True
    )
    lots = [certificate(plexes[0], 2), certificate(plexes[1], 9)]
    both = isobaric(design=study.design, correction=lots[::-1], out=tmp_path / "out").psms
    for run, lot in zip(study.runs, lots, strict=True):
        alone = isobaric(design=study.design, correction=lot).psms
        assert both.filter(run=run.stem).equals(alone.filter(run=run.stem))
        assert (tmp_path / f"out/correction_matrix_{lot.stem}.tsv").exists()
    with pytest.raises(SettingsError, match="nothing tells which holds for which run"):
        isobaric(design=study.design, correction=[certificate("a", 2), certificate("b", 9)])


def test_wildcards_are_expanded(study, isobaric, capsys):
    runs, ids = (study.runs[0].parent / pattern for pattern in ("*.mzML", "plex?_*.idXML"))
    assert peptally.run_isobaric(runs, ids=ids).psms.equals(isobaric().psms)
    assert command("check", runs) == 0
    assert capsys.readouterr().out.count("(run)") == 2
    with pytest.raises(InputError, match="no file matches"):
        peptally.run_isobaric([runs, runs.with_suffix(".raw")], keep_going=True)


def test_a_rerun_loses_nothing(study, isobaric, tmp_path):
    isobaric(design=study.design, out=tmp_path)
    first = contents(tmp_path)
    with pytest.raises(OutputError, match="without --fasta or --ids"):
        isobaric(ids=None, out=tmp_path)
    with pytest.raises(OutputError, match="cannot give back"):
        peptally.run_quantify(tmp_path / "msstats_tmt.csv", out=tmp_path)
    assert contents(tmp_path) == first

    without_design = isobaric(out=tmp_path)
    assert not (tmp_path / "comparisons.tsv").exists()
    assert contents(tmp_path / "earlier-1") == first
    assert any("earlier-1" in warning for warning in without_design.warnings)


def test_a_late_interrupt_says_that_the_results_are_new(tmp_path):
    folder = shutil.copytree(STORED / "isobaric", tmp_path / "results")
    code = (
        "import signal, peptally.cli.native as native, peptally.cli.main as entry\n"
        "native._summarise = lambda _: signal.raise_signal(signal.SIGINT)\n"
        "entry.script()"
    )
    words = [sys.executable, "-c", code, "quantify", folder, "--out", folder]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 128 + signal.SIGINT
    assert done.stderr.endswith("have replaced any earlier ones.\n")


@pytest.mark.parametrize(
    ("name", "is_run"),
    [
        *((name, True) for name in ("+Dox", "-Dox", "+ Dox", "-1+2", "=A1", "@a", "-(x)")),
        *((name, False) for name in ("-/-", "+/+ mice", "-80C", "-1.5", "+", "a+b", "'tis")),
    ],
)
def test_only_what_a_spreadsheet_would_run_is_marked(name, is_run, tmp_path):
    write_tsv(path := tmp_path / "table.tsv", table := pl.DataFrame({name: [name, None]}))
    assert path.read_text().splitlines()[:2] == ["'" * is_run + name] * 2
    assert read_tsv(path, [name]).equals(table)


def test_signed_conditions_stay_text_and_are_read_back(study, isobaric, tmp_path):
    names = {"control": "-Dox", "treated": "+Dox"}
    rows = pl.read_csv(study.design.read_bytes(), separator="\t", infer_schema=False)
    rows = rows.with_columns(pl.col("sample", "condition").str.replace_many(names))
    rows.write_csv(design := tmp_path / "design.csv")
    first = isobaric(design=design, out=(out := tmp_path / "out"), xlsx=True)
    assert set(first.comparisons["comparison"]) == {"+Dox/-Dox"}
    for name, content in contents(out).items():
        if name.endswith((".tsv", ".csv", ".mzTab")):
            cells = content.replace(b",", b"\t").replace(b"\n", b"\t").split(b"\t")
            assert not any(cell.startswith((b"+Dox", b"-Dox")) for cell in cells), name

    peptally.run_report(out, xlsx=True)
    sheet = pl.read_excel(out / "results.xlsx", sheet_name="Comparisons")
    assert set(sheet["comparison"]) == {"+Dox/-Dox"}
    assert peptally.run_quantify(out, design=out / "samples.tsv").proteins.equals(first.proteins)
    exported = peptally.run_quantify(out / "msstats_tmt.csv")
    assert {"+Dox", "-Dox"} <= set(exported.samples["condition"])


def test_a_label_free_sample_that_has_lost_a_fraction_is_left_out(tmp_path):
    rows = (f"{name}{part},{name},{name[0]},{part}\n" for name in ("a1", "b1") for part in (1, 2))
    (design := tmp_path / "design.csv").write_text(
        "file,sample,condition,fraction\n" + "".join(rows)
    )
    inputs = {"design": [design]}
    with spectra_job("swath", SwathSettings(keep_going=True), inputs, None, None) as job:
        job.fail("a12", InputError("cut off"))
        assert job.without_failed(job.read_design()).samples == ["b1"]
