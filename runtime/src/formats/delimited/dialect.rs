//! How a file spells its cells, and the taking apart of one record a byte at a time. This serves
//! headers, whole records and odd cells, and is what the vector scan is tested against.

use std::borrow::Cow;

use super::Syntax;
use crate::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Escapes {
    None,
    /// Each cell has them, unless it looks like a Windows path or has a backslash that starts none.
    Guessed,
    /// A backslash also makes data of a quote, a separator or a line end.
    All,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub syntax: Syntax,
    /// Empty for runs of blanks.
    pub separator: Vec<u8>,
    pub quotes: bool,
    /// Whether blanks may stand around a field's quotes.
    pub is_padded: bool,
    pub escapes: Escapes,
    /// What ends a line besides LF: CR, or else LF again.
    pub newline: u8,
}

/// Whether a cell starts with a letter, a colon and a single backslash.
pub fn is_windows_path(text: &[u8]) -> bool {
    matches!(text, [drive, b':', b'\\', rest @ ..] if drive.is_ascii_alphabetic() && !rest.starts_with(b"\\"))
}

impl Dialect {
    /// The dialect that is read when nothing says otherwise, and that is written.
    pub fn usual(syntax: Syntax, separator: &[u8]) -> Dialect {
        // Escapes could not be told from these separators.
        let has_escapes =
            syntax == Syntax::Tsv && !matches!(separator, [b'\\' | b't' | b'n' | b'r']);
        Dialect {
            syntax,
            separator: separator.into(),
            quotes: syntax != Syntax::Fields && !has_escapes,
            is_padded: false,
            escapes: match has_escapes {
                true => Escapes::Guessed,
                false => Escapes::None,
            },
            newline: b'\n',
        }
    }

    /// Whether a backslash can keep a field from ending.
    #[inline]
    pub fn has_shields(&self) -> bool {
        match self.escapes {
            Escapes::None => false,
            Escapes::Guessed => self.separator != b"\t",
            Escapes::All => true,
        }
    }

    fn is_padding(&self, byte: u8) -> bool {
        self.is_padded && matches!(byte, b' ' | b'\t') && self.separator != [byte]
    }

    /// Where the quote is that a field opens with.
    #[inline(always)]
    fn opening(&self, field: &[u8]) -> Option<usize> {
        let at = match self.is_padded {
            true => field.iter().position(|&byte| !self.is_padding(byte))?,
            false => 0,
        };
        (self.quotes && field.get(at) == Some(&b'"')).then_some(at)
    }

    /// Where the quoted part ends that opens at this place, unless it is never closed.
    fn closing(&self, field: &[u8], opening: usize) -> Option<usize> {
        let shield = match self.escapes {
            Escapes::All => b'\\',
            _ => b'"',
        };
        let mut at = opening + 1;
        loop {
            at += memchr::memchr2(b'"', shield, field.get(at..)?)? + 1;
            if field[at - 1] == b'"' && field.get(at) != Some(&b'"') {
                return Some(at);
            }
            at += 1;
        }
    }

    /// How many bytes the first field of `text` has, unless its quote is never closed.
    #[inline(always)]
    fn field_length(&self, text: &[u8], is_end: impl Fn(&[u8]) -> bool) -> Option<usize> {
        let mut at = match self.opening(text) {
            Some(opening) => self.closing(text, opening)?,
            None => 0,
        };
        let (has_shields, is_all) = (self.has_shields(), self.escapes == Escapes::All);
        while at < text.len() && !is_end(&text[at..]) {
            let is_shield = has_shields
                && text[at] == b'\\'
                && text.get(at + 1).is_some_and(|&next| {
                    is_all || (next == b'\\' || self.separator == [next]) && !is_windows_path(text)
                });
            at += 1 + usize::from(is_shield);
        }
        Some(at)
    }

    /// Where the first line of `text` ends, whatever its quotes.
    pub fn line_length(&self, text: &[u8]) -> Option<usize> {
        memchr::memchr2(b'\n', self.newline, text)
    }

    /// Tells `mark` of each separator of the first record of `text`, and gives where that ends,
    /// which may be at the end of the text. Gives nothing if the text ends within quotes.
    /// The separator must be one byte.
    pub fn walk(&self, text: &[u8], mut mark: impl FnMut(usize)) -> Option<usize> {
        let (separator, newline) = (self.separator[0], self.newline);
        let is_end = |rest: &[u8]| rest[0] == separator || rest[0] == b'\n' || rest[0] == newline;
        let mut at = 0;
        loop {
            at += self.field_length(&text[at..], is_end)?;
            if text.get(at) != Some(&separator) {
                return Some(at);
            }
            mark(at);
            at += 1;
        }
    }

    /// Where the first record of `text` ends, if a line end is there.
    pub fn record_length(&self, text: &[u8]) -> Option<usize> {
        match self.syntax {
            Syntax::Fields => self.line_length(text),
            _ => self.walk(text, |_| {}).filter(|&end| end < text.len()),
        }
    }

