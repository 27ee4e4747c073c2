//! Mutual information between profiles, each distinct intensity being a category.

const UNIQUE: u32 = u32::MAX;

/// The entropy of n values, of which c are equal, is log₂ n - Σ c·log₂ c / n. So only repeated
/// values matter, and these are mostly just the zeros.
#[derive(Default)]
pub struct Categories {
    /// Per profile and point: the bits of its value, or `UNIQUE`.
    repeated: Vec<u32>,
    /// Per profile, Σ c·log₂ c.
    redundancy: Vec<f64>,
    points: usize,
    keys: Vec<u64>,
}

impl Categories {
    pub fn reset(&mut self, points: usize) {
        self.points = points;
        self.repeated.clear();
        self.redundancy.clear();
    }

    pub fn push(&mut self, profile: &[f32]) {
        let start = self.repeated.len();
        self.repeated.resize(start + self.points, UNIQUE);
        self.keys.clear();
        // Adding zero turns -0 into +0.
        let key = |(point, &y): (usize, &f32)| u64::from((y + 0.0).to_bits()) << 32 | point as u64;
        self.keys.extend(profile.iter().enumerate().map(key));
        self.keys.sort_unstable();
        let mut redundancy = 0.0;
        for equal in self
            .keys
            .chunk_by(|a, b| a >> 32 == b >> 32)
            .filter(|run| run.len() > 1)
        {
            redundancy += c_log_c(equal.len());
            for &key in equal {
                self.repeated[start + key as u32 as usize] = (key >> 32) as u32;
            }
        }
        self.redundancy.push(redundancy);
    }

    /// H(a) + H(b) - H(a, b), in bits.
    pub fn mutual_information(&mut self, a: usize, b: usize) -> f64 {
        let n = self.points;
        let mut joint = 0.0;
        if self.redundancy[a] > 0.0 && self.redundancy[b] > 0.0 {
            let pairs = self.repeated[a * n..][..n]
                .iter()
                .zip(&self.repeated[b * n..]);
            let both = pairs.filter(|&(&x, &y)| x != UNIQUE && y != UNIQUE);
            self.keys.clear();
            self.keys
                .extend(both.map(|(&x, &y)| u64::from(x) << 32 | u64::from(y)));
            self.keys.sort_unstable();
            joint = self
                .keys
                .chunk_by(|x, y| x == y)
                .map(|run| c_log_c(run.len()))
                .sum();
        }
        (c_log_c(n) + joint - self.redundancy[a] - self.redundancy[b]) / n.max(1) as f64
    }
}

fn c_log_c(count: usize) -> f64 {
    static SMALL: std::sync::LazyLock<[f64; 64]> =
        std::sync::LazyLock::new(|| std::array::from_fn(|c| c as f64 * (c.max(1) as f64).log2()));
    SMALL
        .get(count)
        .copied()
        .unwrap_or_else(|| count as f64 * (count as f64).log2())
}
