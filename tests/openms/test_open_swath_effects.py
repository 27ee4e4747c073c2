"""Each parameter of OpenSwathWorkflow's analysis changes what it should."""

from functools import cache

import pytest

from peptally.errors import EmptyResultError
from peptally.openms import run_tool
from peptally.openms.swath.parameters import EXTRACTION, IDLE, INPUTS, PICKER, SCORING
from small_dia import write_small_run
from swath_files import features_of

SECTIONS = {
    "S": "Scoring",
    "P": PICKER,
    "T": f"{PICKER}:PeakPickerMRM",
    "I": f"{PICKER}:PeakIntegrator",
    "D": "Scoring:DIAScoring",
    "O": "Scoring:Scores",
}
ELUTION, QUALITY = "-use_elution_model_score", "-P:compute_peak_quality"
POOLED, DYNAMIC = "-S:add_up_spectra 3", "-S:spectrum_merge_method_type dynamic"
RESAMPLED = f"{POOLED} -S:spectrum_addition_method resample"
IONS = "-D:dia_extraction_window 60 -D:dia_byseries_ppm_diff 1e5"
NARROW = "-D:dia_extraction_window 0.002"

# The flag with a value, what it must change, and any flags that it depends on.
SCORES = [
    ("-enable_ms1 false", "var_ms1_ppm_diff"),
    ("-mz_extraction_window_ms1 5", "ms1_area_intensity"),
    ("-mz_extraction_window_ms1_unit Th", "ms1_area_intensity"),
    ("-ms1_isotopes 1", "var_ms1_xcorr_shape"),
    ("-ms1_isotope_spacing by_charge", "ms1_area_intensity"),
    ("-enable_ipf false", "id_target_ind_mi_score"),
    (ELUTION, "var_elution_model_fit_score"),
    ("-S:rt_normalization_factor 10", "var_norm_rt_score"),
    (POOLED, "var_massdev_score"),
    (DYNAMIC, "var_massdev_score"),
    ("-S:merge_spectra_by_peak_width_fraction 0.5", "var_massdev_score", DYNAMIC),
    ("-S:merged_width_unit spectra", "var_massdev_score", DYNAMIC),
    ("-S:spectrum_addition_method resample", "var_massdev_score", f"{POOLED} {NARROW}"),
    ("-S:spacing_for_spectra_resampling 0.04", "var_massdev_score", RESAMPLED),
    ("-S:uis_threshold_sn 3", "id_decoy_num_transitions"),
    ("-S:uis_threshold_peak_area 5000", "id_target_num_transitions"),
    ("-S:scoring_model single_transition", "xx_lda_prelim_score"),
    ("-S:elution_model_weight positive", "xx_lda_prelim_score", ELUTION),
    ("-S:EMGScoring:max_iteration 2", "var_elution_model_fit_score", ELUTION),
    ("-S:EMGScoring:init_mom", "var_elution_model_fit_score", ELUTION),
    (QUALITY, "initialPeakQuality", "-P:minimal_quality -99"),
    ("-P:resample_boundary 3", "initialPeakQuality", f"{QUALITY} -P:minimal_quality -99"),
    ("-P:quality_lag lag", "initialPeakQuality", f"{QUALITY} -P:minimal_quality -99"),
    ("-P:compute_total_mi", "total_mi"),
    ("-P:compute_peak_shape_metrics", "tailing_factor"),
    (NARROW, "var_massdev_score"),
    ("-D:dia_extraction_unit ppm", "var_dotprod_score"),
    ("-D:dia_centroided", "var_massdev_score", "-D:dia_extraction_window 3"),
    ("-D:dia_byseries_ppm_diff 1e5", "var_yseries_score", "-D:dia_extraction_window 60"),
    ("-D:dia_byseries_intensity_min 1e9", "var_bseries_score", IONS),
    ("-D:dia_nr_isotopes 2", "var_isotope_correlation_score"),
    ("-D:dia_nr_charges 0", "var_isotope_overlap_score"),
    ("-D:peak_before_mono_max_ppm_diff 0", "var_isotope_overlap_score"),
    ("-D:missing_fragment_error worst", "var_massdev_score", NARROW),
    ("-D:precursor_pattern averagine", "var_ms1_isotope_correlation"),
    ("-O:use_shape_score false", "var_xcorr_shape"),
    ("-O:use_coelution_score false", "var_xcorr_coelution"),
    ("-O:use_rt_score false", "var_norm_rt_score"),
    ("-O:use_library_score false", "var_library_corr"),
    ("-O:use_intensity_score false", "var_intensity_score"),
    ("-O:use_nr_peaks_score false", "nr_peaks"),
    ("-O:use_total_xic_score false", "total_xic"),
    ("-O:use_total_mi_score", "var_mi_ratio_score"),
    ("-O:use_sn_score false", "var_log_sn_score"),
    ("-O:use_mi_score false", "var_mi_score"),
    ("-O:use_dia_scores false", "var_massdev_score"),
    ("-O:use_ms1_mi false", "var_ms1_mi_score"),
    ("-O:use_ionseries_scores false", "var_yseries_score"),
    ("-O:use_ms2_isotope_scores false", "var_isotope_correlation_score"),
    ("-O:use_uis_scores", "id_target_ind_mi_score", "-enable_ipf false"),
    ("-O:use_peak_shape_metrics", "id_target_ind_tailing_factor"),
]
GROUPS = [
    ("-rt_extraction_window 50", "total_xic"),
    ("-mz_extraction_window 8", "total_xic"),
    ("-mz_extraction_window_unit Th", "total_xic"),
    ("-extraction_function bartlett", "total_xic"),
    ("-edge_peaks once", "total_xic", "-mz_extraction_window 450 -mz_extraction_window_unit Th"),
    ("-S:stop_report_after_feature 1", "RT"),
    ("-S:quantification_cutoff 400", "intensity"),
    ("-P:stop_after_feature 1", "RT"),
    ("-P:min_peak_width 25", "RT"),
    ("-P:peak_integration smoothed", "intensity"),
    ("-P:background_subtraction exact", "intensity"),
    ("-P:recalculate_peaks false", "leftWidth"),
    ("-P:recalculate_peaks_max_z 9", "leftWidth"),
    ("-P:use_consensus false", "intensity"),
    ("-P:minimal_quality 0.5", "RT", QUALITY),
    ("-P:boundary_selection_method widest", "RT"),
    ("-P:use_precursors", "RT"),
    ("-T:sgolay_frame_length 7", "RT"),
    ("-T:sgolay_polynomial_order 5", "RT"),
    ("-T:use_gauss", "RT"),
    ("-T:gauss_width 15", "RT", "-T:use_gauss"),
    ("-T:peak_width 30", "leftWidth"),
    ("-T:signal_to_noise 3", "leftWidth"),
    ("-T:apex_signal_to_noise 3", "RT"),
    ("-T:noise_min_points 1", "RT", "-rt_extraction_window 16.5"),
    ("-T:remove_overlapping_peaks false", "leftWidth", "-T:peak_width 30"),
    ("-T:method legacy", "leftWidth"),
    ("-T:method crawdad", "leftWidth"),
    ("-T:crawdad_width 30", "leftWidth", "-T:method crawdad"),
    ("-T:border_precision double", "intensity"),
    ("-I:integration_type trapezoid", "intensity"),
    ("-I:baseline_type vertical_division_max", "intensity", "-P:background_subtraction exact"),
    ("-I:fit_EMG", "intensity"),
]
# These need other data or show in other files, and have tests of their own.
ELSEWHERE = """in tr tr_type tr_irt tr_irt_nonlinear rt_norm swath_windows_file split_file_input
    readOptions tempDirectory batchSize ion_mobility_window im_extraction_window_ms1
    use_ms1_ion_mobility S:use_ms1_ion_mobility S:im_extra_drift S:apply_im_peak_picking
    S:missing_mobility O:use_ion_mobility_scores O:use_sonar_scores S:write_convex_hull"""
