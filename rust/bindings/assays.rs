use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use super::require;
use super::spectrum_map::slices;
use crate::signal::assays::{Assay, Transition};

/// See `AssayArrays` in `_core.pyi`.
#[derive(FromPyObject)]
pub struct AssayArrays<'py> {
    precursors: PyReadonlyArray1<'py, f64>,
    residues: PyReadonlyArray1<'py, f64>,
    residue_offsets: PyReadonlyArray1<'py, i64>,
    transitions: PyReadonlyArray1<'py, f64>,
    transition_offsets: PyReadonlyArray1<'py, i64>,
}

impl AssayArrays<'_> {
    pub fn transitions(&self) -> PyResult<Vec<Transition>> {
        let rows = self.transitions.as_slice()?.as_chunks().0.iter();
        let transition = |&[
            mz,
            charge,
            library_intensity,
            detecting,
            identifying,
            quantifying,
        ]: &[f64; 6]| Transition {
            mz,
            charge,
            library_intensity,
            detecting: detecting > 0.0,
            identifying: identifying > 0.0,
            quantifying: quantifying > 0.0,
        };
        Ok(rows.map(transition).collect())
    }

    pub fn assays<'a>(&'a self, transitions: &'a [Transition]) -> PyResult<Vec<Assay<'a>>> {
        let rows = self.precursors.as_slice()?.as_chunks::<10>().0;
        let residues = slices(self.residues.as_slice()?, &self.residue_offsets)?;
        let grouped = slices(transitions, &self.transition_offsets)?;
        require(
            rows.len() == residues.len() && rows.len() == grouped.len(),
            "offsets for every assay",
        )?;
        let starts = self.transition_offsets.as_slice()?;
        let assay = |(
            i,
            &[
                mz,
                charge,
                library_rt,
                expected_rt,
                mobility,
                ref formula @ ..,
            ],
        ): (usize, &[f64; 10])| {
            Assay {
                mz,
                charge,
                library_rt,
                expected_rt,
                mobility,
                formula: formula[0].is_finite().then_some(*formula),
                residues: residues[i],
                transitions: grouped[i],
                first_transition: starts[i] as usize,
            }
        };
        Ok(rows.iter().enumerate().map(assay).collect())
    }
}
