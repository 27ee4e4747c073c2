//! Where in its traces a precursor may be, by a filter matched to the run's peak width.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2};

use crate::signal::trace::{Trace, sum_of};

/// Full width at half height, in standard deviations.
pub const FWHM: f64 = 2.354_82;

#[derive(Clone, Copy)]
pub struct Candidate {
    pub rt: f64,
    pub evidence: f64,
}

/// ln x = e·ln 2 + 2·artanh((m - 1)/(m + 1)) for x = m·2ᵉ ≥ 1 with √½ ≤ m < √2.
///
/// Unlike a call of the system's logarithm, this is vectorised.
fn ln(x: f32) -> f32 {
    const MANTISSA_BITS: u32 = f32::MANTISSA_DIGITS - 1;
    let e = (x.to_bits() as i32).wrapping_sub(FRAC_1_SQRT_2.to_bits() as i32) >> MANTISSA_BITS;
    let m = f32::from_bits(x.to_bits().wrapping_sub((e << MANTISSA_BITS) as u32));
    let s = (m - 1.0) / (m + 1.0);
    let square = s * s;
    e as f32 * LN_2 + s * (2.0 + square * (2.0 / 3.0 + square * (0.4 + square * (2.0 / 7.0))))
}

/// Keeps its buffers from assay to assay.
#[derive(Default)]
pub struct Finder {
    kernel: Vec<f32>,
    padded: Vec<f32>,
    smoothed: Vec<f32>,
    /// Per point: Σ a·ln(1 + signal/noise), Σ √(signal·w) and Σ signal.
    sums: [Vec<f32>; 3],
    /// Per fragment, the level against which its signal is judged.
    pub noise: Vec<f64>,
    pub candidates: Vec<Candidate>,
}

impl Finder {
    /// Finds the maxima of E(t) = cos² · Σ a·ln(1 + signal/noise), best first.
    ///
    /// The signal is a fragment's trace smoothed to the peak width, cos is the cosine between the
    /// roots of the signals and of the library's `weights` w, and a ∝ w^¼. The logarithm makes many
    /// fragments count for more than one strong interference.
    pub fn find(&mut self, traces: &[Trace], weights: &[f64], width: f64, floor: f64) {
        let time = traces[0].time;
        self.candidates.clear();
        self.noise.clear();
        if time.len() < 3 {
            return;
        }
        let step = (time[time.len() - 1] - time[0]) / (time.len() - 1) as f64;
        let sigma = (width / FWHM / step).clamp(0.5, 50.0);
        self.set_kernel(0.8 * sigma);
        for sums in &mut self.sums {
            sums.clear();
            sums.resize(time.len(), 0.0);
        }
        let scale: f64 = weights.iter().map(|w| w.powf(0.25)).sum();
        for (trace, &weight) in traces.iter().zip(weights) {
            // The squared mean root follows the baseline, and hardly the peaks.
            let baseline =
                (sum_of(trace.intensity, |y| y.max(0.0).sqrt()) / time.len() as f64).powi(2);
            let noise = baseline + 0.25 * floor;
            self.noise.push(noise);
            self.smooth(trace.intensity);
            let (a, root_weight) = ((weight.powf(0.25) / scale) as f32, weight.sqrt() as f32);
            let [logs, products, totals] = &mut self.sums;
            let sums = logs.iter_mut().zip(products).zip(totals);
            for (((log, product), total), signal) in sums.zip(&self.smoothed) {
                let signal = signal.max(0.0);
                *log += a * ln(1.0 + signal / noise as f32);
                *product += signal.sqrt() * root_weight;
                *total += signal;
            }
        }
        let [evidence, products, totals] = &mut self.sums;
        for ((evidence, product), total) in evidence.iter_mut().zip(products).zip(totals) {
            *evidence *= *product * *product / total.max(f32::MIN_POSITIVE);
        }
        self.keep_maxima(time, sigma.ceil() as usize);
    }

    fn set_kernel(&mut self, sigma: f64) {
        let reach = (2.5 * sigma).ceil() as i32;
        self.kernel.clear();
        self.kernel
            .extend((-reach..=reach).map(|i| (-0.5 * (f64::from(i) / sigma).powi(2)).exp() as f32));
        let total: f32 = self.kernel.iter().sum();
        self.kernel.iter_mut().for_each(|weight| *weight /= total);
    }

    fn smooth(&mut self, values: &[f32]) {
        self.padded.clear();
        self.padded.resize(self.kernel.len() / 2, 0.0);
        self.padded.extend_from_slice(values);
        self.padded.resize(values.len() + self.kernel.len(), 0.0);
        self.smoothed.clear();
        self.smoothed.resize(values.len(), 0.0);
        for (shift, weight) in self.kernel.iter().enumerate() {
            for (sum, value) in self.smoothed.iter_mut().zip(&self.padded[shift..]) {
                *sum += weight * value;
            }
        }
    }

    fn keep_maxima(&mut self, time: &[f64], reach: usize) {
        let evidence = &self.sums[0];
        for top in 1..time.len() - 1 {
            let [before, here, after] = [top - 1, top, top + 1].map(|i| f64::from(evidence[i]));
            let around = &evidence[top.saturating_sub(reach)..time.len().min(top + reach + 1)];
            if here > before && around.iter().all(|&other| other <= evidence[top]) {
                let shift = 0.5 * (after - before) / (2.0 * here - before - after);
                let rt = time[top] + shift * (time[top + 1] - time[top - 1]) / 2.0;
                self.candidates.push(Candidate { rt, evidence: here });
            }
        }
        self.candidates
            .sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_logarithm_has_single_precision() {
        assert_eq!(super::ln(1.0), 0.0);
        for x in (1..8000).map(|i| 1.01_f32.powi(i)) {
            assert!((super::ln(x) / x.ln() - 1.0).abs() < 1e-6, "{x}");
        }
    }
}
