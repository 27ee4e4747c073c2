//! From profile spectra to one m/z and height per peak.

use std::ops::Range;

use super::peaks::Peaks;

/// Two maxima are separate peaks if the signal between them falls below this share of the lower.
/// A shallower dip is the counting noise on top of one time-of-flight peak.
const VALLEY: f64 = 0.85;
/// A step this many times the neighbouring ones is a stretch of zeros that was left out.
const GAP: f64 = 2.5;

/// Whether to centroid a spectrum that its file calls profile (`Some(true)`), centroided, or
/// neither. The flag for profile is often a mere default, and centroiding twice would merge
/// neighbouring peaks, so the spacing of the points has to bear it out.
pub fn is_profile(peaks: Peaks, declared: Option<bool>) -> bool {
    let even_share = || {
        let even = peaks.mz.windows(3).filter(|x| {
            let (first, second) = (x[1] - x[0], x[2] - x[1]);
            first < 0.3 && (first - second).abs() < 0.1 * first
        });
        even.count() as f64 / peaks.mz.len().max(1) as f64
    };
    match declared {
        Some(false) => false,
        Some(true) => even_share() > 0.15,
        None => even_share() > 0.5,
    }
}

/// The (m/z, height) of each peak in a profile spectrum.
pub fn centroid(profile: Peaks) -> Vec<(f64, f64)> {
    let Peaks { mz, intensity: y } = profile;
    let mut found = Vec::new();
    let mut start = 0;
    while start < y.len() {
        if y[start] <= 0.0 {
            start += 1;
            continue;
        }
        let (mut apex, mut valley, mut end) = (start, start, start + 1);
        while end < y.len() && y[end] > 0.0 && !gap_before(mz, end) {
            if y[valley] < VALLEY * y[apex].min(y[end]) {
                end = valley + 1;
                break;
            }
            if y[end] > y[apex] {
                (apex, valley) = (end, end);
            } else if y[end] <= y[valley] {
                valley = end;
            }
            end += 1;
        }
        found.push(summit(profile, start..end, apex));
        start = end;
    }
    found
}

fn gap_before(mz: &[f64], point: usize) -> bool {
    let step = |to: usize| (to > 0 && to < mz.len()).then(|| mz[to] - mz[to - 1]);
    let neighbours = [step(point - 1), step(point + 1)];
    let usual = neighbours
        .into_iter()
        .flatten()
        .filter(|&s| s > 0.0)
        .reduce(f64::min);
    let own = mz[point] - mz[point - 1];
    // Lone points have no fine steps around them, and no profile is sampled as coarsely as this.
    own > 0.4 || usual.is_some_and(|usual| own > GAP * usual)
}

/// A narrow peak gets the vertex of the parabola through ln(intensity) at its three top points,
/// which is exact for a Gaussian. A broad or one-sided one gets its highest point's height, at the
/// intensity-weighted mean m/z of the points above half of it.
fn summit(profile: Peaks, points: Range<usize>, apex: usize) -> (f64, f64) {
    let Peaks { mz, intensity: y } = profile;
    let top = points.clone().filter(|&i| y[i] >= 0.5 * y[apex]);
    if top.clone().count() <= 5 && apex > points.start && apex + 1 < points.end {
        let (left, right) = (mz[apex - 1] - mz[apex], mz[apex + 1] - mz[apex]);
        let left_slope = (y[apex - 1] / y[apex]).ln() / left;
        let right_slope = (y[apex + 1] / y[apex]).ln() / right;
        let curvature = (right_slope - left_slope) / (right - left);
        let shift = (curvature * right - right_slope) / (2.0 * curvature);
        let gain = (-curvature * shift * shift).exp();
        // A larger gain means a flank near zero, where the logarithm only amplifies noise.
        if curvature < 0.0 && gain < 1.3 {
            return (mz[apex] + shift, y[apex] * gain);
        }
    }
    let (moment, weight) = top.fold((0.0, 0.0), |(m, w), i| (m + mz[i] * y[i], w + y[i]));
    (moment / weight, y[apex])
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn neighbouring_reporters_are_recovered(phase in 0.0..1.0, ratio in 0.1..10.0) {
            let truth = [(127.1248, 1000.0), (127.1311, 1000.0 * ratio)];
            let mz: Vec<f64> = (0..40).map(|i| 127.115 + (f64::from(i) + phase) * 7e-4).collect();
            let gauss = |x: f64, (centre, height): (f64, f64)| {
                height * (-0.5 * ((x - centre) / 1e-3).powi(2)).exp()
            };
            let intensity: Vec<f64> =
                mz.iter().map(|&x| gauss(x, truth[0]) + gauss(x, truth[1])).collect();
            let found = centroid(Peaks { mz: &mz, intensity: &intensity });
            prop_assert_eq!(found.len(), 2);
            for (found, truth) in found.iter().zip(truth) {
                prop_assert!((found.0 - truth.0).abs() < 1e-5);
                prop_assert!((found.1 / truth.1 - 1.0).abs() < 1e-3);
            }
        }
    }

    #[test]
    fn omitted_zeros_separate_peaks() {
        let mz = [100.0, 100.001, 100.002, 100.1, 100.101, 100.102];
        let intensity = [1.0, 2.0, 3.0, 3.0, 2.0, 1.0];
        assert_eq!(
            centroid(Peaks {
                mz: &mz,
                intensity: &intensity
            })
            .len(),
            2
        );
    }
}
