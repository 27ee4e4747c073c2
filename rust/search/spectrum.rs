//! A spectrum as it is searched: singly charged peaks, each with what a match to it is worth.

use super::{NEUTRON, PROTON};

/// How many of a peptide's b ions, and of its y ions, a usual spectrum has.
pub const SEEN: [f32; 2] = [0.3, 0.55];
const MOST_PEAKS: usize = 150;
/// Peaks are ranked among their neighbours within this m/z to either side.
const NEIGHBOURHOOD: f32 = 50.0;

/// A peak matches within `ppm` plus `absolute`, after it is moved by `-offset` ppm.
#[derive(Clone, Copy)]
pub struct Tolerance {
    pub ppm: f32,
    pub absolute: f32,
    pub offset: f32,
}

impl Tolerance {
    pub fn at(&self, mz: f32) -> f32 {
        self.absolute + mz * self.ppm * 1e-6
    }

    pub fn resolves_isotopes(&self) -> bool {
        self.at(1000.0) < 0.1
    }
}

#[derive(Clone, Copy)]
pub struct Peak {
    pub mz: f32,
    /// A share of the strongest peak's.
    pub intensity: f32,
    /// The log likelihood ratio of a match to a b ion, and to a y ion.
    pub worth: [f32; 2],
    /// Whether its isotopes have shown its charge. Otherwise it may be doubly charged.
    pub has_charge: bool,
    /// By intensity among its neighbours, from 0.
    pub rank: u8,
}

/// What is no fragment: `regions` of reporters, and the precursor with or without its `tag`.
pub struct Foreign<'a> {
    pub regions: &'a [(f32, f32)],
    pub tag: f32,
}

/// The places of the `most` highest intensities, in their order.
pub fn strongest(intensity: &[f64], most: usize) -> Vec<usize> {
    let mut kept: Vec<usize> = (0..intensity.len())
        .filter(|&i| intensity[i] > 0.0)
        .collect();
    if kept.len() > most {
        kept.select_nth_unstable_by(most, |&a, &b| {
            intensity[b].total_cmp(&intensity[a]).then(a.cmp(&b))
        });
        kept.truncate(most);
        kept.sort_unstable();
    }
    kept
}

/// `charge` is 0 if it is unknown.
pub fn prepare(
    (mz, intensity): (&[f32], &[f32]),
    (precursor, charge): (f32, usize),
    tolerance: Tolerance,
    foreign: &Foreign,
) -> Vec<Peak> {
    let is_fragment = |mz: f32| {
        let near = |centre: f32, below: f32, above: f32| {
            (centre - below - tolerance.at(mz)..centre + above + tolerance.at(mz)).contains(&mz)
        };
        let z = charge.max(2) as f32;
        // The tag leaves as an ion, whole or as its reporter, and takes a charge with it.
        let whole = (precursor - PROTON as f32) * z;
        let stripped = |loss: f32| (whole - loss) / (z - 1.0) + PROTON as f32;
        let is_stripped = foreign.tag > 0.0 && near(stripped(foreign.tag), 0.0, 1.1 / (z - 1.0));
        let is_precursor =
            near(precursor, 1.1 / z, 3.1 / z) || near(precursor - 18.01 / z, 0.0, 2.1 / z);
        !is_precursor
            && !is_stripped
            && !foreign
                .regions
                .iter()
                .any(|&(low, high)| near(low, 0.0, high - low))
    };
    let peak = |(&mz, &intensity): (&f32, &f32)| Peak {
        mz: mz * (1.0 - tolerance.offset * 1e-6),
        intensity,
        worth: [0.0; 2],
        has_charge: false,
        rank: 0,
    };
    let mut peaks: Vec<Peak> = mz.iter().zip(intensity).map(peak).collect();
    peaks.retain(|peak| is_fragment(peak.mz));
    if tolerance.resolves_isotopes() {
        deisotope(
            &mut peaks,
            if charge == 0 { 3 } else { charge.min(4) },
            tolerance,
        );
    }
    rank(&mut peaks);
    weigh(&mut peaks, tolerance);
    peaks
}

