//! Integrating, fitting and comparing elution profiles.

pub mod cross_correlation;
pub mod elution_model;
mod emg;
pub mod information;
pub mod integration;
mod least_squares;
pub mod tied_outlier;
