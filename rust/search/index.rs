//! The fragment index, which is built a slice of peptides at a time and searched while in the cache.
//!
//! A slice has peptides of nearly one mass. Its fragments lie in one array, sorted by bin of m/z,
//! so each peak of a spectrum finds all peptides that explain it at once (Kong et al. 2017).

use rayon::prelude::*;

use super::PROTON;
use super::peptides::{Database, Peptide};
use super::spectrum::{Peak, SEEN, Tolerance};
use crate::interrupt::Stop;

const SLICE: usize = 2048;
const HIGHEST_MZ: f32 = 3000.0;
/// What a match counts for if the peak is taken to be doubly charged.
pub const DOUBLY: f32 = 0.6;

/// One guess at a spectrum's precursor: the masses that its peptide may have.
pub struct Query {
    pub spectrum: usize,
    pub charge: usize,
    pub low: f64,
    pub high: f64,
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub query: u32,
    pub peptide: u32,
    pub score: f32,
}

/// What it costs a peptide that so many of its bonds show nothing.
pub fn cost_of_length(peptide: &Peptide) -> f32 {
    f32::from(peptide.length - 1) * SEEN.iter().map(|seen| (1.0 - seen).ln()).sum::<f32>()
}

/// The `most` best of each spectrum, by spectrum and falling score. `queries` are sorted by `low`.
pub fn candidates(
    database: &Database,
    spectra: &[Vec<Peak>],
    queries: &[Query],
    tolerance: Tolerance,
    most: usize,
) -> Vec<Candidate> {
    let widest = queries.iter().fold(0.0f64, |w, q| w.max(q.high - q.low));
    let stop = Stop::current();
    let slices = database.peptides.par_chunks(SLICE).enumerate();
    let of_slice = |index: &mut Index, (number, peptides): (usize, &[Peptide])| {
        stop.check();
        let (mut found, mut is_built) = (Vec::new(), false);
        let first = queries.partition_point(|q| q.low < peptides[0].mass - widest);
        let last = queries.partition_point(|q| q.low <= peptides[peptides.len() - 1].mass);
        for (at, query) in queries.iter().enumerate().take(last).skip(first) {
            let low = peptides.partition_point(|p| p.mass < query.low);
            let high = peptides.partition_point(|p| p.mass <= query.high);
            if low == high {
                continue;
            }
            if !std::mem::replace(&mut is_built, true) {
                index.build(database, peptides);
            }
            let scores = index.scores(&spectra[query.spectrum], query.charge, low..high);
            let start = found.len();
            let explaining = (low..).zip(scores).filter(|(_, score)| **score > 0.0);
            found.extend(explaining.map(|(own, score)| Candidate {
                query: at as u32,
                peptide: (number * SLICE + own) as u32,
                score: score + cost_of_length(&peptides[own]),
            }));
            if found.len() > start + most {
                found[start..].select_nth_unstable_by(most, better);
                found.truncate(start + most);
            }
        }
        found.shrink_to_fit();
        found
    };
    let lists = slices.map_init(|| Index::new(tolerance), of_slice);
    let mut found: Vec<Candidate> = lists.flatten_iter().collect();
    let spectrum = |candidate: &Candidate| queries[candidate.query as usize].spectrum;
    found.par_sort_unstable_by(|a, b| spectrum(a).cmp(&spectrum(b)).then(better(a, b)));
    let lists = found.chunk_by(|a, b| spectrum(a) == spectrum(b));
    lists
        .flat_map(|list| list.iter().take(most))
        .copied()
        .collect()
}

fn better(a: &Candidate, b: &Candidate) -> std::cmp::Ordering {
    let order = |candidate: &Candidate| (candidate.peptide, candidate.query);
    b.score.total_cmp(&a.score).then(order(a).cmp(&order(b)))
}

#[derive(Clone, Copy, Default)]
struct Fragment {
    mz: f32,
    /// Twice the peptide's place in the slice, plus 1 for a y ion.
    owner: u32,
}

struct Index {
    tolerance: Tolerance,
    bins_per_mz: f32,
    /// Where each bin ends in `fragments`.
    ends: Vec<u32>,
    fragments: Vec<Fragment>,
    unsorted: Vec<Fragment>,
    scores: Vec<f32>,
}

impl Index {
    fn new(tolerance: Tolerance) -> Self {
        Self {
            tolerance,
            bins_per_mz: 1.0 / tolerance.at(500.0).max(0.08),
            ends: Vec::new(),
            fragments: Vec::new(),
            unsorted: Vec::new(),
            scores: Vec::new(),
        }
    }

    fn bin(&self, mz: f32) -> usize {
        (mz.min(HIGHEST_MZ) * self.bins_per_mz) as usize
    }

    /// A counting sort, which keeps each bin in the order of the peptides.
    fn build(&mut self, database: &Database, peptides: &[Peptide]) {
        let mut buffer = [0.0; 64];
        self.unsorted.clear();
        for (owner, peptide) in (0..).step_by(2).zip(peptides) {
            let ladder = database.ladder(peptide, &mut buffer);
            let ion = |mass: f64, owner| Fragment {
                mz: (mass + PROTON) as f32,
                owner,
            };
            self.unsorted.extend(ladder.iter().map(|&b| ion(b, owner)));
            self.unsorted
                .extend(ladder.iter().map(|&b| ion(peptide.mass - b, owner + 1)));
        }
        let mut ends = std::mem::take(&mut self.ends);
        ends.clear();
        ends.resize(self.bin(HIGHEST_MZ) + 2, 0);
        self.unsorted
            .iter()
            .for_each(|ion| ends[self.bin(ion.mz) + 1] += 1);
        for bin in 1..ends.len() {
            ends[bin] += ends[bin - 1];
        }
        self.fragments
            .resize(self.unsorted.len(), Fragment::default());
        for ion in &self.unsorted {
            let end = &mut ends[self.bin(ion.mz)];
            self.fragments[*end as usize] = *ion;
            *end += 1;
        }
        self.ends = ends;
    }

    /// For each of these peptides of the slice, the summed worth of the peaks that it explains.
    fn scores(&mut self, peaks: &[Peak], charge: usize, own: std::ops::Range<usize>) -> &[f32] {
        let mut scores = std::mem::take(&mut self.scores);
        scores.clear();
        scores.resize(own.len(), 0.0);
        let (first, last) = (2 * own.start as u32, 2 * own.end as u32);
        let mut add = |mz: f32, reach: f32, worth: [f32; 2]| {
            for bin in self.bin(mz - reach)..=self.bin(mz + reach) {
                let start = bin.checked_sub(1).map_or(0, |before| self.ends[before]);
                let ions = &self.fragments[start as usize..self.ends[bin] as usize];
                let later = &ions[ions.partition_point(|ion| ion.owner < first)..];
                for ion in later.iter().take_while(|ion| ion.owner < last) {
                    let fits = f32::from(u8::from((ion.mz - mz).abs() <= reach));
                    scores[(ion.owner - first) as usize / 2] +=
                        fits * worth[ion.owner as usize % 2];
                }
            }
        };
        for peak in peaks {
            let reach = self.tolerance.at(peak.mz);
            add(peak.mz, reach, peak.worth);
            if charge > 2 && !peak.has_charge {
                add(
                    2.0 * peak.mz - PROTON as f32,
                    2.0 * reach,
                    peak.worth.map(|w| DOUBLY * w),
                );
            }
        }
        self.scores = scores;
        &self.scores
    }
}
