//! Which spectra a peak group is scored in, and by which families of scores.

use super::{Context, Draft, Scorer};
use crate::openswath::features::{Feature, Findings, MobilityScores};
use crate::openswath::settings::{Addition, Merging, WidthUnit};
use crate::openswath::sonar::score_sweep;
use crate::signal::assays::Assay;
use crate::signal::spectrum_map::{Gate, SpectrumMap};
use crate::signal::trace::between;

impl<'a> Scorer<'a> {
    pub(super) fn rate_spectra(&mut self, assay: &Assay, draft: &mut Draft) {
        let (on, feature) = (&self.context.settings.scores, &mut draft.feature);
        self.look_at_fragments(assay, feature, self.context.mobility_window() / 2.0);
        let (shares, isotopes) = (
            (&self.weights[..], &draft.areas[..]),
            on.use_ms2_isotope_scores,
        );
        self.spectra
            .score_fragments(assay, shares, isotopes, &mut draft.errors, feature);
        if on.use_ionseries_scores {
            feature.var_yseries_score = self.spectra.count_y_ions(assay);
        }
    }

    pub(super) fn complete_spectra(&mut self, assay: &Assay, feature: &mut Feature) {
        let on = &self.context.settings.scores;
        let reach = self.context.mobility_window() / 2.0;
        if on.use_ms1_fullscan {
            [
                feature.var_ms1_ppm_diff,
                feature.var_ms1_isotope_correlation,
                feature.var_ms1_isotope_overlap,
            ] = match self.look_at_precursors(assay, feature, reach) {
                true => self.spectra.score_ion(0, assay, assay.mz, assay.charge),
                false => [0.0; 3],
            };
        }
        if !self.has_spectrum_scores() {
            return;
        }
        // These spectra stay in view, for the identifying transitions.
        self.look_at_fragments(assay, feature, reach);
        if on.use_ionseries_scores {
            feature.var_bseries_score = self.spectra.count_b_ions(assay);
        }
        if on.use_ms2_isotope_scores {
            self.spectra.score_expected_spectrum(assay, feature);
        }
    }

    /// Appends the scores of ion mobility and of SONAR, if they are asked for.
    pub(super) fn score_separations(
        &mut self,
        assay: &Assay,
        feature: &Feature,
        out: &mut Findings,
    ) {
        let Context {
            settings, sweep, ..
        } = self.context;
        if settings.scores.use_sonar_scores && !sweep.is_empty() {
            let gate = Gate::around(assay.mobility, self.context.mobility_window() / 2.0);
            out.sonar.push(score_sweep(
                sweep,
                assay,
                feature.rt,
                gate,
                &settings.spectra,
            ));
        }
        if !settings.scores.use_ion_mobility_scores {
            return;
        }
        let (mut scores, reach) = (MobilityScores::default(), self.mobility.reach());
        if self.context.ms2.is_some() {
            self.look_at_fragments(assay, feature, reach);
            self.mobility
                .score_fragments(&self.spectra.pool, assay, &mut scores);
        }
        let in_view =
            settings.use_ms1_ion_mobility && self.look_at_precursors(assay, feature, reach);
        let pool = in_view.then_some(&self.spectra.pool);
        self.mobility.score_precursor(pool, assay, &mut scores);
        out.mobility.push(scores);
    }

    fn look_at_fragments(&mut self, assay: &Assay, feature: &Feature, reach: f64) {
        let Context { ms2, sweep, .. } = self.context;
        let steps = sweep.iter().filter(|step| step.passes(assay.mz));
        let maps = steps
            .map(|step| step.map)
            .chain(ms2.filter(|_| sweep.is_empty()));
        self.look_at(maps, feature, Gate::around(assay.mobility, reach));
    }

    /// Whether there are MS1 spectra.
    fn look_at_precursors(&mut self, assay: &Assay, feature: &Feature, reach: f64) -> bool {
        let gate = match self.context.settings.use_ms1_ion_mobility {
            true => Gate::around(assay.mobility, reach),
            false => Gate::OPEN,
        };
        self.look_at(self.context.ms1.into_iter(), feature, gate);
        self.context.ms1.is_some()
    }

    /// Pools each map's spectrum at the apex with its neighbours. Several maps are resampled.
    fn look_at(
        &mut self,
        maps: impl Iterator<Item = &'a SpectrumMap> + Clone,
        feature: &Feature,
        gate: Gate,
    ) {
        let settings = self.context.settings;
        let resampled =
            settings.spectrum_addition_method == Addition::Resample || maps.clone().count() > 1;
        let spectra = maps.flat_map(|map| {
            let count = match settings.spectrum_merge_method_type {
                Merging::Fixed => settings.add_up_spectra,
                Merging::Dynamic => {
                    let width = match settings.merged_width_unit {
                        WidthUnit::Spectra => {
                            between(map.time(), feature.left, feature.right).len() as f64
                        }
                        WidthUnit::Seconds => feature.right - feature.left,
                    };
                    (width * settings.merge_spectra_by_peak_width_fraction).ceil() as usize
                }
            };
            map.around(feature.rt, count / 2)
                .map(move |i| map.get(i).gated(gate))
        });
        let spacing = resampled.then_some(settings.spacing_for_spectra_resampling);
        self.spectra.pool.gather(spectra, spacing);
    }
}
