//! Takes one record apart a byte at a time. This serves headers, whole records and odd cells,
//! and is what the vector scan is tested against.

use std::borrow::Cow;

use super::Syntax;

/// The length of the quoted part that `field` begins with, unless it is never closed.
fn quoted_length(field: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr::memchr(b'"', &field[at..])? + 1;
        if field.get(at) != Some(&b'"') {
            return Some(at);
        }
        at += 1;
    }
}

/// How many bytes the first field of `text` has, unless its quote is never closed.
fn field_length(text: &[u8], syntax: Syntax, is_end: impl Fn(&[u8]) -> bool) -> Option<usize> {
    let start = match (syntax, text) {
        (Syntax::Csv, [b'"', ..]) => quoted_length(text)?,
        _ => 0,
    };
    Some(
        (start..text.len())
            .find(|&at| is_end(&text[at..]))
            .unwrap_or(text.len()),
    )
}

/// Where the first record of `text` ends, if a line end is there.
pub fn record_length(text: &[u8], syntax: Syntax, separator: u8) -> Option<usize> {
    let is_end = |rest: &[u8]| [separator, b'\n', b'\r'].contains(&rest[0]);
    let mut at = 0;
    loop {
        at += field_length(&text[at..], syntax, is_end)?;
        if *text.get(at)? != separator {
            return Some(at);
        }
        at += 1;
    }
}

/// The fields of a record as they are written. No separator means runs of blanks.
pub fn fields<'a>(
    record: &'a [u8],
    syntax: Syntax,
    separator: &'a [u8],
) -> impl Iterator<Item = &'a [u8]> {
    let mut rest = Some(record);
    let is_end = move |rest: &[u8]| match separator {
        [] => matches!(rest[0], b' ' | b'\t'),
        [byte] => rest[0] == *byte,
        _ => rest.starts_with(separator),
    };
    let next = move || {
        let text = rest?;
        let length = field_length(text, syntax, is_end).unwrap_or(text.len());
        rest = text.get(length + separator.len().max(1)..);
        Some(&text[..length])
    };
    std::iter::from_fn(next).filter(move |field| !separator.is_empty() || !field.is_empty())
}

/// Whether text follows the closing quote of a field that holds a line end. That is what an
/// unclosed quote looks like once it has run on to the opening quote of a later row.
pub fn runs_on(field: &[u8]) -> bool {
    let quoted = field.starts_with(b"\"").then(|| quoted_length(field));
    quoted.flatten().is_some_and(|length| {
        !field[length..].trim_ascii().is_empty() && memchr::memchr2(b'\n', b'\r', field).is_some()
    })
}

/// The text that a field stands for.
pub fn unescaped(field: &[u8], syntax: Syntax) -> Cow<'_, [u8]> {
    let mut text = Vec::new();
    match (syntax, field) {
        (Syntax::Csv, [b'"', inner @ .., b'"']) if !inner.contains(&b'"') => return inner.into(),
        (Syntax::Csv, [b'"', ..]) => {
            let length = quoted_length(field).unwrap_or(field.len() + 1);
            let mut is_second = false;
            text.extend(field[1..length - 1].iter().filter(|&&byte| {
                is_second = byte == b'"' && !is_second;
                byte != b'"' || is_second
            }));
            text.extend(field.get(length..).unwrap_or_default());
        }
        (Syntax::Tsv, mut rest) if rest.contains(&b'\\') => {
            while let [first, ..] = rest {
                let (byte, length) = match rest {
                    [b'\\', b't', ..] => (b'\t', 2),
                    [b'\\', b'n', ..] => (b'\n', 2),
                    [b'\\', b'r', ..] => (b'\r', 2),
                    [b'\\', b'\\', ..] => (b'\\', 2),
                    _ => (*first, 1),
                };
                text.push(byte);
                rest = &rest[length..];
            }
        }
        _ => return field.into(),
    }
    text.into()
}

/// Whether a record has nothing in it: only separators, empty quotes and blanks.
pub fn is_blank(record: &[u8], syntax: Syntax, separator: &[u8]) -> bool {
    let is_empty = |field| unescaped(field, syntax).is_empty();
    record.trim_ascii().is_empty() || fields(record, syntax, separator).all(is_empty)
}

/// How many lines end in `text`. CR and LF together end one.
pub fn line_ends(text: &[u8]) -> u64 {
    let is_second = |&at: &usize| at > 0 && text[at - 1..=at] == *b"\r\n";
    let ends = memchr::memchr2_iter(b'\n', b'\r', text);
    ends.filter(|at| !is_second(at)).count() as u64
}
