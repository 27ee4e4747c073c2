//! Area, background and shape of a trace between two borders.

use std::ops::Range;

use serde::Deserialize;

use super::emg::FittedPeak;
use crate::signal::columns::{ratio, row};
use crate::signal::trace::{Trace, between, sum};

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    IntensitySum,
    Trapezoid,
    Simpson,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Baseline {
    BaseToBase,
    #[serde(alias = "vertical_division")]
    VerticalDivisionMin,
    VerticalDivisionMax,
}

#[derive(Clone, Copy, Deserialize)]
pub struct Settings {
    pub integration_type: Rule,
    pub baseline_type: Baseline,
    pub fit_emg: bool,
}

/// Shares each point between the two grid times around it, by closeness, and gives the points
/// beyond the grid to its ends. Unlike interpolation this keeps the sum.
pub fn regrid(points: Trace, grid: &[f64], out: &mut Vec<f32>) {
    if std::ptr::eq(points.time, grid) {
        return out.extend_from_slice(points.intensity);
    }
    let start = out.len();
    out.resize(start + grid.len(), 0.0);
    let (out, mut after) = (&mut out[start..], 0);
    for (&t, &y) in points.time.iter().zip(points.intensity) {
        after += grid[after..].iter().take_while(|&&time| time < t).count();
        let mut add =
            |at: usize, share: f64| out[at] = (f64::from(out[at]) + share * f64::from(y)) as f32;
        if after == 0 || after == grid.len() {
            add(after.saturating_sub(1), 1.0);
        } else {
            let share = (t - grid[after - 1]) / (grid[after] - grid[after - 1]);
            add(after - 1, 1.0 - share);
            add(after, share);
        }
    }
}

/// A peak on its grid: the points `inside` its borders, and up to one more on either side.
#[derive(Clone)]
pub struct Profile<'a> {
    pub grid: Trace<'a>,
    pub inside: Range<usize>,
    /// Stands in for the points in area, height and shape, but not in comparisons of traces.
    fitted: Option<FittedPeak>,
}

impl<'a> Profile<'a> {
    pub fn new(grid: Trace<'a>, left: f64, right: f64) -> Self {
        Self::with_points(grid, between(grid.time, left, right))
    }

    pub fn with_points(grid: Trace<'a>, inside: Range<usize>) -> Self {
        Self {
            grid,
            inside,
            fitted: None,
        }
    }

    /// `recorded` holds the times of the whole trace.
    pub fn fit_emg(&mut self, recorded: &[f64]) {
        let grid = self.grid.time;
        let trace_ends = [
            grid.first() == recorded.first(),
            grid.last() == recorded.last(),
        ];
        self.fitted = FittedPeak::new(self.points(), trace_ends);
    }

