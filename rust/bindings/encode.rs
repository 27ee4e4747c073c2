use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use rayon::prelude::*;

use super::require;
use super::threads::compute;
use crate::encode::{Packer, numpress};

/// The texts of each trace's two arrays: numpress if a `time_scale` is given, else plain floats.
#[pyfunction]
fn encode_traces(
    py: Python,
    time: PyReadonlyArray1<f64>,
    intensity: PyReadonlyArray1<f32>,
    offsets: PyReadonlyArray1<i64>,
    time_scale: Option<f64>,
) -> PyResult<(Vec<String>, Vec<String>)> {
    let (time, intensity, offsets) = (time.as_slice()?, intensity.as_slice()?, offsets.as_slice()?);
    let points = 0..=time.len().min(intensity.len()) as i64;
    require(
        offsets.is_sorted() && offsets.iter().all(|at| points.contains(at)),
        "offsets that rise within the points",
    )?;
    let encode = |packer: &mut Packer, ends: &[i64]| {
        let points = ends[0] as usize..ends[1] as usize;
        let (time, intensity) = (&time[points.clone()], &intensity[points]);
        let (time, intensity) = match time_scale {
            Some(scale) => (
                numpress::linear(time, scale),
                numpress::short_logged_float(intensity),
            ),
            None => (
                time.iter().flat_map(|x| x.to_le_bytes()).collect(),
                intensity.iter().flat_map(|x| x.to_le_bytes()).collect(),
            ),
        };
        (packer.pack(&time), packer.pack(&intensity))
    };
    Ok(compute(py, || {
        (offsets.par_windows(2).map_init(Packer::default, encode)).unzip()
    }))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(encode_traces, module)?)
}
