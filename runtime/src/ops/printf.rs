//! `format`: C's `printf`, for integers of any size and for text that is padded by display width.

use std::io::Write;

use super::arithmetic::{approximate, integer};
use super::pieces::continues;
use super::strings::{built, bytes, mknumber};
use super::{Outcome, State, unicode};
use crate::pop::{self, Style};
use crate::value::{Fault, Value};

/// The greatest width or precision.
const WIDEST: usize = 1 << 24;
/// A real has no digit but 0 after this many.
const EXACT_DIGITS: usize = 1100;

/// One `%...` of a pattern.
#[derive(Clone, Copy, Default)]
struct Conversion {
    left: bool,
    zeros: bool,
    grouped: bool,
    alternate: bool,
    /// What stands before a number that is not negative.
    plus: Option<u8>,
    width: usize,
    precision: Option<usize>,
    letter: u8,
}

impl Conversion {
    /// Whether it has any flag but `-`.
    fn has_flags(self) -> bool {
        self.zeros || self.grouped || self.alternate || self.plus.is_some()
    }

    /// Whether it is `%d` with at most a width.
    fn is_plain_decimal(self) -> bool {
        self.letter == b'd' && !self.has_flags() && self.precision.is_none()
    }
}

fn digits(rest: &mut &[u8]) -> Result<usize, String> {
    let mut number = 0;
    while let [digit @ b'0'..=b'9', later @ ..] = *rest {
        (number, *rest) = (10 * number + usize::from(digit - b'0'), later);
        if number > WIDEST {
            return Err("a width or precision may be at most 2^24".into());
        }
    }
    Ok(number)
}

/// Reads what follows a `%`.
#[inline(always)]
fn conversion(rest: &mut &[u8]) -> Result<Conversion, String> {
    let mut found = Conversion::default();
    while let [flag, later @ ..] = *rest {
        match flag {
            b'-' => found.left = true,
            b'0' => found.zeros = true,
            b'\'' => found.grouped = true,
            b'#' => found.alternate = true,
            b'+' | b' ' => found.plus = found.plus.max(Some(*flag)),
            _ => break,
        }
        *rest = later;
    }
    found.width = digits(rest)?;
    if let [b'.', later @ ..] = *rest {
        *rest = later;
        found.precision = Some(digits(rest)?);
    }
    // C's sizes of integer mean nothing here.
    while let [b'l' | b'h', later @ ..] = *rest {
        *rest = later;
    }
    match rest.split_off_first() {
        Some(&letter) if b"disfFeEgGxXo%".contains(&letter) => Ok(Conversion { letter, ..found }),
        Some(other) => Err(format!(
            "`%{}` is none of `%d %s %f %e %g %x %o %%`",
            other.escape_ascii()
        )),
        None => Err("it ends in a `%`; write `%%` for the sign itself".into()),
    }
}

/// How many values a pattern takes, or what is wrong with it.
pub fn check(mut pattern: &[u8]) -> Result<usize, String> {
    let mut count = 0;
    while let Some(&byte) = pattern.split_off_first() {
        count += usize::from(byte == b'%' && conversion(&mut pattern)?.letter != b'%');
    }
    Ok(count)
}

/// The values for a pattern. One that is no list stands for the list of itself.
#[inline(always)]
fn each(values: &Value) -> impl Iterator<Item = &Value> {
    let only = Some(values).filter(|values| !values.is_list());
    values.as_list().into_iter().flatten().chain(only)
}

/// Whether the pattern is `"null"`, or is given that where it needs a number.
pub(super) fn lacks(pattern: &Value, values: &Value) -> bool {
    let (mut rest, mut waiting) = (pattern.as_string().unwrap_or_default(), each(values));
    if !each(values).any(Value::is_null) {
        return pattern.is_null();
    }
    while let Some(&byte) = rest.split_off_first() {
        match (byte == b'%').then(|| conversion(&mut rest).map(|how| how.letter)) {
            None | Some(Ok(b'%')) => {}
            Some(Ok(b's')) => _ = waiting.next(),
            Some(Ok(_)) if waiting.next().is_some_and(Value::is_null) => return true,
            Some(Ok(_)) => {}
            Some(Err(_)) => break,
        }
    }
    pattern.is_null()
}

/// How a value is written, where another operator does the same.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Plain {
    /// Any value, as `text` writes it.
    Text,
    /// The same, if the value is an integer.
    Integer,
    /// As `fixed` writes it with so many digits, if the value is a number.
    Fixed(usize),
}

