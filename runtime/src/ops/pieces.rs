//! Operators that take strings apart, and that build them from bytes and digits.

use std::ops::Range;

use super::arithmetic::{approximate, integer, whole};
use super::strings::{built, bytes};
use super::{Outcome, State};
use crate::simd::positions_of;
use crate::value::{Fault, LONGEST_TEXT, Value};

/// The length of a string that is about to be made, unless that is beyond the limit.
pub(super) fn within_limit(length: usize) -> Result<usize, Box<Fault>> {
    match length <= LONGEST_TEXT {
        true => Ok(length),
        false => Err(Fault::new("gives a string longer than the limit of 4 GiB")),
    }
}

/// How many whole units a number holds; none if it is negative.
#[inline]
pub(super) fn amount(number: &Value) -> Result<usize, Box<Fault>> {
    match number.as_int() {
        Some(n) => Ok(n.max(0) as usize),
        None => Ok(approximate(number)? as usize),
    }
}

#[inline]
pub fn starts_with(string: &Value, part: &Value) -> Outcome {
    let (text, part) = (bytes(string)?, bytes(part)?);
    // Most strings differ at once, which needs no call to `memcmp`.
    let may_match = part.first().is_none_or(|byte| text.first() == Some(byte));
    Ok(Value::boolean(may_match && text.starts_with(part)))
}

#[inline]
pub fn ends_with(string: &Value, part: &Value) -> Outcome {
    Ok(Value::boolean(bytes(string)?.ends_with(bytes(part)?)))
}

/// The part of `length` items from one position to another. A negative one counts from the end.
fn clipped(length: usize, from: &Value, to: &Value) -> Result<Range<usize>, Box<Fault>> {
    let length = length as i64;
    let place = |position| whole(position).map(|n| if n < 0 { n + length + 1 } else { n });
    let start = (place(from)? - 1).clamp(0, length);
    Ok(start as usize..place(to)?.clamp(start, length) as usize)
}

/// A part that lies within a string, if that needs no copy. With `from_end`, the last position may
/// count from the end.
#[inline(always)]
pub(super) fn inner_part(text: &Value, from: &Value, to: &Value, from_end: bool) -> Option<Value> {
    let (bytes, last) = (text.as_string()?, to.as_int()?);
    let start = from.as_int().filter(|&first| first > 0)? as usize - 1;
    let end = match from_end && last < 0 {
        true => last + bytes.len() as i64 + 1,
        false => last,
    };
    let range = start..usize::try_from(end).ok()?;
    match bytes.get(range.clone())? {
        [] => Some(Value::string(b"")),
        [byte] => Some(Value::char(*byte)),
        _ => text.shared_part(range),
    }
}

/// `find` of one byte in a slice of the input, if its first 64 bytes decide that.
#[inline(always)]
pub(super) fn near_byte(text: &Value, byte: &Value) -> Option<Value> {
    let near = text.padded()?;
    let at = positions_of(near, [byte.as_char()?]).trailing_zeros() as usize;
    match text.as_string()?.len() {
        length if at < length.min(near.len()) => Some(Value::int(at as i64 + 1)),
        length => (length <= near.len()).then_some(Value::int(0)),
    }
}

pub fn slice(value: &Value, from: &Value, to: &Value) -> Outcome {
    if let Some(text) = value.as_string() {
        let range = clipped(text.len(), from, to)?;
        return Ok(match &text[range.clone()] {
            [byte] => Value::char(*byte),
            _ => value.substring(range),
        });
    }
    let fault = || Fault::about("needs a string or a list", value);
    let items = value.as_list().ok_or_else(fault)?;
    let range = clipped(items.len(), from, to)?;
    let kept: Vec<Value> = items.take(range.end).skip(range.start).cloned().collect();
    Ok(Value::list(kept))
}

/// The bytes that a set of `tr` stands for: `a-e` is a range, and a `-` at either end is itself.
fn expanded(set: &Value, mut each: impl FnMut(u8)) -> Result<(), Box<Fault>> {
    let mut rest = bytes(set)?;
    loop {
        rest = match rest {
            [low, b'-', high, ..] if low > high => {
                return Err(Fault::about(
                    "needs ranges that rise, or a `-` at the end",
                    set,
                ));
            }
            [low, b'-', high, rest @ ..] => {
                (*low..=*high).for_each(&mut each);
                rest
            }
            [byte, rest @ ..] => {
                each(*byte);
                rest
            }
            [] => return Ok(()),
        }
    }
}

