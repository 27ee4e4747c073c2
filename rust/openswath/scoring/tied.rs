//! The outlier that OpenMS names among fragments of one and the same shape.
//!
//! Only rounding tells them apart, and OpenMS keeps a point that sums several peaks in double
//! precision. So these few points are summed once more.

use super::{Context, Scorer};
use crate::openswath::chromatogram_scores::agreement;
use crate::openswath::features::Feature;
use crate::openswath::peak_groups::{Group, Member, QualityLag, SAME_SHAPE};
use crate::openswath::profiles::cross_correlation::Standardised;
use crate::openswath::profiles::tied_outlier::tied_outlier;
use crate::signal::assays::Assay;
use crate::signal::spectrum_map::Integral;
use crate::signal::trace::nearest;

impl Scorer<'_> {
    pub(super) fn settle_tie(
        &self,
        assay: &Assay,
        members: &[Member],
        group: &Group,
        feature: &mut Feature,
    ) {
        let Context {
            settings,
            extraction: Some(extraction),
            ms2: Some(map),
            sweep: [],
            ..
        } = self.context
        else {
            return;
        };
        let picking = &settings.picking;
        let is_rated =
            group.quality.is_finite() && picking.groups.quality_lag == QualityLag::Openms;
        if !is_rated
            || picking.use_precursors
            || self.scored.len() < 2
            || feature.var_xcorr_shape < SAME_SHAPE
        {
            return;
        }
        let (margin, time) = (picking.groups.resample_boundary, members[0].trace.time);
        let span = members[0]
            .trace
            .span(group.left - margin, group.right + margin);
        let points = |member: usize| &members[member].trace.intensity[span.clone()];
        let mut profiles = Standardised::default();
        profiles.reset(span.len());
        self.scored
            .iter()
            .for_each(|&member| profiles.push(points(member)));
        if agreement(&profiles, self.scored.len()).1 < SAME_SHAPE {
            return;
        }
        let targets: Vec<_> = assay.fragment_targets(extraction).collect();
        let exact = |&member: &usize| {
            let target = targets[member];
            let point = |(&t, &rounded): (&f64, &f32)| {
                let spectrum = map.get(nearest(map.time(), t)).gated(target.gate);
                let sum =
                    Integral::of([spectrum].into_iter(), target.mz, target.half_width).intensity;
                // Extraction may weigh or bound the peaks otherwise.
                if sum as f32 == rounded {
                    sum
                } else {
                    rounded.into()
                }
            };
            time[span.clone()]
                .iter()
                .zip(points(member))
                .map(point)
                .collect()
        };
        let outlier = tied_outlier(self.scored.iter().map(exact).collect());
        feature.outlier = outlier.map_or(f64::NAN, |position| self.scored[position] as f64);
    }
}
