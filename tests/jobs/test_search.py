import gzip
import json
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import peptally
import searches
from cohorts import computed, record, tables
from conftest import _absent
from peptally import EmptyResultError, InputError, OutputError, SettingsError, run_search
from peptally.experiments.search import engine
from peptally.io.fasta import read_fasta
from peptally.jobs.stages import steps
from peptally.simulate.dia.study import DiaPlan, write_dia_study
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study
from peptally.simulate.multiplex.study import MultiplexPlan, write_multiplex_study
from searches import ERWINIA, PXD, STATED

EXAMPLES = Path("/usr/share/doc/openms/examples")
STANDARDS = EXAMPLES / "TOPPAS/data/BSA_Identification/18Protein_SoCe_Tr_detergents_trace.fasta"
ECOLI = EXAMPLES / "TOPPAS/data/Identification/target_decoy_Ecoli_K12_TaxID_83333.proteomes.fasta"
MIXED = {
    "P00924": (10, 5, 2.5, 1, 2.5, 10),
    "P02769": (1, 2.5, 5, 10, 5, 1),
    "P00489": (2, 2, 2, 2, 1, 1),
    "P62894": (1, 1, 1, 1, 1, 2),
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    plan = IsobaricPlan(scans=500, proteins=60, fractions=2, noise_peaks=30)
    return write_isobaric_study(tmp_path_factory.mktemp("tmt"), plan)


def share_right(psms, truth):
    known = truth.filter("correct").select("run", "spectrum", true="sequence")
    found = known.join(psms, on=["run", "spectrum"], how="left")
    residues = pl.col("peptide").str.replace_all(r"\[[^\]]*\]|-", "").str.replace_all("I", "L")
    is_right = (residues == pl.col("true").str.replace_all("I", "L")).fill_null(False)
    return found.select(is_right.mean()).item()


def test_a_real_run_with_stated_settings(data):
    found = run_search(data / PXD, fasta=data / ERWINIA, **STATED)
    assert found.psms.height >= 2830
    assert found.peptides.height >= 2200
    assert found.proteins.height >= 464


def test_a_real_run_needs_only_its_fasta(data, tmp_path):
    found = peptally.run_isobaric(data / PXD, fasta=data / ERWINIA, out=tmp_path)
    assert record(tmp_path)["search"]["fixed"] == ["TMT6plex (K, N-term)", "Methylthio (C)"]
    assert found.psms.height >= 2750
    for accession, amounts in MIXED.items():
        own = found.proteins.filter(pl.col("protein_group").str.contains(accession))
        assert np.corrcoef(own[:, -6:].row(0), amounts)[0, 1] > 0.97
    again = peptally.run_quantify(tmp_path, out=tmp_path / "again")
    assert again.proteins.equals(found.proteins)
    assert "pseudo-reversed decoys" in (again.folder / "report.html").read_text()


def test_the_fdr_holds_against_entrapment(data, tmp_path):
    found = [
        run_search(data / PXD, fasta=searches.with_entrapment(data / ERWINIA, path, seed), **STATED)
        for seed, path in enumerate(tmp_path / f"{name}.fasta" for name in "abc")
    ]
    for level in ("psms", "peptides"):
        assert np.mean([searches.false_share(getattr(one, level)) for one in found]) <= 0.013


@pytest.mark.parametrize(
    ("run", "fasta", "options"),
    [
        *((EXAMPLES / f"BSA/BSA{n}.mzML", STANDARDS, {"ion_trap": True}) for n in (1, 2, 3)),
        (EXAMPLES / "ID/Ecoli_MS2_small.mzML", ECOLI, {"ion_trap": True}),
        (
            "msstitch-tmt10/few_spectra.mzML.gz",
            "msstitch-tmt10/ens99_small.fasta.gz",
            {"tag": searches.TMT},
        ),
        (
            "tmt11-sps-ms3-mouse/MS3_TMT11_Mouse_snip.mzML.gz",
            "tmt11-sps-ms3-mouse/MUS_snip.fasta",
            {"tag": searches.TMT, "ion_trap": True},
        ),
    ],
    ids=lambda value: Path(value).name if isinstance(value, str | Path) else "",
)
def test_as_many_psms_as_comet(run, fasta, options, data, peer, oms, tmp_path):
    peer("comet-ms")
    if not (run := data / run).exists():
        _absent("Debian's openms-doc")
    fasta = searches.write_fasta(tmp_path / "targets.fasta", searches.targets_of(data / fasta))
    # Comet needs an index, which some of these files lack.
    plain, spectra = tmp_path / "run.mzML", oms.MSExperiment()
    plain.write_bytes(
        gzip.decompress(run.read_bytes()) if run.suffix == ".gz" else run.read_bytes()
    )
    oms.MzMLFile().load(str(plain), spectra)
    oms.MzMLFile().store(str(plain), spectra)
    subprocess.run(searches.comet_command(tmp_path, plain, fasta, **options), check=True)
    run_search(run, fasta=fasta, fdr="none", out=tmp_path / "ours")
    ours = searches.accepted(pl.read_parquet(tmp_path / "ours/scores.parquet"))
    assert ours >= searches.accepted(searches.comet_hits(tmp_path)) > 0


def test_the_outputs_of_a_search(study, tmp_path):
    found = run_search(study.runs, fasta=study.fasta, out=tmp_path)
    assert share_right(found.psms, study.psms) > 0.97
    assert set(found.peptides["peptide"]) <= set(found.psms["peptide"])
    assert not found.proteins["protein_group"].str.contains("DECOY").any()
    page = (tmp_path / "report.html").read_text()
    assert "Missed cleavages" in page
    assert peptally.run_report(tmp_path).read_text() == page
    with pytest.raises(InputError, match="identifications, and no quantities"):
        peptally.run_quantify(tmp_path)

    # Its Percolator input serves as search results.
    handed = peptally.run_isobaric(study.runs, ids=tmp_path / "psms.pin", design=study.design)
    own = peptally.run_isobaric(study.runs, fasta=study.fasta, design=study.design, out=tmp_path)
    assert handed.psms["spectrum", "peptide"].equals(own.psms["spectrum", "peptide"])
    with pytest.raises(OutputError, match="holds results with quantified proteins"):
        run_search(study.runs, fasta=study.fasta, out=tmp_path)


def test_slices_threads_and_a_shared_table_change_nothing(study, monkeypatch):
    whole = run_search(study.runs, fasta=study.fasta).psms
    monkeypatch.setattr(engine, "_MANY_SPECTRA", 1)
    assert run_search(study.runs, fasta=study.fasta, threads=1).psms.equals(whole)
    monkeypatch.setattr(engine, "_BYTES_PER_PEPTIDE", 1e6)
    assert run_search(study.runs, fasta=study.fasta, memory="8G").psms.equals(whole)


def test_a_search_resumes_and_runs_step_by_step(study, tmp_path):
    def job(out, **options):
        return peptally.run_isobaric(study.runs, fasta=study.fasta, out=out, **options)

    expected = tables(job(whole := tmp_path / "whole").folder)
    assert (tables(job(whole).folder), computed(whole)) == (expected, [0, 0])
    job(whole, variable="none")
    assert computed(whole) == [0, 2]

    staged = tmp_path / "staged"
    steps.plan(lambda: job(staged))
    for step, following in (("run", steps.detect), ("search", steps.StoredJob.read)):
        for run in study.runs:
            steps.per_run(step, staged, run.name, None, None)
        following(staged)
    steps.StoredJob.read(staged).run(staged)
    assert (tables(staged), computed(staged)) == (expected, [0, 0])


@pytest.mark.parametrize(
    "plan",
    [
        {"kit": "itraq4plex"},
        {"kit": "itraq8plex"},
        {"kit": "dileu12plex"},
        {"kit": "tmt18plex", "ms_level": 3},
        {"kit": "tmt6plex", "faims_voltages": (-45, -65)},
    ],
    ids=str,
)
def test_the_tag_is_found(plan, tmp_path):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=300, proteins=40, **plan))
    found = peptally.run_isobaric(study.runs, fasta=study.fasta, design=study.design)
    assert share_right(found.psms, study.psms) > 0.95


