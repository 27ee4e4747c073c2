//! One assay, from its traces to its best peak groups with all their scores.

mod at_apex;
mod identifying;
mod in_traces;
mod report;
mod tied;

use super::chromatogram_scores::Profiles;
use super::curve::Curve;
use super::features::{Feature, Findings};
use super::mobility_scores::MobilityScorer;
use super::peak_groups::{Group, GroupPicker, Member};
use super::profiles::information::Categories;
use super::settings::{Extraction, IsotopeSpacing, Scoring};
use super::sonar::Step;
use super::spectrum_scores::SpectrumScorer;
use crate::signal::assays::Assay;
use crate::signal::columns::ratio;
use crate::signal::noise::Noise;
use crate::signal::spectrum_map::SpectrumMap;
use crate::signal::trace::Trace;

/// What all assays of a window share.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub settings: &'a Scoring,
    /// From run time to the library's scale.
    pub to_library_rt: Curve<'a>,
    /// None for traces that were extracted elsewhere.
    pub extraction: Option<&'a Extraction>,
    pub ms2: Option<&'a SpectrumMap>,
    /// For SONAR, the steps around the assays. `ms2` is then the first of them.
    pub sweep: &'a [Step<'a>],
    pub ms1: Option<&'a SpectrumMap>,
}

impl Context<'_> {
    /// The full width around an assay's mobility. It is no limit unless it is positive.
    fn mobility_window(&self) -> f64 {
        self.extraction.map_or(0.0, |e| e.ion_mobility_window)
    }

    fn isotope_spacing(&self) -> IsotopeSpacing {
        self.extraction
            .map_or(IsotopeSpacing::ByCharge, |e| e.ms1_isotope_spacing)
    }
}

/// A group on its way to a feature. All groups get the scores that rank them, and only the best
/// are completed.
#[derive(Default)]
struct Draft {
    feature: Feature,
    profiles: Profiles,
    /// One entry for each scored member:
    areas: Vec<f64>,
    signal_to_noise: Vec<f64>,
    errors: Vec<f64>,
}

/// Keeps its buffers from assay to assay.
pub struct Scorer<'a> {
    context: Context<'a>,
    picker: GroupPicker,
    spectra: SpectrumScorer<'a>,
    mobility: MobilityScorer<'a>,
    identifying: Vec<identifying::WholeTrace>,
    whole_traces: Categories,
    groups: Vec<Group>,
    /// One for each of `groups`, and spare ones.
    drafts: Vec<Draft>,
    ranking: Vec<(f32, usize)>,
    values: Vec<f32>,
    /// How many of the members are fragments. The others are MS1 isotopes.
    fragments: usize,
    /// The members that are scored: the detecting fragments or, without any, the MS1 isotopes.
    scored: Vec<usize>,
    /// One entry for each of `scored`:
    noise: Vec<Noise>,
    weights: Vec<f64>,
    totals: Vec<f64>,
    total_mi: Vec<f64>,
}

impl<'a> Scorer<'a> {
    pub fn new(context: Context<'a>) -> Self {
        let (whole_traces, groups, drafts, ranking, values, scored, noise) = Default::default();
        let [weights, totals, total_mi] = Default::default();
        Self {
            context,
            picker: GroupPicker::new(&context.settings.picking.groups),
            spectra: SpectrumScorer::new(&context.settings.spectra),
            mobility: MobilityScorer::new(context.settings, context.mobility_window()),
            identifying: Vec::new(),
            fragments: 0,
            drafts,
            whole_traces,
            groups,
            ranking,
            values,
            scored,
            noise,
            weights,
            totals,
            total_mi,
        }
    }

