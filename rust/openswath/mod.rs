//! OpenSWATH's analysis of DIA runs: from assays and spectra to scored peak groups.

pub mod analysis;
mod chromatogram_scores;
pub mod curve;
pub mod envelopes;
pub mod features;
mod library_scores;
mod mobility_scores;
mod peak_groups;
mod pooled_spectra;
pub mod profiles;
pub mod scoring;
pub mod settings;
pub mod sonar;
mod spectrum_scores;
mod targets;
