//! Spectra as flat arrays, and binary search in them.

use std::ops::Range;

use rayon::prelude::*;

/// The peaks of one spectrum, by ascending m/z.
#[derive(Clone, Copy)]
pub struct Peaks<'a> {
    pub mz: &'a [f64],
    pub intensity: &'a [f64],
}

/// Many spectra: those of spectrum `i` lie between `offsets[i]` and `offsets[i + 1]`.
#[derive(Clone, Copy)]
pub struct Spectra<'a> {
    pub mz: &'a [f64],
    pub intensity: &'a [f64],
    pub offsets: &'a [i64],
}

impl<'a> Spectra<'a> {
    pub fn count(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn span(&self, spectrum: usize) -> Range<usize> {
        self.offsets[spectrum] as usize..self.offsets[spectrum + 1] as usize
    }

    pub fn get(&self, spectrum: usize) -> Peaks<'a> {
        let span = self.span(spectrum);
        Peaks {
            mz: &self.mz[span.clone()],
            intensity: &self.intensity[span],
        }
    }

    /// The permutation that sorts each spectrum by m/z, or `None` if all are sorted.
    pub fn sorting_order(&self) -> Option<Vec<i64>> {
        let all = 0..self.count();
        // Without an early exit, so that it is vectorised.
        let is_sorted = |i| {
            let mz = self.get(i).mz;
            let pairs = mz.iter().zip(mz.get(1..).unwrap_or_default());
            pairs.fold(true, |so_far, (a, b)| so_far & (a <= b))
        };
        if all.clone().into_par_iter().all(is_sorted) {
            return None;
        }
        let orders = all.into_par_iter().flat_map_iter(|spectrum| {
            let mut order: Vec<i64> = self.span(spectrum).map(|i| i as i64).collect();
            order.sort_by(|&a, &b| self.mz[a as usize].total_cmp(&self.mz[b as usize]));
            order
        });
        Some(orders.collect())
    }
}

impl Peaks<'_> {
    /// Position of the first peak at or above `mz`.
    pub fn first_from(&self, mz: f64) -> usize {
        self.mz.partition_point(|&value| value < mz)
    }

    /// Positions of the peaks with `low <= m/z <= high`.
    pub fn within(&self, low: f64, high: f64) -> Range<usize> {
        let start = self.first_from(low);
        start..start + self.mz[start..].partition_point(|&value| value <= high)
    }

    /// The peak with intensity that is nearest to `mz`, at most `reach` away. Ties go to the lower.
    pub fn nearest(&self, mz: f64, reach: f64) -> Option<usize> {
        let split = self.first_from(mz);
        let distance = |i: usize| (self.mz[i] - mz).abs();
        let in_reach = |&i: &usize| distance(i) <= reach;
        let has_signal = |&i: &usize| self.intensity[i] > 0.0;
        let below = (0..split).rev().take_while(in_reach).find(has_signal);
        let above = (split..self.mz.len()).take_while(in_reach).find(has_signal);
        match (below, above) {
            (Some(below), Some(above)) if distance(above) < distance(below) => Some(above),
            _ => below.or(above),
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
        fn nearest_equals_a_linear_search(
            grid in prop::collection::btree_map(0..60_u8, 0..3_u8, 0..30),
            target in 0..60_u8,
            reach in 0..20_u8,
        ) {
            let mz: Vec<f64> = grid.keys().map(|&x| x.into()).collect();
            let intensity: Vec<f64> = grid.values().map(|&y| y.into()).collect();
            let expected = grid
                .iter()
                .enumerate()
                .filter(|(_, (x, y))| **y > 0 && x.abs_diff(target) <= reach)
                .min_by_key(|(_, (x, _))| x.abs_diff(target))
                .map(|(position, _)| position);
            let peaks = Peaks { mz: &mz, intensity: &intensity };
            prop_assert_eq!(peaks.nearest(target.into(), reach.into()), expected);
        }
    }
}
