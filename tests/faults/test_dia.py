"""DIA: libraries in other dialects, poor standards, blanks and FAIMS."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.io.spectra.mzml_writer import Precursor, Scan, write_mzml
from spectra_files import read_whole

MODIFIED = pl.col("ModifiedPeptideSequence")
KEY = ["run", "peptide", "charge"]


def rewritten(run, folder, change):
    """A copy of the run, in which each scan gives way to those that `change` makes of it."""
    scans, precursors, arrays = read_whole(run)
    isolated = precursors["index", "mz", "lower_offset"].rows()
    windows = {index: (Precursor(mz, half_width),) for index, mz, half_width in isolated}
    written = []
    for (index, level, rt), peaks in zip(scans["index", "level", "rt"].rows(), arrays, strict=True):
        written += change(Scan(level, rt, peaks.mz, peaks.intensity, windows.get(index, ())))
    write_mzml(folder / run.name, written, len(written))
    return folder / run.name


def test_modifications_as_other_programs_write_them(dia, edited):
    study, _ = dia
    spellings = {
        "Q[111]LEDGR": "[Gln->pyro-Glu]-QLEDGR",
        "C[143]AELK": "[Pyro-carbamidomethyl]-CAELK",
        "_[Acetyl (Protein N-term)]AS[Phospho (STY)]DLK_": "[Acetyl]-AS[Phospho]DLK",
        "AT[Phospho]DLK": "AT[Phospho]DLK",
        "AK[Handle (K)]DLR": "AK[+123.4567]DLR",
    }
    strongest = study.precursors.filter(run="A1").top_k(len(spellings), by="height")["precursor"]
    renamed = pl.col("TransitionGroupId").replace_strict(strongest, [*spellings], default=MODIFIED)
    library = edited(
        study.library,
        lambda rows: rows.with_columns(ModifiedPeptideSequence=renamed).drop("PeptideSequence"),
    )
    declared = "library.modification_masses=handle=123.4567"
    found = peptally.run_swath(study.runs[0], library=library, set=declared).precursors
    assert set(spellings.values()) <= set(found["peptide"])


def test_unknown_modifications_are_listed_together(dia, edited):
    study, _ = dia
    targets = pl.read_csv(study.library, separator="\t").filter(Decoy=0)["ModifiedPeptideSequence"]
    ending = [targets.filter(targets.str.ends_with(residue)).n_unique() for residue in "KR"]
    odd = MODIFIED.str.replace("K$", "K[Foo]").str.replace("R$", "R[Bar (R)]")
    library = edited(study.library, lambda rows: rows.filter(Decoy="0").with_columns(odd))
    with pytest.raises(peptally.InputError, match="modification_masses") as refusal:
        peptally.run_swath(study.runs, library=library)
    assert f"'Foo' ({ending[0]})" in str(refusal.value)
    assert f"'Bar (R)' ({ending[1]})" in str(refusal.value)
    with pytest.raises(peptally.SettingsError, match="a name and a mass shift"):
        peptally.run_swath(study.runs, library=library, set="library.modification_masses=Foo")


def test_a_library_of_targets_under_other_headers(dia, edited, record, tmp_path):
    study, plain = dia
    names = {"ModifiedPeptideSequence": "FullUniModPeptideName", "ProteinId": "ProteinName"}
    library = edited(study.library, lambda rows: rows.filter(Decoy="0").drop("Decoy").rename(names))
    results = peptally.run_swath(study.runs, library=library, out=tmp_path / "out")
    assert results.precursors.equals(plain.precursors)
    notes = record(results)["notes"]
    first = [
        next(i for i, n in enumerate(notes) if word in n)
        for word in ("decoy is generated", "windows")
    ]
    assert first == sorted(first)


def test_standards_with_a_poor_fit_cost_nothing(dia, edited, record, tmp_path):
    study, _ = dia
    time = pl.col("NormalizedRetentionTime").cast(pl.Float64)
    stray = pl.col("TransitionGroupId").rank("dense") % 5 == 0
    moved = pl.when(stray).then(time + 0.35 * (time.max() - time.min())).otherwise(time)
    standards = edited(study.anchors, lambda rows: rows.with_columns(moved))
    times = [
        pl.read_csv(path, separator="\t")[time.meta.output_name()]
        for path in (study.anchors, standards)
    ]
    assert np.corrcoef(times)[0, 1] ** 2 < 0.9
    truth = study.precursors.filter(run="A1").top_k(3, by="height")
    wanted = pl.col("TransitionGroupId").is_in(truth["precursor"].implode())
    library = edited(study.library, lambda rows: rows.filter(wanted))
    results = peptally.run_swath(study.runs[0], library=library, irt=standards, out=tmp_path / "o")
    both = truth.join(results.precursors, on=KEY, how="left")
    assert both["rt"].to_list() == pytest.approx(both["apex"].to_list(), abs=2)
    assert record(results)["runs"]["A1"]["calibration"]["on_standards"]


def test_a_run_without_peptides_is_flagged(dia, small_dia, record, tmp_path):
    study, _ = dia
    blank = small_dia(tmp_path, median_height=1e-9, noise_peaks=300, runs=3).runs[2]
    results = peptally.run_swath([*study.runs, blank], library=study.library, out=tmp_path / "out")
    runs = record(results)["runs"]
    assert {name: run["status"] for name, run in runs.items()} == {
        "A1": "ok",
        "A2": "failed",
        "B1": "ok",
    }
    assert runs["A2"]["precursors"] == results.proteins["A2"].count() == 0
    assert runs["A1"]["precursors"] == results.precursors.filter(run="A1").height


def test_a_library_that_finds_nothing_says_where_it_was_lost(dia, small_dia, tmp_path):
    foreign = small_dia(tmp_path, seed=2, runs=1).library
    counts = r"A1: 200 targets sought.*; \d+ targets with a peak; \d+ decoys with a peak; \d targ"
    with pytest.raises(peptally.EmptyResultError, match=counts):
        peptally.run_swath(dia[0].runs, library=foreign)


def test_a_control_too_sparse_to_calibrate_keeps_its_few_peptides(dia, record, tmp_path):
    study, _ = dia
    truth = study.precursors.filter(run="B1").top_k(3, by="height")
    library = pl.read_csv(study.library, separator="\t")
    own = library.filter(pl.col("TransitionGroupId").is_in(truth["precursor"].implode()))
    random = np.random.default_rng(0)

    def only_those(scan):
        near = np.abs(scan.mz[:, None] - own["ProductMz"].to_numpy()).min(axis=1) < 0.02
        # The other peaks turn into faint noise.
        mz = np.where(near, scan.mz, random.uniform(200, 1500, len(near)))
        intensity = np.where(near, scan.intensity, random.uniform(1, 4, len(near)))
        return [replace(scan, mz=np.sort(mz), intensity=intensity[mz.argsort()].astype("f4"))]

    runs = [study.runs[0], rewritten(study.runs[1], tmp_path, only_those)]
    results = peptally.run_swath(runs, library=study.library, out=tmp_path / "out")
    found = results.precursors.filter(run="B1")
    both = truth.join(found, on=KEY, how="left")
    assert both["rt"].to_list() == pytest.approx(both["apex"].to_list(), abs=2)
    assert found.height <= truth.height + 2
    run = record(results)["runs"]["B1"]
    assert (run["calibration"]["borrowed"], run["status"]) == (True, "sparse")


def with_faims(run, folder, shares):
    """The run, with each scan taken once per voltage. `shares` divides the ions among them."""

    def at_each_voltage(scan):
        for step, (voltage, share) in enumerate(shares.items()):
            intensity = (share * scan.intensity).astype("f4")
            yield replace(scan, rt=scan.rt + 0.2 * step, intensity=intensity, faims=voltage)

    return rewritten(run, folder, at_each_voltage)


def test_an_ion_may_move_between_faims_voltages(dia, tmp_path):
    study, plain = dia
    shares = ({-45.0: 0.9, -65.0: 0.1}, {-45.0: 0.4, -65.0: 0.6})
    runs = [with_faims(run, tmp_path, own) for run, own in zip(study.runs, shares, strict=True)]
    results = peptally.run_swath(runs, library=study.library)
    both = results.precursors.join(plain.precursors, on=KEY, validate="1:1")
    assert both.height > 0.9 * plain.precursors.height
    assert ((both["abundance"] / both["abundance_right"] - 1).abs() < 0.05).mean() > 0.9
    assert not any("FAIMS" in text for text in results.warnings)


def test_faims_voltages_that_follow_each_other_make_one_trace(dia, tmp_path):
    study, plain = dia
    middle = plain.precursors["rt"].median()

    def stepped(scan):
        return [replace(scan, faims=-45.0 if scan.rt < middle else -65.0)]

    runs = [rewritten(run, tmp_path, stepped) for run in study.runs]
    assert peptally.run_swath(runs, library=study.library).precursors.equals(plain.precursors)


def test_samples_of_different_faims_voltages_are_a_warning(dia, tmp_path):
    study, _ = dia
    runs = [
        with_faims(run, tmp_path, {cv: 1})
        for run, cv in zip(study.runs, (-45.0, -65.0), strict=True)
    ]
    warnings = peptally.run_swath(runs, library=study.library).warnings
    assert any("FAIMS voltages (B1: -65 V; A1: -45 V)" in text for text in warnings)


def test_too_little_memory_is_told_before_the_search(dia, caplog):
    study, plain = dia
    with caplog.at_level("INFO", "peptally"):
        results = peptally.run_swath(study.runs, library=study.library, memory="200M")
    said = " ".join(caplog.messages)
    assert said.index("give it more memory") < said.index("is kept on disk")
    assert results.precursors.equals(plain.precursors)
