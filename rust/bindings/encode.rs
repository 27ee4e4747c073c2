use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::require;
use super::threads::compute;
use crate::encode::multiplets::{Bookkeeping, Completion, Rewriter};
use crate::encode::tsv::{self, Column};
use crate::encode::xml_edits::Document;
use crate::encode::{Packer, numpress};

#[derive(FromPyObject)]
struct Traces<'py> {
    time: PyReadonlyArray1<'py, f64>,
    intensity: PyReadonlyArray1<'py, f32>,
    offsets: PyReadonlyArray1<'py, i64>,
}

impl Traces<'_> {
    /// Each trace's two arrays: numpress if a `time_scale` is given, else plain floats.
    fn encoded<T: Send, const N: usize>(
        &self,
        time_scale: Option<f64>,
        plain_intensity: fn(f32) -> [u8; N],
        pack: fn(&mut Packer, &[u8]) -> T,
    ) -> PyResult<(Vec<T>, Vec<T>)> {
        let (time, intensity) = (self.time.as_slice()?, self.intensity.as_slice()?);
        let offsets = self.offsets.as_slice()?;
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
                    intensity
                        .iter()
                        .copied()
                        .flat_map(plain_intensity)
                        .collect(),
                ),
            };
            (pack(packer, &time), pack(packer, &intensity))
        };
        compute(self.time.py(), || {
            (offsets.par_windows(2).map_init(Packer::default, encode)).unzip()
        })
    }
}

/// For mzML: base64 text, with plain intensities in 32 bits.
#[pyfunction]
fn encode_traces(traces: Traces, time_scale: Option<f64>) -> PyResult<(Vec<String>, Vec<String>)> {
    traces.encoded(time_scale, f32::to_le_bytes, Packer::pack)
}

type Blobs = Vec<Vec<u8>>;

/// For sqMass: bytes, with plain intensities in 64 bits.
#[pyfunction]
fn encode_trace_blobs(traces: Traces, time_scale: Option<f64>) -> PyResult<(Blobs, Blobs)> {
    let double = |x| f64::from(x).to_le_bytes();
    traces.encoded(time_scale, double, |packer, bytes| {
        packer.deflate(bytes).to_vec()
    })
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
) -> PyResult<Bound<'py, PyArray1<u8>>> {
    let columns = columns.iter().map(|arrays| arrays.column(rows));
    let columns = columns.collect::<PyResult<Vec<_>>>()?;
    // On the calling thread, so that writing does not queue behind the pool's analysis.
    Ok(py
        .detach(|| tsv::spell_rows(&columns, rows))
        .into_pyarray(py))
}

/// None if the document is not built as the changes presume.
#[pyfunction]
fn rewrite_multiplets<'py>(
    py: Python<'py>,
    content: &[u8],
    last_id: u64,
    completions: Vec<Completion>,
    books: Bookkeeping,
    selections: Vec<(Vec<bool>, bool)>,
) -> PyResult<Option<Vec<Bound<'py, PyArray1<u8>>>>> {
    let texts: Option<Vec<_>> = compute(py, || {
        let document = Document::parse(content)?;
        let mut rewriter = Rewriter::new(&document, last_id)?;
        for change in &completions {
            rewriter.complete(change, &books)?;
        }
        let write = |(chosen, recount): &(Vec<_>, _)| rewriter.write(chosen, *recount);
        selections.iter().map(write).collect()
    })?;
    Ok(texts.map(|texts| {
        texts
            .into_iter()
            .map(|text| text.into_pyarray(py))
            .collect()
    }))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(rewrite_multiplets, module)?)?;
    module.add_function(wrap_pyfunction!(spell_rows, module)?)?;
    module.add_function(wrap_pyfunction!(encode_trace_blobs, module)?)?;
    module.add_function(wrap_pyfunction!(encode_traces, module)?)
}
