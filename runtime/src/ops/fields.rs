//! Cutting strings into fields. The last string cut is remembered, so a line is split once
//! however many of its fields are asked for.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::strings::{bytes, position};
use super::{Outcome, State, arithmetic::whole, lists};
use crate::simd::positions_of;
use crate::value::{BLANKS, Fault, Parts, Value};

/// Stands for the separator when fields are cut at blanks.
const AT_BLANKS: u16 = 256;
/// A longer string is split only as far as its fields are asked for.
const SPLIT_AT_ONCE: usize = 1024;

/// The separators among the first 64 bytes of a slice of the input, a bit for each.
#[derive(Clone, Copy, Default)]
struct Mask {
    /// The slice's address and length, and the separator.
    of: (usize, usize, u16),
    separators: u64,
}

/// The fields found so far in a string that a mask does not cover.
#[derive(Default)]
struct Split {
    /// Held so that no other string can take its address.
    string: Option<Value>,
    separator: Vec<u8>,
    fields: Vec<Range<usize>>,
}

/// What is remembered of the strings that were cut last.
#[derive(Default)]
pub struct Splits {
    mask: Cell<Mask>,
    split: RefCell<Split>,
}

impl Splits {
    #[inline]
    pub fn forget(&self) {
        self.mask.take();
        self.split.borrow_mut().string = None;
    }
}

/// The separators among 64 bytes, with every position from `length` on counted as one.
#[inline(always)]
fn separators_in(block: &[u8; 64], length: usize, separator: u16) -> u64 {
    let found = match separator {
        AT_BLANKS => positions_of(block, BLANKS),
        _ => positions_of(block, [separator as u8]),
    };
    found | (u128::MAX << length.min(64)) as u64
}

#[inline(always)]
fn separator_mask(state: &State, padded: &[u8; 64], text: &[u8], separator: u16) -> u64 {
    let (of, mask) = (
        (text.as_ptr().addr(), text.len(), separator),
        &state.splits.mask,
    );
    if mask.get().of != of {
        mask.set(Mask {
            of,
            separators: separators_in(padded, text.len(), separator),
        });
    }
    mask.get().separators
}

/// Hands on every field of a slice, found 64 bytes at a time. Gives nothing for any other string,
/// or for a longer separator.
#[inline(always)]
fn each_field(string: &Value, separator: &[u8], mut each: impl FnMut(Range<usize>)) -> Option<()> {
    let (length, _) = (string.as_string()?.len(), string.padded()?);
    let separator = match *separator {
        [] => AT_BLANKS,
        [byte] => byte.into(),
        _ => return None,
    };
    let mut start = 0;
    for first in (0..length).step_by(64) {
        let rest = string.substring(first..length);
        let within = !(u128::MAX << (length - first).min(64)) as u64;
        let mut separators = separators_in(rest.padded()?, length - first, separator) & within;
        while separators != 0 {
            let end = first + separators.trailing_zeros() as usize;
            if end > start || separator != AT_BLANKS {
                each(start..end);
            }
            (start, separators) = (end + 1, separators & (separators - 1));
        }
    }
    if length > start || separator != AT_BLANKS {
        each(start..length);
    }
    Some(())
}

/// The field that begins at this bit of `starts`, counting from 1, if it ends within the mask.
#[inline(always)]
fn masked_field(mut starts: u64, separators: u64, number: i64) -> Option<Range<usize>> {
    for _ in 1..number {
        starts &= starts.wrapping_sub(1);
    }
    let ends = separators & !(starts.wrapping_sub(1) & !starts);
    (ends != 0).then(|| starts.trailing_zeros() as usize..ends.trailing_zeros() as usize)
}

/// The field after the one that is `previous`. No separator means runs of blanks.
#[inline]
fn next_field(text: &[u8], separator: &[u8], previous: Option<usize>) -> Option<Range<usize>> {
    let mut start = previous.map_or(0, |end| end + separator.len());
    let rest = text.get(start..)?;
    let length = if separator.is_empty() {
        let is_blank = |byte: &u8| matches!(byte, b' ' | b'\t' | b'\n');
        start += rest.iter().position(|byte| !is_blank(byte))?;
        text[start..].iter().position(is_blank)
    } else {
        position(rest, separator)
    };
    Some(start..length.map_or(text.len(), |length| start + length))
}

#[inline(never)]
fn remembered_field(
    state: &State,
    string: &Value,
    position: &Value,
    separator: Option<&Value>,
) -> Outcome {
    let (text, skipped) = (bytes(string)?, skipped(position)?);
    let separator = separator.map_or(Ok(&[][..]), separator_of)?;
    let split = &mut *state.splits.split.borrow_mut();
    let same = |known: &[u8]| std::ptr::eq(known, text);
    if !split
        .string
        .as_ref()
        .and_then(Value::as_string)
        .is_some_and(same)
        || split.separator != separator
    {
        split.string = Some(string.clone());
        separator.clone_into(&mut split.separator);
        split.fields.clear();
        if text.len() <= SPLIT_AT_ONCE {
            each_field(string, separator, |field| split.fields.push(field));
        }
    }
    while split.fields.len() <= skipped {
        match next_field(text, separator, split.fields.last().map(|field| field.end)) {
            Some(field) => split.fields.push(field),
            None => return Ok(Value::string(b"")),
        }
    }
    Ok(string.substring(split.fields[skipped].clone()))
}

#[inline]
fn skipped(position: &Value) -> Result<usize, Box<Fault>> {
    let fault = |_| Fault::about("counts fields from 1", position);
    usize::try_from(whole(position)?.saturating_sub(1)).map_err(fault)
}