    /// The fitted peak if there is one, or else the measured one.
    pub fn modelled(&self) -> Profile<'_> {
        let fitted = self.fitted.as_ref().map(FittedPeak::points);
        Profile {
            grid: fitted.unwrap_or(self.grid),
            inside: fitted.map_or(self.inside.clone(), |points| 0..points.time.len()),
            fitted: None,
        }
    }

    pub fn points(&self) -> Trace<'a> {
        self.grid.part(self.inside.clone())
    }

    /// The position among `points` of the first maximum, unless all are zero.
    pub fn apex(&self) -> Option<usize> {
        let y = self.points().intensity;
        let height = y.iter().fold(0.0, |top, &y| if y > top { y } else { top });
        y.iter().position(|&y| y == height).filter(|_| height > 0.0)
    }

    pub fn area(&self, rule: Rule) -> f64 {
        let Trace { time, intensity } = self.points();
        let Range { start, end } = self.inside;
        match rule {
            Rule::IntensitySum => sum(intensity),
            Rule::Simpson if time.len() > 2 && time.len() % 2 == 1 => simpson(self.points()),
            Rule::Simpson if time.len() > 2 => {
                // The rule needs an odd count, so every way to drop or add one point is averaged.
                let variants = [
                    start..end - 1,
                    start + 1..end,
                    start.wrapping_sub(1)..end,
                    start..end + 1,
                ];
                let exists = |part: &Range<usize>| self.grid.time.get(part.clone()).is_some();
                let areas = variants
                    .into_iter()
                    .filter(exists)
                    .map(|part| simpson(self.grid.part(part)));
                let (total, count) =
                    areas.fold((0.0, 0.0), |(total, n), area| (total + area, n + 1.0));
                total / count
            }
            _ => (1..time.len())
                .map(|i| (time[i] - time[i - 1]) * sum(&intensity[i - 1..=i]) / 2.0)
                .sum(),
        }
    }

    /// The area under the baseline, and its level at `apex`.
    pub fn background(&self, settings: Settings, apex: f64) -> (f64, f64) {
        let Trace { time, intensity } = self.points();
        let (Some(&first), Some(&last)) = (intensity.first(), intensity.last()) else {
            return (0.0, 0.0);
        };
        let (at_start, at_end) = match settings.baseline_type {
            Baseline::BaseToBase => (first, last),
            Baseline::VerticalDivisionMin => (first.min(last), first.min(last)),
            Baseline::VerticalDivisionMax => (first.max(last), first.max(last)),
        };
        let (at_start, at_end) = (f64::from(at_start), f64::from(at_end));
        let width = time[time.len() - 1] - time[0];
        let level = |t: f64| at_start + ratio(t - time[0], width) * (at_end - at_start);
        let area = match settings.integration_type {
            Rule::IntensitySum => time.iter().map(|&t| level(t)).sum(),
            _ => width * (at_start + at_end) / 2.0,
        };
        (area, level(apex))
    }

    /// That of `shape`, without the rest.
    pub fn width_at_50(&self, height: f64) -> f64 {
        let peak = self.modelled();
        if peak.inside.is_empty() {
            return f64::NAN;
        }
        let (start, end) = extent(peak.points(), peak.top(), 0.5 * height);
        end - start
    }

    fn top(&self) -> usize {
        self.apex().unwrap_or(self.inside.len() / 2)
    }

    /// `height` is the peak's, after any background subtraction.
    pub fn shape(&self, height: f64) -> Shape {
        let peak = self.modelled();
        let Trace { time, intensity } = peak.points();
        let Some(last) = time.len().checked_sub(1) else {
            return Shape::default();
        };
        let top = peak.top();
        let [at_5, at_10, at_50] =
            [0.05, 0.1, 0.5].map(|share| extent(peak.points(), top, share * height));
        let slope = f64::from(intensity[last]) - f64::from(intensity[0]);
        let above_half = intensity.iter().filter(|&&y| f64::from(y) >= height / 2.0);
        Shape {
            width_at_5: at_5.1 - at_5.0,
            width_at_10: at_10.1 - at_10.0,
            width_at_50: at_50.1 - at_50.0,
            start_position_at_5: at_5.0,
            start_position_at_10: at_10.0,
            start_position_at_50: at_50.0,
            end_position_at_5: at_5.1,
            end_position_at_10: at_10.1,
            end_position_at_50: at_50.1,
            total_width: time[last] - time[0],
            tailing_factor: ratio(at_5.1 - at_5.0, 2.0 * (time[top] - at_5.0)),
            asymmetry_factor: ratio(at_10.1 - time[top], time[top] - at_10.0),
            slope_of_baseline: slope,
            baseline_delta_2_height: ratio(slope, height),
            points_across_baseline: time.len() as f64,
            points_across_half_height: above_half.count() as f64,
        }
    }
}

row! {
    /// A peak's extent at 5, 10 and 50% of its height, and what follows from that.
    Shape {
        width_at_5, width_at_10, width_at_50,
        start_position_at_5, start_position_at_10, start_position_at_50,
        end_position_at_5, end_position_at_10, end_position_at_50,
        total_width, tailing_factor, asymmetry_factor, slope_of_baseline, baseline_delta_2_height,
        points_across_baseline, points_across_half_height,
    }
}

/// From either end towards `top`, the last times up to which a peak stays at or below `level`.
fn extent(Trace { time, intensity }: Trace, top: usize, level: f64) -> (f64, f64) {
    let (low, last) = (
        |&i: &usize| f64::from(intensity[i]) <= level,
        time.len() - 1,
    );
    let start = (0..top).take_while(low).last().unwrap_or(0);
    let end = (top..=last).rev().take_while(low).last().unwrap_or(last);
    (time[start], time[end])
}

/// The integral of a parabola through each three points, at any spacing.
fn simpson(points: Trace) -> f64 {
    let panels = (1..points.time.len() - 1).step_by(2).map(|i| {
        let (h, k) = (
            points.time[i] - points.time[i - 1],
            points.time[i + 1] - points.time[i],
        );
        let [a, b, c] = [i - 1, i, i + 1].map(|at| f64::from(points.intensity[at]));
        (h + k) / 6.0 * ((2.0 - k / h) * a + (h + k).powi(2) / (h * k) * b + (2.0 - h / k) * c)
    });
    panels.sum()
}
