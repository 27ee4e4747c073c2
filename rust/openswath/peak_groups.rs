//! Peak groups: stretches of time in which the traces of one analyte rise together.

mod measuring;
mod quality;
mod settings;

pub use self::quality::SAME_SHAPE;
pub use self::settings::{Background, Integrated, QualityLag, SeedOrder, Settings};

use self::measuring::Stretch;
use super::profiles::cross_correlation::Standardised;
use crate::signal::picking::{Peak, Picker};
use crate::signal::trace::Trace;

/// Groups are found from the highest down, until one holds less than this share of all signal.
const LEAST_SHARE: f64 = 1e-4;

/// A trace of the analyte, and its part in finding groups.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub trace: Trace<'a>,
    pub picked: bool,
    pub quantifying: bool,
}

#[derive(Clone)]
pub struct Group {
    pub rt: f64,
    pub left: f64,
    pub right: f64,
    /// The apex of the peak that the group grew from, and the member that has it.
    pub seed_apex: f64,
    pub seed_member: usize,
    /// Of the quantifying members.
    pub area: f64,
    /// NaN unless it was asked for.
    pub quality: f64,
    pub outlier: Option<usize>,
    /// Without consensus, where the members' own borders begin in `GroupPicker::own_borders`.
    own_borders: Option<usize>,
    stretch: Stretch,
}

struct Candidate {
    peak: Peak,
    member: usize,
    free: bool,
}

/// Keeps its buffers from analyte to analyte.
pub struct GroupPicker {
    settings: Settings,
    picker: Picker,
    smoothed: Vec<Vec<f32>>,
    /// By member, then by time.
    peaks: Vec<Candidate>,
    order: Vec<usize>,
    borders: [Vec<f64>; 2],
    own_borders: Vec<(f64, f64)>,
    values: Vec<f32>,
    profiles: Standardised,
}

