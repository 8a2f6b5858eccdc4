//! The grammar of JSON (RFC 8259): checks a value and skips it, or builds it.
//!
//! Bytes that are not UTF-8 pass through a string unchanged.

use std::ops::Range;

use super::null;
use crate::pop;
use crate::simd::plain_length;
use crate::value::Value;

/// How deeply arrays and objects may nest.
pub const DEEPEST: u32 = 1000;

/// What is wrong at the cursor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// The text ends, which is a flaw only if no more will come.
    End,
    Value,
    Key,
    Colon,
    InArray,
    InObject,
    Control,
    Escape,
    Number,
    Huge,
    NotFinite,
    Deep,
    Trailing,
}

impl Flaw {
    pub fn cause(self) -> &'static str {
        match self {
            Flaw::End => "it ends too soon",
            Flaw::Value => "a value is expected",
            Flaw::Key => "a key in double quotes is expected",
            Flaw::Colon => "`:` is expected",
            Flaw::InArray => "`,` or `]` is expected",
            Flaw::InObject => "`,` or `}` is expected",
            Flaw::Control => "a string is not closed, or holds a control character",
            Flaw::Escape => "an escape is not valid",
            Flaw::Number => "a number is not valid",
            Flaw::Huge => "a number is too large",
            Flaw::NotFinite => "a number is not finite",
            Flaw::Deep => "it is nested deeper than the limit of 1000",
            Flaw::Trailing => "more follows the value",
        }
    }
}

/// How a cursor departs from the standard.
#[derive(Clone, Copy, Default)]
pub struct Manner {
    /// `NaN` and `Infinity` are null.
    pub is_lenient: bool,
    /// A number that would be written otherwise is built as its text.
    pub keeps_spelling: bool,
}

impl Manner {
    pub fn of_records(keeps_spelling: bool) -> Manner {
        Manner {
            is_lenient: true,
            keeps_spelling,
        }
    }
}

#[derive(Clone)]
pub struct Cursor<'a> {
    pub bytes: &'a [u8],
    pub at: usize,
    /// The line that `at` is on.
    pub line: u64,
    /// Whether the byte before the first is a CR.
    pub follows_cr: bool,
    pub manner: Manner,
}

/// Where a string's text is, and whether it has an escape.
pub type Quoted = (Range<usize>, bool);

fn hexadecimal(digits: &[u8]) -> u32 {
    let digit = |byte: &u8| char::from(*byte).to_digit(16).unwrap_or(0);
    digits[..4]
        .iter()
        .fold(0, |code, byte| code << 4 | digit(byte))
}

pub fn unescaped(text: &[u8]) -> Value {
    Value::string(&unescaped_bytes(text))
}

/// The text of a string that has been checked. Half of a surrogate pair becomes U+FFFD.
pub fn unescaped_bytes(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    while let Some(at) = memchr::memchr(b'\\', text) {
        bytes.extend_from_slice(&text[..at]);
        let (code, length) = match text[at + 1] {
            b'u' => match (hexadecimal(&text[at + 2..]), &text[at + 6..]) {
                (high @ 0xd800..0xdc00, [b'\\', b'u', low @ ..])
                    if (0xdc00..0xe000).contains(&hexadecimal(low)) =>
                {
                    (
                        0x10000 + ((high & 0x3ff) << 10 | hexadecimal(low) & 0x3ff),
                        12,
                    )
                }
                (code, _) => (code, 6),
            },
            b'b' => (8, 2),
            b't' => (9, 2),
            b'n' => (10, 2),
            b'f' => (12, 2),
            b'r' => (13, 2),
            other => (other.into(), 2),
        };
        let character = char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER);
        bytes.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        text = &text[at + length..];
    }
    bytes.extend_from_slice(text);
    bytes
}

/// The length of the `NaN` or `Infinity` that some text starts with, if that may be read.
#[cold]
fn not_finite(text: &[u8], manner: Manner, otherwise: Flaw) -> Result<usize, Flaw> {
    let words = [&b"NaN"[..], b"Infinity", b"-Infinity", b"-NaN"];
    match words.into_iter().find(|word| text.starts_with(word)) {
        Some(word) if manner.is_lenient => Ok(word.len()),
        Some(_) => Err(Flaw::NotFinite),
        None if words.iter().any(|word| word.starts_with(text)) => Err(Flaw::End),
        None => Err(otherwise),
    }
}

/// Of two equal keys the later value counts.
fn table_of(pairs: Vec<(Value, Value)>) -> Value {
    /// So many keys are quicker to compare in pairs than to hash.
    const FEW: usize = 24;
    let is_new = |at: usize| !pairs[..at].iter().any(|(key, _)| key.equals(&pairs[at].0));
    if pairs.len() <= FEW && (1..pairs.len()).all(is_new) {
        return Value::table_of_distinct(pairs.len(), pairs.into_iter());
    }
    (pairs.into_iter()).fold(Value::empty_table(), |table, (key, value)| {
        table.table_with(&key, value)
    })
}

