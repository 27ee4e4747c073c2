//! Medians of values without NaN. That of no values is NaN.

use std::sync::OnceLock;

pub const LANES: usize = 8;
/// Above this length, selecting one median at a time beats a sorting network.
const LONGEST_NETWORK: usize = 128;

pub fn median(values: &mut [f64]) -> f64 {
    let count = values.len();
    if count == 0 {
        return f64::NAN;
    }
    let (below, &mut middle, _) = values.select_nth_unstable_by(count / 2, f64::total_cmp);
    match count % 2 {
        1 => middle,
        _ => (below.iter().copied().fold(f64::MIN, f64::max) + middle) / 2.0,
    }
}

/// Of (value, weight) pairs; with equal weights, the ordinary median.
pub fn weighted_median(pairs: &mut [(f64, f64)]) -> f64 {
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let half = pairs.iter().map(|pair| pair.1).sum::<f64>() / 2.0;
    let mut passed = 0.0;
    for (index, &(value, weight)) in pairs.iter().enumerate() {
        passed += weight;
        if passed > half * (1.0 + 1e-12) {
            return value;
        }
        if passed >= half * (1.0 - 1e-12) {
            return (value + pairs[index + 1].0) / 2.0;
        }
    }
    f64::NAN
}

/// The median of each lane, where infinity stands for a missing value.
pub fn lane_medians(values: &mut [[f64; LANES]]) -> [f64; LANES] {
    if values.len() > LONGEST_NETWORK {
        return std::array::from_fn(|lane| {
            let present = values.iter().map(|row| row[lane]).filter(|x| x.is_finite());
            median(&mut present.collect::<Vec<_>>())
        });
    }
    let mut counts = [0; LANES];
    for row in values.iter() {
        for lane in 0..LANES {
            counts[lane] += usize::from(row[lane] < f64::INFINITY);
        }
    }
    for &(low, high) in sorting_network(values.len()) {
        let (a, b) = (values[low], values[high]);
        values[low] = std::array::from_fn(|l| if a[l] < b[l] { a[l] } else { b[l] });
        values[high] = std::array::from_fn(|l| if a[l] > b[l] { a[l] } else { b[l] });
    }
    std::array::from_fn(|lane| match counts[lane] {
        0 => f64::NAN,
        count => (values[(count - 1) / 2][lane] + values[count / 2][lane]) / 2.0,
    })
}

/// The exchanges of Batcher's odd-even merge sort.
fn sorting_network(length: usize) -> &'static [(usize, usize)] {
    static NETWORKS: [OnceLock<Vec<(usize, usize)>>; LONGEST_NETWORK + 1] =
        [const { OnceLock::new() }; LONGEST_NETWORK + 1];
    NETWORKS[length].get_or_init(|| {
        let mut exchanges = Vec::new();
        for run in (0..)
            .map(|power| 1 << power)
            .take_while(|&run| run < length)
        {
            for gap in (0..).map(|power| run >> power).take_while(|&gap| gap > 0) {
                for start in (gap % run..length - gap).step_by(2 * gap) {
                    let lows = start..(start + gap).min(length - gap);
                    let merged = lows.filter(|low| low / (2 * run) == (low + gap) / (2 * run));
                    exchanges.extend(merged.map(|low| (low, low + gap)));
                }
            }
        }
        exchanges
    })
}
