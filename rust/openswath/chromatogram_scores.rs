//! How well the elution profiles of a peak group agree with each other.

use std::ops::Range;

use super::features::Feature;
use super::profiles::cross_correlation::{Correlation, Standardised};
use super::profiles::information::Categories;
use super::settings::Switches;

/// The profiles of a group on one grid: first those of the detecting fragments, then any of MS1.
#[derive(Default)]
pub struct Profiles {
    standardised: Standardised,
    categories: Categories,
    values: Vec<f32>,
    count: usize,
    /// Whether `categories` is kept up. Ranking does without it.
    with_information: bool,
    /// The pairs i <= j of the fragments, kept for the scores that combine them with MS1.
    fragment_pairs: Pairs,
    fragment_information: f64,
}

/// Running sums over a set of pairs.
#[derive(Clone, Copy, Default)]
struct Pairs {
    count: f64,
    shape: f64,
    lag: f64,
    squared_lag: f64,
}

impl Pairs {
    fn add(&mut self, pair: Correlation) {
        self.count += 1.0;
        self.shape += pair.shape;
        self.lag += pair.lag;
        self.squared_lag += pair.lag * pair.lag;
    }

    fn and(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            shape: self.shape + other.shape,
            lag: self.lag + other.lag,
            squared_lag: self.squared_lag + other.squared_lag,
        }
    }

    /// The mean lag plus its sample standard deviation, and the mean shape.
    fn coelution_and_shape(&self) -> (f64, f64) {
        let n = self.count.max(1.0);
        let variance = (self.squared_lag - self.lag * self.lag / n) / (n - 1.0).max(1.0);
        (self.lag / n + variance.max(0.0).sqrt(), self.shape / n)
    }
}

/// The pairs i <= j, those of a profile with itself included.
fn triangle(profiles: Range<usize>) -> impl Iterator<Item = (usize, usize)> {
    let end = profiles.end;
    profiles.flat_map(move |i| (i..end).map(move |j| (i, j)))
}

/// In a weighted score, the pair i < j counts with 2·wᵢ·wⱼ and the pair i = i with wᵢ².
fn pair_weight(weights: &[f64], i: usize, j: usize) -> f64 {
    weights[i] * weights[j] * if i == j { 1.0 } else { 2.0 }
}

fn triangle_size(n: usize) -> f64 {
    (n * (n + 1) / 2) as f64
}

/// Coelution and mean shape over all pairs i <= j of `count` profiles.
pub fn agreement(profiles: &Standardised, count: usize) -> (f64, f64) {
    let mut pairs = Pairs::default();
    triangle(0..count).for_each(|(i, j)| pairs.add(profiles.correlate(i, j)));
    pairs.coelution_and_shape()
}

impl Profiles {
    pub fn reset(&mut self) {
        (self.count, self.with_information) = (0, false);
        self.values.clear();
    }

    pub fn push(&mut self, profile: &[f32]) {
        if self.count == 0 {
            self.standardised.reset(profile.len());
            self.categories.reset(profile.len());
        }
        self.count += 1;
        self.standardised.push(profile);
        match self.with_information {
            true => self.categories.push(profile),
            false => self.values.extend_from_slice(profile),
        }
    }

    pub fn score_fragments(&mut self, weights: &[f64], on: &Switches, feature: &mut Feature) {
        let (mut pairs, mut shape, mut lag) = (Pairs::default(), 0.0, 0.0);
        for (i, j) in triangle(0..weights.len()) {
            let pair = self.standardised.correlate(i, j);
            pairs.add(pair);
            shape += pair_weight(weights, i, j) * pair.shape;
            lag += pair_weight(weights, i, j) * pair.lag;
        }
        self.fragment_pairs = pairs;
        let (coelution, mean_shape) = pairs.coelution_and_shape();
        if on.use_coelution_score {
            (
                feature.var_xcorr_coelution,
                feature.var_xcorr_coelution_weighted,
            ) = (coelution, lag);
        }
        if on.use_shape_score {
            (feature.var_xcorr_shape, feature.var_xcorr_shape_weighted) = (mean_shape, shape);
        }
    }

