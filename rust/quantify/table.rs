//! The rows of one protein or peptide.

/// Log2 abundances, rows by samples, and optionally a positive weight for each.
pub struct Table {
    pub logs: Vec<f64>,
    pub weight: Option<Vec<f64>>,
    pub samples: usize,
}

impl Table {
    pub fn rows(&self) -> usize {
        self.logs.len() / self.samples
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.logs[row * self.samples..][..self.samples]
    }

    pub fn weight_at(&self, cell: usize) -> f64 {
        self.weight.as_ref().map_or(1.0, |weight| weight[cell])
    }

    /// For each sample, the first of those to which a chain of shared rows links it.
    pub fn components(&self) -> Vec<usize> {
        fn root(parent: &mut [usize], mut sample: usize) -> usize {
            while parent[sample] != sample {
                parent[sample] = parent[parent[sample]];
                sample = parent[sample];
            }
            sample
        }
        let mut parent: Vec<usize> = (0..self.samples).collect();
        for row in self.logs.chunks_exact(self.samples) {
            let mut present = (0..self.samples).filter(|&sample| !row[sample].is_nan());
            let Some(first) = present.next() else {
                continue;
            };
            for sample in present {
                let (a, b) = (root(&mut parent, first), root(&mut parent, sample));
                parent[a.max(b)] = a.min(b);
            }
        }
        (0..self.samples).map(|s| root(&mut parent, s)).collect()
    }
}
