//! How peak groups are found, rated and measured.

use serde::Deserialize;

use crate::openswath::profiles::integration;
use crate::signal::picking;

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Integrated {
    Original,
    Smoothed,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Background {
    None,
    /// The mean of the raw trace's two end points.
    Original,
    /// The baseline of the integration settings.
    Exact,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum SeedOrder {
    Largest,
    Widest,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum QualityLag {
    Lag,
    /// The mean of lag and shape.
    Openms,
}

#[derive(Clone, Deserialize)]
pub struct Settings {
    pub stop_after_feature: i64,
    pub min_peak_width: f64,
    pub peak_integration: Integrated,
    pub background_subtraction: Background,
    pub recalculate_peaks: bool,
    pub recalculate_peaks_max_z: f64,
    pub use_consensus: bool,
    pub compute_peak_quality: bool,
    pub minimal_quality: f64,
    pub resample_boundary: f64,
    pub quality_lag: QualityLag,
    pub boundary_selection_method: SeedOrder,
    pub traces: picking::Settings,
    pub integration: integration::Settings,
}
