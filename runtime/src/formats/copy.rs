//! Finds the fields of a record as a writer of its own format would spell them, so that they can be
//! copied. A record that is unusual in any way has no such parts, and goes by way of a table.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::delimited::Syntax;
use super::whole;
use crate::simd::{Matcher, Scan, plain_length, positions_of, with_matcher};
use crate::value::Value;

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
    /// The record that was last taken apart, if it has parts, and its spelling. It is asked about twice.
    asked: (Vec<u8>, Option<Spelling>),
    pub bytes: Vec<u8>,
    /// In JSON a field is a key, a colon and a value.
    pub fields: Vec<Range<usize>>,
    /// The keys of the objects that are open, with their quotes. Those of the record remain.
    pub keys: Vec<Range<usize>>,
    /// For each array or object that is open within the record, how many keys came before it.
    open: Vec<usize>,
}

/// The numbers of a layout and of a cell of its rows.
pub type Source = (i64, usize);

thread_local! {
    static PARTS: RefCell<Parts> = RefCell::default();
    /// The source that was last asked about, and its spelling.
    static LATEST: Cell<(Source, Option<Spelling>)> = const { Cell::new(((-1, 0), None)) };
}

#[inline(always)]
pub fn spelling(source: Source) -> Option<Spelling> {
    if LATEST.get().0 != source {
        LATEST.set((source, whole::spelling(source.0, source.1)));
    }
    LATEST.get().1
}

/// Counts the separators of a text, unless it has a byte that a writer would not copy as it is.
struct Separators<'a> {
    text: (&'a [[u8; 64]], usize),
    separator: u8,
    escape: u8,
}

impl Scan for Separators<'_> {
    type Result = Option<usize>;

    #[inline(always)]
    fn run(self, matcher: impl Matcher) -> Option<usize> {
        let ((blocks, mut left), mut count) = (self.text, 0);
        for block in blocks {
            let within = u64::MAX >> (64 - left.min(64));
            (matcher.find(block, [b'"', b'\r', self.escape]) & within == 0).then_some(())?;
            count += (matcher.find(block, [self.separator]) & within).count_ones() as usize;
            left = left.wrapping_sub(64);
        }
        Some(count)
    }
}

/// How many fields a slice of CSV or TSV input has, if they are just as a writer would spell them.
#[inline(always)]
pub fn plain_width(text: &Value, spelling: Spelling) -> Option<usize> {
    let (Spelling::Separated(syntax, separator, _), Some(text @ (_, 1..))) =
        (spelling, text.as_chunks())
    else {
        return None;
    };
    let escape = if syntax == Syntax::Tsv { b'\\' } else { b'\n' };
    let separators = with_matcher(Separators {
        text,
        separator,
        escape,
    });
    Some(separators? + 1)
}

/// Whether such a slice is a whole record.
#[inline(always)]
pub fn is_plain(text: &Value, spelling: Spelling) -> bool {
    matches!(spelling, Spelling::Separated(.., width) if plain_width(text, spelling) == Some(width))
}

/// Finds the fields of a record that is plain.
#[inline]
pub fn split_plain(text: &Value, separator: u8, fields: &mut Vec<Range<usize>>) {
    let (bytes, mut start) = (text.as_string().unwrap_or_default(), 0);
    let (blocks, rest) =
        (text.as_chunks::<64>()).map_or(bytes.as_chunks(), |(blocks, _)| (blocks, &[]));
    fields.clear();
    let mut cut = |block: &[u8; 64], first: usize| {
        let mut marks =
            positions_of(block, [separator]) & u64::MAX >> (64 - (bytes.len() - first).min(64));
        while marks != 0 {
            let mark = first + marks.trailing_zeros() as usize;
            fields.push(start..mark);
            (start, marks) = (mark + 1, marks & (marks - 1));
        }
    };
    (blocks.iter().enumerate()).for_each(|(number, block)| cut(block, 64 * number));
    // A record that has been stored on its way here has no padding.
    if !rest.is_empty() {
        let mut last = [0; 64];
        last[..rest.len()].copy_from_slice(rest);
        cut(&last, 64 * blocks.len());
    }
    fields.push(start..bytes.len());
}

/// Lends the parts of any other record, if it has them.
#[inline]
pub fn with_parts<T>(
    text: &[u8],
    spelling: Spelling,
    work: impl FnOnce(&Parts) -> Option<T>,
) -> Option<T> {
    PARTS.with_borrow_mut(|parts| {
        if parts.asked.1 != Some(spelling) || parts.asked.0 != text {
            parts.asked.1 = None;
            parts.bytes.clear();
            parts.fields.clear();
            parts.keys.clear();
            match spelling {
                Spelling::Json => parts.split_json(text)?,
                Spelling::Separated(Syntax::Csv, separator, width) if !text.is_empty() => {
                    parts.split_quoted(text, separator)?;
                    (parts.fields.len() == width).then_some(())?
                }
                Spelling::Separated(..) => return None,
            }
            text.clone_into(&mut parts.asked.0);
            parts.asked.1 = Some(spelling);
        }
        work(parts)
    })
}

impl Parts {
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
