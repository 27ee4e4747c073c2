//! A column of strings in one buffer, so that it reaches Python as one object.

const END: u8 = 0;
const NULL: u8 = 1;

/// Each value is followed by a zero byte; a missing value is the byte 1. XML allows neither.
#[derive(Default)]
pub struct TextColumn(pub Vec<u8>);

impl TextColumn {
    pub fn push(&mut self, value: Option<&[u8]>) {
        self.0.extend_from_slice(value.unwrap_or(&[NULL]));
        self.0.push(END);
    }
}
