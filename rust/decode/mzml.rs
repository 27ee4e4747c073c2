//! Scans the `<spectrum>` or `<chromatogram>` records of an mzML file for the terms it is asked
//! for. It checks their XML structure, but gives no term a meaning.

use std::ops::Range;

use memchr::memmem;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::limits::{MAX_DEPTH, MAX_RECORD_TAGS};
use super::mzml_steps::{Attributes, Step, Steps, read_tag};
use super::tags::{Form, Malformed};

/// The part of a record that a term describes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    Record = 0,
    Precursor = 1,
    Array = 2,
    Product = 3,
}

/// How many records one thread scans in a row.
const PART_RECORDS: usize = 64;

pub const NO_UNIT: i16 = -1;
pub const OTHER_UNIT: i16 = -2;

#[derive(Debug)]
pub struct Term<'a> {
    pub scope: Scope,
    /// Which record, precursor or array it belongs to.
    pub owner: usize,
    /// Position in the scanner's list of terms; units are looked up in the same list.
    pub term: i16,
    pub unit: i16,
    /// NaN if the value is absent or no number.
    pub number: f64,
    /// The value as written, if it is no number.
    pub text: Option<&'a [u8]>,
}

#[derive(Debug)]
pub struct Array {
    pub record: usize,
    pub base64: Range<usize>,
    pub length: Option<u32>,
}

/// Records that follow each other.
#[derive(Debug, Default)]
pub struct Records<'a> {
    pub ids: Vec<Option<&'a [u8]>>,
    pub terms: Vec<Term<'a>>,
    /// Each precursor's record and `spectrumRef`.
    pub precursors: Vec<(usize, Option<&'a [u8]>)>,
    pub arrays: Vec<Array>,
}

pub struct Batch<'a> {
    pub parts: Vec<Records<'a>>,
    /// What follows this position belongs to the next batch.
    pub consumed: usize,
    pub list_ended: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct ScanError {
    /// Position in the batch of the record at fault.
    pub record: usize,
    pub id: Option<String>,
    pub problem: String,
}

pub struct Scanner {
    record_name: Vec<u8>,
    /// Accessions of cvParams and names of userParams, with their positions as given.
    wanted: FxHashMap<Box<[u8]>, i16>,
    groups: FxHashMap<Vec<u8>, Vec<SharedTerm>>,
}

/// The codes of a parameter group's term and unit, and its value.
type SharedTerm = ((i16, i16), Option<Box<[u8]>>);

impl From<Malformed> for String {
    fn from(_: Malformed) -> Self {
        "an XML tag is malformed".into()
    }
}

/// Whether the text between two tags is more than white space and comments.
fn is_stray(between: &[u8]) -> bool {
    between
        .trim_ascii_start()
        .first()
        .is_some_and(|&byte| byte != b'<')
}

fn show(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(120)]).into_owned()
}

fn parse_length(text: Option<&[u8]>) -> Result<Option<u32>, String> {
    let parse = |text: &[u8]| std::str::from_utf8(text).ok()?.trim().parse().ok();
    text.map(|text| parse(text).ok_or_else(|| format!("'{}' is no array length", show(text))))
        .transpose()
}

impl Scanner {
    /// `header` is the file up to the record list; its parameter groups are kept.
    pub fn new(record_name: &str, terms: &[String], header: &[u8]) -> Result<Self, String> {
        let wanted = terms.iter().map(|t| t.as_bytes().into()).zip(0..).collect();
        let mut scanner = Self {
            record_name: record_name.into(),
            wanted,
            groups: FxHashMap::default(),
        };
        let (mut at, mut group) = (0, None);
        while let Some((tag, attributes)) = read_tag(header, at)? {
            at = tag.end;
            if tag.name == b"referenceableParamGroup" {
                scanner
                    .groups
                    .extend(attributes.id.map(|id| (id.to_vec(), Vec::new())));
                group = attributes.id.filter(|_| tag.form == Form::Open);
            } else if let Some(id) = group {
                let term = scanner.codes(&attributes);
                let known = scanner.groups.entry(id.to_vec()).or_default();
                // Only the first counts, and repeats would be copied for every reference.
                let term = term.filter(|new| known.iter().all(|old| old.0.0 != new.0));
                known.extend(term.map(|codes| (codes, attributes.value.map(Box::from))));
            }
        }
        Ok(scanner)
    }

