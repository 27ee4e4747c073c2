"""IsobaricWorkflow on whole studies, real and generated."""

import numpy as np
import polars as pl
import pytest

from consensus_files import load_in_openms
from mztab_files import abundances, load_mztab_in_openms
from peptally.errors import InputError
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study
from workflow_calls import Outcome

PXD = "pxd000001-tmt6/TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01"
SPIKES = {
    "P00924": [10, 5, 2.5, 1, 2.5, 10],
    "P02769": [1, 2.5, 5, 10, 5, 1],
    "P00489": [2, 2, 2, 2, 1, 1],
    "P62894": [1, 1, 1, 1, 1, 2],
}
REAL = "-type tmt6plex-original -psmFDR 0.01 -proteinFDR 0.05"


@pytest.fixture(scope="module")
def real(data, tmp_path_factory):
    def real(line, ids="idXML"):
        files = [data / f"{PXD}.mzML.gz"], [data / f"{PXD}.{ids}.gz"]
        return Outcome(tmp_path_factory.mktemp("real"), *files, line)

    return real


@pytest.fixture(scope="module")
def aggregated(real):
    return real(REAL)


def test_both_methods_agree_on_the_spike_ins(real, aggregated, oms):
    bayesian = real(f"{REAL} -inference_method bayesian")
    for accession, mixed in SPIKES.items():
        first, second = (
            next(values for name, values in found.groups.items() if accession in name)
            for found in (aggregated, bayesian)
        )
        assert np.corrcoef(first, mixed)[0, 1] > 0.95
        np.testing.assert_allclose(first / first.sum(), second / second.sum(), atol=0.01)
    assert load_in_openms(oms, bayesian.consensus_path).size() == 5577


def test_results_in_another_format(real, aggregated, oms):
    found = real(REAL, "pep.xml")
    assert load_in_openms(oms, found.consensus_path).size() == 5577
    np.testing.assert_array_equal(found.intensities, aggregated.intensities)
    column = "opt_global_cv_MS:1000889_peptidoform_sequence"
    assert {row[column] for row in found.psms} <= {row[column] for row in aggregated.psms}
    assert len(found.psms) > 2600


def test_what_the_search_said_is_carried_over(aggregated, data, oms, tmp_path):
    proteins, psms = [], oms.PeptideIdentificationList()
    oms.IdXMLFile().load(str(data / f"{PXD}.idXML.gz"), proteins, psms)
    given = {psm.getMetaValue("spectrum_reference"): psm.getHits()[0] for psm in psms}
    loaded = load_in_openms(oms, aggregated.consensus_path)
    run = loaded.getProteinIdentifications()[0]
    assert run.getSearchEngine() == "Comet"
    own, original = run.getSearchParameters(), proteins[0].getSearchParameters()
    for name in ("db", "fixed_modifications", "variable_modifications", "missed_cleavages"):
        assert getattr(own, name) == getattr(original, name)

    def places(hit):
        return {
            (e.getProteinAccession(), e.getStart(), e.getEnd(), e.getAABefore(), e.getAAAfter())
            for e in hit.getPeptideEvidences()
            if e.getProteinAccession() in accepted
        }

    accepted = set(aggregated.proteins)
    written = [psm for feature in loaded for psm in feature.getPeptideIdentifications()]
    assert 2600 < len(written) == len(aggregated.psms) < 2700
    for psm, row in zip(written, aggregated.psms, strict=True):
        hit, source = psm.getHits()[0], given[psm.getMetaValue("spectrum_reference")]
        assert hit.getSequence() == source.getSequence()
        assert hit.getMetaValue("expect_score") == pytest.approx(source.getScore())
        assert hit.getMetaValue("MS:1002252") == source.getMetaValue("MS:1002252")
        assert places(hit) == places(source)
        assert hit.getScore() == pytest.approx(row["search_engine_score[1]"])
        mz = source.getSequence().getMZ(source.getCharge())
        assert row["calc_mass_to_charge"] == pytest.approx(mz, abs=1e-4)
    again = load_mztab_in_openms(oms, aggregated.mztab_path)
    assert sum(line.startswith("PSM") for line in again) == len(written)