    /// The members of an assay. `fragments` has a trace per transition, or none at all.
    pub fn members<'t>(
        &self,
        assay: &Assay,
        fragments: impl Iterator<Item = Trace<'t>>,
        isotopes: impl Iterator<Item = Trace<'t>>,
        members: &mut Vec<Member<'t>>,
    ) {
        members.clear();
        members.extend(
            fragments
                .zip(assay.transitions)
                .map(|(trace, transition)| Member {
                    trace,
                    picked: transition.detecting,
                    quantifying: transition.quantifying,
                }),
        );
        let (picked, quantifying) = (
            self.context.settings.picking.use_precursors,
            members.is_empty(),
        );
        members.extend(isotopes.map(|trace| Member {
            trace,
            picked,
            quantifying,
        }));
    }

    /// The assay's best groups, best first. Its first `fragments` members are fragments.
    pub fn analyse(
        &mut self,
        number: usize,
        assay: &Assay,
        members: &[Member],
        fragments: usize,
    ) -> Findings {
        self.begin_assay(assay, members, fragments);
        self.begin_identifying(assay, members);
        let total = if fragments > 0 {
            self.totals.iter().sum()
        } else {
            0.0
        };
        let mut groups = std::mem::take(&mut self.groups);
        self.picker.pick(members, total, &mut groups);

        let mut drafts = std::mem::take(&mut self.drafts);
        drafts.resize_with(groups.len().max(drafts.len()), Draft::default);
        self.ranking.clear();
        for (position, (group, draft)) in groups.iter().zip(&mut drafts).enumerate() {
            self.rate(assay, members, group, draft);
            self.ranking.push((draft.feature.quality as f32, position));
        }
        self.ranking
            .sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));

        let most = usize::try_from(self.context.settings.stop_report_after_feature);
        let reported = most.unwrap_or(usize::MAX).min(groups.len());
        let mut out = Findings::default();
        out.features.reserve_exact(reported);
        out.parts.reserve_exact(reported * members.len());
        for rank in 0..reported {
            let position = self.ranking[rank].1;
            let (group, draft) = (&groups[position], &mut drafts[position]);
            (draft.feature.assay, draft.feature.total_xic) = (number as f64, total);
            self.complete(assay, members, group, draft);
            self.score_identifying(assay, members, group, draft, &mut out);
            self.score_separations(assay, &draft.feature, &mut out);
            self.report(assay, members, group, draft, &mut out);
        }
        (self.groups, self.drafts) = (groups, drafts);
        out
    }

    fn begin_assay(&mut self, assay: &Assay, members: &[Member], fragments: usize) {
        let settings = self.context.settings;
        self.fragments = fragments;
        self.scored.clear();
        self.scored.extend(
            (0..members.len()).filter(|&m| fragments == 0 || m < fragments && members[m].picked),
        );
        let traces = self.scored.iter().map(|&member| members[member].trace);
        self.totals.clear();
        self.totals
            .extend(traces.clone().map(|trace| trace.total()));
        self.noise
            .resize_with(self.scored.len().max(self.noise.len()), Noise::default);
        for (noise, trace) in self.noise.iter_mut().zip(traces.clone()) {
            noise.reset(
                trace.intensity,
                settings.picking.groups.traces.noise_min_points,
            );
        }
        let library_total = assay.detecting().map(|t| t.library_intensity).sum();
        self.weights.clear();
        self.weights.extend(
            assay
                .detecting()
                .map(|t| ratio(t.library_intensity, library_total)),
        );
        self.spectra.begin_assay(assay);

        self.total_mi.clear();
        if fragments > 0
            && (settings.picking.compute_total_mi || settings.scores.use_total_mi_score)
        {
            let (n, points) = (
                self.scored.len(),
                traces.clone().map(|t| t.time.len()).min().unwrap_or(0),
            );
            self.whole_traces.reset(points);
            traces.for_each(|trace| self.whole_traces.push(&trace.intensity[..points]));
            let mean = |i| {
                (0..n)
                    .map(|j| self.whole_traces.mutual_information(i, j))
                    .sum::<f64>()
                    / n as f64
            };
            self.total_mi.extend((0..n).map(mean));
        }
    }

    /// Begins the draft anew, with the scores that groups are ranked by.
    fn rate(&mut self, assay: &Assay, members: &[Member], group: &Group, draft: &mut Draft) {
        let on = &self.context.settings.scores;
        draft.feature = Feature {
            rt: group.rt,
            left: group.left,
            right: group.right,
            seed_apex: group.seed_apex,
            intensity: group.area,
            peak_quality: group.quality,
            outlier: group.outlier.map_or(f64::NAN, |member| member as f64),
            ..Feature::default()
        };
        if on.use_rt_score {
            self.score_time(assay, &mut draft.feature);
        }
        if on.use_sn_score {
            self.score_noise(members, draft);
        }
        if self.fragments > 0 {
            self.rate_traces(members, group, draft);
        }
        if self.has_spectrum_scores() {
            self.rate_spectra(assay, draft);
        }
        self.sum_up(&mut draft.feature);
    }

    fn complete(&mut self, assay: &Assay, members: &[Member], group: &Group, draft: &mut Draft) {
        if self.fragments > 0 {
            self.complete_traces(members, group, draft);
        }
        self.complete_spectra(assay, &mut draft.feature);
        self.sum_up(&mut draft.feature);
        self.settle_tie(assay, members, group, &mut draft.feature);
    }

    fn sum_up(&self, feature: &mut Feature) {
        feature.add_preliminary_scores(self.context.settings);
        if !self.has_spectrum_scores() {
            feature.main_var_xx_swath_prelim_score = f64::NAN;
        }
        let ranked_by = [
            feature.xx_lda_prelim_score,
            feature.main_var_xx_swath_prelim_score,
        ];
        feature.quality = ranked_by[usize::from(self.has_spectrum_scores())];
    }

    fn has_spectrum_scores(&self) -> bool {
        self.context.settings.scores.use_dia_scores && self.context.ms2.is_some()
    }

    fn score_time(&self, assay: &Assay, feature: &mut Feature) {
        feature.norm_rt = self.context.to_library_rt.at(feature.rt);
        (feature.assay_rt, feature.delta_rt) = (assay.expected_rt, feature.rt - assay.expected_rt);
        // By convention, a library time of -1000 or less is no time at all.
        let known = assay.library_rt > -1000.0;
        feature.rt_score = if known {
            (feature.norm_rt - assay.library_rt).abs()
        } else {
            0.0
        };
        feature.var_norm_rt_score =
            feature.rt_score / self.context.settings.rt_normalization_factor;
    }
}
