//! The spectra at a peak group's apex, added up.

use std::ops::Range;

use super::settings::SpectrumScoring;
use crate::signal::spectrum_map::Spectrum;

/// What a window of m/z holds.
#[derive(Clone, Copy, Default)]
pub struct Signal {
    pub intensity: f64,
    moment: f64,
}

impl Signal {
    /// The intensity-weighted mean, if there is any intensity.
    pub fn mz(&self) -> Option<f64> {
        (self.intensity > 0.0).then(|| self.moment / self.intensity)
    }

    fn add(&mut self, mz: f64, intensity: f64) {
        self.intensity += intensity;
        self.moment += mz * intensity;
    }
}

/// Nodes at `origin + k·step`, for k from 0 to `last`.
#[derive(Clone, Copy)]
struct Grid {
    origin: f64,
    step: f64,
    last: f64,
}

pub struct Pool<'a> {
    settings: &'a SpectrumScoring,
    spectra: Vec<Spectrum<'a>>,
    grid: Option<Grid>,
    windows: Vec<Range<f64>>,
}

impl<'a> Pool<'a> {
    pub fn new(settings: &'a SpectrumScoring) -> Self {
        Self {
            settings,
            spectra: Vec::new(),
            grid: None,
            windows: Vec::new(),
        }
    }

    /// With a `spacing`, two or more spectra are resampled in such steps from their lowest m/z.
    pub fn gather(&mut self, spectra: impl Iterator<Item = Spectrum<'a>>, spacing: Option<f64>) {
        self.spectra.clear();
        self.spectra.extend(spectra);
        self.grid = spacing.filter(|_| self.spectra.len() > 1).map(|step| {
            let ends =
                (self.spectra.iter()).flat_map(|s| s.mz.first().into_iter().chain(s.mz.last()));
            let origin = ends.clone().copied().fold(f64::INFINITY, f64::min);
            let last = ((ends.copied().fold(origin, f64::max) - origin) / step).floor();
            Grid { origin, step, last }
        });
    }

    /// Replaces `signals` by those around the m/z of the `ions`. Several are found faster than one.
    pub fn integrate(&mut self, ions: impl Iterator<Item = f64>, signals: &mut Vec<Signal>) {
        signals.clear();
        if self.grid.is_some() || self.settings.dia_centroided {
            return signals.extend(ions.map(|ion| {
                let mut signal = Signal::default();
                self.visit(ion, |mz, y, _| signal.add(mz, y));
                signal
            }));
        }
        self.windows.clear();
        self.windows
            .extend(ions.map(|mz| window(self.settings, mz)));
        signals.resize(self.windows.len(), Signal::default());
        for spectrum in &self.spectra {
            spectrum.narrow_to_each(&self.windows, |ion, part| {
                part.peaks().for_each(|(mz, y, _)| signals[ion].add(mz, y));
            });
        }
    }

    /// Calls `take` with the m/z, intensity and mobility of each peak that counts for an ion. Of a
    /// centroided spectrum that is only the nearest.
    ///
    /// Resampling shares a peak between the two nodes around it, by closeness. It is done only
    /// for the peaks that are asked for, which so keep their mobility.
    pub fn visit(&self, mz: f64, mut take: impl FnMut(f64, f64, f64)) {
        let (window, centroided) = (window(self.settings, mz), self.settings.dia_centroided);
        let grid = self.grid.filter(|_| !centroided);
        let reach = grid.map_or(0.0, |grid| grid.step);
        for spectrum in &self.spectra {
            let part = spectrum.narrowed(window.start - reach, window.end + reach);
            let peaks = || part.peaks().filter(|&(_, y, _)| y != 0.0);
            let limit = match centroided {
                true => peaks().fold(f64::INFINITY, |least, (x, ..)| least.min((x - mz).abs())),
                false => f64::INFINITY,
            };
            for (x, y, mobility) in peaks().filter(|&(x, ..)| (x - mz).abs() <= limit) {
                let Some(Grid { origin, step, last }) = grid else {
                    take(x, y, mobility);
                    continue;
                };
                let place = ((x - origin) / step).min(last);
                for (node, share) in [(0.0, 1.0 - place.fract()), (1.0, place.fract())] {
                    let at = origin + (place.floor() + node) * step;
                    if share > 0.0 && window.contains(&at) {
                        take(at, share * y, mobility);
                    }
                }
            }
        }
    }
}

fn window(settings: &SpectrumScoring, mz: f64) -> Range<f64> {
    let half_width = settings.half_width(mz);
    mz - half_width..mz + half_width
}