@pytest.mark.parametrize(
    "labels", ["[][Lys4,Arg6][Lys8,Arg10]", "[][Lys6]", "[Dimethyl0][Dimethyl4][Dimethyl8]"]
)
def test_the_labels_are_found(labels, tmp_path):
    plan = MultiplexPlan(proteins=30, replicates=1, noise_peaks=20, labels=labels)
    study = write_multiplex_study(tmp_path / "input", plan)
    found = peptally.run_multiplex(study.runs, fasta=study.fasta, out=tmp_path / "out")
    assert record(found.folder)["labels"] == labels
    given = peptally.run_multiplex(study.runs, ids=study.ids, labels=labels)
    both = found.proteins.join(given.proteins, on="protein_group")
    assert both.height >= 0.9 * given.proteins.height
    first, last = (both[c] / both[f"{c}_right"] for c in given.proteins[:, [3, -1]].columns)
    assert (first / last).log(2).abs().fill_nan(None).median() < 0.05
    with pytest.raises(InputError, match="no isobaric tag"):
        peptally.run_isobaric(study.runs, fasta=study.fasta)


def test_semi_specific_peptides_and_unknown_charges(study, tmp_path):
    # A residue after each site leaves no peptide that starts at one.
    proteins = searches.targets_of(study.fasta)
    longer = [(name, "G" + text.replace("K", "KG").replace("R", "RG")) for name, text in proteins]
    fasta = searches.write_fasta(tmp_path / "longer.fasta", longer)
    run = tmp_path / study.runs[0].name
    run.write_text(study.runs[0].read_text().replace("MS:1000041", "MS:1000000"))
    truth = study.psms.filter(~pl.col("sequence").str.contains("[KR]."), run=run.stem)
    found = run_search(run, fasta=fasta, set={"search.semi_specific": True})
    assert share_right(found.psms, truth) > 0.95


