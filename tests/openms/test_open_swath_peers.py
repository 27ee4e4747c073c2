"""SONAR, IPF, the elution model, added spectra and small molecules, beside OpenMS."""

import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

from peptally.openms import run_tool
from small_dia import DECOYS, DETECTING, TARGETS, write_small_run
from swath_files import differences, features_of, rows_of

FILES = "-in run.mzML -tr library.tsv -test"
# OpenMS 2.6 has other formulas for the four scores. It lists each mass error with its m/z, gives
# a peptide's feature no m/z, and lacks the times and widths of identifying transitions.
SINCE_CHANGED = (
    "dotprod_score",
    "manhatt_score",
    "var_isotope_overlap_score",
    "ms1_isotope_correlation",
    "masserror_ppm",
    "m/z",
)
SINCE_ADDED = ("_peak_apex_position", "_width_at_50")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_small_run(tmp_path, [(500, 540)])
    return tmp_path


def ours(flags):
    run_tool("OpenSwathWorkflow", f"{flags} {FILES} -out_features ours.featureXML".split())
    return features_of("ours.featureXML")


@pytest.fixture
def compared(peer):
    """Our features, once they have proved equal to those of OpenMS 2.6."""

    def comparable(feature):
        kept = {k: v for k, v in feature.items() if not k.endswith(SINCE_CHANGED + SINCE_ADDED)}
        for name in ("main_var_xx_swath_prelim_score", "overallquality"):
            kept[name] += 0.36006925 * feature["var_isotope_overlap_score"]
        return kept | {"parts": []}

    def compare(flags):
        call = f"{peer('OpenSwathWorkflow')} {flags} {FILES} -out_features theirs.featureXML"
        subprocess.run(call.split(), check=True, capture_output=True, timeout=60)
        found = ours(flags)
        assert len(found) > 5
        both = (found, features_of("theirs.featureXML"))
        assert differences(*(list(map(comparable, each)) for each in both)) == []
        return found

    return compare


def best(features):
    return list({each["PeptideRef"]: each for each in reversed(features)}.values())


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def test_sonar(compared, folder):
    write_small_run(folder, [(490 + 2.5 * step, 500 + 2.5 * step) for step in range(20)])
    flags = "-sonar -Scoring:Scores:use_sonar_scores -enable_ipf false"
    features = compared(flags)
    assert all(f["var_sonar_shape"] > 0.95 and f["var_sonar_log_sn"] > 4 for f in best(features))
    outputs = "-out_tsv f.tsv -out_osw f.osw -out_chrom c.mzML -tr_irt library.tsv"
    calibrated = ours(f"{flags} {outputs} -readOptions cache -tempDirectory .")
    assert all(abs(f["delta_rt"]) < 1 for f in best(calibrated))
    expected = pytest.approx([f["var_sonar_rsq"] for f in calibrated], 1e-6)
    assert [float(row["var_sonar_rsq"]) for row in rows_of(Path("f.tsv"))] == expected
    assert [x for (x,) in query("f.osw", "SELECT VAR_SONAR_RSQ FROM FEATURE_MS2")] == expected


def test_identifying_transitions(compared):
    # Without the last flag, OpenMS demands ion mobility for them.
    flags = "-Scoring:Scores:use_total_mi_score -use_ms1_ion_mobility false"
    for feature in best(compared(flags)):
        assert feature["id_target_num_transitions"] == TARGETS
        assert feature["id_decoy_num_transitions"] == DECOYS
        absent, *present = feature["id_target_ind_xcorr_shape"]
        assert max(absent, *feature["id_decoy_ind_xcorr_shape"]) < 0.8 < 0.95 < min(present)


def test_the_elution_model_with_resampled_spectra(compared):
    """Fits to mere noise agree once they have converged."""
    features = compared(
        "-use_elution_model_score -Scoring:EMGScoring:max_iteration 500 -enable_ipf false "
        "-Scoring:add_up_spectra 3 -Scoring:spectrum_addition_method resample "
        "-Scoring:scoring_model single_transition"
    )
    assert all(f["var_elution_model_fit_score"] > 0.98 for f in best(features))


def test_small_molecules(compared):
    library = pl.read_csv("library.tsv", separator="\t").filter(DetectingTransition=1)
    library.drop("^.*Sequence$", "ProteinId", "FragmentType").with_columns(
        CompoundName="c" + pl.col("TransitionGroupId"),
        SumFormula=pl.lit("C20H30O5"),
        SMILES=pl.lit("CC"),
        PrecursorCharge=-2,
    ).write_csv("library.tsv", separator="\t")
    features = compared("-use_elution_model_score -Scoring:EMGScoring:max_iteration 500")
    assert all(f["var_ms1_isotope_correlation"] > 0.95 for f in best(features))
    ours("-out_osw f.osw -out_tsv f.tsv -out_chrom c.mzML")
    names = query(
        "f.osw",
        "SELECT COMPOUND_NAME FROM FEATURE JOIN PRECURSOR_COMPOUND_MAPPING USING (PRECURSOR_ID) "
        "JOIN COMPOUND ON COMPOUND.ID = COMPOUND_ID ORDER BY FEATURE.ID",
    )
    assert names == [("c" + f["PeptideRef"],) for f in features]