/// A number that has been checked, and is long or not finite.
#[inline(never)]
fn other_number(text: &[u8], may_go_on: bool) -> Result<Value, Flaw> {
    let is_word = text.last().is_some_and(u8::is_ascii_alphabetic);
    (pop::loose_number(text).or_else(|| is_word.then(null))).ok_or(if may_go_on {
        Flaw::End
    } else {
        Flaw::Huge
    })
}

impl<'a> Cursor<'a> {
    pub fn in_manner(bytes: &'a [u8], manner: Manner) -> Cursor<'a> {
        Cursor {
            bytes,
            at: 0,
            line: 1,
            follows_cr: false,
            manner,
        }
    }

    #[inline(always)]
    fn byte(&self) -> Result<u8, Flaw> {
        self.bytes.get(self.at).copied().ok_or(Flaw::End)
    }

    /// Passes one byte, and counts the line that it may end.
    #[inline(always)]
    pub fn advance(&mut self) {
        let follows_cr = || {
            self.at
                .checked_sub(1)
                .map_or(self.follows_cr, |at| self.bytes[at] == b'\r')
        };
        let byte = self.bytes[self.at];
        self.line += u64::from(byte == b'\r' || byte == b'\n' && !follows_cr());
        self.at += 1;
    }

    /// The next byte that is no space.
    #[inline(always)]
    pub fn peek(&mut self) -> Result<u8, Flaw> {
        loop {
            match self.byte()? {
                byte @ b'!'.. => return Ok(byte),
                b' ' => self.at += 1,
                b'\t' | b'\n' | b'\r' => self.advance(),
                byte => return Ok(byte),
            }
        }
    }

    /// Passes the string whose opening quote is next.
    #[inline(always)]
    pub fn string(&mut self) -> Result<Quoted, Flaw> {
        let (start, mut has_escape) = (self.at + 1, false);
        self.at = start;
        loop {
            self.at += plain_length(&self.bytes[self.at..]);
            match self.byte()? {
                b'"' => {
                    self.at += 1;
                    return Ok((start..self.at - 1, has_escape));
                }
                b'\\' => {
                    self.at += escape_length(&self.bytes[self.at + 1..])?;
                    has_escape = true;
                }
                _ => return Err(Flaw::Control),
            }
        }
    }

    #[inline(always)]
    fn digits(&mut self) -> Result<(), Flaw> {
        if !self.byte()?.is_ascii_digit() {
            return Err(Flaw::Number);
        }
        self.at += crate::simd::digits_length(&self.bytes[self.at..]);
        Ok(())
    }

    #[inline(always)]
    fn skip_if(&mut self, test: impl Fn(u8) -> bool) -> bool {
        let is_there = self.byte().is_ok_and(test);
        self.at += usize::from(is_there);
        is_there
    }

    #[inline(always)]
    fn skip_number(&mut self) -> Result<(), Flaw> {
        self.skip_if(|byte| byte == b'-');
        let start = self.at;
        if !self.byte()?.is_ascii_digit() {
            // Only a sign can have come before.
            self.at += not_finite(&self.bytes[start - 1..], self.manner, Flaw::Number)? - 1;
            return Ok(());
        }
        self.at += crate::simd::digits_length(&self.bytes[self.at..]);
        if self.bytes[start] == b'0' && self.at > start + 1 {
            self.at = start;
            return Err(Flaw::Number);
        }
        if self.skip_if(|byte| byte == b'.') {
            self.digits()?;
        }
        if self.skip_if(|byte| byte | 0x20 == b'e') {
            self.skip_if(|byte| matches!(byte, b'+' | b'-'));
            self.digits()?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn number(&mut self) -> Result<Value, Flaw> {
        let start = self.at;
        self.skip_number()?;
        let sign = usize::from(self.bytes[start] == b'-');
        let (digits, length) = (&self.bytes[start + sign..], self.at - start - sign);
        match pop::short_number(digits, length, sign == 1) {
            Some(number) => Ok(number),
            None => other_number(&self.bytes[start..self.at], self.at == self.bytes.len()),
        }
    }

    /// The number that has been passed from `start` on, as a value that is written just so.
    #[inline(always)]
    pub fn as_spelled(&self, start: usize, number: &Value) -> Value {
        let text = &self.bytes[start..self.at];
        // A short fraction that does not end in 0 is the shortest text for its real.
        let is_shortest = || {
            text.len() <= 15
                && !text.ends_with(b"0")
                && !text.iter().any(|byte| byte | 0x20 == b'e')
                && !text[usize::from(text[0] == b'-')..].starts_with(b"0.000")
        };
        match number.as_real().is_some() && !is_shortest() || text == b"-0" {
            true => Value::verbatim(text),
            false => number.clone(),
        }
    }

    #[inline(always)]
    fn word(&mut self, word: &[u8]) -> Result<(), Flaw> {
        let rest = &self.bytes[self.at..];
        if !rest.starts_with(word) {
            return Err(if word.starts_with(rest) {
                Flaw::End
            } else {
                Flaw::Value
            });
        }
        self.at += word.len();
        Ok(())
    }

    /// Passes the array or object that opens next. `each` must pass one item.
    #[inline(always)]
    fn items(
        &mut self,
        closer: u8,
        depth: u32,
        mut each: impl FnMut(&mut Self) -> Result<(), Flaw>,
    ) -> Result<(), Flaw> {
        if depth == DEEPEST {
            return Err(Flaw::Deep);
        }
        self.at += 1;
        if self.peek()? != closer {
            loop {
                each(self)?;
                match self.peek()? {
                    b',' => self.at += 1,
                    byte if byte == closer => break,
                    _ if closer == b']' => return Err(Flaw::InArray),
                    _ => return Err(Flaw::InObject),
                }
            }
        }
        self.at += 1;
        Ok(())
    }

    /// Passes a key and its colon.
    #[inline(always)]
    pub fn key(&mut self) -> Result<Quoted, Flaw> {
        if self.peek()? != b'"' {
            return Err(Flaw::Key);
        }
        let key = self.string()?;
        if self.peek()? != b':' {
            return Err(Flaw::Colon);
        }
        self.at += 1;
        Ok(key)
    }

    /// Passes the object that opens next. `each` is given a key, and must pass its value.
    #[inline(always)]
    pub fn members(
        &mut self,
        depth: u32,
        mut each: impl FnMut(&mut Self, Quoted) -> Result<(), Flaw>,
    ) -> Result<(), Flaw> {
        self.items(
            b'}',
            depth,
            #[inline(always)]
            |cursor| {
                let key = cursor.key()?;
                each(cursor, key)
            },
        )
    }

    /// Checks the next value and passes it. `depth` counts the values around it.
    #[inline(always)]
    pub fn skip(&mut self, depth: u32) -> Result<(), Flaw> {
        match self.peek()? {
            b'"' => self.string().map(drop),
            b'-' | b'0'..=b'9' => self.skip_number(),
            first => {
                // A copy goes out of line, so that the caller's cursor can stay in registers.
                let mut copy = self.clone();
                let outcome = copy.skip_other(first, depth);
                (self.at, self.line) = (copy.at, copy.line);
                outcome
            }
        }
    }

    #[inline(never)]
    fn skip_other(&mut self, first: u8, depth: u32) -> Result<(), Flaw> {
        match first {
            b'{' => self.members(depth, |cursor, _| cursor.skip(depth + 1)),
            b'[' => self.items(b']', depth, |cursor| cursor.skip(depth + 1)),
            b't' => self.word(b"true"),
            b'f' => self.word(b"false"),
            b'n' => self.word(b"null"),
            _ => not_finite(&self.bytes[self.at..], self.manner, Flaw::Value)
                .map(|length| self.at += length),
        }
    }

    fn text(&self, (range, has_escape): Quoted) -> Value {
        match has_escape {
            true => unescaped(&self.bytes[range]),
            false => Value::string(&self.bytes[range]),
        }
    }

    /// The next value, which borrows nothing.
    #[inline(never)]
    pub fn build(&mut self, depth: u32) -> Result<Value, Flaw> {
        Ok(match self.peek()? {
            b'"' => {
                let quoted = self.string()?;
                self.text(quoted)
            }
            b'-' | b'0'..=b'9' => match (self.at, self.number()?) {
                (start, number) if self.manner.keeps_spelling => self.as_spelled(start, &number),
                (_, number) => number,
            },
            b'{' => {
                let mut pairs = Vec::with_capacity(8);
                self.members(depth, |cursor, key| {
                    pairs.push((cursor.text(key), cursor.build(depth + 1)?));
                    Ok(())
                })?;
                table_of(pairs)
            }
            b'[' => {
                let mut items = Vec::new();
                self.items(b']', depth, |cursor| {
                    cursor.build(depth + 1).map(|item| items.push(item))
                })?;
                Value::list(items)
            }
            first => {
                self.skip_other(first, depth)?;
                match first {
                    b't' | b'f' => Value::boolean(first == b't'),
                    _ => null(),
                }
            }
        })
    }

    /// A sentence about a flaw at the cursor, with the text from there on. `line` is where the
    /// value began.
    #[cold]
    pub fn explain(&self, flaw: Flaw, line: u64) -> String {
        let rest = &self.bytes[self.at..];
        let rest = &rest[..memchr::memchr2(b'\n', b'\r', rest)
            .unwrap_or(rest.len())
            .min(20)];
        let mut cause = flaw.cause().to_owned();
        if flaw != Flaw::End && !rest.is_empty() {
            cause += &format!(" at {}", crate::formats::names::shown(rest));
        }
        if flaw != Flaw::End && self.line != line {
            cause += &format!(" on line {}", self.line);
        }
        cause
    }
}

/// The length of the escape whose backslash is before `rest`.
#[inline(never)]
fn escape_length(rest: &[u8]) -> Result<usize, Flaw> {
    match rest {
        [b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Ok(2),
        [b'u', digits @ ..] if digits.iter().take(4).all(u8::is_ascii_hexdigit) => {
            if digits.len() < 4 {
                Err(Flaw::End)
            } else {
                Ok(6)
            }
        }
        [] => Err(Flaw::End),
        _ => Err(Flaw::Escape),
    }
}
