//! The tags of mzML records, read mostly by comparison. A record repeats the tags of earlier ones
//! byte for byte but for one value each, so a tag is parsed only when it is not one foreseen.

use rustc_hash::FxHashMap;

use super::tags::{Form, Malformed, Tag, end_of_value, next_tag};

pub const REMEMBERED_TAGS: usize = 500;

/// The attributes that matter.
#[derive(Default)]
pub struct Attributes<'a> {
    pub accession: Option<&'a [u8]>,
    pub name: Option<&'a [u8]>,
    /// Of a term; or an array's `encodedLength`, which varies as much and is not used.
    pub value: Option<&'a [u8]>,
    pub unit_accession: Option<&'a [u8]>,
    pub unit_name: Option<&'a [u8]>,
    pub id: Option<&'a [u8]>,
    pub reference: Option<&'a [u8]>,
    pub length: Option<&'a [u8]>,
}

pub fn read_tag(text: &[u8], from: usize) -> Result<Option<(Tag<'_>, Attributes<'_>)>, Malformed> {
    let mut found = Attributes::default();
    let tag = next_tag(text, from, |key, value| match key {
        b"accession" => found.accession = Some(value),
        b"name" => found.name = Some(value),
        b"value" | b"encodedLength" => found.value = Some(value),
        b"unitAccession" => found.unit_accession = Some(value),
        b"unitName" => found.unit_name = Some(value),
        b"id" => found.id = Some(value),
        b"ref" | b"spectrumRef" => found.reference = Some(value),
        b"arrayLength" | b"defaultArrayLength" => found.length = Some(value),
        _ => {}
    })?;
    Ok(tag.map(|tag| (tag, found)))
}

/// A tag as it was last read, with all that stands between it and the tag before.
pub struct Step<'a> {
    /// The text before its value, and that from the closing quote on, which is empty without one.
    head: &'a [u8],
    tail: &'a [u8],
    /// How much of the head stands before the tag.
    pub gap: usize,
    pub form: Form,
    pub name: &'a [u8],
    pub attributes: Attributes<'a>,
    /// The codes of its term and unit, if the term is wanted.
    pub codes: Option<(i16, i16)>,
}

impl<'a> Step<'a> {
    pub fn new(
        text: &'a [u8],
        from: usize,
        tag: &Tag<'a>,
        attributes: Attributes<'a>,
        codes: Option<(i16, i16)>,
    ) -> Self {
        let value = attributes.value.map_or(tag.end..tag.end, |value| {
            let start = value.as_ptr().addr() - text.as_ptr().addr();
            start..start + value.len()
        });
        Self {
            head: &text[from..value.start],
            tail: &text[value.end..tag.end],
            gap: tag.start - from,
            form: tag.form,
            name: tag.name,
            attributes,
            codes,
        }
    }

    /// If `text` starts with this tag, whatever its value: takes that, and returns the length.
    #[inline]
    fn repeat(&mut self, text: &'a [u8]) -> Option<usize> {
        let rest = text.strip_prefix(self.head)?;
        let Some(&quote) = self.tail.first() else {
            return Some(self.head.len());
        };
        let (value, rest) = rest.split_at(end_of_value(rest, quote)?);
        rest.starts_with(self.tail).then(|| {
            self.attributes.value = Some(value);
            self.head.len() + value.len() + self.tail.len()
        })
    }
}

/// What makes two tags the same step: their form, their name and their term.
type Key<'a> = (Form, &'a [u8], Option<&'a [u8]>);

/// The steps seen so far, each with the two that last followed it.
#[derive(Default)]
pub struct Steps<'a> {
    seen: Vec<(Step<'a>, [usize; 2])>,
    places: FxHashMap<Key<'a>, usize>,
    current: usize,
}

impl<'a> Steps<'a> {
    pub fn current(&self) -> &Step<'a> {
        &self.seen[self.current].0
    }

    /// Moves on to a foreseen step with which `text` starts, and returns its length.
    #[inline]
    pub fn follow(&mut self, text: &'a [u8]) -> Option<usize> {
        for next in self.seen.get(self.current)?.1 {
            if let Some(length) = self.seen[next].0.repeat(text) {
                self.current = next;
                return Some(length);
            }
        }
        None
    }

    /// Moves on to a step that was not foreseen.
    pub fn learn(&mut self, step: Step<'a>) {
        if self.seen.len() == REMEMBERED_TAGS {
            *self = Self::default();
        }
        let term = step.attributes.accession.or(step.attributes.name);
        let key = (step.form, step.name, term);
        let place = *self.places.entry(key).or_insert(self.seen.len());
        match self.seen.get_mut(place) {
            Some((earlier, _)) => *earlier = step,
            None => self.seen.push((step, [place; 2])),
        }
        let followers = &mut self.seen[self.current].1;
        if followers[0] != place {
            *followers = [place, followers[0]];
        }
        self.current = place;
    }
}
