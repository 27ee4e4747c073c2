//! Extracted ion chromatograms: many targets in one sweep through each spectrum.

use std::ops::Range;

use serde::Deserialize;

use super::spectrum_map::{Gate, Spectrum, SpectrumMap};
use super::trace::{Trace, between};

/// Enough for most peaks to fall into a bin that no target reaches.
const BINS_PER_TARGET: usize = 256;
/// Bins are laid anew for so many spectra, over only the targets that are sought in them.
const SPECTRA_IN_A_STRETCH: usize = 24;

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Filter {
    /// Every peak strictly inside the window counts fully.
    Tophat,
    /// A peak counts with the weight 1 - |m/z - target| / half width.
    Bartlett,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum EdgePeaks {
    Once,
    /// A spectrum's first peak is missed if two or more lie below the target, and its last one
    /// counts twice if the target lies above it.
    Openms,
}

#[derive(Clone, Copy, Deserialize)]
pub struct Method {
    pub extraction_function: Filter,
    pub edge_peaks: EdgePeaks,
}

#[derive(Clone, Copy)]
pub struct Target {
    pub mz: f64,
    pub half_width: f64,
    pub earliest: f64,
    pub latest: f64,
    /// A peak's mobility must lie strictly within it.
    pub gate: Gate,
}

#[derive(Clone)]
struct Slot {
    low: f64,
    high: f64,
    mz: f64,
    gate: Gate,
    spectra: Range<usize>,
    /// Where the trace begins among all intensities.
    start: usize,
}

/// Even bins over the m/z of some slots, which lead from a peak to the slots that may hold it.
#[derive(Default)]
struct Bins {
    low: f64,
    per_th: f64,
    /// A bit for each bin: whether a slot reaches it.
    reached: Vec<u64>,
    /// For each word of `reached`: the slots before this one end below it.
    first_slot: Vec<usize>,
}

impl Bins {
    /// The slots ascend by `low`.
    fn cover(&mut self, slots: &[Slot]) {
        self.low = slots[0].low;
        let high = slots.iter().map(|slot| slot.high).fold(self.low, f64::max);
        self.per_th = (BINS_PER_TARGET * slots.len()) as f64 / (high - self.low);
        self.reached.clear();
        self.reached.resize(self.of(high) / 64 + 1, 0);
        self.first_slot.clear();
        let mut covered = 0;
        for (number, slot) in slots.iter().enumerate() {
            for bin in self.of(slot.low).max(covered)..=self.of(slot.high) {
                self.reached[bin / 64] |= 1 << (bin % 64);
                self.first_slot.resize(bin / 64 + 1, number);
                covered = bin + 1;
            }
        }
    }

    fn of(&self, mz: f64) -> usize {
        ((mz - self.low) * self.per_th) as u32 as usize
    }

    /// The positions, from `first` on, of the peaks in a bin that is reached.
    fn sift<'a>(&self, mz: &[f64], first: usize, room: &'a mut Vec<usize>) -> &'a [usize] {
        room.resize(room.len().max(mz.len()), 0);
        let (room, mut count) = (&mut room[..], 0);
        for (peak, &mz) in (first..).zip(&mz[first..]) {
            let bin = self.of(mz);
            let Some(word) = self.reached.get(bin / 64) else {
                break;
            };
            // Without a branch, which could not be predicted.
            room[count] = peak;
            count += (word >> (bin % 64)) as usize & 1;
        }
        &room[..count]
    }
}

/// The traces of some targets. It keeps its buffers from one extraction to the next.
#[derive(Default)]
pub struct Traces {
    slots: Vec<Slot>,
    /// Those of the slots that reach into the current stretch of spectra.
    open: Vec<Slot>,
    bins: Bins,
    sifted: Vec<usize>,
    /// For each target as it was given, its spectra and its start.
    places: Vec<(Range<usize>, usize)>,
    intensity: Vec<f32>,
}