    /// A line without the CRs that belong to its end. Some programs write CR CR LF.
    #[inline]
    pub fn trimmed<'a>(&self, mut line: &'a [u8]) -> &'a [u8] {
        while let [rest @ .., b'\r'] = line {
            line = rest;
            if self.syntax == Syntax::Fields {
                break;
            }
        }
        line
    }

    /// The fields of a record as they are written.
    #[inline]
    pub fn fields<'a>(&'a self, record: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let (mut rest, separator) = (Some(record), &self.separator[..]);
        let is_end = move |rest: &[u8]| match separator {
            [] => matches!(rest[0], b' ' | b'\t'),
            [byte] => rest[0] == *byte,
            _ => rest.starts_with(separator),
        };
        let next = move || {
            let text = rest?;
            let length = self.field_length(text, is_end).unwrap_or(text.len());
            rest = text.get(length + separator.len().max(1)..);
            Some(&text[..length])
        };
        std::iter::from_fn(next).filter(move |field| !separator.is_empty() || !field.is_empty())
    }

    /// What follows the closing quote of a field, if it has one.
    pub fn after_quotes<'a>(&self, field: &'a [u8]) -> Option<&'a [u8]> {
        Some(field[self.closing(field, self.opening(field)?)?..].trim_ascii())
    }

    /// Whether text follows the closing quote of a field that holds a line end. That is what an
    /// unclosed quote looks like once it has run on to the opening quote of a later row.
    pub fn runs_on(&self, field: &[u8]) -> bool {
        self.after_quotes(field)
            .is_some_and(|rest| !rest.is_empty())
            && self.line_length(field).is_some()
    }

    /// The text that a field stands for. If it is borrowed, it is part of the field.
    #[inline(always)]
    pub fn unescaped<'a>(&self, field: &'a [u8]) -> Cow<'a, [u8]> {
        let text = match self.opening(field) {
            Some(opening) => self.unquoted(field, opening),
            None => field.into(),
        };
        match self.escapes != Escapes::None && text.contains(&b'\\') {
            true => self.without_escapes(&text).map_or(text, Cow::Owned),
            false => text,
        }
    }

    fn unquoted<'a>(&self, field: &'a [u8], opening: usize) -> Cow<'a, [u8]> {
        let end = self.closing(field, opening).unwrap_or(field.len() + 1);
        let (mut inner, mut after) = (&field[opening + 1..end - 1], &field[end.min(field.len())..]);
        if after.iter().all(|&byte| self.is_padding(byte)) {
            after = &[];
        }
        if after.is_empty() && !inner.contains(&b'"') {
            return inner.into();
        }
        let mut text = Vec::with_capacity(field.len());
        while let Some(&byte) = inner.split_off_first() {
            text.push(byte);
            match byte {
                b'"' => _ = inner.split_off_first(),
                b'\\' if self.escapes == Escapes::All => text.extend(inner.split_off_first()),
                _ => {}
            }
        }
        text.extend_from_slice(after);
        text.into()
    }

    /// Gives nothing if the text is to be taken as it is written.
    fn without_escapes(&self, whole: &[u8]) -> Option<Vec<u8>> {
        let is_all = self.escapes == Escapes::All;
        (is_all || !is_windows_path(whole)).then_some(())?;
        let (mut text, mut rest) = (Vec::with_capacity(whole.len()), whole);
        while let [first, ..] = *rest {
            let (byte, length) = match *rest {
                [b'\\', b't', ..] => (b'\t', 2),
                [b'\\', b'n', ..] => (b'\n', 2),
                [b'\\', b'r', ..] => (b'\r', 2),
                [b'\\', b'\\', ..] => (b'\\', 2),
                [b'\\', next, ..] if self.separator == [next] => (next, 2),
                [b'\\', next @ (b'"' | b'\'' | b'\n' | b'\r'), ..] if is_all => (next, 2),
                // This keeps a cell such as `Q:` and a line end from looking like a path.
                [b'\\', b':', b'\\', ..] if text.len() == 1 => (b':', 2),
                // This keeps a row from being taken for the header.
                [b'\\', b'#', ..] if text.is_empty() => (b'#', 2),
                [b'\\', ..] if !is_all => return None,
                _ => (first, 1),
            };
            text.push(byte);
            rest = &rest[length..];
        }
        (text.len() < whole.len()).then_some(text)
    }

    /// Whether the usual writer would spell a cell otherwise, given the part of the text that is
    /// the cell, and the byte after it.
    #[inline(always)]
    pub fn has_own_spelling(&self, cell: &[u8], next: impl FnOnce() -> Option<u8>) -> bool {
        match self.syntax {
            Syntax::Csv => cell.is_empty() && next() == Some(b'"'),
            _ => cell.contains(&b'\\'),
        }
    }

    /// The value of a field, which borrows nothing.
    #[inline(always)]
    pub fn cell(&self, field: &[u8], is_spelled: bool) -> Value {
        match self.unescaped(field) {
            Cow::Borrowed(text)
                if is_spelled && self.has_own_spelling(text, || field.last().copied()) =>
            {
                Value::verbatim(text)
            }
            text => Value::string(&text),
        }
    }

    /// Whether a record has nothing in it: only separators, empty quotes and blanks.
    pub fn is_blank(&self, record: &[u8]) -> bool {
        record.trim_ascii().is_empty()
            || (self.fields(record)).all(|field| self.unescaped(field).is_empty())
    }

    /// How many lines end in `text`. CR and LF together end one.
    pub fn line_ends(&self, text: &[u8]) -> u64 {
        let is_second =
            |&at: &usize| self.newline == b'\r' && at > 0 && text[at - 1..=at] == *b"\r\n";
        let ends = memchr::memchr2_iter(b'\n', self.newline, text);
        ends.filter(|at| !is_second(at)).count() as u64
    }
}
