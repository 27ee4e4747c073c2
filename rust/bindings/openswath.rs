use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::assays::AssayArrays;
use super::require;
use super::signal::{Floats, Matrix, matrix};
use super::spectrum_map::{FlatTraces, SpectrumMap, TraceArrays, extract_flat, settings};
use super::threads::compute;
use crate::openswath::curve::Curve;
use crate::openswath::features::Findings;
use crate::openswath::scoring::Context;
use crate::openswath::settings::{Extraction, Scoring};
use crate::openswath::sonar::{Step, SummedTraces};
use crate::openswath::{analysis, envelopes};
use crate::signal::centroid::{centroid, is_profile};
use crate::signal::columns::{Table, by_column, row};
use crate::signal::peaks::Peaks;
use crate::signal::spectrum_map::{Gate, Integral};

/// The knots and, flat, the pieces.
#[derive(FromPyObject)]
struct CurveArrays<'py>(PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>);

impl CurveArrays<'_> {
    fn curve(&self) -> PyResult<Curve<'_>> {
        let (knots, pieces) = (self.0.as_slice()?, self.1.as_slice()?.as_chunks().0);
        require(
            !knots.is_empty() && knots.len() == pieces.len(),
            "four coefficients per knot",
        )?;
        Ok(Curve { knots, pieces })
    }
}

/// See `_Fragments` in `_core.pyi`.
#[derive(FromPyObject)]
enum Fragments<'py> {
    Window(PyRef<'py, SpectrumMap>),
    Sweep(Vec<(PyRef<'py, SpectrumMap>, f64, f64)>),
}

impl Fragments<'_> {
    /// One window is a step that passes every precursor.
    fn steps(&self) -> Vec<Step<'_>> {
        match self {
            Self::Window(map) => vec![Step {
                map: &map.0,
                lower: f64::NEG_INFINITY,
                upper: f64::INFINITY,
            }],
            Self::Sweep(steps) => (steps.iter())
                .map(|&(ref map, lower, upper)| Step {
                    map: &map.0,
                    lower,
                    upper,
                })
                .collect(),
        }
    }
}

/// The tables of `Findings` in its order, numbered through all assays.
fn tables(mut assays: Vec<Findings>) -> [Table; 8] {
    let (mut features, mut parts) = (0.0, 0.0);
    for own in &mut assays {
        own.parts.iter_mut().for_each(|row| row.feature += features);
        own.identifying
            .iter_mut()
            .for_each(|row| row.feature += features);
        own.profiles.iter_mut().for_each(|row| row.part += parts);
        features += own.features.len() as f64;
        parts += own.parts.len() as f64;
    }
    [
        by_column(assays.iter().flat_map(|own| &own.features)),
        by_column(assays.iter().flat_map(|own| &own.parts)),
        by_column(assays.iter().flat_map(|own| &own.shapes)),
        by_column(assays.iter().flat_map(|own| &own.profiles)),
        by_column(assays.iter().flat_map(|own| &own.mobility)),
        by_column(assays.iter().flat_map(|own| &own.sonar)),
        by_column(assays.iter().flat_map(|own| &own.identifying)),
        by_column(assays.iter().flat_map(|own| &own.identifying_shapes)),
    ]
}

#[pyfunction]
fn analyse_window<'py>(
    py: Python<'py>,
    maps: (Option<Fragments>, Option<PyRef<SpectrumMap>>),
    assays: AssayArrays,
    to_library_rt: CurveArrays,
    extraction: &str,
    scoring: &str,
    batch: usize,
) -> PyResult<[Matrix<'py>; 8]> {
    let (extraction, scoring): (Extraction, Scoring) = (settings(extraction)?, settings(scoring)?);
    let steps = maps.0.as_ref().map(Fragments::steps).unwrap_or_default();
    let is_sweep = matches!(maps.0, Some(Fragments::Sweep(_)));
    let context = Context {
        settings: &scoring,
        to_library_rt: to_library_rt.curve()?,
        extraction: Some(&extraction),
        ms2: steps.first().map(|step| step.map),
        sweep: if is_sweep { &steps } else { &[] },
        ms1: maps.1.as_ref().map(|map| &map.0),
    };
    let transitions = assays.transitions()?;
    let assays = assays.assays(&transitions)?;
    let found = compute(py, || {
        tables(analysis::analyse_window(
            context,
            &extraction,
            &assays,
            batch,
        ))
    })?;
    Ok(found.map(|table| matrix(py, table)))
}

