//! All assays of one isolation window, across threads.

use rayon::prelude::*;

use super::features::Findings;
use super::scoring::{Context, Scorer};
use super::settings::Extraction;
use super::sonar::SummedTraces;
use crate::interrupt::Stop;
use crate::signal::assays::Assay;
use crate::signal::extraction::Traces;
use crate::signal::trace::Trace;

/// The findings of each assay. A thread extracts, picks and scores at most `batch` at a time.
///
/// The assays of a batch elute together. So it needs few spectra, which stay in the cache.
pub fn analyse_window(
    context: Context,
    extraction: &Extraction,
    assays: &[Assay],
    batch: usize,
) -> Vec<Findings> {
    let size = batch
        .min(assays.len().div_ceil(4 * rayon::current_num_threads()))
        .max(1);
    let ms1 = context.ms1.filter(|_| extraction.enable_ms1);
    let isotopes = if ms1.is_some() {
        extraction.ms1_isotopes + 1
    } else {
        0
    };
    let buffers = || (Scorer::new(context), Traces::default(), Traces::default());
    let stop = Stop::current();
    let mut by_time: Vec<usize> = (0..assays.len()).collect();
    by_time.sort_by(|&a, &b| assays[a].expected_rt.total_cmp(&assays[b].expected_rt));
    let batches = by_time.par_chunks(size);
    let findings = batches.map_init(buffers, |(scorer, of_ms2, of_ms1), numbers| {
        stop.check();
        let batch: &Vec<Assay> = &numbers.iter().map(|&number| assays[number]).collect();
        let mut summed = SummedTraces::default();
        if !context.sweep.is_empty() {
            summed.extract(context.sweep, batch, extraction);
        } else if let Some(map) = context.ms2 {
            of_ms2.extract(
                map,
                batch.iter().flat_map(|a| a.fragment_targets(extraction)),
                extraction.method,
            );
        }
        if let Some(map) = ms1 {
            of_ms1.extract(
                map,
                batch.iter().flat_map(|a| a.precursor_targets(extraction)),
                extraction.method,
            );
        }
        let summed: Vec<_> = summed.traces().collect();
        let (mut findings, mut members, mut first) = (Vec::new(), Vec::new(), 0);
        for (i, (&number, assay)) in numbers.iter().zip(batch).enumerate() {
            stop.check();
            let count = context.ms2.map_or(0, |_| assay.transitions.len());
            let fragment = |t: usize| {
                summed
                    .get(t)
                    .copied()
                    .or_else(|| Some(of_ms2.get(context.ms2?, t)))
            };
            let fragments = (first..first + count).filter_map(fragment);
            let precursors =
                (i * isotopes..(i + 1) * isotopes).filter_map(|t| Some(of_ms1.get(ms1?, t)));
            scorer.members(assay, fragments, precursors, &mut members);
            findings.push((number, scorer.analyse(number, assay, &members, count)));
            first += count;
        }
        findings
    });
    let mut findings: Vec<_> = findings.flatten_iter().collect();
    findings.sort_unstable_by_key(|&(number, _)| number);
    findings.into_iter().map(|(_, own)| own).collect()
}

/// Picks and scores traces that were extracted elsewhere: one for each transition, and per assay
/// an equal share of `isotopes`.
pub fn analyse_traces(
    context: Context,
    assays: &[Assay],
    fragments: &[Trace],
    isotopes: &[Trace],
) -> Vec<Findings> {
    let share = isotopes.len() / assays.len().max(1);
    let stop = Stop::current();
    let analyse = |scorer: &mut Scorer, (number, assay): (usize, &Assay)| {
        stop.check();
        let mut members = Vec::new();
        let own = &fragments[assay.first_transition..][..assay.transitions.len()];
        let precursors = &isotopes[number * share..][..share];
        scorer.members(
            assay,
            own.iter().copied(),
            precursors.iter().copied(),
            &mut members,
        );
        scorer.analyse(number, assay, &members, own.len())
    };
    assays
        .par_iter()
        .enumerate()
        .map_init(|| Scorer::new(context), analyse)
        .collect()
}
