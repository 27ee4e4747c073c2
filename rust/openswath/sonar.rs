//! SONAR: a quadrupole that sweeps in small steps, so that a precursor passes it many times.

use super::chromatogram_scores::agreement;
use super::features::SonarScores;
use super::pooled_spectra::Pool;
use super::profiles::cross_correlation::Standardised;
use super::profiles::integration::regrid;
use super::settings::{Extraction, SpectrumScoring};
use crate::quantify::medians::median;
use crate::signal::assays::Assay;
use crate::signal::columns::ratio;
use crate::signal::correlation::pearson;
use crate::signal::extraction::Traces;
use crate::signal::spectrum_map::{Gate, SpectrumMap};
use crate::signal::trace::{Trace, between};

/// The spectra at one position of the quadrupole, and the m/z that it lets through.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub map: &'a SpectrumMap,
    pub lower: f64,
    pub upper: f64,
}

impl Step<'_> {
    pub fn passes(&self, precursor: f64) -> bool {
        self.lower < precursor && precursor < self.upper
    }
}

/// For each transition, the sum over the steps that pass its precursor, at the first one's times.
#[derive(Default)]
pub struct SummedTraces<'a> {
    sums: Vec<(&'a [f64], Vec<f32>)>,
    of_step: Traces,
    regridded: Vec<f32>,
}

impl<'a> SummedTraces<'a> {
    pub fn extract(&mut self, sweep: &[Step<'a>], assays: &[Assay], settings: &Extraction) {
        let count = assays.iter().map(|assay| assay.transitions.len()).sum();
        self.sums.clear();
        self.sums.resize_with(count, Default::default);
        for step in sweep {
            let passing = assays.iter().filter(|assay| step.passes(assay.mz));
            let targets = passing.flat_map(|a| a.fragment_targets(settings));
            self.of_step.extract(step.map, targets, settings.method);
            let owners = assays
                .iter()
                .flat_map(|a| a.transitions.iter().map(move |_| a));
            let rows = owners
                .enumerate()
                .filter(|(_, assay)| step.passes(assay.mz));
            for (target, (row, _)) in rows.enumerate() {
                let (trace, (time, sum)) =
                    (self.of_step.get(step.map, target), &mut self.sums[row]);
                if time.is_empty() {
                    let spectra = between(
                        step.map.time(),
                        trace.time.first().copied().unwrap_or(0.0),
                        f64::INFINITY,
                    );
                    *time = &step.map.time()[spectra][..trace.time.len()];
                    sum.extend(trace.intensity);
                    continue;
                }
                self.regridded.clear();
                regrid(trace, time, &mut self.regridded);
                sum.iter_mut()
                    .zip(&self.regridded)
                    .for_each(|(sum, y)| *sum += y);
            }
        }
    }

    pub fn traces(&self) -> impl Iterator<Item = Trace<'_>> + Clone {
        (self.sums.iter()).map(|(time, intensity)| Trace { time, intensity })
    }
}

/// A fragment's profile is its intensity at `rt` in each step. It should be high and level in the
/// steps that pass the precursor, and low in the others.
pub fn score_sweep(
    sweep: &[Step],
    assay: &Assay,
    rt: f64,
    gate: Gate,
    settings: &SpectrumScoring,
) -> SonarScores {
    let count = assay.detecting().count();
    let (mut pool, mut signals) = (Pool::new(settings), Vec::new());
    let mut values = vec![0.0; count * sweep.len()];
    for (position, Step { map, .. }) in sweep.iter().enumerate() {
        pool.gather(map.around(rt, 0).map(|i| map.get(i).gated(gate)), None);
        pool.integrate(assay.detecting().map(|fragment| fragment.mz), &mut signals);
        for (ion, signal) in signals.iter().enumerate() {
            values[ion * sweep.len() + position] = signal.intensity as f32;
        }
    }
    let (mut profiles, mut means) = (Standardised::default(), [0.0; 4]);
    profiles.reset(sweep.len());
    for profile in values.chunks(sweep.len()) {
        profiles.push(profile);
        let side = |inside: bool| -> Vec<f64> {
            let own = sweep
                .iter()
                .zip(profile)
                .filter(|(step, _)| step.passes(assay.mz) == inside);
            own.map(|(_, &y)| y.into()).collect()
        };
        for (mean, value) in means.iter_mut().zip(measures(side(true), side(false))) {
            *mean += value / count as f64;
        }
    }
    let (var_sonar_lag, var_sonar_shape) = agreement(&profiles, count);
    let [contrast, jump, trend, var_sonar_rsq] = means;
    SonarScores {
        var_sonar_lag,
        var_sonar_shape,
        var_sonar_log_sn: contrast.max(1.0).ln(),
        var_sonar_log_diff: jump.max(1.0).ln(),
        var_sonar_log_trend: trend.max(1.0).ln(),
        var_sonar_rsq,
    }
}

/// The inside median over the outside one; the largest jump inside, over that median; the first
/// two inside values over the last two; and Pearson's r of the inside values with their order.
fn measures(mut inside: Vec<f64>, mut outside: Vec<f64>) -> [f64; 4] {
    let trend = match (inside.first_chunk::<2>(), inside.last_chunk::<2>()) {
        (Some(first), Some(last)) => ratio(first[0] + first[1], last[0] + last[1]),
        _ => 1.0,
    };
    let slope = pearson(inside.iter().enumerate().map(|(i, &y)| (i as f64, y)));
    let jump = inside
        .windows(2)
        .fold(0.0, |most, pair| (pair[1] - pair[0]).abs().max(most));
    if inside.is_empty() || outside.is_empty() {
        return [1.0, jump, trend, slope];
    }
    let (level, highest) = (
        median(&mut inside),
        outside.iter().copied().fold(0.0, f64::max),
    );
    let background = [median(&mut outside), highest]
        .into_iter()
        .find(|&y| y > 0.0);
    [
        background.map_or(1.0, |y| level / y),
        ratio(jump, level),
        trend,
        slope,
    ]
}