def test_spectra_added_by_peak_width_equal_those_of_openms_3(oms):
    settings = {
        "spectrum_merge_method_type": "dynamic",
        "merge_spectra_by_peak_width_fraction": 0.3,
    }
    flags = " ".join(f"-Scoring:{name} {value}" for name, value in settings.items())
    traces = "-enable_ms1 false -out_chrom c.mzML -chromatogram_encoding lossless"
    found = best(ours(f"{flags} {traces} -enable_ipf false -use_elution_model_score"))
    chromatograms, run, library = oms.MSExperiment(), oms.MSExperiment(), oms.TargetedExperiment()
    oms.MzMLFile().load("c.mzML", chromatograms)
    oms.MzMLFile().load("run.mzML", run)
    run.setSpectra([spectrum for spectrum in run if spectrum.getMSLevel() == 2])
    oms.TransitionTSVFile().convertTSVToTargetedExperiment(
        b"library.tsv", oms.FileType.TSV, library
    )
    scorer, features = oms.MRMFeatureFinderScoring(), oms.FeatureMap()
    parameters = scorer.getDefaults()
    picker = "TransitionGroupPicker:"
    for name, value in {
        **settings,
        "EMGScoring:max_iteration": 10,
        f"{picker}recalculate_peaks": "true",
        f"{picker}recalculate_peaks_max_z": 0.75,
        f"{picker}PeakPickerChromatogram:use_gauss": "false",
        f"{picker}PeakPickerChromatogram:sgolay_frame_length": 11,
        f"{picker}PeakPickerChromatogram:signal_to_noise": 0.1,
        f"{picker}PeakPickerChromatogram:remove_overlapping_peaks": "true",
    }.items():
        parameters.setValue(name, value)
    scorer.setParameters(parameters)
    scorer.pickExperiment(chromatograms, features, library, oms.TransformationDescription(), run)
    names = ("leftWidth", "rightWidth", "var_massdev_score", "var_dotprod_score")
    for own in found:
        theirs = min(features, key=lambda feature: abs(feature.getRT() - own["RT"]))
        for name in (*names, "var_elution_model_fit_score"):
            assert own[name] == pytest.approx(theirs.getMetaValue(name), 1e-4), name


def test_identifying_transitions_in_every_format(oms):
    library = pl.read_csv("library.tsv", separator="\t")
    sequence, name = pl.col("PeptideSequence"), pl.col("TransitionId")
    library.with_columns(
        pl.when(name.str.ends_with("t0"))
        .then(1)
        .otherwise("IdentifyingTransition")
        .alias("IdentifyingTransition"),
        name.str.replace("t5", "t,5"),
        Peptidoforms=pl.col("ModifiedPeptideSequence")
        + "|"
        + sequence.str.replace("T", "T(Phospho)"),
    ).write_csv("library.tsv", separator="\t")
    features = ours("-out_tsv f.tsv -out_osw f.osw -Scoring:Scores:use_peak_shape_metrics")
    loaded = oms.FeatureMap()
    oms.FeatureXMLFile().load("ours.featureXML", loaded)
    for feature, read, row in zip(features, loaded, rows_of(Path("f.tsv")), strict=True):
        names = [each.decode() for each in read.getMetaValue("id_target_transition_names")]
        assert names == row["id_target_transition_names"].split(";")
        assert len(names) == len(feature["id_target_ind_tailing_factor"]) == TARGETS + 1
        listed = list(map(float, row["id_decoy_ind_mi_score"].split(";")))
        assert listed == feature["id_decoy_ind_mi_score"]
    rows = query(
        "f.osw",
        "SELECT VAR_XCORR_SHAPE, DECOY FROM FEATURE_TRANSITION "
        "JOIN TRANSITION ON ID = TRANSITION_ID ORDER BY FEATURE_ID, TRANSITION_ID",
    )
    assert rows == [
        row
        for f in features
        for first, *others in [f["id_target_ind_xcorr_shape"]]
        for row in [
            (first, 0),
            *[(None, 0)] * (DETECTING - 1),
            *((shape, 0) for shape in others),
            *((shape, 1) for shape in f["id_decoy_ind_xcorr_shape"]),
        ]
    ]
    forms = query(
        "f.osw",
        "SELECT MODIFIED_SEQUENCE FROM TRANSITION_PEPTIDE_MAPPING JOIN PEPTIDE ON ID = PEPTIDE_ID "
        "WHERE TRANSITION_ID = 4 ORDER BY ID",
    )
    assert forms == [("ELVS(UniMod:21)TLIVESK",), ("ELVST(UniMod:21)LIVESK",)]
