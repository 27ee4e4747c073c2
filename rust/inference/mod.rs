//! Bayesian protein inference: which proteins are present, given their PSMs.

mod count_factor;
mod enumeration;
pub mod model;
pub mod network;
pub mod norm;
pub mod posteriors;
pub mod propagation;
