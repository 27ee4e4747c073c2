use std::io::{self, BufReader, Cursor, Read};

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use super::DecodeError;
use crate::decode::xml_tables::{Element, XmlTables};

/// Reads from a Python function that returns the next piece, and nothing at the end.
struct Pieces {
    next_piece: Py<PyAny>,
    piece: Option<Cursor<PyBackedBytes>>,
    /// Kept so that it reaches the caller as it was raised, not as an XML error.
    raised: std::sync::mpsc::Sender<PyErr>,
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(size @ 1..) = self.piece.as_mut().map(|p| p.read(buffer)).transpose()? {
            return Ok(size);
        }
        match Python::attach(|py| Ok(self.next_piece.call0(py)?.extract(py)?)) {
            Ok(piece) => self.piece.insert(Cursor::new(piece)).read(buffer),
            Err(error) => {
                let _ = self.raised.send(error);
                Err(io::Error::other("reading failed"))
            }
        }
    }
}

type Request = (String, Vec<String>, bool, Option<(usize, Vec<String>)>);
type Numbers<'py> = Bound<'py, PyArray1<u32>>;
type Columns<'py> = (
    Numbers<'py>,
    Numbers<'py>,
    Numbers<'py>,
    Vec<Bound<'py, PyBytes>>,
);

/// Passes batches of tables to `take` until the document ends.
#[pyfunction]
fn scan_xml(
    py: Python,
    next_piece: Py<PyAny>,
    elements: Vec<Request>,
    batch_rows: u32,
    take: Bound<PyAny>,
) -> PyResult<()> {
    let elements = elements
        .into_iter()
        .map(|(name, attributes, text, only)| Element {
            name,
            attributes,
            text,
            only,
        })
        .collect();
    let (raised, received) = std::sync::mpsc::channel();
    let pieces = Pieces {
        next_piece,
        piece: None,
        raised,
    };
    let mut scan = XmlTables::new(BufReader::with_capacity(1 << 16, pieces), elements);
    while !scan.finished {
        let tables = py
            .detach(|| scan.next_batch(batch_rows.max(1)))
            .map_err(|error| {
                received
                    .try_recv()
                    .unwrap_or_else(|_| DecodeError::new_err(error.to_string()))
            })?;
        let tables = tables.into_iter().map(|table| -> Columns {
            let columns = table
                .columns
                .iter()
                .map(|column| PyBytes::new(py, &column.0))
                .collect();
            let [node, parent, line] =
                [table.node, table.parent, table.line].map(|numbers| numbers.into_pyarray(py));
            (node, parent, line, columns)
        });
        take.call1((tables.collect::<Vec<_>>(),))?;
    }
    Ok(())
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(scan_xml, module)?)
}