    pub fn term_count(&self) -> usize {
        self.wanted.len()
    }

    /// Parses, in parallel, every complete record in `text`, which starts between two records.
    pub fn scan<'a>(&'a self, text: &'a [u8]) -> Result<Batch<'a>, ScanError> {
        let (spans, list_ended) = self.split(text)?;
        let parsed: Vec<_> = spans
            .par_chunks(PART_RECORDS)
            .enumerate()
            .map_init(Steps::default, |steps, (part, spans)| {
                let mut records = Records::default();
                records.terms.reserve(20 * spans.len());
                for (position, span) in spans.iter().enumerate() {
                    self.parse(&text[..span.end], span.start, steps, &mut records)
                        .map_err(|problem| ScanError {
                            record: part * PART_RECORDS + position,
                            id: records.ids[position].map(show),
                            problem,
                        })?;
                }
                Ok(records)
            })
            .collect();
        Ok(Batch {
            // Collected in order, so that the first fault is reported whatever the thread count.
            parts: parsed.into_iter().collect::<Result<_, _>>()?,
            consumed: spans.last().map_or(0, |span| span.end),
            list_ended,
        })
    }

    fn split(&self, text: &[u8]) -> Result<(Vec<Range<usize>>, bool), ScanError> {
        let closing = [b"</", &self.record_name[..]].concat();
        let closing = memmem::Finder::new(&closing);
        let list_name = [&self.record_name[..], b"List"].concat();
        let mut spans: Vec<Range<usize>> = Vec::new();
        loop {
            let at = spans.last().map_or(0, |span| span.end);
            let fault = |problem| ScanError {
                record: spans.len(),
                id: None,
                problem,
            };
            let tag = match read_tag(text, at) {
                Ok(Some((tag, _))) => tag,
                // A tag may only be cut off where the text ends, inside the last record.
                Err(malformed) if Self::end_of_record(&closing, text, at).is_some() => {
                    return Err(fault(malformed.into()));
                }
                _ => return Ok((spans, false)),
            };
            if is_stray(&text[at..tag.start]) {
                return Err(fault("stray text stands before it".into()));
            }
            let end = match tag.form {
                Form::Close if tag.name == list_name => return Ok((spans, true)),
                Form::Empty if tag.name == self.record_name => tag.end,
                Form::Open if tag.name == self.record_name => {
                    match Self::end_of_record(&closing, text, tag.end) {
                        Some(end) => end,
                        None => return Ok((spans, false)),
                    }
                }
                _ => {
                    return Err(fault(format!(
                        "the tag '{}' is out of place",
                        show(tag.name)
                    )));
                }
            };
            spans.push(tag.start..end);
        }
    }

    fn end_of_record(closing: &memmem::Finder, text: &[u8], from: usize) -> Option<usize> {
        let start = from + closing.find(&text[from..])?;
        Some(start + memchr::memchr(b'>', &text[start..])? + 1)
    }

