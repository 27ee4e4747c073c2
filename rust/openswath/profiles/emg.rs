//! An exponentially modified Gaussian (EMG) in place of a peak that is saturated or cut off.

use std::f64::consts::{FRAC_PI_2, SQRT_2};

use super::least_squares::{Problem, minimise};
use crate::signal::trace::Trace;

/// One more than the model has parameters.
const LEAST_POINTS: usize = 5;
const EVALUATIONS: usize = 60;
/// The least τ/σ. Such a peak is a Gaussian, and the derivatives are still exact.
const LEAST_TAILING: f64 = 0.02;
/// A peak's top is what lies above this share of its maximum.
const TOP: f64 = 0.8;
/// A peak is saturated if clipping the model leaves less than this share of the squared error.
const SATURATED_MISFIT: f64 = 0.5;
/// A model is trusted if it explains this share of the variance, and is at most so many times as
/// high as the data.
const LEAST_EXPLAINED: f64 = 0.8;
const MOST_HEIGHT: f64 = 10.0;
/// A cut flank is continued down to this share of the height, by at most so many profile lengths.
const FOOT: f64 = 1e-3;
const MOST_EXTENSION: usize = 3;

/// The model at the times of a profile, and beyond them on a side that was cut off.
#[derive(Clone)]
pub struct FittedPeak {
    time: Vec<f64>,
    intensity: Vec<f32>,
}

impl FittedPeak {
    /// `None` if the points are too few, or are not those of one whole peak. `trace_ends` says
    /// for each side whether the recording stops there.
    pub fn new(points: Trace, trace_ends: [bool; 2]) -> Option<Self> {
        let (time, n) = (points.time, points.time.len());
        if points.intensity.iter().filter(|&&y| y > 0.0).count() < LEAST_POINTS {
            return None;
        }
        // In units of the mean spacing and the maximum, one start and one tolerance suit all peaks.
        let spacing = (time[n - 1] - time[0]) / (n - 1) as f64;
        let maximum = f64::from(points.intensity.iter().copied().fold(0.0, f32::max));
        let scaled = |(t, &y): (&f64, &f32)| ((t - time[0]) / spacing, f64::from(y) / maximum);
        let scaled: Vec<_> = time.iter().zip(points.intensity).map(scaled).collect();
        // A border within the top has split a peak, and each part would be completed to a whole.
        if (scaled[0].1 > TOP && !trace_ends[0]) || (scaled[n - 1].1 > TOP && !trace_ends[1]) {
            return None;
        }
        let model = fit(&scaled)?;
        let at = |t: f64| emg(model, (t - time[0]) / spacing).0;

        let height = time.iter().map(|&t| at(t)).fold(0.0, f64::max);
        let (first, last) = (time[0], time[n - 1]);
        // If the model still rises a point beyond the data, its apex is anyone's guess.
        let has_apex = at(first - spacing).max(at(last + spacing)) < height;
        if !has_apex || height > MOST_HEIGHT {
            return None;
        }
        let foot = at(first).min(at(last)).max(FOOT * height);
        let beyond = |end: f64, step: f64| {
            let times = (1..=MOST_EXTENSION * n).map(move |i| end + i as f64 * step);
            times.take_while(|&t| at(t) > foot)
        };
        let mut all: Vec<f64> = beyond(first, -spacing).collect();
        all.reverse();
        all.extend(time.iter().copied().chain(beyond(last, spacing)));
        Some(Self {
            intensity: all.iter().map(|&t| (maximum * at(t)) as f32).collect(),
            time: all,
        })
    }

    pub fn points(&self) -> Trace<'_> {
        Trace {
            time: &self.time,
            intensity: &self.intensity,
        }
    }
}

