//! One weighted linear model, fitted to each row of a matrix with its own missing values.
//!
//! The factor with most levels, such as the patient, is absorbed: values and terms are centred
//! within its levels, which keeps it out of the equations. Terms that a row cannot tell apart are
//! passed over, and a contrast that needs them has no estimate.

use rayon::prelude::*;

use super::laplacian::dot;
use crate::interrupt::Stop;

/// Of a pivot beside its term's size, or of a contrast's part that the data say nothing about.
const ZERO: f64 = 1e-9;

pub struct Model<'a> {
    /// For each cell, its terms that are not zero.
    terms: Vec<Vec<(usize, f64)>>,
    size: usize,
    absorbed: Option<&'a [usize]>,
    levels: usize,
    contrasts: &'a [f64],
    /// Residuals, and the variance of a contrast, are added up by the class of their cells.
    class: &'a [usize],
    classes: usize,
}

impl<'a> Model<'a> {
    /// `design` is cells by `size` terms, and `contrasts` has rows of that size.
    pub fn new(
        design: &[f64],
        size: usize,
        absorbed: Option<&'a [usize]>,
        contrasts: &'a [f64],
        class: &'a [usize],
    ) -> Self {
        let count = |of: &[usize]| of.iter().max().map_or(0, |last| last + 1);
        Self {
            terms: design.chunks(size).map(|x| nonzero(x).collect()).collect(),
            size,
            absorbed,
            levels: absorbed.map_or(0, count),
            contrasts,
            class,
            classes: count(class),
        }
    }

    /// Per row: by class the squared residuals, then Σ(1 − leverage); then for each contrast its
    /// estimate and, by class, its variance in units of that of a cell with weight 1.
    pub fn width(&self) -> usize {
        2 * self.classes + self.contrasts.len() / self.size * (1 + self.classes)
    }

    /// `weights` has a row for each of `values`, or one for all.
    pub fn fit(&self, values: &[f64], weights: &[f64]) -> Vec<f64> {
        let cells = self.class.len();
        let mut fits = vec![0.0; values.len() / cells * self.width()];
        let stop = Stop::current();
        fits.par_chunks_mut(self.width())
            .zip(values.par_chunks(cells))
            .enumerate()
            .for_each_init(Row::default, |row, (at, (fit, values))| {
                stop.check();
                row.load(self, values, &weights[at * cells % weights.len()..]);
                row.invert(self);
                row.report(self, fit);
            });
        fits
    }
}

fn nonzero(values: &[f64]) -> impl Iterator<Item = (usize, f64)> + '_ {
    values
        .iter()
        .copied()
        .enumerate()
        .filter(|(_, x)| *x != 0.0)
}

fn add(sum: &mut [f64], factor: f64, values: &[f64]) {
    sum.iter_mut()
        .zip(values)
        .for_each(|(s, x)| *s += factor * x);
}

fn zeroed(buffer: &mut Vec<f64>, length: usize) {
    buffer.clear();
    buffer.resize(length, 0.0);
}

#[derive(Default)]
struct Row {
    /// The cell, weight and value of each measurement.
    seen: Vec<(usize, f64, f64)>,
    /// By absorbed level: its weight, and its mean of each term.
    totals: Vec<f64>,
    means: Vec<f64>,
    /// The normal equations, until they are swept.
    matrix: Vec<f64>,
    diagonal: Vec<f64>,
    swept: Vec<bool>,
}

impl Row {
    fn load(&mut self, model: &Model, values: &[f64], weights: &[f64]) {
        let size = model.size;
        let present = (0..values.len()).filter(|&cell| !values[cell].is_nan());
        self.seen.clear();
        self.seen
            .extend(present.map(|c| (c, weights[c], values[c])));
        zeroed(&mut self.matrix, size * size);
        zeroed(&mut self.totals, model.levels);
        zeroed(&mut self.means, model.levels * size);
        for &(cell, weight, _) in &self.seen {
            for &(i, x) in &model.terms[cell] {
                for &(j, y) in &model.terms[cell] {
                    self.matrix[i * size + j] += weight * x * y;
                }
            }
        }
        self.diagonal.clear();
        self.diagonal.extend(self.matrix.iter().step_by(size + 1));
        let Some(level) = model.absorbed else { return };
        let mut sums = vec![0.0; model.levels];
        for &(cell, weight, value) in &self.seen {
            self.totals[level[cell]] += weight;
            sums[level[cell]] += weight * value;
            for &(i, x) in &model.terms[cell] {
                self.means[level[cell] * size + i] += weight * x;
            }
        }
        for (cell, _, value) in &mut self.seen {
            *value -= sums[level[*cell]] / self.totals[level[*cell]];
        }
        let levels = self.means.chunks_mut(size).zip(&self.totals);
        for (means, &total) in levels.filter(|(_, total)| **total > 0.0) {
            means.iter_mut().for_each(|mean| *mean /= total);
            for (i, mean) in nonzero(means) {
                add(&mut self.matrix[i * size..][..size], -total * mean, means);
            }
        }
    }

    /// Gauss-Jordan sweeps. Among the swept terms the matrix is then the inverse, and the column
    /// of another term holds its regression on them.
    fn invert(&mut self, model: &Model) {
        let size = model.size;
        self.swept.clear();
        let mut pivots = vec![0.0; size];
        for k in 0..size {
            let pivot = self.matrix[k * size + k];
            self.swept.push(pivot > ZERO * self.diagonal[k]);
            if !self.swept[k] {
                continue;
            }
            self.matrix[k * size + k] = 1.0;
            let own = &mut self.matrix[k * size..][..size];
            own.iter_mut().for_each(|x| *x /= pivot);
            pivots.copy_from_slice(own);
            for (i, row) in self.matrix.chunks_mut(size).enumerate() {
                if i != k && row[k] != 0.0 {
                    let factor = std::mem::take(&mut row[k]);
                    add(row, -factor, &pivots);
                }
            }
        }
    }