def test_another_kits_signal_needs_force(real, caplog):
    with pytest.raises(InputError, match=r"(?s)give -type tmt6plex-original.*add -force") as error:
        real("-type tmt6plex")
    assert "--" not in str(error.value)
    filled = (real("-type tmt6plex -force").intensities > 0).mean(axis=0)
    assert filled[1] < 0.1 < filled[0]
    assert "channels 127, 129 of tmt6plex are empty" in caplog.text


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    plan = IsobaricPlan(
        scans=200,
        proteins=30,
        plexes=2,
        fractions=2,
        kit="tmt6plex",
        reporter_noise=0,
        detection_limit=0,
        coisolation=0,
        loading_scatter=0,
    )
    return write_isobaric_study(tmp_path_factory.mktemp("study"), plan)


def test_fractions_and_plexes(study, tmp_path, oms):
    lines = ["Fraction_Group\tFraction\tSpectra_Filepath\tLabel\tSample"] + [
        f"{n // 2 + 1}\t{n % 2 + 1}\t{run.name}\t{label + 1}\t{6 * (n // 2) + label + 1}"
        for n, run in enumerate(study.runs)
        for label in range(6)
    ]
    (tmp_path / "design.tsv").write_text("\n".join(lines))
    top = "-ProteinQuantification:top:N 0 -ProteinQuantification:top:aggregate sum"
    line = f"-type tmt6plex -exp_design {tmp_path / 'design.tsv'} -psmFDR 0.01 {top}"
    found = Outcome(tmp_path, study.runs[::-1], study.ids[::-1], line)
    assert found.mztab.metadata["assay[1]-ms_run_ref"] == "ms_run[3],ms_run[4]"
    assert found.mztab.metadata["assay[8]-quantification_reagent"] == "TMT reagent 127"
    assert len(found.consensus["columns"]) == 24
    assert load_in_openms(oms, found.consensus_path).size() == 800
    assert load_mztab_in_openms(oms, found.mztab_path)

    errors = []
    for name, values in found.groups.items():
        own = [row for row in found.peptides if row["accession"] == name and row["unique"]]
        if own:
            summed = np.nansum([abundances(row, "peptide") for row in own], axis=0)
            np.testing.assert_allclose(values, summed, rtol=1e-5)
            truth = study.proteins.filter(pl.col("accession") == name)
            truth = truth.select(study.channels["sample"].to_list()).to_numpy().reshape(2, 6)
            for ours, true in zip(values.reshape(2, 6), truth, strict=True):
                errors += [np.ptp(np.log2(ours / true))] if ours.all() else []
    assert len(errors) > 20
    assert np.median(errors) < 0.01


def test_without_a_design_and_for_any_threads(study, tmp_path):
    contents = []
    for threads in (1, 2):
        line = f"-type tmt6plex -test -threads {threads}"
        found = Outcome(tmp_path, study.runs, study.ids, line)
        contents.append(found.consensus_path.read_bytes() + found.mztab_path.read_bytes())
    assert contents[0] == contents[1]
    assert {len(values) for values in found.groups.values()} == {24}
    last = abundances(found.peptides[-1], "peptide")
    assert np.isnan(last).tolist() == [True] * 18 + [False] * 6


def test_swapped_files_are_refused(study, tmp_path):
    with pytest.raises(InputError, match="in the same order"):
        Outcome(tmp_path, study.runs[:2], study.ids[1::-1], "-type tmt6plex")


def test_real_ms3_without_decoys(data, tmp_path, oms):
    stem = data / "tmt11-sps-ms3-mouse/MS3_TMT11_Mouse_snip"
    found = Outcome(tmp_path, [f"{stem}.mzML.gz"], [f"{stem}.idXML"], "-type tmt11plex")
    assert load_in_openms(oms, found.consensus_path).size() == len(found.peptides) > 0
    assert "q-value" not in str(found.mztab.metadata["psm_search_engine_score[1]"])
    assert found.mztab.metadata["assay[11]-quantification_reagent"] == ("TMT reagent", "131C")
    assert load_mztab_in_openms(oms, found.mztab_path)
