//! The settings, under the names of their Python models, which document and check them.

use serde::Deserialize;

use super::peak_groups;
use super::profiles::elution_model;
use crate::signal::extraction;
use crate::signal::spectrum_map::MassUnit;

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
    pub ion_mobility_window: f64,
    pub im_extraction_window_ms1: f64,
    pub use_ms1_ion_mobility: bool,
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
pub enum Missing {
    /// It counts with the largest error that the window allows.
    Worst,
    /// It counts as no error, and is listed as -1.
    Openms,
}

#[derive(Deserialize)]
pub struct SpectrumScoring {
    pub dia_extraction_window: f64,
    pub dia_extraction_unit: MassUnit,
    pub dia_centroided: bool,
    pub dia_byseries_intensity_min: f64,
    pub dia_byseries_ppm_diff: f64,
    pub dia_nr_isotopes: usize,
    pub dia_nr_charges: u32,
    pub peak_before_mono_max_ppm_diff: f64,
    pub missing_fragment_error: Missing,
}

impl SpectrumScoring {
    pub fn half_width(&self, mz: f64) -> f64 {
        self.dia_extraction_unit
            .half_width(self.dia_extraction_window, mz)
    }
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Addition {
    Simple,
    Resample,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Merging {
    Fixed,
    Dynamic,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum WidthUnit {
    Spectra,
    Seconds,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    Default,
    SingleTransition,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum ElutionWeight {
    Positive,
    /// A better fit lowers the default model's score.
    Openms,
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
    pub use_elution_model_score: bool,
    pub use_ion_mobility_scores: bool,
    pub use_sonar_scores: bool,
    pub use_uis_scores: bool,
    pub use_peak_shape_metrics: bool,
}

#[derive(Deserialize)]
pub struct Scoring {
    pub stop_report_after_feature: i64,
    pub rt_normalization_factor: f64,
    pub quantification_cutoff: f64,
    pub write_convex_hull: bool,
    pub add_up_spectra: usize,
    pub spectrum_addition_method: Addition,
    pub spacing_for_spectra_resampling: f64,
    pub spectrum_merge_method_type: Merging,
    pub merge_spectra_by_peak_width_fraction: f64,
    pub merged_width_unit: WidthUnit,
    pub uis_threshold_sn: f64,
    pub uis_threshold_peak_area: f64,
    pub scoring_model: Model,
    pub elution_model_weight: ElutionWeight,
    pub im_extra_drift: f64,
    pub apply_im_peak_picking: bool,
    pub use_ms1_ion_mobility: bool,
    pub missing_mobility: Missing,
    pub elution_model: elution_model::Settings,
    pub picking: Picking,
    pub spectra: SpectrumScoring,
    pub scores: Switches,
}
