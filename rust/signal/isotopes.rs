//! Isotope patterns at unit resolution.

use std::sync::LazyLock;

/// The spacing of isotope peaks: ¹³C minus ¹²C.
pub const ISOTOPE_STEP: f64 = 1.003_354_8;
pub const MOST_ISOTOPES: usize = 32;

/// Atoms of C, H, N, O and S.
pub type Formula = [f64; 5];

const AVERAGINE: Formula = [4.9384, 7.7583, 1.3577, 1.4773, 0.0417];
const AVERAGE_MASS: [f64; 5] = [12.010_736, 1.007_941, 14.006_743, 15.999_405, 32.066_085];
const ABUNDANCES: [&[f64]; 5] = [
    &[0.9893, 0.0107],
    &[0.999_885, 0.000_115],
    &[0.996_32, 0.003_68],
    &[0.997_57, 0.000_38, 0.002_05],
    &[0.9493, 0.0076, 0.0429, 0.0, 0.0002],
];

/// Per element, the series of x·P'(x)/P(x), where P has the abundances as coefficients. A
/// molecule's P is the product of its atoms', so these series simply add up.
static LOG_DERIVATIVES: LazyLock<[[f64; MOST_ISOTOPES]; 5]> = LazyLock::new(|| {
    ABUNDANCES.map(|abundances| {
        let p = |k: usize| abundances.get(k).unwrap_or(&0.0) / abundances[0];
        let mut series = [0.0; MOST_ISOTOPES];
        for k in 1..MOST_ISOTOPES {
            series[k] = k as f64 * p(k) - (1..k).map(|j| series[j] * p(k - j)).sum::<f64>();
        }
        series
    })
});

/// The formula of an average peptide of this mass: whole atoms, with hydrogen filling the rest.
pub fn averagine(mass: f64) -> Formula {
    let weigh = |formula: Formula| {
        formula
            .iter()
            .zip(AVERAGE_MASS)
            .map(|(n, m)| n * m)
            .sum::<f64>()
    };
    let mut formula = AVERAGINE.map(|atoms| (atoms * mass / weigh(AVERAGINE)).round());
    formula[1] = 0.0;
    formula[1] = ((mass - weigh(formula)) / AVERAGE_MASS[1]).round().max(0.0);
    formula
}

/// Appends the first `count` isotope abundances, scaled to sum 1.
pub fn append_pattern(formula: Formula, count: usize, out: &mut Vec<f64>) {
    let start = out.len();
    let series = |j: usize| {
        formula
            .iter()
            .zip(&*LOG_DERIVATIVES)
            .map(|(n, s)| n * s[j])
            .sum::<f64>()
    };
    for k in 0..count {
        let convolved: f64 = (1..=k).map(|j| series(j) * out[start + k - j]).sum();
        out.push(if k == 0 {
            1.0
        } else {
            (convolved / k as f64).max(0.0)
        });
    }
    let total: f64 = out[start..].iter().sum();
    out[start..]
        .iter_mut()
        .for_each(|abundance| *abundance /= total);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equals_convolving_atom_by_atom() {
        let formula = [50.0, 80.0, 14.0, 15.0, 2.0];
        let mut expected = vec![1.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        for (atoms, abundances) in formula.iter().zip(ABUNDANCES) {
            for _ in 0..*atoms as usize {
                let term = |k: usize| {
                    (0..=k)
                        .zip(abundances)
                        .map(|(j, a)| a * expected[k - j])
                        .sum()
                };
                expected = (0..6).map(term).collect();
            }
        }
        let mut pattern = Vec::new();
        append_pattern(formula, 6, &mut pattern);
        let total: f64 = expected.iter().sum();
        assert!(
            pattern
                .iter()
                .zip(&expected)
                .all(|(a, b)| (a - b / total).abs() < 1e-12)
        );
    }
}
