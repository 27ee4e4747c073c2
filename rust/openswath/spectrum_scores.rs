//! Evidence from the whole spectra at a peak group's apex.

use super::features::Feature;
use super::pooled_spectra::{Pool, Signal};
use super::settings::{Missing, SpectrumScoring};
use crate::signal::assays::{Assay, b_ions, y_ions};
use crate::signal::columns::ratio;
use crate::signal::correlation::pearson;
use crate::signal::isotopes::{ISOTOPE_STEP, append_pattern, averagine};

/// The spacing of the expected spectrum's isotopes: that of peptide masses, not of ¹³C.
const PEPTIDE_STEP: f64 = 1.000_48;

pub struct SpectrumScorer<'a> {
    settings: &'a SpectrumScoring,
    pub pool: Pool<'a>,
    /// The isotope pattern of each detecting fragment, of the precursor, then of further ions.
    patterns: Vec<f64>,
    /// At the ions in hand, and at the isotopes of one of them and the positions before it.
    signals: Vec<Signal>,
    around: Vec<Signal>,
    observed: Vec<f64>,
    expected: Vec<f64>,
}

fn ppm(observed: f64, expected: f64) -> f64 {
    1e6 * (observed - expected) / expected
}

impl<'a> SpectrumScorer<'a> {
    pub fn new(settings: &'a SpectrumScoring) -> Self {
        let (patterns, signals, around, observed, expected) = Default::default();
        Self {
            settings,
            pool: Pool::new(settings),
            patterns,
            signals,
            around,
            observed,
            expected,
        }
    }

    pub fn begin_assay(&mut self, assay: &Assay) {
        let fragments = assay.detecting().map(|t| averagine(t.mz * t.charge));
        let precursor = assay
            .formula
            .unwrap_or_else(|| averagine(assay.mz * assay.charge));
        self.patterns.clear();
        for formula in fragments.chain([precursor]) {
            append_pattern(
                formula,
                self.settings.dia_nr_isotopes + 1,
                &mut self.patterns,
            );
        }
    }

    /// Adds the pattern of a further ion of this mass.
    pub fn expect_ion(&mut self, mass: f64) {
        let count = self.settings.dia_nr_isotopes + 1;
        append_pattern(averagine(mass), count, &mut self.patterns);
    }

    /// Mass errors, and with `isotopes` the fit of each fragment's pattern. `weights` are library
    /// shares and `areas` those of the detecting fragments. Fills `errors`, in ppm.
    pub fn score_fragments(
        &mut self,
        assay: &Assay,
        (weights, areas): (&[f64], &[f64]),
        isotopes: bool,
        errors: &mut Vec<f64>,
        feature: &mut Feature,
    ) {
        let (mut deviation, mut weighted, mut correlation, mut overlap) = (0.0, 0.0, 0.0, 0.0);
        errors.clear();
        let fragments = assay.detecting().map(|fragment| fragment.mz);
        self.pool.integrate(fragments, &mut self.signals);
        for (i, fragment) in assay.detecting().enumerate() {
            let mono = self.signals[i];
            let (listed, counted) = match (mono.mz(), self.settings.missing_fragment_error) {
                (Some(mz), _) => (ppm(mz, fragment.mz), ppm(mz, fragment.mz).abs()),
                (None, Missing::Openms) => (-1.0, 0.0),
                (None, Missing::Worst) => {
                    (f64::NAN, 1e6 * self.half_width(fragment.mz) / fragment.mz)
                }
            };
            errors.push(listed);
            deviation += counted;
            weighted += weights[i] * counted;
            if isotopes && areas[i] > 0.0 {
                let share = areas[i] / feature.intensity;
                self.look_around(fragment.mz, fragment.charge);
                correlation += share * self.pattern_fit(i, mono);
                let limit = self.settings.peak_before_mono_max_ppm_diff;
                let larger = self
                    .peaks_before(fragment.mz, mono)
                    .filter(|&(r, off)| r > 1.0 && off < limit);
                overlap += share * larger.count() as f64;
            }
        }
        feature.var_massdev_score = deviation / errors.len() as f64;
        feature.var_massdev_score_weighted = weighted;
        if isotopes {
            feature.var_isotope_correlation_score = correlation;
            feature.var_isotope_overlap_score = overlap;
        }
    }

    /// The number of singly charged ions b₂ to bₙ₋₁ that are present.
    pub fn count_b_ions(&mut self, assay: &Assay) -> f64 {
        self.count_present(b_ions(assay).skip(1))
    }

    /// The number of singly charged ions y₁ to yₙ₋₁ that are present.
    pub fn count_y_ions(&mut self, assay: &Assay) -> f64 {
        self.count_present(y_ions(assay))
    }

