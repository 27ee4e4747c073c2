//! Spectra of one kind in order of time, such as the survey scans of a run.

use std::ops::Range;
use std::sync::Arc;

use serde::Deserialize;

use super::peaks::Peaks;
use super::trace::nearest;

#[derive(Clone, Copy, Deserialize, PartialEq)]
pub enum MassUnit {
    Th,
    #[serde(rename = "ppm")]
    Ppm,
}

impl MassUnit {
    /// Half of a window of this full `width` around `mz`, in Th.
    pub fn half_width(self, width: f64, mz: f64) -> f64 {
        match self {
            Self::Th => width / 2.0,
            Self::Ppm => mz * width / 2e6,
        }
    }
}

/// Peaks by ascending m/z.
#[derive(Clone, Copy, Default)]
pub struct Spectrum<'a> {
    pub mz: &'a [f64],
    pub intensity: &'a [f32],
}

impl<'a> Spectrum<'a> {
    /// The part with `low <= m/z < high`, which is expected to be short.
    pub fn narrowed(&self, low: f64, high: f64) -> Spectrum<'a> {
        let start = self.mz.partition_point(|&mz| mz < low);
        let end = start + self.mz[start..].iter().take_while(|&&mz| mz < high).count();
        Spectrum {
            mz: &self.mz[start..end],
            intensity: &self.intensity[start..end],
        }
    }
}

/// The summed intensity in a window, and its first moment in m/z.
#[derive(Clone, Copy, Default)]
pub struct Integral {
    pub intensity: f64,
    moment: f64,
}

impl Integral {
    /// Over `[mz - half_width, mz + half_width)` in all of `spectra`.
    pub fn of<'a>(spectra: impl Iterator<Item = Spectrum<'a>>, mz: f64, half_width: f64) -> Self {
        let mut integral = Self::default();
        for spectrum in spectra {
            let window = spectrum.narrowed(mz - half_width, mz + half_width);
            for (&mz, &intensity) in window.mz.iter().zip(window.intensity) {
                integral.intensity += f64::from(intensity);
                integral.moment += mz * f64::from(intensity);
            }
        }
        integral
    }

    /// The intensity-weighted mean m/z, if there is signal.
    pub fn mean_mz(&self) -> Option<f64> {
        (self.intensity > 0.0).then(|| self.moment / self.intensity)
    }
}

type OwnedPeaks = (Arc<[f64]>, Arc<[f32]>);

/// Each spectrum has memory of its own, so that a growing map is never copied. Spectra without
/// peaks are left out, as they give a chromatogram no point.
#[derive(Default)]
pub struct SpectrumMap {
    time: Vec<f64>,
    spectra: Vec<OwnedPeaks>,
}

impl SpectrumMap {
    pub fn insert(&mut self, time: f64, peaks: Peaks) {
        if !peaks.mz.is_empty() {
            let at = self.time.partition_point(|&other| other <= time);
            let intensity = peaks.intensity.iter().map(|&value| value as f32).collect();
            self.time.insert(at, time);
            self.spectra.insert(at, (peaks.mz.into(), intensity));
        }
    }

    /// The spectra of several maps in one order of time. Their peaks are shared, not copied.
    pub fn interleaved(maps: &[&Self]) -> Self {
        let entries = maps
            .iter()
            .flat_map(|map| map.time.iter().copied().zip(map.spectra.iter().cloned()));
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (time, spectra) = entries.into_iter().unzip();
        Self { time, spectra }
    }

    /// The lower quartile of the intensities in a sample of the spectra.
    pub fn faint_intensity(&self) -> f64 {
        let sampled = self.spectra.iter().step_by(self.spectra.len() / 8 + 1);
        let mut values: Vec<f32> = sampled
            .flat_map(|(_, y)| y.iter().copied())
            .filter(|&y| y > 0.0)
            .collect();
        let quartile = values.len() / 4;
        if values.is_empty() {
            1.0
        } else {
            (*values.select_nth_unstable_by(quartile, f32::total_cmp).1).into()
        }
    }

    pub fn time(&self) -> &[f64] {
        &self.time
    }

    pub fn get(&self, position: usize) -> Spectrum<'_> {
        let (mz, intensity) = &self.spectra[position];
        Spectrum { mz, intensity }
    }

    /// The spectrum nearest to `time` and `flank` more on each side; none after the last one.
    pub fn around(&self, time: f64, flank: usize) -> Range<usize> {
        if self.time.last().is_none_or(|&last| time > last) {
            return 0..0;
        }
        let centre = nearest(&self.time, time);
        centre.saturating_sub(flank)..self.time.len().min(centre + flank + 1)
    }

    /// Replaces each m/z by `correct(m/z)`, which must keep their order.
    pub fn recalibrate(&mut self, correct: impl Fn(f64) -> f64) {
        for mz in self
            .spectra
            .iter_mut()
            .flat_map(|(mz, _)| Arc::make_mut(mz))
        {
            *mz = correct(*mz);
        }
    }
}
