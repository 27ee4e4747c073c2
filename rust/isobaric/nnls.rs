//! Non-negative least squares for many right-hand sides of one small matrix.

use rayon::prelude::*;

#[derive(Debug, thiserror::Error)]
#[error("the matrix is singular")]
pub struct Singular;

/// For each row b of `observed`, the x >= 0 that minimises |Mx - b|. `matrix` is M, row by row,
/// with `n` columns.
pub fn solve_rows(matrix: &[f64], n: usize, observed: &[f64]) -> Result<Vec<f64>, Singular> {
    let m = matrix.len() / n;
    let column = |j: usize| matrix.iter().skip(j).step_by(n);
    let gram: Vec<f64> = (0..n * n)
        .map(|cell| {
            column(cell / n)
                .zip(column(cell % n))
                .map(|(a, b)| a * b)
                .sum()
        })
        .collect();
    let all: Vec<usize> = (0..n).collect();
    let mut full = Cholesky::default();
    full.factorise(&gram, n, &all)?;

    let mut solutions = vec![0.0; observed.len() / m * n];
    solutions
        .par_chunks_mut(n)
        .zip(observed.par_chunks(m))
        .with_min_len(64)
        .try_for_each_init(
            || ActiveSet::new(&gram, n),
            |solver, (x, b)| {
                for (j, target) in solver.target.iter_mut().enumerate() {
                    *target = column(j).zip(b).map(|(a, b)| a * b).sum();
                }
                full.solve(&all, &solver.target, x);
                solver.constrain(x)
            },
        )?;
    Ok(solutions)
}

/// L with L Lᵀ = the Gram matrix MᵀM, restricted to some of its variables.
#[derive(Default)]
struct Cholesky {
    lower: Vec<f64>,
}

impl Cholesky {
    fn factorise(&mut self, gram: &[f64], n: usize, free: &[usize]) -> Result<(), Singular> {
        let k = free.len();
        self.lower.resize(k * k, 0.0);
        let l = &mut self.lower;
        for i in 0..k {
            for j in 0..=i {
                let entry = gram[free[i] * n + free[j]];
                let rest = entry - (0..j).map(|p| l[i * k + p] * l[j * k + p]).sum::<f64>();
                l[i * k + j] = match i == j {
                    false => rest / l[j * k + j],
                    true if rest > 1e-13 * entry => rest.sqrt(),
                    true => return Err(Singular),
                };
            }
        }
        Ok(())
    }

    /// Solves for the free variables, and sets the others to zero.
    fn solve(&self, free: &[usize], target: &[f64], x: &mut [f64]) {
        let (k, l) = (free.len(), &self.lower);
        x.fill(0.0);
        for i in 0..k {
            let known: f64 = (0..i).map(|p| l[i * k + p] * x[free[p]]).sum();
            x[free[i]] = (target[free[i]] - known) / l[i * k + i];
        }
        for i in (0..k).rev() {
            let known: f64 = (i + 1..k).map(|p| l[p * k + i] * x[free[p]]).sum();
            x[free[i]] = (x[free[i]] - known) / l[i * k + i];
        }
    }
}

/// The active-set method of Lawson and Hanson, on the normal equations MᵀM x = Mᵀb.
struct ActiveSet<'a> {
    gram: &'a [f64],
    target: Vec<f64>,
    free: Vec<usize>,
    trial: Vec<f64>,
    factor: Cholesky,
}

impl<'a> ActiveSet<'a> {
    fn new(gram: &'a [f64], n: usize) -> Self {
        Self {
            gram,
            target: vec![0.0; n],
            free: Vec::with_capacity(n),
            trial: vec![0.0; n],
            factor: Cholesky::default(),
        }
    }

    /// Turns the unconstrained solution `x` into the non-negative one.
    fn constrain(&mut self, x: &mut [f64]) -> Result<(), Singular> {
        let n = x.len();
        // Below this, a value or a gradient is rounding error.
        let noise = 1e-12
            * self
                .target
                .iter()
                .fold(0.0_f64, |most, t| most.max(t.abs()));
        if x.iter().all(|&value| value > noise) {
            return Ok(());
        }
        // Clipping gives a feasible start that is nearly always close to the answer.
        self.free.clear();
        self.free.extend((0..n).filter(|&j| x[j] > noise));
        x.iter_mut()
            .filter(|value| **value <= noise)
            .for_each(|value| *value = 0.0);
        // The method ends by itself; the bound only guards against cycling on rounding errors.
        for _ in 0..10 * n {
            self.descend(x)?;
            let gradient = |j: usize| {
                let row = &self.gram[j * n..][..n];
                self.target[j] - row.iter().zip(&*x).map(|(g, x)| g * x).sum::<f64>()
            };
            let held = (0..n).filter(|&j| x[j] == 0.0).map(|j| (gradient(j), j));
            match held.max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((steepest, j)) if steepest > noise => self.free.push(j),
                _ => break,
            }
        }
        Ok(())
    }

    /// Moves `x` to the optimum over the free variables, holding at zero those that reach it.
    fn descend(&mut self, x: &mut [f64]) -> Result<(), Singular> {
        loop {
            self.factor.factorise(self.gram, x.len(), &self.free)?;
            self.factor.solve(&self.free, &self.target, &mut self.trial);
            let trial = &self.trial;
            let blocking = self.free.iter().filter(|&&j| trial[j] < 0.0);
            let steps = blocking.map(|&j| (x[j] / (x[j] - trial[j]), j));
            let Some((step, first)) = steps.min_by(|a, b| a.0.total_cmp(&b.0)) else {
                x.copy_from_slice(trial);
                self.free.retain(|&j| x[j] > 0.0);
                return Ok(());
            };
            for &j in &self.free {
                x[j] = (x[j] + step * (trial[j] - x[j])).max(0.0);
            }
            x[first] = 0.0;
            self.free.retain(|&j| j != first);
        }
    }
}
