//! IPF: the transitions that tell peptidoforms apart, each scored against the detecting ones
//! (Rosenberger et al., Nat Biotechnol 2017).

use super::{Draft, Scorer};
use crate::openswath::features::{Findings, Identifying};
use crate::openswath::peak_groups::{Group, Member};
use crate::signal::assays::Assay;
use crate::signal::columns::ratio;
use crate::signal::noise::Noise;
use crate::signal::picking::NOISE_WINDOW;
use crate::signal::trace::nearest;

/// What is known of an identifying transition's whole trace.
pub(super) struct WholeTrace {
    member: usize,
    noise: Noise,
    total: f64,
    /// The mean mutual information with the detecting traces.
    information: f64,
}

/// 1 where two shares agree, and the less the more they differ either way.
fn folded(one: f64, other: f64) -> f64 {
    ratio(one.min(other), one.max(other))
}

impl Scorer<'_> {
    pub(super) fn begin_identifying(&mut self, assay: &Assay, members: &[Member]) {
        let settings = self.context.settings;
        self.identifying.clear();
        if !settings.scores.use_uis_scores {
            return;
        }
        for member in (0..self.fragments).filter(|&m| assay.transitions[m].identifying) {
            let (trace, transition) = (members[member].trace, assay.transitions[member]);
            let (mut noise, mut information) = (Noise::default(), 0.0);
            noise.reset(
                trace.intensity,
                settings.picking.groups.traces.noise_min_points,
            );
            if settings.scores.use_total_mi_score {
                let (n, own) = (
                    self.scored.len(),
                    self.scored.len() + self.identifying.len(),
                );
                self.whole_traces.push(trace.intensity);
                let pairs = (0..n).map(|other| self.whole_traces.mutual_information(own, other));
                information = pairs.sum::<f64>() / n as f64;
            }
            self.spectra.expect_ion(transition.mz * transition.charge);
            self.identifying.push(WholeTrace {
                member,
                noise,
                total: trace.total(),
                information,
            });
        }
    }

    /// Appends a row for each identifying transition that has enough signal in the group which
    /// was just scored.
    pub(super) fn score_identifying(
        &mut self,
        assay: &Assay,
        members: &[Member],
        group: &Group,
        draft: &mut Draft,
        out: &mut Findings,
    ) {
        let (settings, with_spectra) = (self.context.settings, self.has_spectrum_scores());
        let on = &settings.scores;
        for (position, whole) in self.identifying.iter_mut().enumerate() {
            let (member, trace) = (whole.member, members[whole.member].trace);
            let to_noise = whole
                .noise
                .ratio(trace, nearest(trace.time, group.rt), NOISE_WINDOW);
            let measured = self
                .picker
                .measure(members, group, member, &mut self.values);
            if to_noise <= settings.uis_threshold_sn
                || measured.area <= settings.uis_threshold_peak_area
            {
                continue;
            }
            let (shape, share) = (
                measured.profile.shape(measured.height),
                ratio(measured.area, whole.total),
            );
            let mut row = Identifying {
                feature: out.features.len() as f64,
                transition: (assay.first_transition + member) as f64,
                area: measured.area,
                height: measured.height,
                apex: measured.apex,
                width_at_50: shape.width_at_50,
                total_xic: whole.total,
                total_mi: whole.information,
                intensity_score: share,
                intensity_ratio_score: folded(share, ratio(group.area, self.totals.iter().sum())),
                ind_log_intensity: if measured.area > 0.0 {
                    measured.area.ln()
                } else {
                    0.0
                },
                ..Identifying::default()
            };
            let profile = self
                .picker
                .profile(members, group, member, &mut self.values);
            let [lag, likeness, information] = draft
                .profiles
                .against_fragments(profile.points().intensity, self.scored.len());
            if on.use_sn_score {
                row.ind_log_sn_score = to_noise.max(1.0).ln();
            }
            if on.use_coelution_score {
                row.ind_xcorr_coelution = lag;
            }
            if on.use_shape_score {
                row.ind_xcorr_shape = likeness;
            }
            if on.use_mi_score {
                row.ind_mi_score = information;
                row.ind_mi_ratio_score = match on.use_total_mi_score {
                    true => folded(
                        ratio(information, whole.information),
                        draft.feature.var_mi_ratio_score,
                    ),
                    false => 0.0,
                };
            }
            if with_spectra {
                let ion = assay.transitions[member];
                [
                    row.ind_massdev_score,
                    row.ind_isotope_correlation,
                    row.ind_isotope_overlap,
                ] = self
                    .spectra
                    .score_ion(position + 1, assay, ion.mz, ion.charge);
            }
            out.identifying.push(row);
            if on.use_peak_shape_metrics || settings.picking.compute_peak_shape_metrics {
                out.identifying_shapes.push(shape);
            }
        }
    }
}
