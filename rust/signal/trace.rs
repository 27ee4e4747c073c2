//! A chromatogram: intensity over time.

use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Trace<'a> {
    /// Seconds, ascending.
    pub time: &'a [f64],
    pub intensity: &'a [f32],
}

impl<'a> Trace<'a> {
    pub fn part(&self, points: Range<usize>) -> Trace<'a> {
        Trace {
            time: &self.time[points.clone()],
            intensity: &self.intensity[points],
        }
    }

    pub fn total(&self) -> f64 {
        sum(self.intensity)
    }

    /// From the last point before `left` to the first at or after `right`, as far as they exist.
    pub fn span(&self, left: f64, right: f64) -> Range<usize> {
        let start = self.time.partition_point(|&t| t < left).saturating_sub(1);
        let beyond = self.time[start..].iter().position(|&t| t >= right);
        start..beyond.map_or(self.time.len(), |steps| start + steps + 1)
    }
}

/// The positions of the times in `[left, right]`.
pub fn between(time: &[f64], left: f64, right: f64) -> Range<usize> {
    let start = time.partition_point(|&t| t < left);
    start..start + time[start..].partition_point(|&t| t <= right)
}

/// The position of the time nearest to `t`, the later on a tie. `time` may not be empty.
pub fn nearest(time: &[f64], t: f64) -> usize {
    let after = time.partition_point(|&other| other < t).min(time.len() - 1);
    after - usize::from(after > 0 && t - time[after - 1] < time[after] - t)
}

/// A sum in double precision, in four lanes so that it is vectorised.
pub fn sum_of(values: &[f32], term: impl Fn(f64) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<4>();
    let mut lanes = [0.0; 4];
    for chunk in chunks {
        for (lane, &value) in lanes.iter_mut().zip(chunk) {
            *lane += term(value.into());
        }
    }
    lanes.iter().sum::<f64>() + rest.iter().map(|&value| term(value.into())).sum::<f64>()
}

pub fn sum(values: &[f32]) -> f64 {
    sum_of(values, |value| value)
}