/// What each byte becomes under `translate`, and the sets that this was worked out from.
pub struct Translation {
    sets: [Vec<u8>; 2],
    table: [Option<u8>; 256],
}

impl Translation {
    /// As in `tr`, a shorter second set repeats its last byte. An empty one deletes.
    fn new(from: &Value, to: &Value) -> Result<Translation, Box<Fault>> {
        let mut targets = Vec::new();
        expanded(to, |byte| targets.push(byte))?;
        let (mut table, mut rest) = (std::array::from_fn(|byte| Some(byte as u8)), targets.iter());
        expanded(from, |byte| {
            table[usize::from(byte)] = rest.next().or(targets.last()).copied();
        })?;
        let sets = [bytes(from)?.to_vec(), bytes(to)?.to_vec()];
        Ok(Translation { sets, table })
    }
}

pub fn translate(state: &State, string: &Value, from: &Value, to: &Value) -> Outcome {
    /// Enough for the calls in a program's text, and few enough to search one by one.
    const KEPT: usize = 8;
    let (text, sets) = (bytes(string)?, [bytes(from)?, bytes(to)?]);
    let mut known = state.translations.borrow_mut();
    let table = match known.iter().position(|one| one.sets == sets) {
        Some(at) => &known[at].table,
        None => {
            known.truncate(KEPT);
            known.insert(0, Translation::new(from, to)?);
            &known[0].table
        }
    };
    built(state, |out| {
        out.resize(text.len(), 0);
        let mut length = 0;
        for &byte in text {
            let target = table[usize::from(byte)];
            out[length] = target.unwrap_or(0);
            length += usize::from(target.is_some());
        }
        out.truncate(length);
    })
}

pub fn explode(string: &Value) -> Outcome {
    Ok(Value::list(
        bytes(string)?.iter().map(|&byte| Value::char(byte)),
    ))
}

#[inline]
pub(super) fn continues(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

/// A character is a byte with the continuation bytes of UTF-8 that follow it.
pub fn characters(string: &Value) -> Outcome {
    let all = bytes(string)?.chunk_by(|_, &next| continues(next));
    Ok(Value::list(all.map(Value::string)))
}

#[inline]
pub fn width(string: &Value) -> Outcome {
    if let Some((length, bytes)) = string.as_short_string()
        && (u128::from_le_bytes(*bytes) & u128::from_le_bytes([0x80; 16])).trailing_zeros() as usize
            >= 8 * length
    {
        return Ok(Value::int(length as i64));
    }
    let text = bytes(string)?;
    let later = text.iter().skip(1).filter(|&&byte| continues(byte)).count();
    Ok(Value::int((text.len() - later) as i64))
}

pub fn repeat(state: &State, string: &Value, times: &Value) -> Outcome {
    let text = bytes(string)?;
    let length = within_limit(text.len().saturating_mul(amount(times)?))?;
    built(state, |out| {
        out.extend_from_slice(&text[..text.len().min(length)]);
        while out.len() < length {
            out.extend_from_within(..out.len().min(length - out.len()));
        }
    })
}

#[inline]
pub fn hex(state: &State, number: &Value, digits: &Value) -> Outcome {
    let digits = within_limit(amount(digits)?)?;
    if let (Some(n @ 0..), ..=16) = (number.as_int(), digits) {
        let digit = |at: usize| b"0123456789abcdef"[(n >> (60 - 4 * at)) as usize & 15];
        let text: [u8; 16] = std::array::from_fn(digit);
        let unused = (n | 1).leading_zeros() as usize / 4;
        return Ok(Value::string(&text[unused.min(16 - digits)..]));
    }
    let text = format!("{:x}", integer(number)?);
    if text.starts_with('-') {
        return Err(Fault::about("needs a number of 0 or more", number));
    }
    built(state, |out| {
        out.resize(digits.saturating_sub(text.len()), b'0');
        out.extend_from_slice(text.as_bytes());
    })
}
