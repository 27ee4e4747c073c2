//! The profile, area and height of each member of a group.

use std::ops::Range;

use super::{Background, Group, GroupPicker, Integrated, Member};
use crate::openswath::profiles::integration::{Profile, regrid};
use crate::signal::trace::{Trace, between};

/// One member within a group's borders, after background subtraction.
#[derive(Clone)]
pub struct Measurement<'a> {
    pub profile: Profile<'a>,
    pub area: f64,
    pub height: f64,
    pub apex: f64,
}

/// Two borders, located once on the grid that all members of a group share.
#[derive(Clone, Default)]
pub(super) struct Stretch {
    left: f64,
    right: f64,
    /// The points from just before to just after them, and which of those lie between them.
    span: Range<usize>,
    inside: Range<usize>,
}

impl Stretch {
    pub(super) fn new(grid: Trace, left: f64, right: f64) -> Self {
        let span = grid.span(left, right);
        let inside = between(&grid.time[span.clone()], left, right);
        Self {
            left,
            right,
            span,
            inside,
        }
    }
}

impl GroupPicker {
    /// A member within the group's borders, on the grid of its seed. `values` is scratch space.
    #[inline]
    pub fn profile<'a>(
        &'a self,
        members: &[Member<'a>],
        group: &Group,
        member: usize,
        values: &'a mut Vec<f32>,
    ) -> Profile<'a> {
        self.profile_in(&group.stretch, members, group, member, values)
    }

    #[inline(always)]
    fn profile_in<'a>(
        &'a self,
        stretch: &Stretch,
        members: &[Member<'a>],
        group: &Group,
        member: usize,
        values: &'a mut Vec<f32>,
    ) -> Profile<'a> {
        let (seed, mut own) = (members[group.seed_member].trace, members[member].trace);
        if self.settings.peak_integration == Integrated::Smoothed {
            own.intensity = &self.smoothed[member];
        }
        let time = &seed.time[stretch.span.clone()];
        let intensity = if std::ptr::eq(own.time, seed.time) {
            &own.intensity[stretch.span.clone()]
        } else {
            values.clear();
            regrid(
                own.part(own.span(stretch.left, stretch.right)),
                time,
                values,
            );
            values
        };
        Profile::with_points(Trace { time, intensity }, stretch.inside.clone())
    }

    /// The area alone, which is quicker than `measure`.
    pub fn area(
        &self,
        members: &[Member],
        group: &Group,
        member: usize,
        values: &mut Vec<f32>,
    ) -> f64 {
        let (profile, borders) = self.own_profile(members, group, member, values);
        self.net_area(
            members[member].trace,
            &profile.modelled(),
            borders,
            borders.0,
        )
        .0
    }

    /// Integrates a member of a group that the last `pick` found.
    pub fn measure<'a>(
        &'a self,
        members: &[Member<'a>],
        group: &Group,
        member: usize,
        values: &'a mut Vec<f32>,
    ) -> Measurement<'a> {
        let (profile, (left, right)) = self.own_profile(members, group, member, values);
        let peak = profile.modelled();
        let points = peak.points();
        let (apex, height) = match peak.apex() {
            Some(top) => (points.time[top], f64::from(points.intensity[top])),
            None => ((left + right) / 2.0, 0.0),
        };
        let (area, level) = self.net_area(members[member].trace, &peak, (left, right), apex);
        Measurement {
            profile,
            area,
            height: (height - level).max(0.0),
            apex,
        }
    }

    /// A member within its own borders if it has any, and those borders.
    #[inline(always)]
    fn own_profile<'a>(
        &'a self,
        members: &[Member<'a>],
        group: &Group,
        member: usize,
        values: &'a mut Vec<f32>,
    ) -> (Profile<'a>, (f64, f64)) {
        let seed = members[group.seed_member].trace;
        let own = group.own_borders.map(|start| {
            let (left, right) = self.own_borders[start + member];
            Stretch::new(seed, left, right)
        });
        let stretch = own.as_ref().unwrap_or(&group.stretch);
        let mut profile = self.profile_in(stretch, members, group, member, values);
        if self.settings.integration.fit_emg {
            profile.fit_emg(seed.time);
        }
        (profile, (stretch.left, stretch.right))
    }

    /// The area above the background, and the level of the background at `time`.
    #[inline]
    fn net_area(
        &self,
        raw: Trace,
        peak: &Profile,
        (left, right): (f64, f64),
        time: f64,
    ) -> (f64, f64) {
        let (background, level) = match self.settings.background_subtraction {
            Background::None => (0.0, 0.0),
            Background::Exact => peak.background(self.settings.integration, time),
            Background::Original => {
                let inside = &raw.intensity[between(raw.time, left, right)];
                let ends = inside.first().into_iter().chain(inside.last());
                let level = ends.map(|&y| f64::from(y) / 2.0).sum::<f64>();
                (level * inside.len() as f64, level)
            }
        };
        let area = peak.area(self.settings.integration.integration_type);
        ((area - background).max(0.0), level)
    }
}
