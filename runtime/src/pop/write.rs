//! Writes values as text.

use std::io::Write;

use serde::{Deserialize, Serialize};

use crate::value::{Fault, Value};

/// How values are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Style {
    Pop,
    Raw,
    Lines,
    Csv,
    Tsv,
    Json,
    Table,
    Sheet,
    Bars,
    Parquet,
    Arrow,
}

/// Appends `value`, with nothing after it.
#[inline(always)]
pub fn write(out: &mut Vec<u8>, value: &Value, style: Style) {
    match value.as_string() {
        Some(bytes) => write_string(out, bytes, style),
        None => write_up_to(out, value, style, usize::MAX),
    }
}

/// Appends a slice of the input a chunk at a time, which takes no call, and says so. It appends
/// nothing for any other value, or if `is_plain` refuses a chunk. That is given the chunk, and how
/// many bytes of the slice are left.
#[inline(always)]
pub(crate) fn write_slice(
    out: &mut Vec<u8>,
    value: &Value,
    is_plain: impl Fn(&[u8; 16], usize) -> bool,
) -> bool {
    let Some((chunks, length)) = value.as_chunks::<16>() else {
        return false;
    };
    out.reserve(size_of_val(chunks));
    let (room, mut left) = (
        out.spare_capacity_mut().as_mut_ptr().cast::<[u8; 16]>(),
        length,
    );
    for (at, chunk) in chunks.iter().enumerate() {
        // SAFETY: there is room for all the chunks.
        unsafe { room.add(at).write(*chunk) };
        if !is_plain(chunk, left) {
            return false;
        }
        left = left.wrapping_sub(16);
    }
    // SAFETY: the chunks hold all the bytes.
    unsafe { out.set_len(out.len() + length) };
    true
}

/// The same as [`write`], with the commonest values in line.
#[inline(always)]
pub(crate) fn write_item(out: &mut Vec<u8>, value: &Value, style: Style) {
    match (value.as_int(), value.as_chunks::<32>()) {
        (Some(n), _) => write_integer(out, n, style),
        (_, Some(([bytes], length))) if style != Style::Pop => write_front(out, bytes, length),
        _ => write(out, value, style),
    }
}

/// Appends the list of these items as a row of the output, with no line end.
#[inline(always)]
pub(crate) fn write_row(out: &mut Vec<u8>, items: &[&Value], style: Style) {
    let brackets = style != Style::Lines;
    out.extend(brackets.then_some(b'['));
    for (position, item) in items.iter().enumerate() {
        if position > 0 {
            out.push(b' ');
        }
        write_item(out, item, style);
    }
    out.extend(brackets.then_some(b']'));
}

/// Appends the first `length` bytes. Copying a fixed number takes no call.
#[inline(always)]
pub(crate) fn write_front<const N: usize>(out: &mut Vec<u8>, bytes: &[u8; N], length: usize) {
    let end = out.len() + length;
    out.extend_from_slice(bytes);
    out.truncate(end);
}

/// The start of a value's Pop form, for messages.
pub fn brief(value: &Value) -> String {
    const LONGEST: usize = 80;
    let mut out = Vec::new();
    write_up_to(&mut out, value, Style::Pop, LONGEST);
    if out.len() > LONGEST {
        out.truncate(LONGEST);
        out.extend_from_slice(b"...");
    }
    String::from_utf8_lossy(&out).into_owned()
}

impl std::fmt::Debug for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&brief(self))
    }
}

/// The sentence that says why an operation gave `error`.
pub fn describe(fault: &Fault) -> String {
    let operator = fault.operator.map(|name| format!("`{name}` "));
    let offender = fault.offender.as_ref().map(|v| format!(", not {v:?}"));
    let (operator, offender) = (operator.unwrap_or_default(), offender.unwrap_or_default());
    let origin = fault.origin.as_ref().map(|origin| format!("{origin}: "));
    format!(
        "{}{operator}{}{offender}",
        origin.unwrap_or_default(),
        fault.cause
    )
}

