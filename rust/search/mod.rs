//! The search of MS2 spectra against the peptides of a protein database.

pub mod evidence;
pub mod index;
pub mod peptides;
pub mod spectrum;

pub const PROTON: f64 = 1.007_276_466_88;
pub const WATER: f64 = 18.010_564_684;
/// Between the isotopes of a peptide.
pub const NEUTRON: f64 = 1.003_354_8;
