//! Isotope envelopes in a centroided spectrum.

use crate::signal::isotopes::ISOTOPE_STEP;
use crate::signal::peaks::Peaks;
use crate::signal::trace::nearest;

const HIGHEST_CHARGE: u8 = 10;
const LEAST_PEAKS: usize = 3;
const MOST_PEAKS: usize = 10;

/// The charge of each envelope. From low to high m/z, a peak that is in none yet starts the
/// envelope of the highest charge that it can. `tolerance` is in Th.
pub fn envelope_charges(peaks: Peaks, tolerance: f64) -> Vec<u8> {
    let mut taken = vec![false; peaks.mz.len()];
    let (mut charges, mut envelope) = (Vec::new(), Vec::new());
    for first in 0..peaks.mz.len() {
        if taken[first] || peaks.intensity[first] <= 0.0 {
            continue;
        }
        for charge in (1..=HIGHEST_CHARGE).rev() {
            follow(peaks, first, charge, tolerance, &mut envelope);
            if envelope.len() >= LEAST_PEAKS {
                envelope.iter().for_each(|&peak| taken[peak] = true);
                charges.push(charge);
                break;
            }
        }
    }
    charges
}

/// Only the second isotope may be stronger than the one before it.
fn follow(peaks: Peaks, first: usize, charge: u8, tolerance: f64, envelope: &mut Vec<usize>) {
    envelope.clear();
    envelope.push(first);
    for isotope in 1..MOST_PEAKS {
        let expected = peaks.mz[first] + isotope as f64 * ISOTOPE_STEP / f64::from(charge);
        let peak = nearest(peaks.mz, expected);
        let (height, before) = (
            peaks.intensity[peak],
            peaks.intensity[envelope[isotope - 1]],
        );
        let plausible = height > 0.0 && (isotope == 1 || height <= before);
        if !plausible || (peaks.mz[peak] - expected).abs() > tolerance {
            return;
        }
        envelope.push(peak);
    }
}
