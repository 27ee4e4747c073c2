//! Fits y = row + sample by least squares, weighing each value by how far it can be trusted.
//!
//! The variance of a value is taken to fall with its fitted intensity, and to differ from row to
//! row; errors follow a t distribution. A round costs time in proportion to the number of values.

use super::laplacian::{self, dot};
use super::median_polish;
use super::medians::median;
use super::table::Table;

const ROUNDS: usize = 5;
/// Weight grows with intensity to this power: between constant CV (0) and counting noise (1).
const INTENSITY_POWER: f64 = 0.5;
/// Degrees of freedom of the errors.
const TAILS: f64 = 4.0;
/// The protein's variance counts for so many degrees of freedom in that of each row.
const PRIOR_FREEDOM: f64 = 3.0;
/// The median of χ² with one degree of freedom.
const MEDIAN_SQUARE: f64 = 0.455;

/// The sample effects, up to a constant per connected component.
pub fn profile(table: &Table) -> Vec<f64> {
    let mut fit = Fit::starting(table);
    for _ in 0..ROUNDS {
        fit.reweigh();
        fit.solve();
    }
    fit.sample_effects
}

/// Missing values have zero weight and residual.
struct Fit {
    samples: usize,
    sample_effects: Vec<f64>,
    residuals: Vec<f64>,
    /// The weight that a value has before its residual is looked at.
    prior: Vec<f64>,
    weight: Vec<f64>,
}

impl Fit {
    /// From a median polish, so that outliers stand out in the first round.
    fn starting(table: &Table) -> Self {
        let mut sample_effects = median_polish::profile(table);
        sample_effects
            .iter_mut()
            .filter(|x| x.is_nan())
            .for_each(|x| *x = 0.0);
        let gain = |log: f64| (INTENSITY_POWER * log).exp2();
        let sample_gains: Vec<f64> = sample_effects.iter().map(|&x| gain(x)).collect();
        let (mut residuals, mut prior) = (vec![0.0; table.logs.len()], vec![0.0; table.logs.len()]);
        for (row, logs) in table.logs.chunks_exact(table.samples).enumerate() {
            let present = || (0..table.samples).filter(|&s| !logs[s].is_nan());
            let mut offsets: Vec<f64> = present().map(|s| logs[s] - sample_effects[s]).collect();
            let effect = median(&mut offsets);
            let row_gain = gain(effect);
            for s in present() {
                let cell = row * table.samples + s;
                residuals[cell] = logs[s] - sample_effects[s] - effect;
                prior[cell] = table.weight_at(cell) * row_gain * sample_gains[s];
            }
        }
        let (samples, weight) = (table.samples, prior.clone());
        Self {
            samples,
            sample_effects,
            residuals,
            prior,
            weight,
        }
    }

    fn sample_weights(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.samples];
        for row in self.weight.chunks_exact(self.samples) {
            sums.iter_mut().zip(row).for_each(|(sum, w)| *sum += w);
        }
        sums
    }

    /// One minus each value's leverage: the share of its error that shows in its residual.
    fn freedom(&self) -> Vec<f64> {
        let sample_weights = self.sample_weights();
        let mut freedom = Vec::with_capacity(self.weight.len());
        for row in self.weight.chunks_exact(self.samples) {
            let total: f64 = row.iter().sum();
            freedom.extend(
                row.iter()
                    .zip(&sample_weights)
                    .map(|(&w, sum)| match w > 0.0 {
                        true => (1.0 - w / total) * (1.0 - w / sum),
                        false => 0.0,
                    }),
            );
        }
        freedom
    }

    /// w = prior/v · (ν + 1)/(ν + z²/v), with z the standardised residual and v its row's variance.
    fn reweigh(&mut self) {
        let freedom = self.freedom();
        let square = |cell: usize| match freedom[cell] > 1e-9 {
            true => self.prior[cell] * self.residuals[cell].powi(2) / freedom[cell],
            false => 0.0,
        };
        let squares: Vec<f64> = (0..freedom.len()).map(square).collect();
        // Values that the fit passes through, as a median does, say nothing about the scatter.
        let telling = squares.iter().zip(&self.residuals);
        let telling = telling.filter(|(z, r)| **z > 0.0 && r.abs() > 1e-6);
        let common = median(&mut telling.map(|(z, _)| *z).collect::<Vec<_>>()) / MEDIAN_SQUARE;
        if common.is_nan() {
            return;
        }
        for start in (0..squares.len()).step_by(self.samples) {
            let cells = start..start + self.samples;
            let (freedom, squares) = (&freedom[cells.clone()], &squares[cells.clone()]);
            let variance = (PRIOR_FREEDOM * common + dot(freedom, squares))
                / (PRIOR_FREEDOM + freedom.iter().sum::<f64>());
            let weights = self.weight[cells.clone()]
                .iter_mut()
                .zip(&self.prior[cells]);
            for ((weight, prior), square) in weights.zip(squares) {
                *weight = prior * (TAILS + 1.0) / (TAILS * variance + square);
            }
        }
    }

    /// Weighted least squares, with the row effects eliminated.
    fn solve(&mut self) {
        let rows = || self.weight.chunks_exact(self.samples);
        let totals: Vec<f64> = rows().map(|row| row.iter().sum()).collect();
        let mut gradient = vec![0.0; self.samples];
        for ((w, r), total) in rows().zip(self.residuals.chunks(self.samples)).zip(&totals) {
            let mean = dot(w, r) / total;
            for ((sum, w), r) in gradient.iter_mut().zip(w).zip(r) {
                *sum += w * (r - mean);
            }
        }
        let subtract_links = |x: &[f64], out: &mut [f64]| {
            for (w, total) in rows().zip(&totals) {
                let mean = dot(w, x) / total;
                out.iter_mut().zip(w).for_each(|(out, w)| *out -= w * mean);
            }
        };
        let step = laplacian::solve(&self.sample_weights(), subtract_links, gradient, 1e-10);
        for ((w, r), total) in rows()
            .zip(self.residuals.chunks_mut(self.samples))
            .zip(&totals)
        {
            let mean = (dot(w, r) - dot(w, &step)) / total;
            for ((r, &w), step) in r.iter_mut().zip(w).zip(&step) {
                *r = if w > 0.0 { *r - step - mean } else { 0.0 };
            }
        }
        self.sample_effects
            .iter_mut()
            .zip(step)
            .for_each(|(x, step)| *x += step);
    }
}