    /// G·v, with G the generalised inverse, and whether the row can estimate v.
    fn solve(&self, vector: &[f64], solved: &mut [f64]) -> bool {
        let size = vector.len();
        solved.fill(0.0);
        for (i, x) in nonzero(vector).filter(|(i, _)| self.swept[*i]) {
            add(solved, x, &self.matrix[i * size..][..size]);
        }
        let mut estimable = true;
        for j in (0..size).filter(|&j| !self.swept[j]) {
            estimable &= (std::mem::take(&mut solved[j]) - vector[j]).abs() < ZERO.sqrt();
        }
        estimable
    }

    /// x̃·v for each measurement, where x̃ is its terms less their means in its absorbed level.
    fn project<'a>(&'a self, model: &'a Model, vector: &'a [f64]) -> impl Iterator<Item = f64> {
        let means = self.means.chunks(model.size);
        let centres: Vec<f64> = means.map(|means| dot(means, vector)).collect();
        self.seen.iter().map(move |&(cell, ..)| {
            let own: f64 = model.terms[cell].iter().map(|&(i, x)| x * vector[i]).sum();
            own - model.absorbed.map_or(0.0, |level| centres[level[cell]])
        })
    }

    /// w·(x̃ᵀGx̃ + 1/total of its level) for each measurement.
    fn leverages<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = f64> {
        let size = model.size;
        let mut solved = vec![0.0; self.means.len()];
        let mut of_level = Vec::with_capacity(model.levels);
        for (means, solved) in self.means.chunks(size).zip(solved.chunks_mut(size)) {
            self.solve(means, solved);
            of_level.push(dot(means, solved));
        }
        self.seen.iter().map(move |&(cell, weight, _)| {
            let terms = || model.terms[cell].iter().filter(|(i, _)| self.swept[*i]);
            let paired = |&(i, x): &(usize, f64)| -> f64 {
                terms()
                    .map(|(j, y)| x * y * self.matrix[i * size + j])
                    .sum()
            };
            let shared = model.absorbed.map_or(0.0, |level| {
                let level = level[cell];
                let mixed: f64 = terms().map(|(i, x)| x * solved[level * size + i]).sum();
                of_level[level] - 2.0 * mixed + 1.0 / self.totals[level]
            });
            weight * (terms().map(paired).sum::<f64>() + shared)
        })
    }

    fn report(&self, model: &Model, fit: &mut [f64]) {
        let (mut right, mut solved) = (vec![0.0; model.size], vec![0.0; model.size]);
        for &(cell, weight, value) in &self.seen {
            for &(i, x) in &model.terms[cell] {
                right[i] += weight * x * value;
            }
        }
        self.solve(&right, &mut solved);
        let (sums, contrasts) = fit.split_at_mut(2 * model.classes);
        let fitted = self.project(model, &solved).zip(self.leverages(model));
        for (&(cell, weight, value), (fitted, leverage)) in self.seen.iter().zip(fitted) {
            sums[model.class[cell]] += weight * (value - fitted).powi(2);
            sums[model.classes + model.class[cell]] += 1.0 - leverage;
        }
        let answers = contrasts.chunks_mut(1 + model.classes);
        for (contrast, answer) in model.contrasts.chunks(model.size).zip(answers) {
            if !self.solve(contrast, &mut solved) {
                answer.fill(f64::NAN);
                continue;
            }
            answer[0] = dot(&solved, &right);
            for (&(cell, weight, _), share) in self.seen.iter().zip(self.project(model, &solved)) {
                answer[1 + model.class[cell]] += weight * share * share;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn absorbing_a_factor_equals_its_dummies(
            values in prop::collection::vec(prop::option::weighted(0.8, -3.0..3.0f64), 12),
            weights in prop::collection::vec(0.2..3.0f64, 12),
            ages in prop::collection::vec(-1.0..1.0f64, 12),
        ) {
            let values: Vec<f64> = values.iter().map(|x| x.unwrap_or(f64::NAN)).collect();
            let block: Vec<usize> = (0..12).map(|cell| cell / 4).collect();
            let class: Vec<usize> = (0..12).map(|cell| cell % 2).collect();
            let is = |yes: bool| f64::from(u8::from(yes));
            let design = |size: usize| -> Vec<f64> {
                let terms = |c: usize| {
                    let blocks = [0, 1, 2].map(|level| is(block[c] == level));
                    [[is(class[c] == 0), is(class[c] == 1), ages[c]], blocks].concat()
                };
                (0..12).flat_map(|cell| terms(cell).into_iter().take(size)).collect()
            };
            let contrast = [1.0, -1.0, 0.0, 0.0, 0.0, 0.0];
            let short = Model::new(&design(3), 3, Some(&block), &contrast[..3], &class);
            let long = Model::new(&design(6), 6, None, &contrast, &class);
            for (a, b) in short.fit(&values, &weights).iter().zip(long.fit(&values, &weights)) {
                prop_assert!(a.is_nan() && b.is_nan() || (a - b).abs() < 1e-5 * (1.0 + b.abs()));
            }
        }
    }
}