impl GroupPicker {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            picker: Picker::new(&settings.traces),
            smoothed: Vec::new(),
            peaks: Vec::new(),
            order: Vec::new(),
            borders: Default::default(),
            own_borders: Vec::new(),
            values: Vec::new(),
            profiles: Standardised::default(),
        }
    }

    /// Replaces `groups` by those of `members`, in the order of their seeds. `total` is the signal
    /// against which a group is judged too small to go on.
    pub fn pick(&mut self, members: &[Member], total: f64, groups: &mut Vec<Group>) {
        self.pick_members(members);
        groups.clear();
        let mut found = 0;
        for position in 0..self.order.len() {
            let Some(group) = self.grow(members, self.order[position]) else {
                continue;
            };
            let is_last = group.area < LEAST_SHARE * total;
            if !groups
                .iter()
                .any(|earlier| earlier.left <= group.left && group.right <= earlier.right)
            {
                groups.push(group);
            }
            found += 1;
            if found == self.settings.stop_after_feature || is_last {
                break;
            }
        }
    }

    fn pick_members(&mut self, members: &[Member]) {
        self.peaks.clear();
        self.own_borders.clear();
        self.smoothed
            .resize_with(members.len().max(self.smoothed.len()), Vec::new);
        for (member, (given, smoothed)) in members.iter().zip(&mut self.smoothed).enumerate() {
            if given.picked || self.settings.peak_integration == Integrated::Smoothed {
                self.picker.smooth(given.trace, smoothed);
            }
            if given.picked {
                let peaks = self.picker.pick(given.trace, smoothed);
                self.peaks.extend(peaks.map(|peak| Candidate {
                    peak,
                    member,
                    free: peak.height > 0.0,
                }));
            }
        }
        let size = |&position: &usize| {
            let peak = self.peaks[position].peak;
            match self.settings.boundary_selection_method {
                SeedOrder::Largest => f64::from(peak.height),
                SeedOrder::Widest => peak.right - peak.left,
            }
        };
        self.order.clear();
        self.order.extend(0..self.peaks.len());
        self.order
            .sort_unstable_by(|a, b| size(b).total_cmp(&size(a)).then(a.cmp(b)));
    }

    /// The group around a peak, unless that is used up or the group is not good enough.
    fn grow(&mut self, members: &[Member], seed: usize) -> Option<Group> {
        let Candidate {
            peak,
            member,
            free: true,
        } = self.peaks[seed]
        else {
            return None;
        };
        let mut group = Group {
            rt: peak.apex,
            left: peak.left,
            right: peak.right,
            seed_apex: peak.apex,
            seed_member: member,
            area: 0.0,
            quality: f64::NAN,
            outlier: None,
            own_borders: None,
            stretch: Stretch::default(),
        };
        if self.settings.use_consensus {
            self.peaks[seed].free = false;
            self.agree_on_borders(&mut group);
            let (left, right) = (group.left, group.right);
            let inside = |border: f64| (left < border) & (border < right);
            for Candidate { peak, free, .. } in &mut self.peaks {
                let covered = (left <= peak.apex) & (peak.apex <= right);
                *free &= !(covered | inside(peak.left) | inside(peak.right));
            }
            if right - left < self.settings.min_peak_width {
                return None;
            }
            if self.settings.compute_peak_quality {
                self.judge(members, &mut group);
                if group.quality < self.settings.minimal_quality {
                    return None;
                }
            }
        } else {
            self.take_own_borders(members.len(), &mut group);
        }
        group.stretch = Stretch::new(members[member].trace, group.left, group.right);
        let mut values = std::mem::take(&mut self.values);
        group.area = (0..members.len())
            .filter(|&member| members[member].quantifying)
            .map(|member| self.area(members, &group, member, &mut values))
            .sum();
        self.values = values;
        (group.area > 0.0).then_some(group)
    }

    /// Moves a border that is far from those of the members' main peaks to their median.
    fn agree_on_borders(&mut self, group: &mut Group) {
        if !self.settings.recalculate_peaks {
            return;
        }
        self.borders.iter_mut().for_each(Vec::clear);
        for of_member in self.peaks.chunk_by(|a, b| a.member == b.member) {
            let first = of_member.partition_point(|c| c.peak.apex < group.left);
            let inside = of_member[first..]
                .iter()
                .map(|c| c.peak)
                .take_while(|p| p.apex <= group.right);
            let better = |best: Peak, peak: Peak| {
                if (peak.abundance, -peak.height) > (best.abundance, -best.height) {
                    peak
                } else {
                    best
                }
            };
            if let Some(main) = inside.reduce(better) {
                self.borders[0].push(main.left);
                self.borders[1].push(main.right);
            }
        }
        for (own, others) in [&mut group.left, &mut group.right]
            .into_iter()
            .zip(&mut self.borders)
        {
            let n = others.len() as f64;
            let mean = others.iter().sum::<f64>() / n;
            let deviation = (others.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / n).sqrt();
            if (*own - mean).abs() / deviation > self.settings.recalculate_peaks_max_z {
                others.sort_unstable_by(f64::total_cmp);
                *own = others[others.len() / 2];
            }
        }
        if group.rt < group.left || group.rt > group.right {
            group.rt = (group.left + group.right) / 2.0;
        }
    }

    /// Lets each member use up its free peak nearest to the seed.
    fn take_own_borders(&mut self, members: usize, group: &mut Group) {
        let start = self.own_borders.len();
        group.own_borders = Some(start);
        self.own_borders
            .resize(start + members, (group.left, group.right));
        for of_member in self.peaks.chunk_by_mut(|a, b| a.member == b.member) {
            let distance = |candidate: &Candidate| (candidate.peak.apex - group.seed_apex).abs();
            let free = of_member.iter_mut().filter(|candidate| candidate.free);
            if let Some(nearest) = free.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
                nearest.free = false;
                self.own_borders[start + nearest.member] = (nearest.peak.left, nearest.peak.right);
            }
        }
    }
}
