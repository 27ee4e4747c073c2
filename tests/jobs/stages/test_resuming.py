"""Stored stages: what is reused, what is redone, and what a failing run costs."""

import logging
import os
import random
import resource
import subprocess
import time
from collections import Counter

import polars as pl
import pytest

import peptally
from cohorts import KINDS, PROGRAM, command, computed, cut_off, record, tables
from peptally.errors import InputError, OutputError, PeptallyError
from peptally.jobs.dia import kept_runs as swath_kept_runs
from peptally.jobs.dia import run as swath_run
from peptally.jobs.stages import stage
from peptally.jobs.stages.job import before_stage


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "peptally")
    return caplog


def finished_stages(out):
    return len(list(out.glob("stages/*/*/stage.json")))


@pytest.mark.parametrize("kind", KINDS)
def test_a_job_killed_at_random_moments_ends_with_the_same_tables(cohort_of, kind, tmp_path):
    cohort, out, rng = cohort_of(kind), tmp_path / "out", random.Random(10)
    # Tied to the job's progress, so that the kills fall into its work on any machine.
    moments = [
        lambda: finished_stages(out) >= 1,
        lambda: finished_stages(out) >= (6 if kind == "swath" else 4),
        lambda: any(out.glob(".incomplete-*/*")),
    ]
    statuses = []
    for has_come in moments:
        job = subprocess.Popen([*PROGRAM, *cohort.words(out)], stdout=subprocess.DEVNULL)
        while job.poll() is None and not has_come():
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.05))
        job.kill()
        statuses.append(job.wait())
    assert statuses[0] == -9
    cohort.run(out)
    assert tables(out) == cohort.expected
    assert not any(computed(out))
    assert list(out.rglob(".*")) == []


@pytest.mark.parametrize("kind", KINDS)
def test_another_design_or_other_statistics_read_no_spectra(cohort_of, kind, tmp_path, said):
    cohort, out, design = cohort_of(kind), tmp_path / "out", tmp_path / "design.tsv"
    cohort.run(out)
    assert set(computed(out)) == {4}
    rows = pl.read_csv(cohort.options["design"], separator="\t", infer_schema=False)
    rows.with_columns(pl.col("sample", "condition") + "x").write_csv(design, separator="\t")
    changes = {"design": design, "fdr": 0.03, "set": {"normalization.mode": "none"}}
    cohort.run(out, **changes)
    assert not any(computed(out))
    assert "reusing 4 of 4 runs" in said.text
    fresh = cohort.run(tmp_path / "fresh", **changes)
    assert tables(out) == tables(fresh.folder) != cohort.expected
    assert all(record(out)[key] == record(fresh.folder)[key] for key in ("counts", "notes", "runs"))


@pytest.mark.parametrize(
    ("kind", "setting", "value", "reason"),
    [
        ("isobaric", "extraction.precursor_isotope_deviation", 3, "was 10.0 and is now 3.0"),
        ("swath", "search.ms2_tolerance", 12, "was unset and is now 12.0"),
        ("multiplex", "tracing.mass_tolerance", 9, "was unset and is now 9.0"),
    ],
)
def test_a_setting_of_a_stage_redoes_it(cohort_of, kind, setting, value, reason, tmp_path, said):
    cohort = cohort_of(kind)
    cohort.run(tmp_path / "out")
    cohort.run(tmp_path / "out", set={setting: value})
    assert f"{setting} {reason}" in said.text
    fresh = cohort.run(tmp_path / "fresh", set={setting: value})
    assert tables(tmp_path / "out") == tables(fresh.folder)