#[derive(Debug, PartialEq)]
pub enum Piece {
    Bytes(Vec<u8>),
    /// A value and its width, which is negative if the blanks follow it.
    Value(Plain, i64),
}

/// The pieces of a pattern, if all its conversions are plain.
pub fn plain_pieces(mut pattern: &[u8]) -> Option<Vec<Piece>> {
    let mut pieces = Vec::new();
    while let Some(&byte) = pattern.split_off_first() {
        let how = (byte == b'%')
            .then(|| conversion(&mut pattern))
            .transpose()
            .ok()?;
        let Some(how) = how.filter(|how| how.letter != b'%') else {
            match pieces.last_mut() {
                Some(Piece::Bytes(bytes)) => bytes.push(byte),
                _ => pieces.push(Piece::Bytes(vec![byte])),
            }
            continue;
        };
        let plain = match (how.letter, how.precision) {
            _ if how.has_flags() => return None,
            (b's', None) => Plain::Text,
            (b'd' | b'i', None) => Plain::Integer,
            (b'f', None | Some(..=EXACT_DIGITS)) => Plain::Fixed(how.precision.unwrap_or(6)),
            _ => return None,
        };
        pieces.push(Piece::Value(
            plain,
            how.width as i64 * if how.left { -1 } else { 1 },
        ));
    }
    Some(pieces)
}

/// Puts `count` copies of a byte in at `at`.
#[inline]
pub(super) fn insert(out: &mut Vec<u8>, at: usize, byte: u8, count: usize) {
    if count > 0 {
        let end = out.len();
        out.resize(end + count, byte);
        out.copy_within(at..end, at + count);
        out[at..at + count].fill(byte);
    }
}

/// Puts commas between the thousands of the digits that start at `start`.
fn group(out: &mut Vec<u8>, start: usize) {
    let text = out.split_off(start);
    let whole = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    for (at, byte) in text.into_iter().enumerate() {
        out.extend((at > 0 && at < whole && (whole - at) % 3 == 0).then_some(b','));
        out.push(byte);
    }
}

fn write_fixed(out: &mut Vec<u8>, real: f64, places: usize) {
    pop::write_fixed(out, real, places.min(EXACT_DIGITS));
    out.resize(out.len() + places.saturating_sub(EXACT_DIGITS), b'0');
}

/// Writes the digits of `d.ddd` times a power of ten, and gives that power.
fn write_mantissa(out: &mut Vec<u8>, real: f64, places: usize) -> i64 {
    let text = format!("{real:.*e}", places.min(EXACT_DIGITS));
    let (mantissa, power) = text.split_once('e').unwrap_or((&text, "0"));
    out.extend_from_slice(mantissa.as_bytes());
    out.resize(out.len() + places.saturating_sub(EXACT_DIGITS), b'0');
    power.parse().unwrap_or(0)
}

/// Writes a real that is not negative, for `%f`, `%e` or `%g`.
fn write_real(out: &mut Vec<u8>, real: f64, how: Conversion) {
    let (start, precision) = (out.len(), how.precision.unwrap_or(6));
    let mut exponent = None;
    match how.letter.to_ascii_lowercase() {
        b'f' => write_fixed(out, real, precision),
        b'e' => exponent = Some(write_mantissa(out, real, precision)),
        _ => {
            let places = precision.max(1) - 1;
            match write_mantissa(out, real, places) {
                power if (-4..=places as i64).contains(&power) => {
                    out.truncate(start);
                    write_fixed(out, real, (places as i64 - power) as usize);
                }
                power => exponent = Some(power),
            }
            if !how.alternate && out[start..].contains(&b'.') {
                while out.pop_if(|byte| *byte == b'0').is_some() {}
                out.pop_if(|byte| *byte == b'.');
            }
        }
    }
    if how.alternate && !out[start..].contains(&b'.') {
        out.push(b'.');
    }
    if let Some(power) = exponent {
        // Writing to a vector cannot fail.
        let _ = write!(out, "e{power:+03}");
    }
}

/// Writes the digits of an integer, without its sign.
fn write_magnitude(out: &mut Vec<u8>, number: &Value, letter: u8) -> Result<(), Box<Fault>> {
    let start = out.len();
    // Writing to a vector cannot fail.
    match letter {
        b'x' | b'X' => drop(write!(out, "{:x}", integer(number)?)),
        b'o' => drop(write!(out, "{:o}", integer(number)?)),
        _ => pop::write(out, number, Style::Lines),
    }
    if out[start] == b'-' {
        out.remove(start);
    }
    Ok(())
}

