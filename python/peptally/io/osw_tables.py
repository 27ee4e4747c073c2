"""The result tables of an OSW file: each column, and the one of ours that fills it."""


def _upper(names: str, prefix: str = "") -> dict[str, str]:
    return {f"{prefix}{name}".upper(): f"{prefix}{name}" for name in names.split()}


def _unfilled(names: str) -> dict[str, None]:
    """Columns that readers of the format expect, for scores that we do not compute."""
    return dict.fromkeys(names.split())


_MS1_TRACE_SCORES = """mi_score mi_contrast_score mi_combined_score xcorr_coelution
    xcorr_coelution_contrast xcorr_coelution_combined xcorr_shape xcorr_shape_contrast
    xcorr_shape_combined"""

RESULT_TABLES: dict[str, dict[str, str | None]] = {
    "FEATURE": {
        "ID": "feature_id",
        "RUN_ID": "run_id",
        "PRECURSOR_ID": "precursor_id",
        "EXP_RT": "rt",
        "EXP_IM": None,
        "NORM_RT": "norm_rt",
        "DELTA_RT": "delta_rt",
        "LEFT_WIDTH": "left",
        "RIGHT_WIDTH": "right",
    },
    "FEATURE_MS1": {
        "FEATURE_ID": "feature_id",
        "AREA_INTENSITY": "ms1_area_intensity",
        "APEX_INTENSITY": "ms1_apex_intensity",
        **_unfilled("EXP_IM DELTA_IM"),
        "VAR_MASSDEV_SCORE": "var_ms1_ppm_diff",
        "VAR_ISOTOPE_CORRELATION_SCORE": "var_ms1_isotope_correlation",
        "VAR_ISOTOPE_OVERLAP_SCORE": "var_ms1_isotope_overlap",
        "VAR_IM_MS1_DELTA_SCORE": None,
        **{f"VAR_{name.upper()}": f"var_ms1_{name}" for name in _MS1_TRACE_SCORES.split()},
    },
    "FEATURE_MS2": {
        "FEATURE_ID": "feature_id",
        "AREA_INTENSITY": "intensity",
        "TOTAL_AREA_INTENSITY": "total_xic",
        "APEX_INTENSITY": "peak_apices_sum",
        **_unfilled("EXP_IM DELTA_IM"),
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
            xcorr_shape_weighted yseries_score""",
            "var_",
        ),
        **_unfilled(
            """VAR_ELUTION_MODEL_FIT_SCORE VAR_IM_XCORR_SHAPE VAR_IM_XCORR_COELUTION
            VAR_IM_DELTA_SCORE VAR_SONAR_LAG VAR_SONAR_SHAPE VAR_SONAR_LOG_SN VAR_SONAR_LOG_DIFF
            VAR_SONAR_LOG_TREND VAR_SONAR_RSQ"""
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
        **_unfilled(
            """VAR_INTENSITY_SCORE VAR_INTENSITY_RATIO_SCORE VAR_LOG_INTENSITY VAR_XCORR_COELUTION
            VAR_XCORR_SHAPE VAR_LOG_SN_SCORE VAR_MASSDEV_SCORE VAR_MI_SCORE VAR_MI_RATIO_SCORE
            VAR_ISOTOPE_CORRELATION_SCORE VAR_ISOTOPE_OVERLAP_SCORE"""
        ),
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
