"""The result tables of an OSW file: each column, and the one of ours that fills it."""


def _upper(names: str, prefix: str = "") -> dict[str, str]:
    return {f"{prefix}{name}".upper(): f"{prefix}{name}" for name in names.split()}


_MS1_TRACE_SCORES = """mi_score mi_contrast_score mi_combined_score xcorr_coelution
    xcorr_coelution_contrast xcorr_coelution_combined xcorr_shape xcorr_shape_contrast
    xcorr_shape_combined"""
_IDENTIFYING_SCORES = """log_intensity xcorr_coelution xcorr_shape log_sn_score massdev_score
    mi_score mi_ratio_score"""

RESULT_TABLES: dict[str, dict[str, str]] = {
    "FEATURE": {
        "ID": "feature_id",
        "RUN_ID": "run_id",
        "PRECURSOR_ID": "precursor_id",
        "EXP_RT": "rt",
        "EXP_IM": "im_drift",
        "NORM_RT": "norm_rt",
        "DELTA_RT": "delta_rt",
        "LEFT_WIDTH": "left",
        "RIGHT_WIDTH": "right",
    },
    "FEATURE_MS1": {
        "FEATURE_ID": "feature_id",
        "AREA_INTENSITY": "ms1_area_intensity",
        "APEX_INTENSITY": "ms1_apex_intensity",
        "EXP_IM": "im_ms1_drift",
        "DELTA_IM": "im_ms1_delta",
        "VAR_MASSDEV_SCORE": "var_ms1_ppm_diff",
        "VAR_ISOTOPE_CORRELATION_SCORE": "var_ms1_isotope_correlation",
        "VAR_ISOTOPE_OVERLAP_SCORE": "var_ms1_isotope_overlap",
        "VAR_IM_MS1_DELTA_SCORE": "var_im_ms1_delta_score",
        **{f"VAR_{name.upper()}": f"var_ms1_{name}" for name in _MS1_TRACE_SCORES.split()},
    },
    "FEATURE_MS2": {
        "FEATURE_ID": "feature_id",
        "AREA_INTENSITY": "intensity",
        "TOTAL_AREA_INTENSITY": "total_xic",
        "APEX_INTENSITY": "peak_apices_sum",
        "EXP_IM": "im_drift",
        "DELTA_IM": "im_delta",
        "TOTAL_MI": "total_mi",
        **_upper(
            """bseries_score dotprod_score intensity_score isotope_correlation_score
            isotope_overlap_score library_corr library_dotprod library_manhattan library_rmsd
            library_rootmeansquare library_sangle log_sn_score""",
            "var_",
        ),
        "VAR_MANHATTAN_SCORE": "var_manhatt_score",
        **_upper(
            """massdev_score massdev_score_weighted mi_score mi_weighted_score mi_ratio_score
            norm_rt_score xcorr_coelution xcorr_coelution_weighted xcorr_shape
            xcorr_shape_weighted yseries_score elution_model_fit_score im_xcorr_shape
            im_xcorr_coelution im_delta_score sonar_lag sonar_shape sonar_log_sn sonar_log_diff
            sonar_log_trend sonar_rsq""",
            "var_",
        ),
    },
    "FEATURE_PRECURSOR": {
        "FEATURE_ID": "feature_id",
        "ISOTOPE": "isotope",
        "AREA_INTENSITY": "area",
        "APEX_INTENSITY": "height",
    },
    "FEATURE_TRANSITION": {
        "FEATURE_ID": "feature_id",
        "TRANSITION_ID": "transition_id",
        "AREA_INTENSITY": "area",
        "TOTAL_AREA_INTENSITY": "total_xic",
        "APEX_RT": "apex",
        "APEX_INTENSITY": "height",
        "RT_FWHM": "width_at_50",
        **_upper("masserror_ppm total_mi"),
        "VAR_INTENSITY_SCORE": "intensity_score",
        "VAR_INTENSITY_RATIO_SCORE": "intensity_ratio_score",
        **{f"VAR_{name.upper()}": f"ind_{name}" for name in _IDENTIFYING_SCORES.split()},
        "VAR_ISOTOPE_CORRELATION_SCORE": "ind_isotope_correlation",
        "VAR_ISOTOPE_OVERLAP_SCORE": "ind_isotope_overlap",
        **_upper(
            """start_position_at_5 end_position_at_5 start_position_at_10 end_position_at_10
            start_position_at_50 end_position_at_50 total_width tailing_factor asymmetry_factor
            slope_of_baseline baseline_delta_2_height points_across_baseline
            points_across_half_height"""
        ),
    },
}

# Under PyProphet's names, so that it does not build them a second time.
INDEXES = {
    "idx_feature_precursor_id": "FEATURE(PRECURSOR_ID)",
    "idx_feature_feature_id": "FEATURE(ID)",
    "idx_feature_ms1_feature_id": "FEATURE_MS1(FEATURE_ID)",
    "idx_feature_ms2_feature_id": "FEATURE_MS2(FEATURE_ID)",
    "idx_feature_transition_feature_id": "FEATURE_TRANSITION(FEATURE_ID)",
    "idx_precursor_precursor_id": "PRECURSOR(ID)",
}