impl Traces {
    pub fn extract(
        &mut self,
        map: &SpectrumMap,
        targets: impl Iterator<Item = Target>,
        method: Method,
    ) {
        self.slots.clear();
        self.places.clear();
        let (mut start, mut span, mut spectra) = (0, None, 0..0);
        for Target {
            mz,
            half_width,
            earliest,
            latest,
            gate,
        } in targets
        {
            // The targets of one assay have the same span.
            if span.replace((earliest, latest)) != Some((earliest, latest)) {
                spectra = between(map.time(), earliest, latest);
            }
            self.places.push((spectra.clone(), start));
            let (low, high, points) = (mz - half_width, mz + half_width, spectra.len());
            self.slots.push(Slot {
                low,
                high,
                mz,
                gate,
                spectra: spectra.clone(),
                start,
            });
            start += points;
        }
        self.intensity.clear();
        self.intensity.resize(start, 0.0);
        self.slots.retain(|slot| slot.low < slot.high);
        self.slots.sort_unstable_by(|a, b| a.low.total_cmp(&b.low));
        let spans = self.slots.iter().map(|slot| slot.spectra.clone());
        if let Some(all) = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) {
            self.open.clear();
            for start in all.clone().step_by(SPECTRA_IN_A_STRETCH) {
                let stretch = start..all.end.min(start + SPECTRA_IN_A_STRETCH);
                self.sweep_stretch(map, stretch, method);
            }
        }
    }

    fn sweep_stretch(&mut self, map: &SpectrumMap, stretch: Range<usize>, method: Method) {
        // Once every slot is open, as in a search of the whole run, the bins can stay.
        let is_open =
            |slot: &&Slot| slot.spectra.start < stretch.end && stretch.start < slot.spectra.end;
        if self.open.len() < self.slots.len() || !self.open.iter().all(|slot| is_open(&slot)) {
            self.open.clear();
            self.open.extend(self.slots.iter().filter(is_open).cloned());
            if self.open.is_empty() {
                return;
            }
            self.bins.cover(&self.open);
        }
        // In a loop of their own, these searches wait for memory together.
        let mut firsts = [0; SPECTRA_IN_A_STRETCH];
        for (first, position) in firsts.iter_mut().zip(stretch.clone()) {
            let (mz, is_below) = (map.get(position).mz, |&mz: &f64| mz <= self.bins.low);
            // A few peaks are sifted sooner than searched.
            if mz.get(mz.len() / 8).is_some_and(is_below) {
                *first = mz.partition_point(is_below);
            }
        }
        for (position, first) in stretch.zip(firsts) {
            self.sweep(map.get(position), position, first, method);
        }
    }

    /// The trace of the `target`-th target, from the map that it was extracted from.
    pub fn get<'a>(&'a self, map: &'a SpectrumMap, target: usize) -> Trace<'a> {
        let (spectra, start) = self.places[target].clone();
        Trace {
            intensity: &self.intensity[start..][..spectra.len()],
            time: &map.time()[spectra],
        }
    }

    fn sweep(&mut self, spectrum: Spectrum, position: usize, first: usize, method: Method) {
        let (all, bins) = (spectrum.mz, &self.bins);
        for &peak in bins.sift(all, first, &mut self.sifted) {
            let mz = all[peak];
            let slots = &self.open[bins.first_slot[bins.of(mz) / 64]..];
            for slot in slots.iter().take_while(|slot| slot.low < mz) {
                let is_first_inside = || mz < slot.high && (peak == 0 || all[peak - 1] <= slot.low);
                if slot.spectra.contains(&position) && is_first_inside() {
                    let point = slot.start + position - slot.spectra.start;
                    self.intensity[point] = window_sum(spectrum, peak, slot, method) as f32;
                }
            }
        }
    }
}

fn window_sum(spectrum: Spectrum, first: usize, slot: &Slot, method: Method) -> f64 {
    let Spectrum {
        mz,
        intensity,
        mobility,
        ..
    } = spectrum;
    let last = mz.len() - 1;
    let weight = |i: usize| match (method.extraction_function, method.edge_peaks) {
        (Filter::Bartlett, _) => 1.0 - (mz[i] - slot.mz).abs() / (slot.high - slot.mz),
        (_, EdgePeaks::Openms) if i == last && mz[i] < slot.mz => 2.0,
        (_, EdgePeaks::Openms) if i == 0 && last > 0 && mz[1] < slot.mz => 0.0,
        _ => 1.0,
    };
    let inside = (first..mz.len()).take_while(|&i| mz[i] < slot.high);
    let outside = |m: &f32| f64::from(*m) <= slot.gate.low || f64::from(*m) >= slot.gate.high;
    let passing = inside.filter(|&i| !mobility.get(i).is_some_and(outside));
    passing.map(|i| weight(i) * f64::from(intensity[i])).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signal::peaks::Peaks;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        /// On a coarse grid, so that peaks coincide with each other and with the windows' edges.
        #[test]
        fn equals_the_sum_of_the_peaks_inside(
            spectra in vec(vec((0..200).prop_map(|i| f64::from(i) / 4.0), 1..60), 1..80),
            targets in vec((0..200, prop_oneof![0..4, 0..90], 0..80, 0..60), 0..30),
        ) {
            let mut map = SpectrumMap::default();
            for (time, mut mz) in spectra.into_iter().enumerate() {
                mz.sort_by(f64::total_cmp);
                let intensity = Vec::from_iter((1..=mz.len()).map(|i| i as f64));
                map.insert(time as f64, Peaks { mz: &mz, intensity: &intensity }, &[]);
            }
            let targets = targets.iter().map(|&(mz, half_width, from, seconds)| Target {
                mz: f64::from(mz) / 4.0,
                half_width: f64::from(half_width) / 4.0,
                earliest: f64::from(from),
                latest: f64::from(from) + f64::from(seconds),
                gate: Gate::OPEN,
            });
            let method = Method { extraction_function: Filter::Tophat, edge_peaks: EdgePeaks::Once };
            let mut traces = Traces::default();
            traces.extract(&map, targets.clone(), method);
            for (number, target) in targets.enumerate() {
                let sum = |position| {
                    let peaks = map.get(position).peaks();
                    let inside = peaks.filter(|peak| (peak.0 - target.mz).abs() < target.half_width);
                    inside.map(|peak| peak.1 as f32).sum::<f32>()
                };
                let expected = between(map.time(), target.earliest, target.latest).map(sum);
                prop_assert_eq!(traces.get(&map, number).intensity, Vec::from_iter(expected));
            }
        }
    }
}
