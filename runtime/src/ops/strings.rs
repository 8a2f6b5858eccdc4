//! Operators on strings and words, and conversions to and from text.

use memchr::memmem;

use super::arithmetic::{approximate, whole};
use super::{Outcome, State, lists::items};
use crate::pop::{self, Style};
use crate::value::{Fault, Value};

/// A real has at most this many digits after its point.
const MOST_DIGITS: i64 = 1100;

#[inline]
pub fn bytes(string: &Value) -> Result<&[u8], Box<Fault>> {
    let fault = || Fault::about("needs a string", string);
    string.as_string().ok_or_else(fault)
}

/// The string that `fill` writes, by way of a buffer that is kept for next time.
#[inline]
pub(super) fn built(state: &State, fill: impl FnOnce(&mut Vec<u8>)) -> Outcome {
    let mut buffer = state.spare();
    fill(&mut buffer);
    Ok(Value::string(&buffer))
}

#[inline]
pub fn concat(a: &Value, b: &Value) -> Outcome {
    Ok(match (bytes(a)?, bytes(b)?) {
        ([], _) => b.clone(),
        (_, more) => a.extended(more),
    })
}

#[inline]
pub fn substr(string: &Value, from: &Value, to: &Value) -> Outcome {
    let length = bytes(string)?.len() as i64;
    let (first, last) = (whole(from)?, whole(to)?);
    if first < 1 || first > length + 1 {
        return Err(Fault::about("needs a start within the string", from));
    } else if last > length {
        return Err(Fault::about("needs an end within the string", to));
    }
    let range = first as usize - 1..last.max(first - 1) as usize;
    Ok(match &bytes(string)?[range.clone()] {
        [byte] => Value::char(*byte),
        _ => string.substring(range),
    })
}

#[inline]
pub fn ord(string: &Value) -> Outcome {
    match string.as_string() {
        Some([byte]) => Ok(Value::int((*byte).into())),
        _ => Err(Fault::about("needs a string of one byte", string)),
    }
}

#[inline]
pub fn chr(code: &Value) -> Outcome {
    let fault = |_| Fault::about("needs a number from 0 to 255", code);
    Ok(Value::char(whole(code)?.try_into().map_err(fault)?))
}

pub fn mkword(string: &Value) -> Outcome {
    match pop::is_word(bytes(string)?) {
        true => Ok(Value::word(bytes(string)?)),
        false => Err(Fault::about("needs a string that spells one word", string)),
    }
}

pub fn mkstring(word: &Value) -> Outcome {
    let fault = || Fault::about("needs a word", word);
    word.as_word().map(Value::string).ok_or_else(fault)
}

/// The number that a slice of the input spells, if it is short and plain.
#[inline(always)]
pub(super) fn short_number_in(state: &State, value: &Value) -> Option<Value> {
    let padded = value.padded().filter(|_| !state.decimal_comma)?;
    let sign = usize::from(padded[0] == b'-');
    pop::short_number(&padded[sign..], value.as_string()?.len() - sign, sign == 1)
}

/// The number that a value is or spells.
#[inline(always)]
pub(super) fn number_in(state: &State, value: &Value) -> Option<Value> {
    match short_number_in(state, value) {
        None if value.is_number() => Some(value.clone()),
        None => spelled_number(value.as_string()?, state.decimal_comma),
        short => short,
    }
}

#[inline(never)]
fn spelled_number(text: &[u8], decimal_comma: bool) -> Option<Value> {
    let text = trimmed(text);
    if !decimal_comma {
        return pop::loose_number(text);
    }
    // Where the comma is the decimal point, `1.200` may well mean 1200.
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    if digits.len() <= 7 && matches!(digits, [b'1'..=b'9', .., b'.', _, _, _]) {
        return None;
    }
    let point = |&byte: &u8| if byte == b',' { b'.' } else { byte };
    pop::loose_number(&text.iter().map(point).collect::<Vec<u8>>())
}

#[inline(always)]
pub fn mknumber(state: &State, value: &Value) -> Outcome {
    number_in(state, value)
        .ok_or_else(|| Fault::about("needs a number or a string that holds one", value))
}

#[inline]
pub fn number_or(state: &State, value: &Value, default: &Value) -> Outcome {
    Ok(number_in(state, value).unwrap_or_else(|| default.clone()))
}

pub fn text(state: &State, value: &Value) -> Outcome {
    match value.as_string() {
        Some(_) => Ok(value.clone()),
        None => built(state, |out| pop::write(out, value, Style::Lines)),
    }
}

pub fn join(state: &State, list: &Value, separator: &Value) -> Outcome {
    let (items, separator) = (items(list)?, bytes(separator)?);
    built(state, |out| {
        for (position, item) in items.enumerate() {
            if position > 0 {
                out.extend_from_slice(separator);
            }
            pop::write(out, item, Style::Lines);
        }
    })
}

pub fn fixed(state: &State, number: &Value, digits: &Value) -> Outcome {
    let real = approximate(number)?;
    let places = match whole(digits)? {
        places @ 0..=MOST_DIGITS => places as usize,
        _ => return Err(Fault::about("needs from 0 to 1100 digits", digits)),
    };
    built(state, |out| {
        if number.as_real().is_some() {
            pop::write_fixed(out, real, places);
        } else {
            pop::write(out, number, Style::Lines);
            out.extend((places > 0).then_some(b'.'));
            out.resize(out.len() + places, b'0');
        }
    })
}

#[inline]
pub(super) fn position(text: &[u8], part: &[u8]) -> Option<usize> {
    match part {
        [byte] => memchr::memchr(*byte, text),
        [first, rest @ ..] if text.len() <= 256 => {
            memchr::memchr_iter(*first, text).find(|at| text[at + 1..].starts_with(rest))
        }
        _ => memmem::find(text, part),
    }
}

pub fn find(string: &Value, part: &Value) -> Outcome {
    let found = position(bytes(string)?, bytes(part)?);
    Ok(Value::int(found.map_or(0, |at| at as i64 + 1)))
}

pub(super) fn trimmed(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t'..=b'\r', rest @ ..] | [rest @ .., b' ' | b'\t'..=b'\r'] = text {
        text = rest;
    }
    text
}

pub fn trim(string: &Value) -> Outcome {
    let text = bytes(string)?;
    let kept = trimmed(text);
    let start = kept.as_ptr() as usize - text.as_ptr() as usize;
    Ok(string.substring(start..start + kept.len()))
}

#[inline]
pub fn map(string: &Value, change: impl Fn(&mut [u8])) -> Outcome {
    Ok(Value::changed_string(bytes(string)?, change))
}

pub fn arg(state: &State, position: &Value) -> Outcome {
    let skipped = usize::try_from(whole(position)?.saturating_sub(1)).ok();
    let argument = skipped.and_then(|skipped| state.arguments.get(skipped));
    let fault = || Fault::about("needs the number of an argument that was given", position);
    argument.map(|word| Value::string(word)).ok_or_else(fault)
}
