//! Levenberg-Marquardt for a few parameters, with the trust region of Moré (1978), as in MINPACK.
//!
//! The elution model score is taken after a fixed number of evaluations, long before the fit
//! converges. The constants that steer the path are therefore part of that score's definition.

use std::array::from_fn;

/// The square root of the machine's precision.
const TOLERANCE: f64 = 1.490_116_119_384_765_6e-8;

pub trait Problem<const N: usize> {
    /// Model minus observation at each point.
    fn residuals(&self, parameters: [f64; N]) -> impl Iterator<Item = f64> {
        self.linearised(parameters).map(|(residual, _)| residual)
    }

    /// Each residual with its derivatives by the parameters.
    fn linearised(&self, parameters: [f64; N]) -> impl Iterator<Item = (f64, [f64; N])>;
}

/// The parameters with the least sum of squares that so many evaluations of the residuals reach.
pub fn minimise<const N: usize>(
    problem: &impl Problem<N>,
    mut x: [f64; N],
    evaluations: usize,
) -> [f64; N] {
    let misfit_at = |x| problem.residuals(x).map(|r| r * r).sum::<f64>().sqrt();
    let (mut misfit, mut used) = (misfit_at(x), 1);
    let (mut scale, mut radius, mut damping, mut moved) = ([0.0; N], 0.0, 0.0, false);
    loop {
        let mut system = Triangle([[0.0; N]; N], [0.0; N]);
        for (residual, slopes) in problem.linearised(x) {
            system.add_row(slopes, residual);
        }
        for (j, scale) in scale.iter_mut().enumerate() {
            let column = norm(system.0.map(|row| row[j]));
            *scale = if !moved && column == 0.0 {
                1.0
            } else {
                column.max(*scale)
            };
        }
        let length = |v: [f64; N]| norm::<N>(from_fn(|j| scale[j] * v[j]));
        if !moved {
            radius = 100.0 * if length(x) > 0.0 { length(x) } else { 1.0 };
        }
        if !norm(system.gradient()).is_normal() {
            return x;
        }
        loop {
            let step = system.step_within(radius, scale, &mut damping);
            if !moved {
                radius = radius.min(length(step));
            }
            let trial = from_fn(|j| x[j] - step[j]);
            let new_misfit = misfit_at(trial);
            used += 1;

            // Reductions of the sum of squares, as shares of it.
            let actual = if new_misfit < 10.0 * misfit {
                1.0 - (new_misfit / misfit).powi(2)
            } else {
                -1.0
            };
            let linear = (norm(system.0.map(|row| dot(row, step))) / misfit).powi(2);
            let damped = damping * (length(step) / misfit).powi(2);
            let predicted = linear + 2.0 * damped;
            let gain = if predicted > 0.0 {
                actual / predicted
            } else {
                0.0
            };
            if gain <= 0.25 {
                let shrink = if new_misfit >= 10.0 * misfit {
                    0.1
                } else {
                    ((linear + damped) / (2.0 * (linear + damped) - actual.min(0.0))).max(0.1)
                };
                radius = shrink * radius.min(10.0 * length(step));
                damping /= shrink;
            } else if damping == 0.0 || gain >= 0.75 {
                radius = 2.0 * length(step);
                damping /= 2.0;
            }
            let accepted = gain >= 1e-4;
            if accepted {
                (x, misfit, moved) = (trial, new_misfit, true);
            }
            let settled = actual.abs() <= TOLERANCE && predicted <= TOLERANCE && gain <= 2.0;
            if settled || radius <= TOLERANCE * length(x) || used >= evaluations {
                return x;
            }
            if accepted {
                break;
            }
        }
    }
}

/// R and Qᵀr of the linearised problem J p = r, with J = QR.
#[derive(Clone, Copy)]
struct Triangle<const N: usize>([[f64; N]; N], [f64; N]);

impl<const N: usize> Triangle<N> {
    /// Takes in one more equation by Givens rotations.
    fn add_row(&mut self, mut row: [f64; N], mut value: f64) {
        for j in 0..N {
            let length = norm([self.0[j][j], row[j]]);
            if row[j] == 0.0 || length == 0.0 {
                continue;
            }
            let (cos, sin) = (self.0[j][j] / length, row[j] / length);
            let rotate = |a: &mut f64, b: &mut f64| {
                (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
            };
            for (a, b) in self.0[j][j..].iter_mut().zip(&mut row[j..]) {
                rotate(a, b);
            }
            rotate(&mut self.1[j], &mut value);
        }
    }

    /// Jᵀr.
    fn gradient(&self) -> [f64; N] {
        from_fn(|j| dot(self.0.map(|row| row[j]), self.1))
    }

    /// Whether the data say anything about a parameter, beyond rounding.
    fn determines(&self, j: usize) -> bool {
        let largest = (0..N).map(|i| self.0[i][i]).fold(0.0, f64::max);
        self.0[j][j] > N as f64 * f64::EPSILON * largest
    }

    /// The least-squares step, which leaves undetermined parameters alone.
    fn solve(&self) -> [f64; N] {
        let mut step = [0.0; N];
        for j in (0..N).rev().filter(|&j| self.determines(j)) {
            step[j] = (self.1[j] - dot(self.0[j], step)) / self.0[j][j];
        }
        step
    }

    /// The step with (JᵀJ + λD²) p = Jᵀr whose length |Dp| is within a tenth of `radius`, or
    /// shorter with λ = 0. D is `scale`, and λ is `damping`, which is found by Newton's method.
    fn step_within(&self, radius: f64, scale: [f64; N], damping: &mut f64) -> [f64; N] {
        let length = |step: [f64; N]| norm::<N>(from_fn(|j| scale[j] * step[j]));
        let correction = |system: &Self, step: [f64; N]| {
            let (length, mut solved) = (length(step), [0.0; N]);
            for j in 0..N {
                let known = dot(system.0.map(|row| row[j]), solved);
                solved[j] = (scale[j].powi(2) * step[j] / length - known) / system.0[j][j];
            }
            (length - radius) / radius / dot(solved, solved)
        };
        let mut step = self.solve();
        let mut excess = length(step) - radius;
        if excess <= 0.1 * radius {
            *damping = 0.0;
            return step;
        }
        let full_rank = (0..N).all(|j| self.determines(j));
        let mut low = if full_rank {
            correction(self, step)
        } else {
            0.0
        };
        let gradient = self.gradient();
        let steepness = norm::<N>(from_fn(|j| gradient[j] / scale[j]));
        let mut high = steepness / radius;
        *damping = damping.max(low).min(high);
        if *damping == 0.0 {
            *damping = steepness / length(step);
        }
        for round in 1..=10 {
            if *damping == 0.0 {
                *damping = f64::MIN_POSITIVE.max(0.001 * high);
            }
            let mut damped = *self;
            for (j, scale) in scale.iter().enumerate() {
                let mut row = [0.0; N];
                row[j] = damping.sqrt() * scale;
                damped.add_row(row, 0.0);
            }
            step = damped.solve();
            let before = std::mem::replace(&mut excess, length(step) - radius);
            let receding = low == 0.0 && excess <= before && before < 0.0;
            if excess.abs() <= 0.1 * radius || receding || round == 10 {
                break;
            }
            if excess > 0.0 {
                low = low.max(*damping);
            } else {
                high = high.min(*damping);
            }
            *damping = low.max(*damping + correction(&damped, step));
        }
        step
    }
}

fn dot<const N: usize>(a: [f64; N], b: [f64; N]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm<const N: usize>(v: [f64; N]) -> f64 {
    dot(v, v).sqrt()
}
