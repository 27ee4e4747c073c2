//! How well the members of a group agree, and which of them agrees least.

use super::{Candidate, Group, GroupPicker, Member, QualityLag};
use crate::openswath::profiles::integration::regrid;
use crate::openswath::profiles::tied_outlier::tied_outlier;

/// Traces that all correlate better than this differ by rounding alone.
pub const SAME_SHAPE: f64 = 1.0 - 1e-9;

impl GroupPicker {
    /// quality = mean shape - (mean lag - 1)/2 - the share of picked members without an apex here.
    /// The outlier is the member that is worst in both shape and lag against the others.
    pub(super) fn judge(&mut self, members: &[Member], group: &mut Group) {
        let margin = self.settings.resample_boundary;
        let (left, right) = (group.left - margin, group.right + margin);
        let seed = members[group.seed_member].trace;
        let grid = &seed.time[seed.span(left, right)];
        let picked = || (0..members.len()).filter(|&member| members[member].picked);
        let part = |member: usize| {
            members[member]
                .trace
                .part(members[member].trace.span(left, right))
        };
        let with_signal = || picked().filter(|&member| part(member).total() > 0.0);
        self.profiles.reset(grid.len());
        for member in with_signal() {
            self.values.clear();
            regrid(part(member), grid, &mut self.values);
            self.profiles.push(&self.values);
        }

        let count = with_signal().count();
        let (mut shapes, mut lags, mut any_lag) = (0.0, 0.0, false);
        let (mut worst_shape, mut worst_lag) = ((f64::INFINITY, 0), (f64::NEG_INFINITY, 0));
        for (own, member) in with_signal().enumerate() {
            let others = (0..count).filter(|&other| other != own);
            let pairs = others.map(|other| self.profiles.correlate(own, other));
            let sums = pairs.fold((0.0, 0.0), |sum, pair| {
                (sum.0 + pair.shape, sum.1 + pair.lag)
            });
            let (shape, mut lag) = (
                sums.0 / (count - 1).max(1) as f64,
                sums.1 / (count - 1).max(1) as f64,
            );
            any_lag |= lag > 0.0;
            if self.settings.quality_lag == QualityLag::Openms {
                lag = (lag + shape) / 2.0;
            }
            (shapes, lags) = (shapes + shape, lags + lag);
            worst_shape = if shape < worst_shape.0 {
                (shape, member)
            } else {
                worst_shape
            };
            worst_lag = if lag > worst_lag.0 {
                (lag, member)
            } else {
                worst_lag
            };
        }
        let here =
            |candidate: &Candidate| (group.left..=group.right).contains(&candidate.peak.apex);
        let by_member = self.peaks.chunk_by(|a, b| a.member == b.member);
        let present = by_member
            .filter(|of_member| of_member.iter().any(here))
            .count();
        let absent_share = 1.0 - present as f64 / picked().count() as f64;
        let n = count.max(1) as f64;
        group.quality = shapes / n - (lags / n - 1.0) / 2.0 - absent_share;
        group.outlier = (count > 0 && worst_shape.1 == worst_lag.1).then_some(worst_shape.1);
        if count > 1 && worst_shape.0 > SAME_SHAPE && !any_lag {
            let profile = |member| {
                let mut values = Vec::new();
                regrid(part(member), grid, &mut values);
                values.into_iter().map(f64::from).collect()
            };
            group.outlier = (self.settings.quality_lag == QualityLag::Openms)
                .then(|| with_signal().nth(tied_outlier(with_signal().map(profile).collect())?))
                .flatten();
        }
    }
}