    /// Adds the record that stands between `from` and the end of `text`.
    fn parse<'a>(
        &'a self,
        text: &'a [u8],
        from: usize,
        steps: &mut Steps<'a>,
        out: &mut Records<'a>,
    ) -> Result<(), String> {
        let mut open: Vec<(&[u8], Scope)> = Vec::with_capacity(8);
        let (mut at, mut default_length) = (from, None);
        let (record, size_before) = (out.ids.len(), out.size());
        out.ids.push(None);
        loop {
            let step = match steps.follow(&text[at..]) {
                Some(length) => at..at + length,
                None => match self.read_step(text, at, steps)? {
                    Some(step) => step,
                    None => return Ok(()),
                },
            };
            let tag = steps.current();
            let (gap, attributes) = (step.start..step.start + tag.gap, &tag.attributes);
            at = step.end;
            if tag.form == Form::Close {
                if open.pop().is_none_or(|(name, _)| name != tag.name) {
                    return Err(format!("'</{}>' closes no open element", show(tag.name)));
                }
                if let (b"binary", Some(array)) = (tag.name, out.arrays.last_mut())
                    && array.record == record
                {
                    array.base64 = gap;
                }
                continue;
            }
            let mut scope = open.last().map_or(Scope::Record, |&(_, scope)| scope);
            match tag.name {
                b"cvParam" | b"userParam" => {
                    if let Some(codes) = tag.codes {
                        out.add(codes, attributes.value, scope);
                    }
                }
                b"referenceableParamGroupRef" => {
                    let id = attributes.reference.unwrap_or_default();
                    let missing = || format!("the parameter group '{}' is not defined", show(id));
                    for (codes, value) in self.groups.get(id).ok_or_else(missing)? {
                        out.add(*codes, value.as_deref(), scope);
                    }
                }
                b"precursor" => {
                    scope = Scope::Precursor;
                    out.precursors
                        .push((record, attributes.reference.filter(|id| !id.is_empty())));
                }
                b"product" => scope = Scope::Product,
                b"binaryDataArray" => {
                    scope = Scope::Array;
                    let length = parse_length(attributes.length)?.or(default_length);
                    out.arrays.push(Array {
                        record,
                        base64: 0..0,
                        length,
                    });
                }
                b"scanList"
                | b"scan"
                | b"scanWindowList"
                | b"scanWindow"
                | b"precursorList"
                | b"isolationWindow"
                | b"selectedIonList"
                | b"selectedIon"
                | b"activation"
                | b"productList"
                | b"binaryDataArrayList"
                | b"binary" => {}
                _ if gap.end == from => {
                    out.ids[record] = attributes.id;
                    default_length = parse_length(attributes.length)?;
                }
                name => return Err(format!("the tag '{}' is out of place", show(name))),
            }
            if tag.form == Form::Open {
                open.push((tag.name, scope));
            }
            if open.len() > MAX_DEPTH {
                return Err(format!("elements are nested more than {MAX_DEPTH} deep"));
            }
            if out.size() - size_before > MAX_RECORD_TAGS {
                return Err(format!(
                    "it has more than {MAX_RECORD_TAGS} terms and parts"
                ));
            }
        }
    }

    /// Parses the next tag into the current one of `steps`, and returns where that step stands.
    fn read_step<'a>(
        &self,
        text: &'a [u8],
        mut at: usize,
        steps: &mut Steps<'a>,
    ) -> Result<Option<Range<usize>>, String> {
        let found = loop {
            match read_tag(text, at) {
                Ok(found) => break found,
                Err(malformed) => at = self.after_unwanted_term(text, at).ok_or(malformed)?,
            }
        };
        let Some((tag, attributes)) = found else {
            return Ok(None);
        };
        if tag.name != b"binary" && is_stray(&text[at..tag.start]) {
            return Err("stray text stands between its tags".into());
        }
        let codes = self.codes(&attributes);
        steps.learn(Step::new(text, at, &tag, attributes, codes));
        Ok(Some(at..tag.end))
    }

    /// A cvParam that nobody asked for may be malformed, as a title with bare quotes is.
    fn after_unwanted_term(&self, text: &[u8], at: usize) -> Option<usize> {
        const START: &[u8] = br#"<cvParam cvRef="MS" accession=""#;
        let rest = text[at..].trim_ascii_start().strip_prefix(START)?;
        let accession = rest.first_chunk::<11>()?.strip_suffix(b"\"")?;
        let next = memchr::memchr2(b'<', 0, rest)?;
        (self.position(accession).is_none() && rest[..next].trim_ascii_end().ends_with(b"/>"))
            .then_some(text.len() - rest.len() + next)
    }

    /// Those of a wanted term and of its unit.
    fn codes(&self, attributes: &Attributes) -> Option<(i16, i16)> {
        let term = self.position(attributes.accession.or(attributes.name)?)?;
        let written = |text: &&[u8]| !text.is_empty();
        let units = [attributes.unit_accession, attributes.unit_name].map(|u| u.filter(written));
        let unit = match units {
            [None, None] => NO_UNIT,
            _ => units
                .iter()
                .find_map(|unit| self.position((*unit)?))
                .unwrap_or(OTHER_UNIT),
        };
        Some((term, unit))
    }

    fn position(&self, key: &[u8]) -> Option<i16> {
        self.wanted.get(key).copied()
    }
}

impl<'a> Records<'a> {
    /// How many owners of terms there are in a scope. A product's terms go by its record.
    pub fn count(&self, scope: Scope) -> usize {
        match scope {
            Scope::Precursor => self.precursors.len(),
            Scope::Array => self.arrays.len(),
            Scope::Record | Scope::Product => self.ids.len(),
        }
    }

    fn size(&self) -> usize {
        self.terms.len() + self.precursors.len() + self.arrays.len()
    }

