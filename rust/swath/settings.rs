//! The settings, under the names of their Python models, which document and check them.

use serde::Deserialize;

use crate::signal::spectrum_map::MassUnit;
use crate::signal::{extraction, peak_groups};

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum IsotopeSpacing {
    ByCharge,
    Openms,
}

#[derive(Deserialize)]
pub struct Extraction {
    pub rt_extraction_window: f64,
    pub mz_extraction_window: f64,
    pub mz_extraction_window_unit: MassUnit,
    pub mz_extraction_window_ms1: f64,
    pub mz_extraction_window_ms1_unit: MassUnit,
    pub enable_ms1: bool,
    pub ms1_isotopes: usize,
    pub ms1_isotope_spacing: IsotopeSpacing,
    #[serde(flatten)]
    pub method: extraction::Method,
}

#[derive(Deserialize)]
pub struct Picking {
    pub use_precursors: bool,
    pub compute_total_mi: bool,
    pub compute_peak_shape_metrics: bool,
    #[serde(flatten)]
    pub groups: peak_groups::Settings,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum MissingFragment {
    /// It counts with the largest error that the window allows.
    Worst,
    /// It counts as no error, and is listed as -1.
    Openms,
}

#[derive(Deserialize)]
pub struct SpectrumScoring {
    pub dia_extraction_window: f64,
    pub dia_extraction_unit: MassUnit,
    pub dia_byseries_intensity_min: f64,
    pub dia_byseries_ppm_diff: f64,
    pub dia_nr_isotopes: usize,
    pub dia_nr_charges: u32,
    pub peak_before_mono_max_ppm_diff: f64,
    pub missing_fragment_error: MissingFragment,
}

#[derive(Deserialize)]
pub struct Switches {
    pub use_shape_score: bool,
    pub use_coelution_score: bool,
    pub use_rt_score: bool,
    pub use_library_score: bool,
    pub use_intensity_score: bool,
    pub use_nr_peaks_score: bool,
    pub use_total_xic_score: bool,
    pub use_total_mi_score: bool,
    pub use_sn_score: bool,
    pub use_mi_score: bool,
    pub use_dia_scores: bool,
    pub use_ms1_correlation: bool,
    pub use_ms1_fullscan: bool,
    pub use_ms1_mi: bool,
    pub use_ionseries_scores: bool,
    pub use_ms2_isotope_scores: bool,
}

#[derive(Deserialize)]
pub struct Scoring {
    pub stop_report_after_feature: i64,
    pub rt_normalization_factor: f64,
    pub quantification_cutoff: f64,
    pub write_convex_hull: bool,
    pub add_up_spectra: usize,
    pub picking: Picking,
    pub spectra: SpectrumScoring,
    pub scores: Switches,
}