def test_another_library_or_program_redoes_the_search(cohort_of, tmp_path, said, monkeypatch):
    cohort, out, library = cohort_of("swath"), tmp_path / "out", tmp_path / "library.tsv"
    cohort.run(out)
    rows = pl.read_csv(cohort.options["library"], separator="\t")
    rows.with_columns(pl.col("ProductMz") + 1e-4).write_csv(library, separator="\t")
    cohort.run(out, library=library)
    assert computed(out) == [4, 4]
    assert "the library or its settings changed" in said.text
    monkeypatch.setattr(stage._core, "__version__", "9.9")
    stage.program_identity.cache_clear()
    try:
        cohort.run(out, library=library)
    finally:
        stage.program_identity.cache_clear()
    assert computed(out) == [4, 4]
    assert "and this is 9.9+" in said.text


@pytest.mark.parametrize("kept", [1, 2, 4])
def test_dia_runs_that_are_kept_are_read_once(cohort_of, kept, tmp_path, monkeypatch):
    cohort, read, load = cohort_of("swath"), [], swath_run.load_run
    last = sorted(cohort.runs)[4 - kept :]
    monkeypatch.setattr(swath_kept_runs, "_MOST_BYTES", sum(path.stat().st_size for path in last))
    monkeypatch.setattr(swath_run, "load_run", lambda *given: read.append(given[0]) or load(*given))
    assert tables(cohort.run(tmp_path / "out").folder) == cohort.expected
    assert Counter(read) == {path: 1 if path in last else 2 for path in cohort.runs}


def test_a_dia_run_that_changes_after_its_search_is_not_taken_from_memory(cohort_of, tmp_path):
    cohort = cohort_of("swath").copied(tmp_path / "copy")

    def damage(job, tasks):
        if tasks[0].stage.name == "second-look":
            cut_off(cohort.runs[-1])

    token = before_stage.set(damage)
    try:
        with pytest.raises(InputError, match="cut off or damaged"):
            cohort.run(tmp_path / "out")
    finally:
        before_stage.reset(token)


def test_a_run_is_known_by_its_content(cohort_of, tmp_path, said):
    cohort, out = cohort_of("isobaric"), tmp_path / "out"
    cohort.run(out)
    moved = cohort.copied(tmp_path / "moved")
    moved.run(out)
    assert computed(out) == [0]
    run, before = moved.runs[1], moved.runs[1].stat()
    run.write_bytes(run.read_bytes().replace(b"ms level", b"MS level", 1))
    os.utime(run, ns=(before.st_atime_ns, before.st_mtime_ns))
    moved.run(out)
    assert computed(out) == [1]
    assert f"the content of {run.name} has changed" in said.text


@pytest.mark.parametrize("kind", KINDS)
def test_runs_may_be_added_and_removed(cohort_of, kind, tmp_path):
    cohort, out = cohort_of(kind), tmp_path / "out"
    fewer = tables(cohort.without(3).run(out).folder)
    cohort.run(out)
    assert (computed(out)[0], tables(out)) == (1, cohort.expected)
    cohort.without(3).run(out)
    assert (computed(out)[0], tables(out)) == (0, fewer)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("peaks.parquet", cut_off),
        ("scans.parquet", os.remove),
        ("stage.json", cut_off),
        ("stage.json", lambda p: p.write_text(p.read_text().replace('read": ', 'read": 1'))),
    ],
)
def test_a_damaged_result_is_named_and_redone_alone(cohort_of, name, damage, tmp_path, said):
    cohort = cohort_of("isobaric")
    cohort.run(tmp_path)
    damage(file := sorted(tmp_path.glob(f"stages/*/*/{name}"))[2])
    cohort.run(tmp_path)
    assert f"{file} is damaged" in said.text
    assert (computed(tmp_path), tables(tmp_path)) == ([1], cohort.expected)


