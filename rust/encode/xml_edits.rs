//! Changes to an XML document that leave all its other bytes as they are.

use std::borrow::Cow;
use std::ops::Range;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::Event;
use quick_xml::events::attributes::Attributes;

/// The bytes that are replaced, and by what.
pub type Edit = (Range<usize>, Vec<u8>);

/// Where an element lies in the document.
struct Span {
    start: usize,
    name_end: usize,
    /// After its start tag.
    inside: usize,
    end: usize,
    /// The number of the first element that is not within it.
    next: usize,
}

pub struct Document<'a> {
    bytes: &'a [u8],
    /// The same with `?` for every byte past ASCII, so that the encoding does not matter.
    text: Cow<'a, str>,
    spans: Vec<Span>,
}

impl<'a> Document<'a> {
    /// None unless it is sound, in an encoding that extends ASCII.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let masked = |&byte: &u8| if byte.is_ascii() { byte as char } else { '?' };
        let text: Cow<str> = match bytes.is_ascii() {
            true => str::from_utf8(bytes).ok()?.into(),
            false => bytes.iter().map(masked).collect(),
        };
        let (mut reader, mut spans, mut open) = (Reader::from_str(&text), Vec::new(), Vec::new());
        loop {
            let start = reader.buffer_position() as usize;
            let event = reader.read_event().ok()?;
            let end = reader.buffer_position() as usize;
            match &event {
                Event::Start(tag) | Event::Empty(tag) => {
                    if matches!(event, Event::Start(_)) {
                        open.push(spans.len());
                    }
                    spans.push(Span {
                        start,
                        name_end: start + 1 + tag.name().0.len(),
                        inside: end,
                        end,
                        next: spans.len() + 1,
                    });
                }
                Event::End(_) => {
                    let closed = open.pop()?;
                    (spans[closed].end, spans[closed].next) = (end, spans.len());
                }
                Event::Eof => break,
                _ => {}
            }
        }
        (open.is_empty() && !spans.is_empty()).then_some(Self { bytes, text, spans })
    }

    pub fn root(&self) -> Node<'_> {
        Node {
            document: self,
            number: 0,
        }
    }

    pub fn whole(&self) -> Range<usize> {
        0..self.bytes.len()
    }

    /// These bytes after the edits. One that lies within another is void.
    pub fn edited<'e>(&self, part: Range<usize>, edits: impl Iterator<Item = &'e Edit>) -> Vec<u8> {
        let mut edits = Vec::from_iter(edits);
        edits.sort_by_key(|(place, _)| (place.start, place.end));
        let added: usize = edits.iter().map(|(_, new)| new.len()).sum();
        let (mut out, mut done) = (Vec::with_capacity(part.len() + added), part.start);
        for (place, new) in edits {
            if place.start >= done {
                out.extend_from_slice(&self.bytes[done..place.start]);
                out.extend_from_slice(new);
                done = place.end;
            }
        }
        out.extend_from_slice(&self.bytes[done..part.end]);
        out
    }
}

#[derive(Clone, Copy)]
pub struct Node<'a> {
    document: &'a Document<'a>,
    number: usize,
}

impl<'a> Node<'a> {
    fn span(self) -> &'a Span {
        &self.document.spans[self.number]
    }

    pub fn place(self) -> Range<usize> {
        self.span().start..self.span().end
    }

    /// The namespace prefix with its colon, and the rest of the name.
    fn name(self) -> (&'a str, &'a str) {
        let name = &self.document.text[self.span().start + 1..self.span().name_end];
        name.split_at(name.bytes().position(|c| c == b':').map_or(0, |at| at + 1))
    }

    pub fn descendants(self, name: &'a str) -> impl Iterator<Item = Self> {
        let all = (self.number + 1..self.span().next).map(move |number| Self { number, ..self });
        all.filter(move |node| node.name().1 == name)
    }

    pub fn children(self, name: &'a str) -> impl Iterator<Item = Self> {
        self.all_children().filter(move |n| n.name().1 == name)
    }

    fn all_children(self) -> impl Iterator<Item = Self> {
        let within = move |number| (number < self.span().next).then_some(Self { number, ..self });
        std::iter::successors(within(self.number + 1), move |n| within(n.span().next))
    }

    /// Where an attribute's value stands, between its quotes.
    fn value_place(self, name: &str) -> Option<Range<usize>> {
        let (text, span) = (&self.document.text, self.span());
        let listed = text[span.name_end..span.inside - 1].trim_end_matches('/');
        let mut attributes = Attributes::new(listed, 0);
        let mut attributes = attributes.with_checks(false).flatten();
        let value = attributes.find(|each| each.key.0 == name)?.value;
        let start = value.as_ptr().addr() - text.as_ptr().addr();
        Some(start..start + value.len())
    }

    /// An attribute's value, as far as it is ASCII. It is empty if there is none.
    pub fn get(self, name: &str) -> Cow<'a, str> {
        let written = &self.document.text[self.value_place(name).unwrap_or_default()];
        unescape(written).unwrap_or(written.into())
    }

    /// An attribute's value as it is written, but fit to stand between double quotes.
    pub fn quotable(self, name: &str) -> Vec<u8> {
        let written = &self.document.bytes[self.value_place(name).unwrap_or_default()];
        Vec::from_iter(written.split(|&byte| byte == b'"')).join(&b"&quot;"[..])
    }

    /// `value` must need no escaping.
    pub fn set(self, name: &str, value: impl ToString) -> Edit {
        let (value, at) = (value.to_string(), self.span().name_end);
        match self.value_place(name) {
            Some(place) => (place, value.into()),
            None => (at..at, format!(" {name}=\"{value}\"").into()),
        }
    }

    pub fn prepend_to(self, name: &str, start: &str) -> Option<Edit> {
        let at = self.value_place(name)?.start;
        Some((at..at, start.into()))
    }

    fn indentation(self) -> Range<usize> {
        let start = self.span().start;
        self.document.text[..start].trim_ascii_end().len()..start
    }

    pub fn remove(self) -> Edit {
        (self.indentation().start..self.span().end, Vec::new())
    }

    /// The text of an empty element in this one's namespace.
    pub fn new_element(self, name: &str, attributes: &[(&str, &[u8])]) -> Vec<u8> {
        let prefix = &self.document.bytes[self.span().start..][..1 + self.name().0.len()];
        let mut text = [prefix, name.as_bytes()].concat();
        for (name, value) in attributes {
            text.extend([b" ", name.as_bytes(), b"=\"", value, b"\""].concat());
        }
        text.extend(b"/>");
        text
    }

    /// Puts an element after this one, indented alike.
    pub fn add_sibling(self, element: &[u8]) -> Edit {
        let (indentation, end) = (&self.document.bytes[self.indentation()], self.span().end);
        (end..end, [indentation, element].concat())
    }

    /// Makes an element the last child. It can be done once to an element without children.
    pub fn append(self, element: &[u8]) -> Edit {
        let span = self.span();
        match self.all_children().last() {
            Some(last) => last.add_sibling(element),
            None if span.inside < span.end => (span.inside..span.inside, element.into()),
            None => {
                let name = &self.document.bytes[span.start + 1..span.name_end];
                let rest = [b">", element, b"</", name, b">"].concat();
                (span.end - "/>".len()..span.end, rest)
            }
        }
    }
}
