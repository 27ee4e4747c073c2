//! The rows that a scored peak group is reported in.

use super::{Draft, Scorer};
use crate::openswath::features::{Findings, Part, ProfilePoint};
use crate::openswath::peak_groups::{Group, Member};
use crate::signal::assays::Assay;
use crate::signal::trace::Trace;

impl Scorer<'_> {
    /// Appends a completed feature, with a part for each detecting transition and each
    /// MS1 trace.
    pub(super) fn report(
        &mut self,
        assay: &Assay,
        members: &[Member],
        group: &Group,
        draft: &Draft,
        out: &mut Findings,
    ) {
        let (settings, mut feature) = (self.context.settings, draft.feature);
        let (mut reported, mut of_ms1) = ((0.0, 0.0), (0.0, 0.0));
        for member in 0..members.len() {
            if member < self.fragments && !assay.transitions[member].detecting {
                continue;
            }
            let measured = self
                .picker
                .measure(members, group, member, &mut self.values);
            let scored = self.scored.iter().position(|&other| other == member);
            let entry = |values: &[f64]| {
                scored
                    .and_then(|i| values.get(i).copied())
                    .unwrap_or(f64::NAN)
            };
            let mut part = Part {
                feature: out.features.len() as f64,
                area: measured.area,
                height: measured.height,
                apex: measured.apex,
                width_at_50: measured.profile.width_at_50(measured.height),
                total_mi: entry(&self.total_mi),
                log_sn: entry(&draft.signal_to_noise).clamp(1.0, f64::INFINITY).ln(),
                masserror_ppm: entry(&draft.errors),
                ..Part::default()
            };
            let mut counts = members[member].quantifying;
            if member < self.fragments {
                part.transition = (assay.first_transition + member) as f64;
                part.total_xic = entry(&self.totals);
                part.mz = assay.transitions[member].mz;
                counts &= part.mz > settings.quantification_cutoff;
            } else {
                part.isotope = (member - self.fragments) as f64;
                part.mz = assay.isotope_mz(member - self.fragments, self.context.isotope_spacing());
                of_ms1 = (of_ms1.0 + part.area, of_ms1.1 + part.height);
            }
            if counts {
                reported = (reported.0 + part.area, reported.1 + part.height);
            }
            if settings.picking.compute_peak_shape_metrics {
                out.shapes.push(measured.profile.shape(measured.height));
            }
            if settings.write_convex_hull {
                let (Trace { time, intensity }, part) =
                    (measured.profile.points(), out.parts.len() as f64);
                let points = time.iter().zip(intensity);
                out.profiles.extend(points.map(|(&rt, &y)| ProfilePoint {
                    part,
                    rt,
                    intensity: y.into(),
                }));
            }
            out.parts.push(part);
        }
        (feature.intensity, feature.peak_apices_sum) = reported;
        (feature.ms1_area_intensity, feature.ms1_apex_intensity) = of_ms1;
        if !settings.scores.use_total_xic_score {
            feature.total_xic = f64::NAN;
        }
        out.features.push(feature);
    }
}