/// Each envelope becomes one singly charged peak.
fn deisotope(peaks: &mut Vec<Peak>, highest: usize, tolerance: Tolerance) {
    for first in 0..peaks.len() {
        let start = peaks[first];
        for charge in (1..=highest).rev().filter(|_| start.intensity > 0.0) {
            let (mut last, mut height) = (first, start.intensity);
            // The next isotope of an average peptide is mass/1800 times as high, and less later on.
            let ratio = start.mz * charge as f32 / 1800.0;
            for isotope in 1..6 {
                let sought = start.mz + (isotope as f64 * NEUTRON) as f32 / charge as f32;
                let later = peaks.iter().enumerate().skip(last + 1);
                let Some((at, next)) = later
                    .take_while(|(_, peak)| peak.mz <= sought + tolerance.at(sought))
                    .find(|(_, peak)| {
                        peak.mz >= sought - tolerance.at(sought) && peak.intensity > 0.0
                    })
                    .filter(|(_, peak)| {
                        peak.intensity < height * (0.5 + 2.0 * ratio / isotope as f32)
                    })
                else {
                    break;
                };
                (last, height) = (at, next.intensity);
                peaks[at].intensity = 0.0;
                peaks[first].intensity += height;
            }
            if last != first {
                peaks[first].mz = (start.mz - PROTON as f32) * charge as f32 + PROTON as f32;
                peaks[first].has_charge = true;
                break;
            }
        }
    }
    peaks.retain(|peak| peak.intensity > 0.0);
    peaks.sort_unstable_by(|a, b| a.mz.total_cmp(&b.mz));
    // One fragment may come in two charges.
    peaks.dedup_by(|later, kept| {
        let is_same = later.mz - kept.mz < tolerance.at(kept.mz);
        if is_same {
            kept.intensity += later.intensity;
            kept.has_charge |= later.has_charge;
        }
        is_same
    });
}

/// Keeps the peaks that stand out most among their neighbours.
fn rank(peaks: &mut Vec<Peak>) {
    let mut low = 0;
    for at in 0..peaks.len() {
        let own = peaks[at];
        while peaks[low].mz < own.mz - NEIGHBOURHOOD {
            low += 1;
        }
        let near = peaks[low..]
            .iter()
            .take_while(|p| p.mz <= own.mz + NEIGHBOURHOOD);
        peaks[at].rank = near
            .filter(|p| p.intensity > own.intensity)
            .count()
            .min(255) as u8;
    }
    if peaks.len() > MOST_PEAKS {
        let mut ranks: Vec<u8> = peaks.iter().map(|peak| peak.rank).collect();
        let deepest = *ranks.select_nth_unstable(MOST_PEAKS).1;
        peaks.retain(|peak| peak.rank <= deepest);
    }
}

/// worth = ln(1 + q/(1 − q)·g/ρ), with q the share of the ions that are seen.
///
/// g is the share of those that have this rank, and ρ the chance that a stray ion hits the one
/// peak of that rank in its neighbourhood. Light fragments of different peptides are often the
/// same, so no accuracy makes that chance small.
fn weigh(peaks: &mut [Peak], tolerance: Tolerance) {
    let highest = peaks
        .iter()
        .fold(0.0f32, |most, peak| most.max(peak.intensity));
    for peak in peaks {
        peak.intensity /= highest;
        let width = 2.0 * tolerance.at(peak.mz) + 0.05 + 0.6 * (-peak.mz / 300.0).exp();
        let share = 2.0 / ((f32::from(peak.rank) + 2.0) * (f32::from(peak.rank) + 3.0));
        let ratio = share * 2.0 * NEIGHBOURHOOD / width;
        peak.worth = SEEN.map(|seen| (seen / (1.0 - seen) * ratio).ln_1p());
    }
}
