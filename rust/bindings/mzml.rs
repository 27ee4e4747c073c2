use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyBytes, PyDict};

use super::threads::compute;
use super::{DecodeError, require};
use crate::decode::arrays::{Compression, Encoded, Encoding, decode_all};
use crate::decode::mzml::{Batch, NO_UNIT, Scanner, Scope};
use crate::decode::text_column::TextColumn;

#[pyclass(frozen)]
struct MzmlScanner(Scanner);

#[pymethods]
impl MzmlScanner {
    #[new]
    fn new(record_name: &str, terms: Vec<String>, header: &[u8]) -> PyResult<Self> {
        Scanner::new(record_name, &terms, header)
            .map(Self)
            .map_err(DecodeError::new_err)
    }

    fn scan<'py>(
        &self,
        py: Python<'py>,
        text: PyReadonlyArray1<u8>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let text = text.as_slice()?;
        let batch = compute(py, || self.0.scan(text))?
            .map_err(|error| DecodeError::new_err((error.problem, error.record, error.id)))?;
        columns(py, &batch, self.0.term_count())
    }
}

/// The records as flat columns, with parts numbered through the whole batch.
fn columns<'py>(py: Python<'py>, batch: &Batch, terms: usize) -> PyResult<Bound<'py, PyDict>> {
    let [mut ids, mut references, mut texts] = [(); 3].map(|()| TextColumn::default());
    let [
        mut precursor_record,
        mut array_record,
        mut start,
        mut end,
        mut length,
    ] = [(); 5].map(|()| Vec::<i64>::new());
    let (mut number, mut unit, mut text_term) = (vec![], vec![], vec![]);
    let records = &batch.records;
    let precursors = records.iter().map(|record| record.precursors.len()).sum();
    let arrays = records.iter().map(|record| record.arrays.len()).sum();
    let owners = [records.len(), precursors, arrays, records.len()];
    // By scope and term; empty for the many terms that do not occur.
    let mut first_rows = vec![Vec::<i32>::new(); owners.len() * terms];
    for (position, record) in batch.records.iter().enumerate() {
        ids.push(record.id);
        for found in &record.terms {
            if found.text.is_some() {
                text_term.push(number.len() as i64);
                texts.push(found.text.as_deref());
            }
            let owner = match found.scope {
                Scope::Precursor => precursor_record.len() + found.part,
                Scope::Array => array_record.len() + found.part,
                Scope::Record | Scope::Product => position,
            };
            let scope = found.scope as usize;
            let rows = &mut first_rows[scope * terms + found.term as usize];
            rows.resize(owners[scope], -1);
            if rows[owner] < 0 {
                rows[owner] = number.len() as i32;
            }
            unit.push(found.unit);
            number.push(found.number);
        }
        for &reference in &record.precursors {
            precursor_record.push(position as i64);
            references.push(reference);
        }
        for array in &record.arrays {
            array_record.push(position as i64);
            start.push(array.base64.start as i64);
            end.push(array.base64.end as i64);
            length.push(array.length.map_or(-1, i64::from));
        }
    }
    // Row -1, that of an absent term.
    number.push(f64::NAN);
    unit.push(NO_UNIT);
    let out = PyDict::new(py);
    out.set_item("consumed", batch.consumed)?;
    out.set_item("list_ended", batch.list_ended)?;
    for (name, column) in [("ids", ids), ("references", references), ("texts", texts)] {
        out.set_item(name, PyBytes::new(py, &column.0))?;
    }
    for (name, column) in [
        ("precursor_record", precursor_record),
        ("array_record", array_record),
        ("array_start", start),
        ("array_end", end),
        ("array_length", length),
        ("text_term", text_term),
    ] {
        out.set_item(name, column.into_pyarray(py))?;
    }
    let occurring = first_rows
        .into_iter()
        .enumerate()
        .filter(|(_, rows)| !rows.is_empty())
        .map(|(i, rows)| ((i / terms, i % terms), rows.into_pyarray(py)));
    out.set_item("first_rows", occurring.into_py_dict(py)?)?;
    out.set_item("unit", unit.into_pyarray(py))?;
    out.set_item("number", number.into_pyarray(py))?;
    Ok(out)
}

#[pyfunction]
fn decode_arrays<'py>(
    py: Python<'py>,
    text: PyReadonlyArray1<u8>,
    start: Vec<usize>,
    end: Vec<usize>,
    length: Vec<usize>,
    compression: Vec<usize>,
    encoding: Vec<usize>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let text = text.as_slice()?;
    let arrays: Option<Vec<Encoded>> = (0..start.len())
        .map(|i| {
            Some(Encoded {
                base64: text.get(start[i]..*end.get(i)?)?,
                compression: *Compression::ALL.get(*compression.get(i)?)?,
                encoding: *Encoding::ALL.get(*encoding.get(i)?)?,
                length: *length.get(i)?,
            })
        })
        .collect();
    require(arrays.is_some(), "one span, length and encoding per array")?;
    let arrays = arrays.unwrap_or_default();
    let size: usize = arrays.iter().map(|array| array.length).sum();
    let values = py.import("numpy")?.call_method1("empty", (size,))?;
    let values = values.cast_into::<PyArray1<f64>>()?;
    let mut writable = values.readwrite();
    let out = writable.as_slice_mut()?;
    compute(py, || decode_all(&arrays, out))?
        .map_err(|(position, error)| DecodeError::new_err((error.to_string(), position)))?;
    Ok(values)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<MzmlScanner>()?;
    module.add_function(wrap_pyfunction!(decode_arrays, module)?)
}