fn write_up_to(out: &mut Vec<u8>, value: &Value, style: Style, limit: usize) {
    if !value.is_list() && !value.is_table() {
        return write_atom(out, value, style);
    }
    let brackets = style != Style::Lines;
    let is_atom = |item: &Value| !item.is_list() && !item.is_table();
    if let Some(items) = value.as_list().filter(|_| limit == usize::MAX)
        && items.clone().all(is_atom)
    {
        out.extend(brackets.then_some(b'['));
        for (at, item) in items.enumerate() {
            if at > 0 {
                out.push(b' ');
            }
            match item.as_int() {
                Some(n) => write_integer(out, n, style),
                None => write_atom(out, item, style),
            }
        }
        return out.extend(brackets.then_some(b']'));
    }
    // What is left of each list that is open.
    let mut tails: Vec<Value> = Vec::new();
    let mut item = value.clone();
    while out.len() <= limit {
        let mut begins = item.is_list() || item.is_table();
        if begins {
            out.extend(brackets.then_some(b'['));
            tails.push(if item.is_table() {
                item.table_entries()
            } else {
                item
            });
        } else {
            write_atom(out, &item, style);
        }
        item = loop {
            let Some(rest) = tails.pop() else { return };
            if let Some((head, tail)) = rest.as_cons() {
                out.extend((!begins).then_some(b' '));
                tails.push(tail.clone());
                break head.clone();
            }
            out.extend(brackets.then_some(b']'));
            begins = false;
        };
    }
}

fn minus(style: Style) -> u8 {
    if style == Style::Lines { b'-' } else { b'~' }
}

#[inline(always)]
fn write_string(out: &mut Vec<u8>, bytes: &[u8], style: Style) {
    match style {
        Style::Pop => write_quoted(out, bytes),
        _ => out.extend_from_slice(bytes),
    }
}

#[inline]
fn write_atom(out: &mut Vec<u8>, value: &Value, style: Style) {
    if let Some(n) = value.as_int() {
        write_integer(out, n, style);
    } else if let Some(bytes) = value.as_string() {
        write_string(out, bytes, style);
    } else if let Some(bytes) = value.as_word() {
        out.extend_from_slice(bytes);
    } else if let Some(real) = value.as_real() {
        out.extend((real < 0.0).then_some(minus(style)));
        write_real(out, real.abs());
    } else if let Some(big) = value.as_big() {
        let digits = big.to_string();
        out.extend(digits.starts_with('-').then_some(minus(style)));
        out.extend_from_slice(digits.trim_start_matches('-').as_bytes());
    } else {
        out.push(if value.is_eod() { b'@' } else { b'?' });
    }
}

/// The eight decimal digits of `n`, the first in the low byte.
#[inline(always)]
fn eight_digits(n: u64) -> u64 {
    let fours = (n / 10_000) | (n % 10_000) << 32;
    let hundreds = ((fours * 10_486) >> 20) & 0x7f_0000_007f;
    let pairs = (fours - 100 * hundreds) << 16 | hundreds;
    let tens = ((pairs * 103) >> 10) & 0x000f_000f_000f_000f;
    (pairs - 10 * tens) << 8 | tens
}

/// The first integer of more than 15 digits.
pub const SHORT_INTEGERS: i64 = 1_000_000_000_000_000;

/// The digits of a short integer, then one more byte, and how many digits there are. The length
/// costs no branch, and no store has to wait for it.
#[inline(always)]
pub fn digits_then(n: u64, after: u8) -> ([u8; 16], usize) {
    const GROUP: u64 = 10_000_000;
    const ZEROS: u64 = 0x3030_3030_3030_3030;
    let ended = |digits: u64| (digits | ZEROS) >> 8 | u64::from(after) << 56;
    if n < GROUP {
        let digits = eight_digits(n);
        let unused = (digits >> 8 | 1 << 48).trailing_zeros() as usize / 8;
        return (
            u128::from(ended(digits) >> (8 * unused)).to_le_bytes(),
            7 - unused,
        );
    }
    let (high, low) = (eight_digits(n / GROUP), eight_digits(n % GROUP));
    let unused = (high | 1 << 56).trailing_zeros() as usize / 8;
    let text = u128::from(ended(low)) << 64 | u128::from(high | ZEROS);
    ((text >> (8 * unused)).to_le_bytes(), 15 - unused)
}

#[inline]
pub fn write_integer(out: &mut Vec<u8>, n: i64, style: Style) {
    if n < 0 {
        out.push(minus(style));
    }
    let n = n.unsigned_abs();
    if n >= SHORT_INTEGERS as u64 {
        return write_long(out, n);
    }
    let (text, length) = digits_then(n, 0);
    write_front(out, &text, length);
}

#[inline(never)]
fn write_long(out: &mut Vec<u8>, n: u64) {
    out.extend_from_slice(itoa::Buffer::new().format(n).as_bytes());
}

/// From here up, not every integer is a real.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