    /// Compares the roots of the intensities with a spectrum built from the library, in which the
    /// two positions before each fragment count against it.
    pub fn score_expected_spectrum(&mut self, assay: &Assay, feature: &mut Feature) {
        let isotopes = self.settings.dia_nr_isotopes;
        let library = assay.detecting().map(|fragment| fragment.library_intensity);
        let penalty = -0.5 * library.clone().sum::<f64>() / library.count() as f64;
        let shifts = (0..isotopes).map(|k| k as f64 * PEPTIDE_STEP);
        let shifts = shifts.chain([-ISOTOPE_STEP, -2.0 * ISOTOPE_STEP]);
        // Shift by shift, since those of one fragment would wait for the same memory.
        let positions =
            shifts.flat_map(|shift| assay.detecting().map(move |f| f.mz + shift / f.charge));
        self.pool.integrate(positions, &mut self.signals);
        let fragments = assay.detecting().count();
        self.observed.clear();
        self.expected.clear();
        for (i, fragment) in assay.detecting().enumerate() {
            let pattern = &self.patterns[i * (isotopes + 1)..][..isotopes];
            let scale = ratio(fragment.library_intensity, pattern.iter().sum());
            self.expected.extend(
                pattern
                    .iter()
                    .map(|share| share * scale)
                    .chain([penalty; 2]),
            );
            let own = self.signals[i..].iter().step_by(fragments);
            self.observed
                .extend(own.map(|signal| signal.intensity.max(0.0).sqrt()));
        }
        let pairs = self
            .observed
            .iter()
            .copied()
            .zip(self.expected.iter().copied());
        let sum = |term: fn(f64, f64) -> f64| pairs.clone().map(|(o, e)| term(o, e)).sum::<f64>();
        let (total, total_root) = (sum(|o, _| o), sum(|_, e| e.max(0.0).sqrt()));
        let distances = pairs
            .clone()
            .map(|(o, e)| ratio(o, total) - ratio(e.max(0.0).sqrt(), total_root));
        feature.var_manhatt_score = distances.map(f64::abs).sum();
        // The projection lies between -|e⁻| and |e⁺|, and that range is mapped to -1 to 1.
        let projection = ratio(sum(|o, e| o * e), sum(|o, _| o * o).sqrt());
        let above = sum(|_, e| e.max(0.0).powi(2)).sqrt();
        let below = sum(|_, e| e.min(0.0).powi(2)).sqrt();
        feature.var_dotprod_score = 2.0 * ratio(projection + below, above + below) - 1.0;
    }

    /// The mass error, the fit of the pattern, and the largest peak before an ion relative to its
    /// own. The precursor is `ion` 0, and those of `expect_ion` follow.
    pub fn score_ion(&mut self, ion: usize, assay: &Assay, mz: f64, charge: f64) -> [f64; 3] {
        self.pool.integrate([mz].into_iter(), &mut self.signals);
        let mono = self.signals[0];
        self.look_around(mz, charge);
        let whole_window = mz + 2.0 * self.half_width(mz);
        [
            ppm(mono.mz().unwrap_or(whole_window), mz).abs(),
            self.pattern_fit(assay.detecting().count() + ion, mono),
            self.peaks_before(mz, mono)
                .fold(0.0, |most, (ratio, _)| ratio.max(most)),
        ]
    }

    fn half_width(&self, mz: f64) -> f64 {
        self.settings.half_width(mz)
    }

    /// Where an ion would begin that has the one at `mz` as its second isotope, at each charge.
    fn positions_before(&self, mz: f64) -> impl Iterator<Item = f64> + use<> {
        (0..self.settings.dia_nr_charges).map(move |i| mz - ISOTOPE_STEP / f64::from(i + 1))
    }

    /// Fills `around`, for `pattern_fit` and `peaks_before`.
    fn look_around(&mut self, mz: f64, charge: f64) {
        let isotopes = 1..self.settings.dia_nr_isotopes + 1;
        let isotopes = isotopes.map(|k| mz + k as f64 * ISOTOPE_STEP / charge);
        let positions = isotopes.chain(self.positions_before(mz));
        self.pool.integrate(positions, &mut self.around);
    }

    /// Pearson's r between the observed isotopes and the `ion`-th pattern.
    fn pattern_fit(&self, ion: usize, mono: Signal) -> f64 {
        let count = self.settings.dia_nr_isotopes + 1;
        let observed = |k: usize| k.checked_sub(1).map_or(mono, |k| self.around[k]).intensity;
        let pattern = self.patterns[ion * count..][..count].iter().enumerate();
        pearson(pattern.map(|(k, &share)| (observed(k), share)))
    }

    /// For each peak before an ion that has signal: its ratio to the ion's own, and its error in ppm.
    fn peaks_before(&self, mz: f64, mono: Signal) -> impl Iterator<Item = (f64, f64)> {
        let signals = &self.around[self.settings.dia_nr_isotopes..];
        let found = self.positions_before(mz).zip(signals);
        found.filter_map(move |(position, signal)| {
            let observed = signal.mz().filter(|_| mono.intensity > 0.0)?;
            Some((
                signal.intensity / mono.intensity,
                ppm(observed, position).abs(),
            ))
        })
    }

    fn count_present(&mut self, ions: impl Iterator<Item = f64> + Clone) -> f64 {
        self.pool.integrate(ions.clone(), &mut self.signals);
        let present = ions.zip(&self.signals).filter(|&(mz, found)| {
            let accurate = |observed| ppm(observed, mz).abs() < self.settings.dia_byseries_ppm_diff;
            found.intensity > self.settings.dia_byseries_intensity_min
                && found.mz().is_some_and(accurate)
        });
        present.count() as f64
    }
}