def test_a_variable_tag_is_not_made_fixed(study, tmp_path):
    variable = ["TMT6plex (K, N-term)", "Carbamidomethyl (C)"]
    found = run_search(
        study.runs, fasta=study.fasta, variable=variable, set="search.max_variable=3", out=tmp_path
    )
    assert record(tmp_path)["search"]["fixed"] == []
    assert share_right(found.psms, study.psms) > 0.9


def test_hits_have_q_values_even_if_no_decoy_wins(tmp_path):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=30, proteins=5, false_share=0))
    found = peptally.run_isobaric(study.runs, fasta=study.fasta, out=tmp_path / "out")
    assert not pl.read_parquet(found.folder / "ions.parquet")["decoy"].any()
    assert found.psms["q_value"].unique().to_list() == [1 / 30]


def test_decoys_that_do_not_balance_the_targets_are_replaced(study, tmp_path):
    entries = read_fasta(study.fasta)["accession", "sequence"].rows()
    fasta = searches.write_fasta(tmp_path / "few.fasta", entries[: len(entries) * 6 // 10])
    run_search(study.runs, fasta=fasta, out=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["search"]["decoys"] == "generated"


def test_the_wrong_species_is_named(data):
    with pytest.raises(EmptyResultError, match="right species"):
        run_search(data / PXD, fasta=data / "tmt11-sps-ms3-mouse/MUS_snip.fasta")


def test_what_cannot_be_searched_is_refused(study, tmp_path):
    blank = write_isobaric_study(tmp_path / "blank", IsobaricPlan(seed=5, scans=200, proteins=20))
    other = blank.runs[0].rename(tmp_path / "other.mzML")
    with pytest.raises(EmptyResultError, match=r"other: . of 200 spectra are identified"):
        run_search([*study.runs, other], fasta=study.fasta)
    kept = run_search([*study.runs, other], fasta=study.fasta, keep_going=True)
    assert kept.psms["run"].n_unique() == 2

    dia = write_dia_study(tmp_path / "dia", DiaPlan(precursors=50, windows=2, gradient=100))
    with pytest.raises(InputError, match="those of DIA"):
        run_search(dia.runs[0], fasta=study.fasta)
    genes = searches.write_fasta(tmp_path / "genes.fasta", [("gene", "ATGGCGTACCTT" * 20)])
    with pytest.raises(InputError, match="nucleotide"):
        run_search(study.runs, fasta=genes)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"enzyme": "tripsin"}, "Did you mean 'trypsin'"),
        ({"fixed": "Oxydation (M)"}, "not known"),
        ({"fixed": ["Methylthio (C)", "Carbamidomethyl (C)"]}, "cannot both be on every C"),
        ({"fixed": "Oxidation (M)"}, "cannot be variable too"),
        ({"fixed": "Acetyl (Protein N-term)"}, "--variable"),
        ({"set": "search.fragment_tolerance=0.5"}, "0.5 Da"),
        ({"set": "roll_up.method=sum"}, "only identifies"),
    ],
)
def test_wrong_settings_name_their_cause(options, cause, study):
    with pytest.raises(SettingsError, match=cause):
        run_search(study.runs, fasta=study.fasta, **options)
