//! A minimal XML tokeniser over a byte slice, for the mzML scan. It copies nothing.

use memchr::{memchr2, memchr3, memmem};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form {
    Open,
    Close,
    Empty,
}

pub struct Tag<'a> {
    pub form: Form,
    pub name: &'a [u8],
    /// Where the `<` stands, and where the text after the `>` begins.
    pub start: usize,
    pub end: usize,
}

/// The tag is cut off or breaks the rules of XML.
pub struct Malformed;

/// Reads the next tag at or after `from`, passing each attribute to `visit`. Comments and
/// processing instructions are skipped.
pub fn next_tag<'a>(
    text: &'a [u8],
    mut from: usize,
    mut visit: impl FnMut(&'a [u8], &'a [u8]),
) -> Result<Option<Tag<'a>>, Malformed> {
    let start = loop {
        let Some(skipped) = memchr2(b'<', 0, &text[from..]) else {
            return Ok(None);
        };
        let start = from + skipped;
        // A block that a disk has lost reads as zeros, and may have held whole records.
        if text[start] == 0 {
            return Err(Malformed);
        }
        let closer: &[u8] = match text.get(start + 1).ok_or(Malformed)? {
            b'!' if text[start..].starts_with(b"<!--") => b"-->",
            b'!' => b">",
            b'?' => b"?>",
            _ => break start,
        };
        from = start + memmem::find(&text[start..], closer).ok_or(Malformed)? + closer.len();
    };
    let closing = text[start + 1] == b'/';
    let name_start = start + 1 + usize::from(closing);
    let mut at = skip(text, name_start, is_name_byte);
    let name = &text[name_start..at];
    loop {
        at = skip(text, at, |byte| byte.is_ascii_whitespace());
        let (form, end) = match (text.get(at), text.get(at + 1)) {
            (Some(b'>'), _) if closing => (Form::Close, at + 1),
            (Some(b'>'), _) => (Form::Open, at + 1),
            (Some(b'/'), Some(b'>')) => (Form::Empty, at + 2),
            _ => {
                at = attribute(text, at, &mut visit)?;
                continue;
            }
        };
        return Ok(Some(Tag {
            form,
            name,
            start,
            end,
        }));
    }
}

/// Reads `key="value"` at `at`, and returns the position after it.
fn attribute<'a>(
    text: &'a [u8],
    at: usize,
    visit: &mut impl FnMut(&'a [u8], &'a [u8]),
) -> Result<usize, Malformed> {
    let key_end = skip(text, at, is_name_byte);
    let equals = skip(text, key_end, |byte| byte.is_ascii_whitespace());
    let opening = skip(text, equals + 1, |byte| byte.is_ascii_whitespace());
    let (Some(b'='), Some(&quote @ (b'"' | b'\''))) = (text.get(equals), text.get(opening)) else {
        return Err(Malformed);
    };
    let rest = &text[opening + 1..];
    match end_of_value(rest, quote) {
        Some(length) if rest[length] == quote => {
            visit(&text[at..key_end], &rest[..length]);
            Ok(opening + length + 2)
        }
        _ => Err(Malformed),
    }
}

/// Position of the first quote, `<` or zero byte. Values are too short for a library search to
/// pay for its call, so they are tested eight bytes at a time.
#[inline]
pub fn end_of_value(text: &[u8], quote: u8) -> Option<usize> {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let zeros = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
    let (words, tail) = text.as_chunks::<8>();
    for (position, &word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(word);
        let equal = |byte: u8| zeros(word ^ (ONES * u64::from(byte)));
        let found = equal(quote) | equal(b'<') | equal(0);
        if found != 0 {
            return Some(8 * position + found.trailing_zeros() as usize / 8);
        }
    }
    memchr3(quote, b'<', 0, tail).map(|position| 8 * words.len() + position)
}

fn is_name_byte(byte: u8) -> bool {
    byte > b'>' || matches!(byte, b'-' | b'.' | b'0'..=b':')
}

fn skip(text: &[u8], mut at: usize, condition: impl Fn(u8) -> bool) -> usize {
    while at < text.len() && condition(text[at]) {
        at += 1;
    }
    at
}