fn write_number(out: &mut Vec<u8>, number: &Value, how: Conversion) -> Result<(), Box<Fault>> {
    let is_integral = b"dixXo".contains(&how.letter);
    let number = match number.as_real() {
        Some(real) if is_integral => Value::truncated(real),
        _ => number.clone(),
    };
    let (start, real) = (out.len(), approximate(&number)?);
    // As in C, only a decimal conversion shows that a number is not negative.
    let plus = how.plus.filter(|_| !b"xXo".contains(&how.letter));
    out.extend(real.is_sign_negative().then_some(b'-').or(plus));
    if how.alternate && real != 0.0 && b"xX".contains(&how.letter) {
        out.extend_from_slice(b"0x");
    }
    let body = out.len();
    if is_integral {
        if real != 0.0 || how.precision != Some(0) {
            write_magnitude(out, &number, how.letter)?;
        }
        let lacking = how.precision.unwrap_or(0).saturating_sub(out.len() - body);
        insert(out, body, b'0', lacking);
        if how.alternate && how.letter == b'o' && out.get(body) != Some(&b'0') {
            out.insert(body, b'0');
        }
    } else if number.as_real().is_none() && how.letter.eq_ignore_ascii_case(&b'f') {
        // An integer is written exactly, however large it is.
        write_magnitude(out, &number, how.letter)?;
        let places = how.precision.unwrap_or(6);
        out.extend((places > 0 || how.alternate).then_some(b'.'));
        out.resize(out.len() + places, b'0');
    } else if real.is_finite() {
        write_real(out, real.abs(), how);
    } else {
        return Err(Fault::about("needs a number that a real can hold", &number));
    }
    if how.grouped && !b"xXo".contains(&how.letter) {
        group(out, body);
    }
    if how.letter.is_ascii_uppercase() {
        out[start..].make_ascii_uppercase();
    }
    if how.zeros && !how.left && !(is_integral && how.precision.is_some()) {
        let lacking = how.width.saturating_sub(out.len() - start);
        insert(out, body, b'0', lacking);
    }
    Ok(())
}

fn write_value(
    state: &State,
    out: &mut Vec<u8>,
    value: &Value,
    how: Conversion,
) -> Result<(), Box<Fault>> {
    let start = out.len();
    if how.letter == b's' {
        pop::write(out, value, Style::Lines);
        // A precision counts characters, so that none is cut in two.
        let mut starts = (start..out.len()).filter(|&at| !continues(out[at]));
        if let Some(end) = how.precision.and_then(|count| starts.nth(count)) {
            out.truncate(end);
        }
    } else if let Some(n) = value.as_int().filter(|_| how.is_plain_decimal()) {
        pop::write_integer(out, n, Style::Lines);
    } else {
        write_number(out, &mknumber(state, value)?, how)?;
    }
    if how.width > 0 {
        let lacking = how
            .width
            .saturating_sub(unicode::display_width(&out[start..]));
        let at = if how.left { out.len() } else { start };
        insert(out, at, b' ', lacking);
    }
    Ok(())
}

fn write_all(
    state: &State,
    out: &mut Vec<u8>,
    pattern: &[u8],
    values: &Value,
) -> Result<(), Box<Fault>> {
    let bad_pattern = |why| Fault::new(format!("has a bad pattern: {why}"));
    let miscounted = || match check(pattern) {
        Ok(count) => {
            let mut fault = Fault::new(format!("needs a list of {count} for this pattern"));
            fault.offender = Some(values.owned());
            fault
        }
        Err(why) => bad_pattern(why),
    };
    let (mut rest, mut waiting) = (pattern, each(values));
    while let Some(&byte) = rest.split_off_first() {
        if byte != b'%' {
            out.push(byte);
            continue;
        }
        match conversion(&mut rest).map_err(bad_pattern)? {
            how if how.letter == b'%' => out.push(b'%'),
            how => write_value(state, out, waiting.next().ok_or_else(miscounted)?, how)?,
        }
    }
    waiting.next().map_or(Ok(()), |_| Err(miscounted()))
}

pub(super) fn format(state: &State, pattern: &Value, values: &Value) -> Outcome {
    let (pattern, mut outcome) = (bytes(pattern)?, Ok(()));
    let string = built(state, |out| {
        outcome = write_all(state, out, pattern, values)
    });
    outcome.and(string)
}
