//! Finds the fields of a record as a writer of its own format would spell them, so that they can be
//! copied. A record that is unusual in any way has no such parts, and goes by way of a table.

use std::cell::RefCell;
use std::ops::Range;

use super::delimited::Syntax;
use super::whole;
use crate::simd::plain_length;

/// The keys of an object are compared in pairs, so one that has more is left to a table.
const MOST_KEYS: usize = 128;
/// A longer number may be too large for a real.
const LONGEST_NUMBER: usize = 100;

/// The formats whose bytes can be copied.
#[derive(Clone, Copy, PartialEq)]
pub enum Spelling {
    /// With the separator and the number of columns.
    Separated(Syntax, u8, usize),
    Json,
}

#[derive(Default)]
pub struct Parts {
    /// The layout and the cell that were last asked about, and their spelling.
    layout: Option<((i64, usize), Option<Spelling>)>,
    /// The record that was, if it has parts. It is asked about twice.
    asked: Vec<u8>,
    pub bytes: Vec<u8>,
    /// In JSON a field is a key, a colon and a value.
    pub fields: Vec<Range<usize>>,
    /// The keys of the objects that are open, with their quotes. Those of the record remain.
    pub keys: Vec<Range<usize>>,
    /// For each array or object that is open within the record, how many keys came before it.
    open: Vec<usize>,
}

thread_local!(static PARTS: RefCell<Parts> = RefCell::default());

/// Lends the parts of the text in a cell of a row, if it has them.
#[inline]
pub fn with_parts<T>(
    text: &[u8],
    (layout, cell): (i64, usize),
    work: impl FnOnce(&Parts, Spelling) -> Option<T>,
) -> Option<T> {
    PARTS.with_borrow_mut(|parts| {
        if parts.layout.is_none_or(|known| known.0 != (layout, cell)) {
            parts.layout = Some(((layout, cell), whole::spelling(layout, cell)));
            parts.asked.clear();
        }
        let spelling = parts.layout?.1.filter(|_| !text.is_empty())?;
        if parts.asked != text {
            parts.asked.clear();
            parts.bytes.clear();
            parts.fields.clear();
            match spelling {
                Spelling::Json => parts.split_json(text)?,
                Spelling::Separated(syntax, separator, width) => {
                    parts.split(text, syntax, separator)?;
                    (parts.fields.len() == width).then_some(())?
                }
            }
            parts.asked.extend_from_slice(text);
        }
        work(parts, spelling)
    })
}

impl Parts {
    fn split(&mut self, text: &[u8], syntax: Syntax, separator: u8) -> Option<()> {
        let escape = if syntax == Syntax::Tsv { b'\\' } else { b'\n' };
        if memchr::memchr3(b'"', b'\r', escape, text).is_some() {
            return (syntax == Syntax::Csv).then(|| self.split_quoted(text, separator))?;
        }
        let mut start = 0;
        for (at, &byte) in text.iter().enumerate() {
            if byte == separator {
                self.fields.push(start..at);
                start = at + 1;
            }
        }
        self.fields.push(start..text.len());
        self.bytes.extend_from_slice(text);
        Some(())
    }

    /// Drops the quotes that are not needed.
    fn split_quoted(&mut self, mut text: &[u8], separator: u8) -> Option<()> {
        memchr::memchr2(b'\r', b'\n', text)
            .is_none()
            .then_some(())?;
        loop {
            let is_special = |&byte: &u8| byte == separator || byte == b'"';
            let mut length = 0;
            while text.get(length) == Some(&b'"') {
                length += memchr::memchr(b'"', &text[length + 1..])? + 2;
            }
            if length == 0 {
                length = text.iter().position(is_special).unwrap_or(text.len());
            }
            let (field, start) = (text.split_off(..length)?, self.bytes.len());
            self.bytes.extend_from_slice(match field {
                b"\"\"" => return None,
                [b'"', within @ .., b'"'] if !within.iter().any(is_special) => within,
                _ => field,
            });
            self.fields.push(start..self.bytes.len());
            match text.split_off_first() {
                Some(&byte) if byte == separator => self.bytes.push(byte),
                other => return other.is_none().then_some(()),
            }
        }
    }

    /// Drops the white space. The reader has checked the grammar.
    fn split_json(&mut self, text: &[u8]) -> Option<()> {
        let text = text.trim_ascii().strip_prefix(b"{")?;
        (text.is_ascii() || str::from_utf8(text).is_ok()).then_some(())?;
        self.keys.clear();
        self.open.clear();
        // The bytes from `copied` to `at` are still to be added.
        let (mut at, mut copied, mut field, mut string) = (0, 0, 0, 0..0);
        loop {
            let (byte, place) = (*text.get(at)?, self.bytes.len() + at - copied);
            at += 1;
            match byte {
                b'"' => {
                    let length = string_length(&text[at..])?;
                    (at, string) = (at + length, place..place + length + 1);
                }
                b':' => self.keys.push(string.clone()),
                b'{' | b'[' => self.open.push(self.keys.len()),
                b',' if self.open.is_empty() => self
                    .fields
                    .push(std::mem::replace(&mut field, place + 1)..place),
                b',' => {}
                b' ' | b'\t' | b'\r' | b'\n' => {
                    self.bytes.extend_from_slice(&text[copied..at - 1]);
                    copied = at;
                }
                b'}' | b']' => {
                    self.bytes.extend_from_slice(&text[copied..at]);
                    copied = at;
                    let first = self.open.pop();
                    self.are_distinct(first.unwrap_or(0)).then_some(())?;
                    let Some(first) = first else {
                        self.fields.extend((place > field).then_some(field..place));
                        return (self.fields.len() == self.keys.len()).then_some(());
                    };
                    self.keys.truncate(first);
                }
                b't' | b'n' => at += 3,
                b'f' => at += 4,
                b'-' | b'0'..=b'9' => {
                    let digits = text[at..]
                        .iter()
                        .take_while(|byte| matches!(byte, b'.' | b'0'..=b'9'));
                    at += Some(digits.count()).filter(|&count| count < LONGEST_NUMBER)?;
                }
                _ => return None,
            }
        }
    }

    fn are_distinct(&self, first: usize) -> bool {
        let keys = &self.keys[first..];
        let is_same = |a: &Range<usize>, b: &Range<usize>| {
            a.len() == b.len()
                && crate::value::same_bytes(&self.bytes[a.clone()], &self.bytes[b.clone()])
        };
        keys.len() <= MOST_KEYS
            && (1..keys.len()).all(|at| !keys[..at].iter().any(|key| is_same(key, &keys[at])))
    }
}

/// How far a string goes on, with its closing quote, if its escapes are those that a writer uses.
#[inline]
fn string_length(text: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += plain_length(&text[at..]);
        match text[at..] {
            [b'"', ..] => return Some(at + 1),
            [b'\\', b'"' | b'\\' | b'n' | b'r' | b't', ..] => at += 2,
            _ => return None,
        }
    }
}