#[inline]
pub(super) fn separator_of(separator: &Value) -> Result<&[u8], Box<Fault>> {
    match bytes(separator)? {
        [] => Err(Fault::new("needs a separator that is not empty")),
        bytes => Ok(bytes),
    }
}

/// The field, if it ends within the first 64 bytes of a slice of the input.
#[inline(always)]
pub(super) fn near_field(state: &State, string: &Value, position: &Value) -> Option<Value> {
    let number = position
        .as_int()
        .filter(|number| (1..64).contains(number))?;
    string.subslice(
        #[inline(always)]
        |padded, text| {
            let blanks = separator_mask(state, padded, text, AT_BLANKS);
            masked_field(!blanks & (blanks << 1 | 1), blanks, number)
        },
    )
}

/// The same, for a separator of one byte.
#[inline(always)]
pub(super) fn near_field_by(
    state: &State,
    string: &Value,
    position: &Value,
    separator: &Value,
) -> Option<Value> {
    let number = position
        .as_int()
        .filter(|number| (1..64).contains(number))?;
    let separator = separator.as_char()?.into();
    string.subslice(
        #[inline(always)]
        |padded, text| {
            let found = separator_mask(state, padded, text, separator);
            let field = masked_field(found << 1 | 1, found, number)?;
            Some(field.start.min(text.len())..field.end.min(text.len()))
        },
    )
}

#[inline(always)]
pub fn field(state: &State, string: &Value, position: &Value) -> Outcome {
    let near = near_field(state, string, position);
    near.map_or_else(|| remembered_field(state, string, position, None), Ok)
}

#[inline(always)]
pub fn field_by(state: &State, string: &Value, position: &Value, separator: &Value) -> Outcome {
    let near = near_field_by(state, string, position, separator);
    near.map_or_else(
        || remembered_field(state, string, position, Some(separator)),
        Ok,
    )
}

fn for_all_fields(
    string: &Value,
    separator: &[u8],
    mut each: impl FnMut(Range<usize>),
) -> Result<(), Box<Fault>> {
    let text = bytes(string)?;
    if each_field(string, separator, &mut each).is_none() {
        let first = next_field(text, separator, None);
        std::iter::successors(first, |last| next_field(text, separator, Some(last.end)))
            .for_each(each);
    }
    Ok(())
}

fn all_fields(string: &Value, separator: &[u8]) -> Outcome {
    let text = bytes(string)?;
    let cut =
        |copy: &Value, parts: &mut Parts| each_field(copy, separator, |field| parts.push(field));
    if let Some(list) = (separator.len() <= 1)
        .then(|| Value::shared_parts(text, cut))
        .flatten()
    {
        return Ok(list);
    }
    let mut strings = Vec::with_capacity(16);
    for_all_fields(string, separator, |field| {
        strings.push(Value::string(&text[field]))
    })?;
    Ok(Value::list(strings))
}

pub fn fields(string: &Value) -> Outcome {
    all_fields(string, b"")
}

/// The same, as a cursor if the string is short.
#[inline(always)]
pub fn cursor(string: &Value) -> Outcome {
    Value::field_cursor(bytes(string)?).map_or_else(|| fields(string), Ok)
}

/// `hd` of a cursor or a list.
#[inline(always)]
pub fn first(cursor: &Value) -> Outcome {
    match cursor.as_string() {
        Some(_) => Ok(cursor.clone()),
        None => Ok(lists::parts(cursor)?.0.clone()),
    }
}

/// `tl` of a cursor or a list.
#[inline(always)]
pub fn later(cursor: &Value) -> Outcome {
    (cursor.later_fields()).map_or_else(|| Ok(lists::parts(cursor)?.1.clone()), Ok)
}

pub fn split(string: &Value, separator: &Value) -> Outcome {
    all_fields(string, separator_of(separator)?)
}

/// The same, as a cursor if the string is short and the separator is one byte.
#[inline(always)]
pub fn part_cursor(string: &Value, separator: &Value) -> Outcome {
    let cursor = match (string.as_string(), separator.as_string()) {
        (Some(text), Some(&[byte])) => Value::part_cursor(text, byte),
        _ => None,
    };
    cursor.map_or_else(|| split(string, separator), Ok)
}

/// `tl` of such a cursor or a list.
#[inline(always)]
pub fn later_parts(cursor: &Value) -> Outcome {
    (cursor.later_parts()).map_or_else(|| Ok(lists::parts(cursor)?.1.clone()), Ok)
}

/// `length fields(s)`, or with a separator `length split(s, sep)`, without the list.
pub fn count(string: &Value, separator: Option<&Value>) -> Outcome {
    let mut count = 0;
    for_all_fields(string, separator.map_or(Ok(&[][..]), separator_of)?, |_| {
        count += 1
    })?;
    Ok(Value::int(count))
}

/// Only the list can tell an empty field from one that is not there.
fn item(field: Outcome, list: impl FnOnce() -> Outcome, position: &Value) -> Outcome {
    match field {
        Ok(field) if field.as_string() != Some(b"") => Ok(field),
        _ => lists::nth(&list()?, position),
    }
}

/// `nth(fields(s), n)`, mostly without the list.
pub fn nth(state: &State, string: &Value, position: &Value) -> Outcome {
    item(field(state, string, position), || fields(string), position)
}

/// `nth(split(s, sep), n)`, mostly without the list.
pub fn nth_by(state: &State, string: &Value, separator: &Value, position: &Value) -> Outcome {
    item(
        field_by(state, string, position, separator),
        || split(string, separator),
        position,
    )
}
