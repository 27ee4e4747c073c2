//! Mutual information between profiles, each distinct intensity being a category.

use std::ops::Range;
use std::sync::LazyLock;

/// The entropy of n values, of which c are equal, is log₂ n - Σ c·log₂ c / n. So only repeated
/// values matter, and these are mostly just the zeros, which are counted as bits.
#[derive(Default)]
pub struct Categories {
    points: usize,
    profiles: Vec<Repeats>,
    /// Per profile, a bit for each point that is zero.
    zeros: Vec<u64>,
    /// Per profile and point, the bits of its value.
    values: Vec<u32>,
    keys: Vec<u64>,
}

struct Repeats {
    /// Σ c·log₂ c.
    redundancy: f64,
    only_zeros: bool,
}

impl Categories {
    pub fn reset(&mut self, points: usize) {
        self.points = points;
        self.profiles.clear();
        self.zeros.clear();
        self.values.clear();
    }

    pub fn push(&mut self, profile: &[f32]) {
        // Adding zero turns -0 into +0.
        let values = profile[..self.points].iter().map(|y| (y + 0.0).to_bits());
        self.values.extend(values);
        let values = &self.values[self.profiles.len() * self.points..];
        let mask = |chunk: &[u32]| {
            chunk
                .iter()
                .fold(0, |bits, &y| bits << 1 | u64::from(y == 0))
        };
        self.zeros.extend(values.chunks(64).map(mask));
        self.keys.clear();
        self.keys.extend(values.iter().map(|&y| u64::from(y)));
        self.keys.retain(|&y| y != 0);
        let of_others = redundancy(&mut self.keys);
        self.profiles.push(Repeats {
            redundancy: c_log_c(self.points - self.keys.len()) + of_others,
            only_zeros: of_others == 0.0,
        });
    }

    /// H(a) + H(b) - H(a, b), in bits.
    #[inline]
    pub fn mutual_information(&mut self, a: usize, b: usize) -> f64 {
        let n = self.points;
        let joint = if self.profiles[a].only_zeros && self.profiles[b].only_zeros {
            let [a, b] = [a, b].map(|profile| &self.zeros[row(profile, n.div_ceil(64))]);
            c_log_c(
                a.iter()
                    .zip(b)
                    .map(|(a, b)| (a & b).count_ones() as usize)
                    .sum(),
            )
        } else {
            self.joint_redundancy(a, b)
        };
        let [of_a, of_b] = [a, b].map(|profile| self.profiles[profile].redundancy);
        (c_log_c(n) + joint - of_a - of_b) / n.max(1) as f64
    }

    fn joint_redundancy(&mut self, a: usize, b: usize) -> f64 {
        let [a, b] = [a, b].map(|profile| &self.values[row(profile, self.points)]);
        let pair = |(&a, &b): (&u32, &u32)| u64::from(a) << 32 | u64::from(b);
        self.keys.clear();
        self.keys.extend(a.iter().zip(b).map(pair));
        redundancy(&mut self.keys)
    }
}

fn row(number: usize, width: usize) -> Range<usize> {
    number * width..(number + 1) * width
}

/// Σ c·log₂ c over the counts of equal keys.
fn redundancy(keys: &mut [u64]) -> f64 {
    keys.sort_unstable();
    keys.chunk_by(|a, b| a == b)
        .map(|run| c_log_c(run.len()))
        .sum()
}

#[inline]
fn c_log_c(count: usize) -> f64 {
    fn exact(c: usize) -> f64 {
        c as f64 * (c.max(1) as f64).log2()
    }
    static SMALL: LazyLock<[f64; 64]> = LazyLock::new(|| std::array::from_fn(exact));
    SMALL.get(count).copied().unwrap_or_else(|| exact(count))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn equals_the_definition(
            draws in prop::collection::vec((any::<i32>(), any::<i32>()), 1..150),
            levels in prop::sample::select(vec![3, 50, 1 << 24]),
        ) {
            // Half of the values are zero. With many levels, no other is repeated.
            let value = |draw: i32| (draw % levels).max(0) as f32;
            let (a, b): (Vec<f32>, Vec<f32>) = draws.iter().map(|d| (value(d.0), value(d.1))).unzip();
            let n = a.len();
            let share = |same: &dyn Fn(usize) -> bool| (0..n).filter(|&j| same(j)).count() as f64 / n as f64;
            let pointwise = |i: usize| {
                let joint = share(&|j| a[j] == a[i] && b[j] == b[i]);
                (joint / share(&|j| a[j] == a[i]) / share(&|j| b[j] == b[i])).log2()
            };
            let expected = (0..n).map(pointwise).sum::<f64>() / n as f64;
            let mut categories = Categories::default();
            categories.reset(n);
            categories.push(&a);
            categories.push(&b);
            prop_assert!((categories.mutual_information(0, 1) - expected).abs() < 1e-12);
        }
    }
}
