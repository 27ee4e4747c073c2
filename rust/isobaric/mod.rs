//! Kernels for TMT and iTRAQ.

pub mod nnls;
pub mod purity;
pub mod reporters;