    /// The mutual information among the fragments. Profiles that follow have theirs, too.
    pub fn score_information(&mut self, weights: &[f64], on: &Switches, feature: &mut Feature) {
        self.with_information = true;
        let points = self.values.len() / self.count.max(1);
        for i in 0..self.count {
            self.categories.push(&self.values[i * points..][..points]);
        }
        let (mut plain, mut weighted, mut ordered) = (0.0, 0.0, 0.0);
        for (i, j) in triangle(0..weights.len()) {
            let information = self.categories.mutual_information(i, j);
            plain += information;
            weighted += pair_weight(weights, i, j) * information;
            ordered += information * if i == j { 1.0 } else { 2.0 };
        }
        self.fragment_information = ordered;
        if on.use_mi_score {
            feature.var_mi_score = plain / triangle_size(weights.len());
            feature.var_mi_weighted_score = weighted;
        }
    }

    /// The mean lag, shape and mutual information of a further profile with the `fragments`.
    pub fn against_fragments(&mut self, profile: &[f32], fragments: usize) -> [f64; 3] {
        let (own, mut pairs, mut information) = (self.count, Pairs::default(), 0.0);
        self.push(profile);
        for fragment in 0..fragments {
            pairs.add(self.standardised.correlate(own, fragment));
            if self.with_information {
                information += self.categories.mutual_information(own, fragment);
            }
        }
        [pairs.lag, pairs.shape, information].map(|sum| sum / pairs.count)
    }

    /// Scores the MS1 profiles, which follow those of the `fragments`: among themselves, in
    /// contrast to the fragments, and combined with them. Without MS1 the last two kinds are 0.
    pub fn score_ms1(&mut self, fragments: usize, on: &Switches, feature: &mut Feature) {
        let ms1 = fragments..self.count;
        let contrast = || {
            ms1.clone()
                .flat_map(|i| (0..fragments).map(move |j| (i, j)))
        };
        if on.use_ms1_correlation {
            let (mut own, mut across) = (Pairs::default(), Pairs::default());
            triangle(ms1.clone()).for_each(|(i, j)| own.add(self.standardised.correlate(i, j)));
            contrast().for_each(|(i, j)| across.add(self.standardised.correlate(i, j)));
            let all = if ms1.is_empty() {
                own
            } else {
                own.and(across).and(self.fragment_pairs)
            };
            if ms1.len() > 1 {
                (feature.var_ms1_xcorr_coelution, feature.var_ms1_xcorr_shape) =
                    own.coelution_and_shape();
            }
            (
                feature.var_ms1_xcorr_coelution_contrast,
                feature.var_ms1_xcorr_shape_contrast,
            ) = across.coelution_and_shape();
            (
                feature.var_ms1_xcorr_coelution_combined,
                feature.var_ms1_xcorr_shape_combined,
            ) = all.coelution_and_shape();
        }
        if on.use_ms1_mi {
            let mut information = |(i, j)| self.categories.mutual_information(i, j);
            let own: f64 = triangle(ms1.clone()).map(&mut information).sum();
            let with_itself: f64 = ms1.clone().map(|i| information((i, i))).sum();
            let across = contrast()
                .map(&mut information)
                .fold(0.0, |sum, value| sum + value);
            if ms1.len() > 1 {
                feature.var_ms1_mi_score = own / triangle_size(ms1.len());
            }
            feature.var_ms1_mi_contrast_score = across / (ms1.len() * fragments).max(1) as f64;
            // This one is a mean over ordered pairs.
            let ordered = 2.0 * (own + across) - with_itself + self.fragment_information;
            feature.var_ms1_mi_combined_score = if ms1.is_empty() {
                0.0
            } else {
                ordered / (self.count * self.count) as f64
            };
        }
    }
}
