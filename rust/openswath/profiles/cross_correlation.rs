//! Cross-correlation of elution profiles that share a grid.

const LANES: usize = 8;

#[derive(Clone, Copy)]
pub struct Correlation {
    /// The maximum over d of X(d) = Σᵢ aᵢ·bᵢ₊d / n, for standardised a and b.
    pub shape: f64,
    /// |d| at the first maximum, counting up from -n.
    pub lag: f64,
}

/// Profiles with mean 0 and standard deviation 1.
#[derive(Default)]
pub struct Standardised {
    /// Each profile is preceded and followed by zeros, so that no lag needs a range check.
    padded: Vec<f64>,
    constant: Vec<bool>,
    points: usize,
}

impl Standardised {
    /// Starts anew with profiles of this many points.
    pub fn reset(&mut self, points: usize) {
        self.points = points;
        self.constant.clear();
        self.padded.clear();
        self.padded.resize(LANES, 0.0);
    }

    pub fn push(&mut self, profile: &[f32]) {
        let (values, n) = (profile.iter().map(|&y| f64::from(y)), self.points as f64);
        let mean = values.clone().sum::<f64>() / n;
        let deviation = (values.clone().map(|y| (y - mean).powi(2)).sum::<f64>() / n).sqrt();
        self.constant.push(profile.iter().all(|&y| y == profile[0]));
        self.padded.extend(values.map(|y| (y - mean) / deviation));
        self.padded.extend([0.0; LANES]);
    }

    /// A constant profile has shape 0 and lag n, even against itself.
    pub fn correlate(&self, a: usize, b: usize) -> Correlation {
        let n = self.points;
        if self.constant[a] || self.constant[b] {
            return Correlation {
                shape: 0.0,
                lag: n as f64,
            };
        }
        if a == b {
            return Correlation {
                shape: 1.0,
                lag: 0.0,
            };
        }
        let first = &self.padded[LANES + a * (n + LANES)..][..n];
        let second = &self.padded[b * (n + LANES)..][..n + 2 * LANES];
        // Lags are counted as k = d + n, and taken `LANES` at a time.
        let (mut best, mut best_k) = (0.0, 0);
        for k in (1..2 * n).step_by(LANES) {
            let overlap = n.saturating_sub(k + LANES - 1)..n.min(2 * n - k);
            let shifted = second[overlap.start + k + LANES - n..].windows(LANES);
            let mut sums = [0.0; LANES];
            for (a, window) in first[overlap].iter().zip(shifted) {
                for (sum, b) in sums.iter_mut().zip(window) {
                    *sum += a * b;
                }
            }
            for (lane, &sum) in sums.iter().enumerate() {
                if sum > best {
                    (best, best_k) = (sum, k + lane);
                }
            }
        }
        Correlation {
            shape: best / n as f64,
            lag: best_k.abs_diff(n) as f64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn equals_the_definition(points in prop::collection::vec((0.0..9.0_f32, 0.0..9.0_f32), 3..40)) {
            let n = points.len();
            let (a, b): (Vec<f32>, Vec<f32>) = points.into_iter().unzip();
            let mut profiles = Standardised::default();
            profiles.reset(n);
            profiles.push(&a);
            profiles.push(&b);
            let (a, b) = (&profiles.padded[LANES..][..n], &profiles.padded[2 * LANES + n..][..n]);
            let x = |k: usize| -> f64 {
                (0..n).filter_map(|i| Some(a[i] * b.get((i + k).checked_sub(n)?)?)).sum()
            };
            let best = (0..=2 * n).reduce(|best, k| if x(k) > x(best) { k } else { best }).unwrap();
            let found = profiles.correlate(0, 1);
            prop_assert_eq!((found.shape, found.lag), (x(best) / n as f64, best.abs_diff(n) as f64));
        }
    }
}
