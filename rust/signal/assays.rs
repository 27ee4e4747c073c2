//! Assays: precursors with the fragments that are expected of them.

use super::isotopes::Formula;

const PROTON: f64 = 1.007_276_466_8;
const WATER: f64 = 18.010_564_7;

#[derive(Clone, Copy)]
pub struct Transition {
    pub mz: f64,
    pub charge: f64,
    pub library_intensity: f64,
    pub detecting: bool,
    pub identifying: bool,
    pub quantifying: bool,
}

#[derive(Clone, Copy)]
pub struct Assay<'a> {
    pub mz: f64,
    pub charge: f64,
    /// On the library's scale, and in seconds of this run.
    pub library_rt: f64,
    pub expected_rt: f64,
    /// As expected in this run; NaN if it is unknown.
    pub mobility: f64,
    /// For the precursor's isotope pattern; averagine stands in where it is unknown.
    pub formula: Option<Formula>,
    /// Masses of the residues with their modifications; empty for a small molecule.
    pub residues: &'a [f64],
    pub transitions: &'a [Transition],
    /// The position of its first transition among all that were given.
    pub first_transition: usize,
}

impl Assay<'_> {
    pub fn detecting(&self) -> impl Iterator<Item = &Transition> + Clone {
        self.transitions
            .iter()
            .filter(|transition| transition.detecting)
    }
}

/// The m/z of b₁ to bₙ₋₁, singly charged.
pub fn b_ions(assay: &Assay) -> impl Iterator<Item = f64> + Clone {
    ladder(
        PROTON,
        assay
            .residues
            .iter()
            .take(assay.residues.len().saturating_sub(1)),
    )
}

/// The m/z of y₁ to yₙ₋₁, singly charged.
pub fn y_ions(assay: &Assay) -> impl Iterator<Item = f64> + Clone {
    ladder(PROTON + WATER, assay.residues.iter().skip(1).rev())
}

/// The running sums of the residues' masses, on top of `start`.
fn ladder<'r>(
    start: f64,
    residues: impl Iterator<Item = &'r f64> + Clone,
) -> impl Iterator<Item = f64> + Clone {
    residues.scan(start, |mass, residue| {
        *mass += residue;
        Some(*mass)
    })
}
