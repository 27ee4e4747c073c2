//! Tukey's median polish, with the steps and the stopping rule of R's `medpolish`.

use super::medians::{median, weighted_median};
use super::table::Table;

const ROUNDS: usize = 10;
const SETTLED: f64 = 0.01;

/// Fits y = overall + row + sample, and gives overall + sample. Weights rank a sample's rows.
pub fn profile(table: &Table) -> Vec<f64> {
    let samples = table.samples;
    let mut residuals = table.logs.clone();
    let (mut row_effects, mut sample_effects) = (vec![0.0; table.rows()], vec![0.0; samples]);
    let (mut values, mut pairs) = (Vec::new(), Vec::new());
    let mut last_sum = 0.0;
    for _ in 0..ROUNDS {
        for (row, effect) in residuals.chunks_exact_mut(samples).zip(&mut row_effects) {
            let middle = present_median(row.iter(), &mut values);
            row.iter_mut().for_each(|residual| *residual -= middle);
            *effect += middle;
        }
        for (s, effect) in sample_effects.iter_mut().enumerate() {
            let column = residuals[s..].iter().step_by(samples);
            let middle = match &table.weight {
                None => present_median(column, &mut values),
                Some(weight) => {
                    let weighted = column.zip(weight[s..].iter().step_by(samples));
                    pairs.clear();
                    pairs.extend(weighted.map(|(&r, &w)| (r, w)).filter(|p| !p.0.is_nan()));
                    weighted_median(&mut pairs)
                }
            };
            residuals[s..]
                .iter_mut()
                .step_by(samples)
                .for_each(|r| *r -= middle);
            *effect += middle;
        }
        let sum: f64 = residuals.iter().map(|r| r.abs().max(0.0)).sum();
        if sum == 0.0 || (sum - last_sum).abs() < SETTLED * sum {
            break;
        }
        last_sum = sum;
    }
    // R moves the effects' medians to the overall term in every round; once comes to the same.
    let overall = present_median(row_effects.iter(), &mut values);
    sample_effects
        .iter()
        .map(|effect| overall + effect)
        .collect()
}

fn present_median<'a>(values: impl Iterator<Item = &'a f64>, scratch: &mut Vec<f64>) -> f64 {
    scratch.clear();
    scratch.extend(values.filter(|value| !value.is_nan()));
    median(scratch)
}
