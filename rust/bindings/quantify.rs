use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::require;
use super::signal::Floats;
use super::threads::compute;
use crate::quantify::least_squares::Model;
use crate::quantify::neighbors;
use crate::quantify::roll_up::{self, Matrix, Method};

fn cells<'a>(matrix: &'a PyReadonlyArray2<f64>) -> PyResult<&'a [f64]> {
    let fits = matrix.is_c_contiguous() && matrix.shape()[1] > 0;
    require(fits, "a matrix in C order, with at least one sample")?;
    Ok(matrix.as_slice()?)
}

#[pyfunction]
fn fit_profiles<'py>(
    py: Python<'py>,
    abundance: PyReadonlyArray2<f64>,
    weight: Option<PyReadonlyArray2<f64>>,
    rows: PyReadonlyArray1<i64>,
    offsets: PyReadonlyArray1<i64>,
    method: &str,
) -> PyResult<Floats<'py>> {
    let method = match method {
        "maxlfq" => Method::MaxLfq,
        "median_polish" => Method::MedianPolish,
        "robust_fit" => Method::RobustFit,
        _ => return Err(PyValueError::new_err(format!("no method {method}"))),
    };
    let (shape, rows, offsets) = (abundance.shape(), rows.as_slice()?, offsets.as_slice()?);
    let alike = weight.as_ref().is_none_or(|weight| weight.shape() == shape);
    require(alike, "a weight per abundance")?;
    let known = rows.iter().all(|row| (0..shape[0] as i64).contains(row));
    require(known, "rows of the matrix")?;
    let spanning = offsets.first() == Some(&0) && offsets.last() == Some(&(rows.len() as i64));
    require(spanning && offsets.is_sorted(), "offsets into the rows")?;
    let matrix = Matrix {
        abundance: cells(&abundance)?,
        weight: weight.as_ref().map(cells).transpose()?,
        samples: shape[1],
    };
    Ok(compute(py, || roll_up::roll_up(&matrix, rows, offsets, method))?.into_pyarray(py))
}

#[pyfunction]
fn impute_from_neighbors<'py>(
    py: Python<'py>,
    logs: PyReadonlyArray2<f64>,
    neighbors: usize,
) -> PyResult<Floats<'py>> {
    let (samples, logs) = (logs.shape()[1], cells(&logs)?);
    Ok(compute(py, || neighbors::impute(logs, samples, neighbors))?.into_pyarray(py))
}

#[pyfunction]
fn fit_rows<'py>(
    py: Python<'py>,
    values: PyReadonlyArray2<f64>,
    weights: PyReadonlyArray2<f64>,
    design: PyReadonlyArray2<f64>,
    absorbed: Option<Vec<usize>>,
    contrasts: PyReadonlyArray2<f64>,
    classes: Vec<usize>,
) -> PyResult<Floats<'py>> {
    let (count, size) = (values.shape()[1], design.shape()[1]);
    let weighed = weights.shape() == values.shape() || weights.shape() == [1, count];
    require(weighed, "weights for each row, or for all")?;
    let fits = |levels: &Vec<usize>| levels.len() == count && levels.iter().all(|&x| x < count);
    let described = design.shape()[0] == count && fits(&classes) && absorbed.iter().all(fits);
    require(described, "terms, a level and a class for each cell")?;
    require(contrasts.shape()[1] == size, "contrasts of the terms")?;
    let (values, weights, contrasts) = (cells(&values)?, cells(&weights)?, cells(&contrasts)?);
    let absorbed = absorbed.as_deref();
    let model = Model::new(cells(&design)?, size, absorbed, contrasts, &classes);
    Ok(compute(py, || model.fit(values, weights))?.into_pyarray(py))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_profiles, module)?)?;
    module.add_function(wrap_pyfunction!(fit_rows, module)?)?;
    module.add_function(wrap_pyfunction!(impute_from_neighbors, module)?)
}