/// Writes a real that is nearest to a decimal of up to nine digits and six places, as most data are.
/// No other decimal of up to 15 digits reads back as it, so that one is the shortest.
#[inline(always)]
fn write_decimal(out: &mut Vec<u8>, real: f64) -> bool {
    const SCALE: i64 = 1_000_000;
    let units = (real * SCALE as f64 + 0.5) as i64;
    if !(10..SHORT_INTEGERS).contains(&units) || units as f64 / SCALE as f64 != real {
        return false;
    }
    write_integer(out, units / SCALE, Style::Lines);
    if units % SCALE != 0 {
        // The first of these seven digits is a 0, in whose place the point goes.
        let digits = eight_digits((units % SCALE) as u64) >> 8;
        let end = out.len() + 8 - digits.leading_zeros() as usize / 8;
        out.extend_from_slice(&(digits | u64::from_le_bytes(*b".0000000")).to_le_bytes());
        out.truncate(end);
    }
    true
}

/// The shortest text that reads back as `real`, which is not negative.
fn write_real(out: &mut Vec<u8>, real: f64) {
    if write_decimal(out, real) {
        return;
    }
    let mut buffer = ryu::Buffer::new();
    let shortest = buffer.format_finite(real);
    if (EXACT_INTEGERS..1e21).contains(&real) {
        // With no point and no exponent this reads back as an integer, so every digit counts.
        out.extend_from_slice(itoa::Buffer::new().format(real as u128).as_bytes());
    } else if real == 0.0 || (1e-5..1e16).contains(&real) {
        out.extend_from_slice(shortest.strip_suffix(".0").unwrap_or(shortest).as_bytes());
    } else if (1e-6..1e21).contains(&real) {
        // Writing to a vector cannot fail.
        let _ = write!(out, "{real}");
    } else {
        out.extend_from_slice(shortest.as_bytes());
    }
}

/// Appends `real` as C's `%.*f` would.
pub fn write_fixed(out: &mut Vec<u8>, real: f64, places: usize) {
    const SCALES: [u64; 8] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000];
    let scale = SCALES[places % SCALES.len()];
    let (whole, scale_as_real) = (real.abs() as i64, scale as i64 as f64);
    // Taking off the whole part is exact. Far from a tie, the rounding of the product cannot change
    // which integer is nearest.
    let scaled = (real.abs() - whole as f64) * scale_as_real;
    let is_near_tie = (scaled - (scaled as i64 as f64) - 0.5).abs() < 1e-6;
    if places >= SCALES.len() || real.abs() >= EXACT_INTEGERS || is_near_tie {
        let _ = write!(out, "{real:.places$}");
        return;
    }
    let units = (scaled + 0.5) as i64 as u64;
    let carries = units == scale;
    out.extend(real.is_sign_negative().then_some(b'-'));
    write_integer(out, whole + i64::from(carries), Style::Lines);
    if places > 0 {
        // The digit before those that are wanted is a 0, in whose place the point goes.
        let digits = eight_digits(if carries { 0 } else { units }) >> (8 * (7 - places));
        write_front(
            out,
            &(digits | u64::from_le_bytes(*b".0000000")).to_le_bytes(),
            places + 1,
        );
    }
}

fn write_quoted(out: &mut Vec<u8>, bytes: &[u8]) {
    out.push(b'`');
    for &byte in bytes {
        match byte {
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\t' => out.extend_from_slice(b"\\t"),
            0x0c => out.extend_from_slice(b"\\f"),
            0x08 => out.extend_from_slice(b"\\b"),
            b'\r' => out.extend_from_slice(b"\\r"),
            b'\\' | b'\'' => out.extend_from_slice(&[b'\\', byte]),
            ..b' ' | 0x7f => {
                out.push(b'\\');
                out.extend([6, 3, 0].map(|shift| b'0' + (byte >> shift & 7)));
            }
            _ => out.push(byte),
        }
    }
    out.push(b'\'');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fixed_places_are_rounded_as_the_standard_library_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..50_000 {
            let digits = (random.i64(..) >> random.u32(..64)) as f64;
            let near = [0.0, 0.5, 0.999_999_999][round % 3];
            let (real, places) = (
                (digits + near) / 10f64.powi(random.i32(0..10)),
                random.usize(..10),
            );
            let mut out = Vec::new();
            write_fixed(&mut out, real, places);
            assert_eq!(String::from_utf8(out).unwrap(), format!("{real:.places$}"));
        }
    }

    #[test]
    fn a_short_decimal_is_written_as_any_real_is() {
        for n in 1..20_000u64 {
            let digits = n.wrapping_mul(0x9e37_79b9_7f4a_7c15) % 10u64.pow(1 + n as u32 % 16);
            let (real, mut out) = (digits as f64 / 10f64.powi(n as i32 % 9), Vec::new());
            if write_decimal(&mut out, real) {
                assert_eq!(out, real.to_string().as_bytes());
            } else {
                assert!(out.is_empty() && (n % 9 > 6 || !(1e-5..1e9).contains(&real)));
            }
        }
    }
}