/// The least-squares model of points whose maximum is 1, if it describes them.
fn fit(points: &[(f64, f64)]) -> Option<[f64; 4]> {
    let weighted = |term: &dyn Fn(f64) -> f64| -> f64 {
        points.iter().map(|&(t, y)| term(t) * y.max(0.0)).sum()
    };
    let (n, total) = (points.len(), weighted(&|_| 1.0));
    let mean = weighted(&|t| t) / total;
    let deviation = (weighted(&|t| (t - mean).powi(2)) / total).sqrt();
    let start = [1.3, mean - 0.5 * deviation, (0.7 * deviation).ln(), 0.9];
    let mut model = minimise(&Whole(points), start, EVALUATIONS);
    let mut misfit: f64 = Whole(points).residuals(model).map(|r| r * r).sum();

    // Only two flanks can tell how high a saturated peak was.
    if points[0].1.max(points[n - 1].1) <= TOP {
        let start = [2.5, start[1], (0.6 * deviation).ln(), start[3], 0.9];
        let clipped @ [higher @ .., ceiling] = minimise(&Clipped(points), start, EVALUATIONS);
        let remaining: f64 = Clipped(points).residuals(clipped).map(|r| r * r).sum();
        let with_signal = || points.iter().filter(|point| point.1 > 0.0);
        let flat = with_signal()
            .filter(|point| emg(higher, point.0).0 > ceiling)
            .count();
        let flanks = with_signal().count() - flat;
        if flat > 1 && flanks > LEAST_POINTS && remaining < SATURATED_MISFIT * misfit {
            (model, misfit) = (higher, remaining);
        }
    }
    let spread = points.iter().map(|p| (p.1 - total / n as f64).powi(2));
    (misfit <= (1.0 - LEAST_EXPLAINED) * spread.sum::<f64>()).then_some(model)
}

/// Times with intensities that follow an EMG.
struct Whole<'a>(&'a [(f64, f64)]);

impl Problem<4> for Whole<'_> {
    fn linearised(&self, model: [f64; 4]) -> impl Iterator<Item = (f64, [f64; 4])> {
        self.0.iter().map(move |&(t, y)| {
            let (value, slopes) = emg(model, t);
            (value - y, slopes)
        })
    }
}

/// Likewise, but only up to a ceiling, which is the fifth parameter.
struct Clipped<'a>(&'a [(f64, f64)]);

impl Problem<5> for Clipped<'_> {
    fn linearised(&self, x: [f64; 5]) -> impl Iterator<Item = (f64, [f64; 5])> {
        let [model @ .., ceiling] = x;
        self.0.iter().map(move |&(t, y)| match emg(model, t) {
            (value, _) if value > ceiling => (ceiling - y, [0.0, 0.0, 0.0, 0.0, 1.0]),
            (value, [a, b, c, d]) => (value - y, [a, b, c, d, 0.0]),
        })
    }
}

/// The EMG and its derivatives by h, μ, ln σ and u, where k = τ/σ = `LEAST_TAILING` + u².
///
/// With x = (t − μ)/σ and z = (1/k − x)/√2 it is (h/k)·√(π/2)·exp(1/(2k²) − x/k)·erfc(z). For
/// large z that is ∞·0, and the equal (h/k)·√(π/2)·exp(−x²/2)·erfcx(z) is used, with the
/// asymptotic series of erfcx (Kalambet et al. 2011).
fn emg([h, mu, ln_sigma, u]: [f64; 4], t: f64) -> (f64, [f64; 4]) {
    let (sigma, k) = (ln_sigma.exp(), LEAST_TAILING + u * u);
    let x = (t - mu) / sigma;
    let (z, gauss) = ((1.0 / k - x) / SQRT_2, (-0.5 * x * x).exp());
    let unit = if z < 25.0 {
        FRAC_PI_2.sqrt() / k * ((0.5 / k - x) / k).exp() * libm::erfc(z)
    } else {
        let nest = |inner: f64, odd: &f64| 1.0 - odd * inner / (2.0 * z * z);
        gauss / (1.0 - k * x) * [9.0, 7.0, 5.0, 3.0, 1.0].iter().fold(1.0, nest)
    };
    let by_x = h * (gauss - unit) / k;
    let by_k = (by_x + h * unit * (x - k)) / (k * k);
    (h * unit, [unit, -by_x / sigma, -by_x * x, 2.0 * u * by_k])
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn derivatives_equal_differences(t in -6.0..12.0, ln_sigma in 0.0..1.0, u in 0.0..1.5) {
            let model = [2.0, 0.5, ln_sigma, u];
            for (j, slope) in emg(model, t).1.into_iter().enumerate() {
                let moved = |by: f64| {
                    let mut moved = model;
                    moved[j] += by;
                    emg(moved, t).0
                };
                prop_assert!((slope - (moved(1e-5) - moved(-1e-5)) / 2e-5).abs() < 1e-6);
            }
        }
    }
}
