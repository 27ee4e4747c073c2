//! The scores that a peak group gets from its chromatograms.

use super::{Draft, Scorer};
use crate::openswath::library_scores::score_library;
use crate::openswath::peak_groups::{Group, Member};
use crate::openswath::profiles::elution_model::fit_score;
use crate::signal::columns::ratio;
use crate::signal::picking::NOISE_WINDOW;
use crate::signal::trace::{Trace, nearest};

impl Scorer<'_> {
    pub(super) fn score_noise(&mut self, members: &[Member], draft: &mut Draft) {
        let (feature, ratios) = (&mut draft.feature, &mut draft.signal_to_noise);
        ratios.clear();
        for (&member, noise) in self.scored.iter().zip(&mut self.noise) {
            let trace = members[member].trace;
            ratios.push(match trace.time.is_empty() {
                true => 0.0,
                false => noise.ratio(trace, nearest(trace.time, feature.rt), NOISE_WINDOW),
            });
        }
        feature.sn_ratio = ratios.iter().sum::<f64>() / self.scored.len() as f64;
        feature.var_log_sn_score = feature.sn_ratio.max(1.0).ln();
    }

    pub(super) fn rate_traces(&mut self, members: &[Member], group: &Group, draft: &mut Draft) {
        let (on, feature) = (&self.context.settings.scores, &mut draft.feature);
        draft.profiles.reset();
        draft.areas.clear();
        for &member in &self.scored {
            draft
                .areas
                .push(self.picker.area(members, group, member, &mut self.values));
            // Members that have borders of their own are compared within those of the group.
            let profile = self
                .picker
                .profile(members, group, member, &mut self.values);
            draft.profiles.push(profile.points().intensity);
        }
        draft.profiles.score_fragments(&self.weights, on, feature);
        if on.use_library_score {
            score_library(&draft.areas, &self.weights, feature);
        }
        // Fitting is slow, and the score that spectra are ranked by does without it.
        if on.use_elution_model_score && !self.has_spectrum_scores() {
            feature.var_elution_model_fit_score = self.elution_fit(members, group);
        }
    }

    pub(super) fn complete_traces(&mut self, members: &[Member], group: &Group, draft: &mut Draft) {
        let (on, feature) = (&self.context.settings.scores, &mut draft.feature);
        if on.use_elution_model_score && self.has_spectrum_scores() {
            feature.var_elution_model_fit_score = self.elution_fit(members, group);
        }
        if on.use_mi_score || on.use_ms1_mi {
            draft.profiles.score_information(&self.weights, on, feature);
        }
        for member in self.fragments..members.len() {
            let profile = self
                .picker
                .profile(members, group, member, &mut self.values);
            draft.profiles.push(profile.points().intensity);
        }
        draft.profiles.score_ms1(self.scored.len(), on, feature);
        if on.use_intensity_score {
            feature.var_intensity_score = ratio(group.area, self.totals.iter().sum());
        }
        if on.use_nr_peaks_score {
            feature.nr_peaks = self.scored.len() as f64;
        }
        if !self.total_mi.is_empty() {
            feature.total_mi = self.total_mi.iter().sum::<f64>() / self.total_mi.len() as f64;
        }
        if on.use_total_mi_score && on.use_mi_score {
            feature.var_mi_ratio_score = ratio(feature.var_mi_score, feature.total_mi);
        }
    }

    fn elution_fit(&mut self, members: &[Member], group: &Group) -> f64 {
        let fit = |&member: &usize| {
            let measured = self
                .picker
                .measure(members, group, member, &mut self.values);
            let Trace { time, intensity } = measured.profile.points();
            fit_score(time, intensity, &self.context.settings.elution_model)
        };
        self.scored.iter().map(fit).sum::<f64>() / self.scored.len() as f64
    }
}
