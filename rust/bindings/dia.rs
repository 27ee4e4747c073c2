use pyo3::prelude::*;

use super::assays::AssayArrays;
use super::require;
use super::signal::{Matrix, matrix};
use super::spectrum_map::{SpectrumMap, settings};
use super::threads::compute;
use crate::dia::search::{self, Search};
use crate::signal::columns::{by_column, side_by_side};

#[pyfunction]
fn search_window<'py>(
    py: Python<'py>,
    ms2: PyRef<SpectrumMap>,
    ms1: Option<PyRef<SpectrumMap>>,
    assays: AssayArrays,
    search: &str,
) -> PyResult<[Matrix<'py>; 2]> {
    let (search, transitions): (Search, _) = (settings(search)?, assays.transitions()?);
    require(search.peak_width > 0.0, "a peak width above zero")?;
    let (assays, ms2, ms1) = (
        assays.assays(&transitions)?,
        &ms2.0,
        ms1.as_ref().map(|map| &map.0),
    );
    let tables = compute(py, || {
        let found = search::search_window(ms2, ms1, &assays, search);
        let evidence = || found.iter().flat_map(|batch| &batch.evidence);
        [
            side_by_side([
                by_column(evidence().map(|of| &of.ranked)),
                by_column(evidence().map(|of| &of.traces)),
                by_column(evidence().map(|of| &of.apex)),
                by_column(evidence().map(|of| &of.mobility)),
            ]),
            by_column(found.iter().flat_map(|batch| &batch.fragments)),
        ]
    })?;
    Ok(tables.map(|table| matrix(py, table)))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(search_window, module)?)
}
