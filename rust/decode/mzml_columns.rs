//! A scanned batch of mzML records as flat columns, with parts numbered through the whole batch.

use super::mzml::{Batch, NO_UNIT, Scope};
use super::text_column::TextColumn;

const SCOPES: usize = 4;

/// `MzmlBatch` in `_core.pyi` describes them.
#[derive(Default)]
pub struct Columns {
    pub consumed: usize,
    pub list_ended: bool,
    pub ids: TextColumn,
    pub precursor_record: Vec<i64>,
    pub references: TextColumn,
    pub array_record: Vec<i64>,
    pub array_start: Vec<i64>,
    pub array_end: Vec<i64>,
    pub array_length: Vec<i64>,
    /// By scope and then by term; empty for the many terms that do not occur.
    pub first_rows: Vec<Vec<i32>>,
    pub unit: Vec<i16>,
    pub number: Vec<f64>,
    pub text_term: Vec<i64>,
    pub texts: TextColumn,
}

impl Columns {
    pub fn of(batch: &Batch, terms: usize) -> Self {
        let rows = batch
            .parts
            .iter()
            .map(|part| part.terms.len())
            .sum::<usize>()
            + 1;
        let mut out = Self {
            consumed: batch.consumed,
            list_ended: batch.list_ended,
            first_rows: vec![Vec::new(); SCOPES * terms],
            unit: Vec::with_capacity(rows),
            number: Vec::with_capacity(rows),
            ..Self::default()
        };
        let scopes = [
            Scope::Record,
            Scope::Precursor,
            Scope::Array,
            Scope::Product,
        ];
        let owners = scopes.map(|scope| batch.parts.iter().map(|part| part.count(scope)).sum());
        let mut before = [0; SCOPES];
        for part in &batch.parts {
            for found in &part.terms {
                let (scope, row) = (found.scope as usize, out.number.len());
                if found.text.is_some() {
                    out.text_term.push(row as i64);
                    out.texts.push(found.text);
                }
                let rows = &mut out.first_rows[scope * terms + found.term as usize];
                if rows.is_empty() {
                    *rows = vec![-1; owners[scope]];
                }
                let first = &mut rows[before[scope] + found.owner];
                if *first < 0 {
                    *first = row as i32;
                }
                out.unit.push(found.unit);
                out.number.push(found.number);
            }
            part.ids.iter().for_each(|&id| out.ids.push(id));
            let in_batch = |record| (before[Scope::Record as usize] + record) as i64;
            for &(record, reference) in &part.precursors {
                out.precursor_record.push(in_batch(record));
                out.references.push(reference);
            }
            for array in &part.arrays {
                out.array_record.push(in_batch(array.record));
                out.array_start.push(array.base64.start as i64);
                out.array_end.push(array.base64.end as i64);
                out.array_length.push(array.length.map_or(-1, i64::from));
            }
            before = scopes.map(|scope| before[scope as usize] + part.count(scope));
        }
        // Row -1, that of an absent term.
        out.number.push(f64::NAN);
        out.unit.push(NO_UNIT);
        out
    }
}
