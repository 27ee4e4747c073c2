use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::require;
use super::threads::compute;
use crate::signal::centroid::{centroid, is_profile};
use crate::signal::columns::Table;
use crate::signal::peaks::Spectra;

pub type Floats<'py> = Bound<'py, PyArray1<f64>>;
pub type Ints<'py> = Bound<'py, PyArray1<i64>>;

/// Any Python object with the flat arrays `mz`, `intensity`, `offsets` and perhaps `mobility`.
#[derive(FromPyObject)]
pub struct PeakArrays<'py> {
    mz: PyReadonlyArray1<'py, f64>,
    intensity: PyReadonlyArray1<'py, f64>,
    offsets: PyReadonlyArray1<'py, i64>,
    #[pyo3(default)]
    mobility: Option<PyReadonlyArray1<'py, f64>>,
}

impl PeakArrays<'_> {
    /// Empty if there is none.
    pub fn mobility(&self) -> PyResult<&[f64]> {
        let Some(mobility) = &self.mobility else {
            return Ok(&[]);
        };
        let values = mobility.as_slice()?;
        require(
            values.len() == self.mz.as_slice()?.len(),
            "a mobility per peak",
        )?;
        Ok(values)
    }

    pub fn spectra(&self) -> PyResult<Spectra<'_>> {
        let (mz, intensity) = (self.mz.as_slice()?, self.intensity.as_slice()?);
        let offsets = self.offsets.as_slice()?;
        let spans_all = offsets.first() == Some(&0) && offsets.last() == Some(&(mz.len() as i64));
        require(
            mz.len() == intensity.len(),
            "as many intensities as m/z values",
        )?;
        require(
            spans_all && offsets.is_sorted(),
            "offsets that rise from 0 to the peak count",
        )?;
        Ok(Spectra {
            mz,
            intensity,
            offsets,
        })
    }
}

/// Positions of spectra, checked against their number.
pub fn positions<'a>(chosen: &'a PyReadonlyArray1<i64>, of: Spectra) -> PyResult<&'a [i64]> {
    let chosen = chosen.as_slice()?;
    let valid = 0..of.count() as i64;
    require(
        chosen.iter().all(|i| valid.contains(i)),
        "positions of existing spectra",
    )?;
    Ok(chosen)
}

#[pyfunction]
fn sorting_order<'py>(py: Python<'py>, peaks: PeakArrays) -> PyResult<Option<Ints<'py>>> {
    let spectra = peaks.spectra()?;
    Ok(compute(py, || spectra.sorting_order())?.map(|order| order.into_pyarray(py)))
}

#[pyfunction]
fn peak_ranges<'py>(
    py: Python<'py>,
    peaks: PeakArrays,
    low: f64,
    high: f64,
) -> PyResult<(Ints<'py>, Ints<'py>)> {
    let spectra = peaks.spectra()?;
    let range = |i: usize| {
        let (first, range) = (spectra.offsets[i], spectra.get(i).within(low, high));
        (first + range.start as i64, first + range.end as i64)
    };
    let (start, end): (Vec<_>, Vec<_>) = py.detach(|| (0..spectra.count()).map(range).unzip());
    Ok((start.into_pyarray(py), end.into_pyarray(py)))
}

#[pyfunction]
fn join_slices<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<f64>,
    start: PyReadonlyArray1<i64>,
    end: PyReadonlyArray1<i64>,
) -> PyResult<Floats<'py>> {
    let values = values.as_slice()?;
    let borders = start.as_slice()?.iter().zip(end.as_slice()?);
    let slices: Option<Vec<_>> = borders
        .map(|(&a, &b)| values.get(a as usize..b as usize))
        .collect();
    require(slices.is_some(), "slices within the array")?;
    Ok(py
        .detach(|| slices.unwrap_or_default().concat())
        .into_pyarray(py))
}

#[pyfunction]
fn centroid_spectra<'py>(
    py: Python<'py>,
    peaks: PeakArrays,
    declared: Vec<Option<bool>>,
) -> PyResult<(Floats<'py>, Floats<'py>, Ints<'py>)> {
    let spectra = peaks.spectra()?;
    require(declared.len() == spectra.count(), "one flag per spectrum")?;
    let (mz, intensity, counts) = compute(py, || {
        let pick = |(i, &declared): (usize, &Option<bool>)| -> Vec<(f64, f64)> {
            let peaks = spectra.get(i);
            match is_profile(peaks, declared) {
                true => centroid(peaks),
                false => peaks
                    .mz
                    .iter()
                    .copied()
                    .zip(peaks.intensity.iter().copied())
                    .collect(),
            }
        };
        let picked: Vec<_> = declared.par_iter().enumerate().map(pick).collect();
        let counts: Vec<i64> = picked.iter().map(|peaks| peaks.len() as i64).collect();
        let (mz, intensity): (Vec<f64>, Vec<f64>) = picked.into_iter().flatten().unzip();
        (mz, intensity, counts)
    })?;
    Ok((
        mz.into_pyarray(py),
        intensity.into_pyarray(py),
        counts.into_pyarray(py),
    ))
}

pub type Matrix<'py> = (Vec<&'static str>, Floats<'py>);

pub fn matrix<'py>(py: Python<'py>, (names, values): Table) -> Matrix<'py> {
    (names, values.into_pyarray(py))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(sorting_order, module)?)?;
    module.add_function(wrap_pyfunction!(peak_ranges, module)?)?;
    module.add_function(wrap_pyfunction!(join_slices, module)?)?;
    module.add_function(wrap_pyfunction!(centroid_spectra, module)?)
}
