use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use rayon::prelude::*;

use super::require;
use super::threads::compute;
use crate::encode::tsv::{self, Column};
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

#[derive(FromPyObject)]
enum ColumnArrays<'py> {
    Numbers(PyReadonlyArray1<'py, f32>),
    Lists(PyReadonlyArray1<'py, f32>, PyReadonlyArray1<'py, i64>),
    Texts(Vec<String>, PyReadonlyArray1<'py, u32>),
}

impl ColumnArrays<'_> {
    fn column(&self, rows: usize) -> PyResult<Column<'_>> {
        let column = match self {
            Self::Numbers(numbers) => Column::Numbers(numbers.as_slice()?),
            Self::Lists(numbers, ends) => Column::Lists(numbers.as_slice()?, ends.as_slice()?),
            Self::Texts(texts, chosen) => Column::Texts(texts, chosen.as_slice()?),
        };
        let sound = match column {
            Column::Numbers(numbers) => numbers.len() == rows,
            Column::Lists(numbers, ends) => {
                let inside = |&end: &i64| (0..=numbers.len() as i64).contains(&end);
                ends.len() == rows + 1 && ends.is_sorted() && ends.iter().all(inside)
            }
            Column::Texts(texts, chosen) => {
                chosen.len() == rows && chosen.iter().all(|&at| (at as usize) < texts.len())
            }
        };
        require(sound, "a cell for each row").map(|()| column)
    }
}

#[pyfunction]
fn spell_rows<'py>(
    py: Python<'py>,
    columns: Vec<ColumnArrays>,
    rows: usize,
) -> PyResult<Bound<'py, PyBytes>> {
    let columns = columns.iter().map(|arrays| arrays.column(rows));
    let columns = columns.collect::<PyResult<Vec<_>>>()?;
    // On the calling thread, so that writing does not queue behind the pool's analysis.
    Ok(PyBytes::new(
        py,
        &py.detach(|| tsv::spell_rows(&columns, rows)),
    ))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(spell_rows, module)?)?;
    module.add_function(wrap_pyfunction!(encode_traces, module)?)
}