#[pyfunction]
fn analyse_traces<'py>(
    py: Python<'py>,
    fragments: TraceArrays,
    isotopes: TraceArrays,
    assays: AssayArrays,
    to_library_rt: CurveArrays,
    scoring: &str,
) -> PyResult<[Matrix<'py>; 8]> {
    let scoring: Scoring = settings(scoring)?;
    let context = Context {
        settings: &scoring,
        to_library_rt: to_library_rt.curve()?,
        extraction: None,
        ms2: None,
        sweep: &[],
        ms1: None,
    };
    let (fragments, isotopes, transitions) = (
        fragments.traces()?,
        isotopes.traces()?,
        assays.transitions()?,
    );
    require(
        fragments.len() == transitions.len(),
        "a trace per transition",
    )?;
    let assays = assays.assays(&transitions)?;
    let found = compute(py, || {
        tables(analysis::analyse_traces(
            context, &assays, &fragments, &isotopes,
        ))
    })?;
    Ok(found.map(|table| matrix(py, table)))
}

#[pyfunction]
fn extract_assays<'py>(
    py: Python<'py>,
    spectra: Fragments,
    assays: AssayArrays,
    extraction: &str,
    precursors: bool,
) -> PyResult<(Floats<'py>, FlatTraces<'py>)> {
    let (extraction, transitions): (Extraction, _) = (settings(extraction)?, assays.transitions()?);
    let (assays, mut targets) = (assays.assays(&transitions)?, Vec::new());
    for assay in &assays {
        match precursors {
            true => targets.extend(assay.precursor_targets(&extraction)),
            false => targets.extend(assay.fragment_targets(&extraction)),
        }
    }
    let masses: Vec<f64> = targets.iter().map(|target| target.mz).collect();
    if let Fragments::Window(map) = &spectra {
        let traces = extract_flat(py, &map.0, &targets, extraction.method)?;
        return Ok((masses.into_pyarray(py), traces));
    }
    let (sweep, mut summed) = (spectra.steps(), SummedTraces::default());
    compute(py, || summed.extract(&sweep, &assays, &extraction))?;
    let traces = summed.traces();
    let flat = (
        PyArray1::from_iter(py, traces.clone().flat_map(|t| t.time).copied()),
        PyArray1::from_iter(py, traces.clone().flat_map(|t| t.intensity).copied()),
        PyArray1::from_iter(py, traces.map(|t| t.time.len() as i64)),
    );
    Ok((masses.into_pyarray(py), flat))
}

row! {
    SeenIon { intensity, mz, mobility }
}

#[pyfunction]
fn integrate_ions<'py>(py: Python<'py>, spectra: Fragments, ions: Vec<[f64; 6]>) -> Matrix<'py> {
    let steps = spectra.steps();
    let integrate = |[time, mz, half_width, precursor, mobility, reach]: [f64; 6]| {
        let maps = steps
            .iter()
            .filter(|step| step.passes(precursor))
            .map(|step| step.map);
        let nearest = maps.flat_map(|map| map.around(time, 0).map(|i| map.get(i)));
        let gate = Gate::around(mobility, reach);
        let found = Integral::of(nearest.map(|s| s.gated(gate)), mz, half_width);
        SeenIon {
            intensity: found.intensity,
            mz: found.mean_mz().unwrap_or(f64::NAN),
            mobility: found.mean_mobility().unwrap_or(f64::NAN),
        }
    };
    let seen: Vec<_> = ions.into_iter().map(integrate).collect();
    matrix(py, by_column(seen.iter()))
}

#[pyfunction]
fn envelope_charges<'py>(
    py: Python<'py>,
    map: PyRef<SpectrumMap>,
    chosen: Vec<usize>,
    profile: Option<bool>,
    tolerance: f64,
) -> PyResult<Bound<'py, PyArray1<u8>>> {
    let map = &map.0;
    let exists = |&position: &usize| position < map.time().len();
    require(chosen.iter().all(exists), "positions of existing spectra")?;
    let charges = |&position: &usize| {
        let spectrum = map.get(position);
        let mz = spectrum.mz;
        let intensity = &Vec::from_iter(spectrum.intensity.iter().map(|&y| f64::from(y)));
        let peaks = Peaks { mz, intensity };
        if !is_profile(peaks, profile) {
            return envelopes::envelope_charges(peaks, tolerance);
        }
        let (mz, intensity): &(Vec<_>, Vec<_>) = &centroid(peaks).into_iter().unzip();
        envelopes::envelope_charges(Peaks { mz, intensity }, tolerance)
    };
    let found: Vec<_> = compute(py, || chosen.par_iter().flat_map_iter(charges).collect())?;
    Ok(found.into_pyarray(py))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(envelope_charges, module)?)?;
    module.add_function(wrap_pyfunction!(analyse_window, module)?)?;
    module.add_function(wrap_pyfunction!(analyse_traces, module)?)?;
    module.add_function(wrap_pyfunction!(integrate_ions, module)?)?;
    module.add_function(wrap_pyfunction!(extract_assays, module)?)
}