    fn add(&mut self, (term, unit): (i16, i16), value: Option<&'a [u8]>, scope: Scope) {
        let value = value.map(<[u8]>::trim_ascii).filter(|v| !v.is_empty());
        let number = value.and_then(|value| fast_float2::parse(value).ok());
        self.terms.push(Term {
            scope,
            owner: self.count(scope) - 1,
            term,
            unit,
            number: number.unwrap_or(f64::NAN),
            text: value.filter(|_| number.is_none()),
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::decode::mzml_steps::REMEMBERED_TAGS;
    use proptest::prelude::*;

    const HEADER: &[u8] = br#"<referenceableParamGroup id="g">
        <cvParam value="2" accession="MS:1"/></referenceableParamGroup>"#;
    const RECORDS: &[u8] = br#"<spectrum defaultArrayLength="1" id='a>b'>
        <referenceableParamGroupRef ref="g"/><!-- note -->
        <precursor spectrumRef="p"><cvParam accession="MS:2" value="x" unitName="s"/></precursor>
        <binaryDataArray><binary>AACAPw==</binary></binaryDataArray></spectrum></spectrumList>"#;

    fn scanner() -> &'static Scanner {
        let terms = ["MS:1".into(), "MS:2".into()];
        Box::leak(Box::new(Scanner::new("spectrum", &terms, HEADER).unwrap()))
    }

    fn count(batch: &Batch) -> usize {
        batch.parts.iter().map(|part| part.ids.len()).sum()
    }

    #[test]
    fn terms_keep_their_scope() {
        let batch = scanner().scan(RECORDS).unwrap();
        let record = &batch.parts[0];
        assert!(batch.list_ended);
        assert_eq!(record.ids, [Some(&b"a>b"[..])]);
        assert_eq!(
            (record.terms[0].scope, record.terms[0].number),
            (Scope::Record, 2.0)
        );
        assert_eq!(
            (record.terms[1].scope, record.terms[1].unit),
            (Scope::Precursor, OTHER_UNIT)
        );
        assert_eq!(&RECORDS[record.arrays[0].base64.clone()], b"AACAPw==");
    }

    #[test]
    fn a_record_reads_the_same_after_any_other() {
        let whole = std::str::from_utf8(RECORDS).unwrap();
        let usual = whole.strip_suffix("</spectrumList>").unwrap();
        let many: String = (0..2 * REMEMBERED_TAGS)
            .map(|i| format!(r#"<cvParam accession="MS:{i}" value="3"/>"#))
            .collect();
        let variants = [
            usual.to_owned(),
            usual.replace(r#"value="x""#, r#"value="y""#),
            usual.replace(r#"value="x""#, r#"value="7" unitAccession="MS:1""#),
            usual.replace(r#"value="x""#, r#"value='"'"#),
            usual.replace(r#"value="x""#, ""),
            usual.replace("<!-- note -->", &many),
            usual.replace("precursor", "product"),
        ];
        let read = |text: &str| {
            let part = scanner().scan(text.as_bytes()).unwrap().parts.remove(0);
            let term = |t: &Term| format!("{:?}", (t.scope, t.term, t.unit, t.number, t.text));
            let arrays = part
                .arrays
                .iter()
                .map(|a| text[a.base64.clone()].to_owned());
            let terms: Vec<_> = part.terms.iter().map(term).collect();
            (terms, arrays.collect::<Vec<_>>())
        };
        for before in &variants {
            for record in &variants {
                let (first, second) = (read(before), read(record));
                let apart = ([first.0, second.0].concat(), [first.1, second.1].concat());
                assert_eq!(read(&format!("{before}{record}")), apart);
            }
        }
    }

    #[test]
    fn a_batch_may_end_anywhere() {
        for cut in 0..RECORDS.len() {
            let batch = scanner().scan(&RECORDS[..cut]).unwrap();
            let rest = scanner().scan(&RECORDS[batch.consumed..]).unwrap();
            assert_eq!(count(&batch) + count(&rest), 1);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn damage_never_drops_a_record_silently(at in 0..RECORDS.len(), byte: u8) {
            let mut text = RECORDS.to_vec();
            text[at] = byte;
            if let Ok(batch) = scanner().scan(&text) {
                prop_assert!(!batch.list_ended || count(&batch) == 1);
            }
        }
    }
}
