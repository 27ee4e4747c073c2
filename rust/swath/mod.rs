//! Targeted analysis of DIA runs: from assays and spectra to scored peak groups.

pub mod analysis;
pub mod assays;
mod chromatogram_scores;
pub mod features;
mod library_scores;
pub mod scoring;
pub mod settings;
mod spectrum_scores;
