//! Reading numbers.

use dashu_int::IBig;

use crate::simd::{others, value_of};
use crate::value::Value;

const TENS: [u64; 17] = {
    let mut tens = [1; 17];
    let mut power = 1;
    while power < tens.len() {
        tens[power] = 10 * tens[power - 1];
        power += 1;
    }
    tens
};
const REAL_TENS: [f64; 32] = {
    let mut tens = [1.0; 32];
    let mut power = 1;
    while power < TENS.len() {
        tens[power] = TENS[power] as f64;
        power += 1;
    }
    tens
};
/// An integer of more digits than this has more than 2^27 bits.
const MOST_DIGITS: usize = 40_403_562;

/// The value of one to eight digits with at most one point among them. With it comes how many of
/// the digits follow the point, if there is one.
#[inline(always)]
fn piece(bytes: &[u8], length: usize) -> Option<(u64, Option<usize>)> {
    let text = u64::from_le_bytes(*bytes.first_chunk()?);
    let mut digits = (text ^ 0x3030_3030_3030_3030) << (64 - 8 * length);
    let others = others(digits);
    let mut places = None;
    if others != 0 {
        let point = others >> 7;
        if others & (others - 1) != 0 || digits & (0xff * point) != u64::from(b'.' ^ b'0') * point {
            return None;
        }
        let before = point - 1;
        digits = (digits & before) << 8 | digits & !(before | (0xff * point));
        places = Some(7 - others.trailing_zeros() as usize / 8);
    }
    Some((value_of(digits), places))
}

/// The real that equals `n`, which is below 2^52. A conversion instruction would wait for the
/// last number's division, whose register it only partly overwrites.
#[inline(always)]
pub(super) fn exactly(n: u64) -> f64 {
    const SHIFT: f64 = (1u64 << 52) as f64;
    f64::from_bits(SHIFT.to_bits() | n) - SHIFT
}

/// The number that the first `length` bytes spell, if they are at most 16, start with a digit,
/// and are digits with at most one point.
#[inline(always)]
pub fn short_number(bytes: &[u8], length: usize, negative: bool) -> Option<Value> {
    let (digits, places) = match length {
        _ if !bytes.first()?.is_ascii_digit() => return None,
        1..=8 => piece(bytes, length)?,
        9..=16 => match (piece(bytes, length - 8)?, piece(&bytes[length - 8..], 8)?) {
            ((high, None), (low, Some(places))) => (high * TENS[7] + low, Some(places)),
            ((high, places), (low, None)) => {
                (high * TENS[8] + low, places.map(|places| places + 8))
            }
            _ => return None,
        },
        _ => return None,
    };
    let Some(places) = places else {
        return Some(Value::int(if negative {
            -(digits as i64)
        } else {
            digits as i64
        }));
    };
    // Both are exact as reals, so their quotient is correctly rounded.
    let real = exactly(digits) / REAL_TENS[places % REAL_TENS.len()];
    // Signs may well be random, so this takes no branch.
    Some(Value::number(
        true,
        real.to_bits() | u64::from(negative) << 63,
    ))
}

fn digits(text: &[u8], from: usize) -> usize {
    from + text[from..]
        .iter()
        .take_while(|b| b.is_ascii_digit())
        .count()
}

/// The length of the unsigned number that `text` begins with, and how far that was read for.
pub(super) fn extent(text: &[u8]) -> (usize, usize) {
    let mut end = digits(text, 0);
    if text.get(end) == Some(&b'.') {
        end = digits(text, end + 1);
    }
    if !matches!(text.get(end), Some(b'e' | b'E')) {
        return (end, end);
    }
    let exponent = end + 1 + usize::from(matches!(text.get(end + 1), Some(b'+' | b'-' | b'~')));
    let last = digits(text, exponent);
    (if last > exponent { last } else { end }, last)
}

/// The value of exactly what [`extent`] measured, unless it is too large.
pub(super) fn convert(text: &[u8], negative: bool) -> Option<Value> {
    if !text.iter().all(u8::is_ascii_digit) {
        let real: f64 = match text.contains(&b'~') {
            true => str::from_utf8(text).ok()?.replace('~', "-").parse().ok()?,
            false => fast_float2::parse(text).ok()?,
        };
        return (real.is_finite()).then(|| Value::real(if negative { -real } else { real }));
    }
    if text.len() <= 18 {
        let small = text
            .iter()
            .fold(0, |n, digit| n * 10 + i64::from(digit - b'0'));
        return Some(Value::int(if negative { -small } else { small }));
    }
    let text = str::from_utf8(text)
        .ok()
        .filter(|t| t.len() <= MOST_DIGITS)?;
    let big = IBig::from_str_radix(text, 10).ok()?;
    Some(Value::big(if negative { -big } else { big }))
}

/// The number that is the whole of `text`, with any sign and perhaps no digit before its point.
pub fn loose_number(text: &[u8]) -> Option<Value> {
    let (negative, text) = match text {
        [sign @ (b'-' | b'~' | b'+'), rest @ ..] => (*sign != b'+', rest),
        _ => (false, text),
    };
    let begins = matches!(text, [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]);
    (begins && extent(text).0 == text.len()).then(|| convert(text, negative))?
}
