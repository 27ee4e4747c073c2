//! The evidence of ion mobility: fragments arrive with the precursor that they come from.

use super::apex_evidence::{Apex, closeness};
use crate::quantify::medians::weighted_median;
use crate::signal::assays::Assay;
use crate::signal::columns::row;

row! {
    /// The first two are measured for the calibration.
    MobilityEvidence {
        mobility, mobility_width, mobility_error, mobility_agreement, ms1_mobility_agreement,
    }
}

/// The mean mobility of an ion's peaks around the apex, and their standard deviation.
fn mobility_of(apex: Apex, mz: f64) -> Option<(f64, f64)> {
    let reach = mz * apex.ppm * 1e-6;
    let (mut total, mut first, mut second) = (0.0, 0.0, 0.0);
    for spectrum in apex.spectra()? {
        for (_, intensity, mobility) in spectrum.narrowed(mz - reach, mz + reach).peaks() {
            total += intensity;
            first += intensity * mobility;
            second += intensity * mobility * mobility;
        }
    }
    let mean = first / total;
    (mean.is_finite()).then(|| (mean, (second / total - mean * mean).max(0.0).sqrt()))
}

/// The candidate's mobility is the median of its fragments'. Distances count in parts of the gate,
/// so with an open one there is only that mobility, for the calibration.
pub fn score(
    ms2: Apex,
    ms1: Option<Apex>,
    assay: &Assay,
    weights: &[f64],
    found: &mut MobilityEvidence,
) {
    let fragments = assay.transitions.iter().zip(weights);
    let seen: Vec<_> = fragments
        .filter_map(|(fragment, &weight)| Some((mobility_of(ms2, fragment.mz)?, weight)))
        .collect();
    let median = |value: fn((f64, f64)) -> f64| {
        weighted_median(&mut Vec::from_iter(
            seen.iter().map(|&(of, w)| (value(of), w)),
        ))
    };
    (found.mobility, found.mobility_width) = (median(|of| of.0), median(|of| of.1));
    let reach = (ms2.gate.high - ms2.gate.low) / 2.0;
    if reach.is_infinite() {
        return;
    }
    let own = found.mobility;
    let agreement = |mobility: f64| closeness(mobility - own, 0.4 * reach);
    found.mobility_error = ((own - assay.mobility) / reach).powi(2).min(1.0);
    // One fragment is the median itself, and proves nothing.
    let agreeing: f64 = seen.iter().map(|(of, _)| agreement(of.0)).sum();
    found.mobility_agreement = (agreeing - 1.0).max(0.0) / weights.len() as f64;
    let precursor = ms1.and_then(|apex| mobility_of(apex, assay.mz));
    found.ms1_mobility_agreement = precursor.map_or(0.0, |of| agreement(of.0).max(0.0));
}
