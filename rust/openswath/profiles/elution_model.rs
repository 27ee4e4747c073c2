//! How well a profile follows a tailing peak: OpenSWATH's elution model score.

use std::f64::consts::{SQRT_2, TAU};

use serde::Deserialize;

use super::least_squares::{Problem, minimise};
use crate::signal::correlation::pearson;

/// Zeros on each side of a profile, which pull the model down there.
const PADDING: usize = 3;
/// The model is read from a table with this step, which begins this long before the data (seconds).
const TABLE_STEP: f64 = 0.1;
const TABLE_LEAD: f64 = 3.0;
/// Makes the logistic function resemble the normal distribution function.
const STEEPNESS: f64 = 2.4055 / SQRT_2;

#[derive(Clone, Copy, Deserialize)]
pub struct Settings {
    pub max_iteration: usize,
    pub init_mom: bool,
}

/// The correlation of a profile with the model fitted to it, or -1 if there is none.
pub fn fit_score(time: &[f64], intensity: &[f32], settings: &Settings) -> f64 {
    if time.len() < 2 || intensity.iter().all(|&y| y == 0.0) {
        return -1.0;
    }
    let points = Points::padded(time, intensity);
    let fitted = minimise(&points, points.start(settings), settings.max_iteration);
    let origin = points.0[0].0 - TABLE_LEAD;
    let tabulated = |t: f64| {
        let steps = (t - origin) / TABLE_STEP;
        let [below, above] = [0.0, 1.0]
            .map(|next| fitted[0] * shape(fitted, origin + (steps.floor() + next) * TABLE_STEP).0);
        below + steps.fract() * (above - below)
    };
    // The reference holds the model in single precision, where a fit that ran away is flat or ∞.
    let model: Vec<_> = points.0.iter().map(|&(t, _)| tabulated(t) as f32).collect();
    let highest = f64::from(model.iter().fold(0.0_f32, |most, y| most.max(y.abs())));
    let pairs = points.0.iter().zip(&model);
    let score = pearson(pairs.map(|(point, &y)| (point.1, f64::from(y) / highest)));
    if score.is_finite() { score } else { -1.0 }
}

/// The model of unit height, (v/s)·√(2π)·exp(v²/(2s²) − d/s) / (1 + e), and e/(1 + e), where
/// d = t − t₀ and e = exp(−`STEEPNESS`·(d/v − v/s)).
fn shape([_, v, s, t0]: [f64; 4], t: f64) -> (f64, f64) {
    let d = t - t0;
    let e = (-STEEPNESS * (d / v - v / s)).exp();
    let tail = (v * v / (2.0 * s * s) - d / s).exp();
    (v / s * TAU.sqrt() * tail / (1.0 + e), e / (1.0 + e))
}

/// Times with their intensities.
struct Points(Vec<(f64, f64)>);

impl Points {
    fn padded(time: &[f64], intensity: &[f32]) -> Self {
        let (first, last) = (time[0], time[time.len() - 1]);
        let spacing = (last - first) / (time.len() - 1) as f64;
        let before = (1..=PADDING)
            .rev()
            .map(|i| (first - i as f64 * spacing, 0.0));
        let after = (1..=PADDING).map(|i| (last + i as f64 * spacing, 0.0));
        let given = time.iter().zip(intensity).map(|(&t, &y)| (t, f64::from(y)));
        Self(before.chain(given).chain(after).collect())
    }

    /// Height h, width v, tailing s and time t₀ to begin the fit with.
    fn start(&self, settings: &Settings) -> [f64; 4] {
        let points = &self.0;
        let total: f64 = points.iter().map(|point| point.1).sum();
        let running = points.iter().scan(0.0, |sum, point| {
            *sum += point.1;
            Some(*sum)
        });
        let (first, last) = (points[0].0, points[points.len() - 1].0);
        let ((median, height), tailing, t0) = if settings.init_mom {
            let middle = points[running.take_while(|&sum| sum < total / 2.0).count()];
            // Counted from the median, the mean of a single point is exact.
            let moment: f64 = points.iter().map(|(t, y)| (t - middle.0) * y).sum();
            let mean = middle.0 + moment / total;
            let squares = points.iter().map(|(t, y)| (t - mean).powi(2) * y);
            let deviation = (squares.sum::<f64>() / total).sqrt();
            let tailing = deviation * ((mean - middle.0).abs() / (2.0 * deviation)).cbrt();
            (middle, tailing, mean - tailing)
        } else {
            let lower_half = running.take_while(|&sum| sum <= total / 2.0).count();
            let middle = points[lower_half.saturating_sub(1)];
            (middle, (last - middle.0) / (middle.0 - first), middle.0)
        };
        let tailing = if tailing < 1.0 {
            tailing + 5.0
        } else {
            tailing
        };
        // A single point has no skew. Its NaN must last, since the score is then undefined.
        let tailing = tailing.clamp(0.0, last - median);
        [height, tailing, tailing, t0]
    }
}

impl Problem<4> for Points {
    fn residuals(&self, x: [f64; 4]) -> impl Iterator<Item = f64> {
        self.0.iter().map(move |&(t, y)| x[0] * shape(x, t).0 - y)
    }

    fn linearised(&self, x: [f64; 4]) -> impl Iterator<Item = (f64, [f64; 4])> {
        let [h, v, s, t0] = x;
        self.0.iter().map(move |&(t, y)| {
            let (unit, front) = shape(x, t);
            let (value, d, rise) = (h * unit, t - t0, STEEPNESS * front);
            let by_width = 1.0 / v + v / (s * s) - rise * (d / (v * v) + 1.0 / s);
            let by_tailing = (d + rise * v - s - v * v / s) / (s * s);
            let by_time = 1.0 / s - rise / v;
            let slopes = [unit, value * by_width, value * by_tailing, value * by_time];
            (value - y, slopes)
        })
    }
}