OVERRULED = "-O:use_ms1_correlation -O:use_ms1_fullscan"


def spelled(word):
    short, colon, rest = word.lstrip("-").partition(":")
    return f"{'-' * word.startswith('-')}{SECTIONS[short]}:{rest}" if colon else word


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    folder = tmp_path_factory.mktemp("effects")
    write_small_run(folder, [(500, 540)])
    files = ["-in", folder / "run.mzML", "-tr", folder / "library.tsv"]

    @cache
    def features(flags):
        words = [*map(spelled, flags.split()), *files, "-out_features", folder / "f.featureXML"]
        try:
            run_tool("OpenSwathWorkflow", list(map(str, words)))
        except EmptyResultError:
            return []
        found = features_of(folder / "f.featureXML")
        return sorted(found, key=lambda feature: (feature["PeptideRef"], feature["RT"]))

    def of(flags, name):
        found = features(flags.strip())
        return [each.get(name, each["parts"][0].get(name)) for each in found]

    return of


@pytest.mark.parametrize("case", SCORES + GROUPS, ids=lambda case: case[0])
def test_a_parameter_changes_what_it_should(case, values):
    flag, name, *needed = case
    before, after = " ".join(needed), " ".join([flag, *needed])
    assert values(after, name) not in ([], values(before, name))
    if case in SCORES:
        for kept in ("RT", "leftWidth", "intensity"):
            assert values(after, kept) == values(before, kept)


def test_what_has_no_meaning_changes_nothing(values):
    flags = f"{OVERRULED} -outer_loop_threads 3 -S:strict false -T:write_sn_log_messages"
    assert len(IDLE.parameters) == 3
    assert values(flags, "overallquality") == values("", "overallquality")


def test_no_parameter_of_the_analysis_is_left_out():
    flags = [case[0].split()[0] for case in SCORES + GROUPS] + f"{ELSEWHERE} {OVERRULED}".split()
    names = {each.name for mount in (INPUTS, EXTRACTION, SCORING) for each in mount.parameters}
    assert {spelled(flag).lstrip("-") for flag in flags} == names