@pytest.mark.parametrize("kind", KINDS)
def test_a_broken_run_stops_the_job_once_the_others_are_saved(cohort_of, kind, tmp_path):
    cohort, out = cohort_of(kind).copied(tmp_path / "runs"), tmp_path / "out"
    broken, whole = cohort.runs[0], cut_off(cohort.runs[0])
    with pytest.raises(InputError, match=f"(?s)run '{broken.stem}' failed.*saved.*--keep-going"):
        cohort.run(out)
    assert (tables(out), finished_stages(out)) == ({}, 3)

    results = cohort.run(out, keep_going=True)
    lookup = {"sequences.parquet": None}  # lists the proteins of every PSM file that was read
    without = cohort.without(0).run(tmp_path / "without")
    assert tables(out) | lookup == tables(without.folder) | lookup
    assert list(record(out)["failed_runs"]) == [broken.stem]
    flag = f"{broken.stem}' failed"
    assert any(flag in warning for warning in results.warnings)
    assert flag in (out / "report.html").read_text().replace("&#39;", "'")
    assert any(flag in warning for warning in peptally.run_quantify(out).warnings)
    assert any("lack a fraction" in text for text in results.warnings) == (kind == "isobaric")

    broken.write_bytes(whole)
    cohort.run(out)
    assert (computed(out)[0], tables(out)) == (1, cohort.expected)
    assert record(out)["failed_runs"] == {}


@pytest.mark.parametrize("kind", ["isobaric", "multiplex"])
def test_keep_going_survives_a_missing_run_and_a_broken_psm_file(cohort_of, kind, tmp_path):
    cohort, out = cohort_of(kind).copied(tmp_path / "runs"), tmp_path / "out"
    cohort.runs[0].unlink()
    cut_off(cohort.options["ids"][3])
    done = command(*cohort.words(out), "--keep-going")
    assert done.returncode == 0, done.stderr
    assert set(record(out)["failed_runs"]) == {cohort.runs[0].stem, cohort.runs[3].stem}
    fresh = cohort.without(3).without(0).run(tmp_path / "fresh")
    assert tables(out)["proteins.tsv"] == tables(fresh.folder)["proteins.tsv"]


def test_keep_going_fails_if_no_run_is_left(cohort_of, tmp_path):
    cohort = cohort_of("swath").copied(tmp_path / "runs")
    for run in cohort.runs:
        cut_off(run)
    with pytest.raises(InputError, match="4 runs failed"):
        cohort.run(tmp_path / "out", keep_going=True)
    assert not (tmp_path / "out").exists()


def test_each_failed_run_is_named_once(cohort_of):
    cohort = cohort_of("isobaric").without(0).without(0)
    with pytest.raises(PeptallyError, match="2 runs failed") as raised:
        cohort.run(None, design=None, set={"extraction.min_reporter_intensity": 1e30})
    for run in cohort.runs:
        assert f"- {run.stem}: no spectrum was quantified" in str(raised.value)


def test_a_full_disk_is_no_failure_of_a_run_and_spares_the_results(cohort_of, tmp_path):
    cohort = cohort_of("isobaric")
    cohort.run(tmp_path)
    done = command(
        *cohort.words(tmp_path),
        *("--keep-going", "--set", "extraction.purity_interpolation=false"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert (done.returncode, "cannot be written" in done.stderr) == (2, True), done.stderr
    assert tables(tmp_path) == cohort.expected
    cohort.run(tmp_path)
    assert tables(tmp_path) == cohort.expected


def test_someone_elses_folder_of_that_name_is_left_alone(cohort_of, tmp_path):
    (tmp_path / "stages").mkdir()
    (tmp_path / "stages" / "README.txt").write_text("larval stages")
    with pytest.raises(OutputError, match="already holds stages"):
        cohort_of("isobaric").run(tmp_path)
    assert (tmp_path / "stages" / "README.txt").read_text() == "larval stages"


def test_a_second_job_is_refused_while_the_first_is_at_work(cohort_of, tmp_path):
    cohort, refused = cohort_of("isobaric"), []
    token = before_stage.set(lambda job, tasks: refused.append(command(*cohort.words(tmp_path))))
    try:
        cohort.run(tmp_path)
    finally:
        before_stage.reset(token)
    assert [(done.returncode, "Another job" in done.stderr) for done in refused] == [(2, True)]
    assert tables(tmp_path) == cohort.expected
