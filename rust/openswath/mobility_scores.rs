//! Whether the ions of a peak group drift together, and where the library expects them.

use super::chromatogram_scores::agreement;
use super::features::MobilityScores;
use super::pooled_spectra::Pool;
use super::profiles::cross_correlation::Standardised;
use super::settings::{Missing, Scoring};
use crate::signal::assays::Assay;

/// Peaks whose mobilities agree to this many steps per unit make one point of a mobilogram.
const STEPS: f64 = 1e5;
/// The standard deviation of the Gaussian that smooths a mobilogram, as a share of the mobility.
/// It is about half that of a peak at a resolving power of 80.
const SMOOTHING: f64 = 0.003;

struct Peak {
    ion: usize,
    intensity: f64,
    mobility: f64,
}

pub struct MobilityScorer<'a> {
    settings: &'a Scoring,
    /// How far a peak may lie from the library's mobility, if that is limited.
    reach: Option<f64>,
    /// By mobility.
    peaks: Vec<Peak>,
    values: Vec<f32>,
    mobilograms: Standardised,
}

impl<'a> MobilityScorer<'a> {
    pub fn new(settings: &'a Scoring, window: f64) -> Self {
        Self {
            settings,
            reach: (window > 0.0).then_some(window * (0.5 + settings.im_extra_drift)),
            peaks: Vec::new(),
            values: Vec::new(),
            mobilograms: Standardised::default(),
        }
    }

    /// Half the width of the gate that the spectra must have; 0 for none.
    pub fn reach(&self) -> f64 {
        self.reach.unwrap_or(0.0)
    }

    pub fn score_fragments(&mut self, pool: &Pool, assay: &Assay, scores: &mut MobilityScores) {
        let count = self.collect(pool, assay.detecting().map(|fragment| fragment.mz));
        let found: Vec<_> = (0..count).filter_map(|ion| self.centre(ion)).collect();
        let sum =
            |term: &dyn Fn(f64, f64) -> f64| found.iter().map(|&(y, at)| term(y, at)).sum::<f64>();
        let n = found.len() as f64;
        scores.im_drift = sum(&|_, at| at) / n;
        scores.im_drift_weighted = sum(&|y, at| y * at) / sum(&|y, _| y);
        scores.im_delta = sum(&|_, at| assay.mobility - at) / n;
        scores.var_im_delta_score = sum(&|_, at| (assay.mobility - at).abs()) / n;
        if found.is_empty() && self.settings.missing_mobility == Missing::Openms {
            (scores.im_drift, scores.im_drift_weighted) = (-1.0, -1.0);
            (scores.im_delta, scores.var_im_delta_score) = (-1.0, -1.0);
        } else if found.is_empty() {
            scores.var_im_delta_score = self.reach.unwrap_or(f64::NAN);
        }
        (scores.var_im_xcorr_coelution, scores.var_im_xcorr_shape) = match count > 1 && n > 0.0 {
            true => self.compare(count),
            false => (0.0, f64::NAN),
        };
    }

    /// `pool` holds the MS1 spectra, if they are to be scored.
    pub fn score_precursor(
        &mut self,
        pool: Option<&Pool>,
        assay: &Assay,
        scores: &mut MobilityScores,
    ) {
        let centre = pool.map(|pool| {
            self.collect(pool, [assay.mz].into_iter());
            self.centre(0).map(|(_, mobility)| mobility)
        });
        let at = |mobility: f64| {
            let delta = assay.mobility - mobility;
            [mobility, delta, delta.abs()]
        };
        [
            scores.im_ms1_drift,
            scores.im_ms1_delta,
            scores.var_im_ms1_delta_score,
        ] = match (centre, self.settings.missing_mobility) {
            (Some(Some(mobility)), _) => at(mobility),
            (Some(None), Missing::Openms) => at(-1.0),
            (Some(None), Missing::Worst) => [f64::NAN, f64::NAN, self.reach.unwrap_or(f64::NAN)],
            (None, Missing::Openms) => [0.0, -1.0, 0.0],
            (None, Missing::Worst) => [f64::NAN; 3],
        };
    }

    /// Takes the peaks at these m/z, and returns the number of ions.
    fn collect(&mut self, pool: &Pool, ions: impl Iterator<Item = f64>) -> usize {
        self.peaks.clear();
        let mut count = 0;
        for (ion, mz) in ions.enumerate() {
            pool.visit(mz, |_, intensity, mobility| {
                if intensity > 0.0 && mobility.is_finite() {
                    self.peaks.push(Peak {
                        ion,
                        intensity,
                        mobility,
                    });
                }
            });
            count += 1;
        }
        self.peaks.sort_by(|a, b| a.mobility.total_cmp(&b.mobility));
        if self.settings.apply_im_peak_picking && !self.peaks.is_empty() {
            let (low, high) = highest_peak(&self.peaks);
            self.peaks
                .retain(|peak| (low..=high).contains(&peak.mobility));
        }
        count
    }

    /// An ion's intensity, and its weighted mean mobility.
    fn centre(&self, ion: usize) -> Option<(f64, f64)> {
        let own = self.peaks.iter().filter(|peak| peak.ion == ion);
        let (total, moment) = own.fold((0.0, 0.0), |sum, peak| {
            (
                sum.0 + peak.intensity,
                sum.1 + peak.intensity * peak.mobility,
            )
        });
        (total > 0.0).then(|| (total, moment / total))
    }

    /// Coelution and shape of the mobilograms, which have a point wherever any ion has a peak.
    fn compare(&mut self, count: usize) -> (f64, f64) {
        let step = |peak: &Peak| (peak.mobility * STEPS).floor();
        let points = self.peaks.chunk_by(|a, b| step(a) == step(b));
        let length = points.clone().count();
        self.values.clear();
        self.values.resize(count * length, 0.0);
        for (point, peaks) in points.enumerate() {
            for peak in peaks {
                self.values[peak.ion * length + point] += peak.intensity as f32;
            }
        }
        self.mobilograms.reset(length);
        for mobilogram in self.values.chunks(length) {
            self.mobilograms.push(mobilogram);
        }
        agreement(&self.mobilograms, count)
    }
}

/// The valleys on both sides of the highest point of the smoothed, summed mobilogram. Smoothing
/// goes by mobility and not by points, since centroided data have few and uneven ones.
fn highest_peak(peaks: &[Peak]) -> (f64, f64) {
    let deviation = SMOOTHING * peaks[peaks.len() / 2].mobility.abs().max(1.0 / STEPS);
    let height = |at: f64| -> f64 {
        let start = peaks.partition_point(|peak| peak.mobility < at - 4.0 * deviation);
        let near = peaks[start..]
            .iter()
            .take_while(|peak| peak.mobility < at + 4.0 * deviation);
        let weight = |peak: &Peak| (-0.5 * ((peak.mobility - at) / deviation).powi(2)).exp();
        near.map(|peak| peak.intensity * weight(peak)).sum()
    };
    let places = peaks.chunk_by(|a, b| a.mobility == b.mobility);
    let heights = places.map(|same| (height(same[0].mobility), same[0].mobility));
    let (_, top) = heights.fold((0.0, peaks[0].mobility), |best, next| {
        if next.0 > best.0 { next } else { best }
    });
    let valley = |step: f64| {
        let mut at = top;
        // The summit may lie between two points.
        while height(at + step) > height(at) {
            at += step;
        }
        while height(at + step) < height(at) {
            at += step;
        }
        at
    };
    (valley(-deviation / 2.0), valley(deviation / 2.0))
}
