//! The p-norm that stands in for a sum over configurations.

/// Adds weights as (Σwʳ)^(1/r), given and returned as logarithms.
#[derive(Clone, Copy)]
pub struct Norm {
    /// Infinite for the maximum.
    pub r: f64,
}

impl Norm {
    pub const SUM: Norm = Norm { r: 1.0 };

    /// An `r` of 0 or less stands for the maximum.
    pub fn new(r: f64) -> Self {
        let r = if r > 0.0 { r } else { f64::INFINITY };
        Norm { r }
    }

    pub fn add(self, a: f64, b: f64) -> f64 {
        let (low, high) = if a < b { (a, b) } else { (b, a) };
        let gap = self.r * (low - high);
        // Also false for the NaN that equal weights give under the maximum.
        if gap > -40.0 {
            high + gap.exp().ln_1p() / self.r
        } else {
            high
        }
    }

    pub fn total(self, weights: impl Iterator<Item = f64>) -> f64 {
        weights.fold(f64::NEG_INFINITY, |sum, weight| self.add(sum, weight))
    }

    /// What a log weight gains by occurring `times` times.
    pub fn repeated(self, times: f64) -> f64 {
        times.ln() / self.r
    }
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// max − min.
pub fn spread(values: impl Iterator<Item = f64>) -> f64 {
    let (low, high) = values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
        (low.min(value), high.max(value))
    });
    high - low
}
