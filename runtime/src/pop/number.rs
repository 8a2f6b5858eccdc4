//! Reading numbers.

use dashu_int::IBig;

use crate::value::Value;

const TENS: [u64; 9] = [
    1,
    10,
    100,
    1_000,
    10_000,
    100_000,
    1_000_000,
    10_000_000,
    100_000_000,
];
/// An integer of more digits than this has more than 2^27 bits.
const MOST_DIGITS: usize = 40_403_562;

/// The value and count of the digits that begin eight bytes, found without a branch.
#[inline(always)]
fn eight_digits(bytes: &[u8]) -> Option<(u64, usize)> {
    let digits = u64::from_le_bytes(*bytes.first_chunk()?) ^ 0x3030_3030_3030_3030;
    let others = (digits.wrapping_add(0x7676_7676_7676_7676) | digits) & 0x8080_8080_8080_8080;
    let count = others.trailing_zeros() / 8;
    let half = 32 - 4 * count;
    let ones = digits << half << half;
    let pairs = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000 << 32 | 1) >> 32, count as usize))
}

/// The unsigned number of at most 15 or 16 digits that `bytes` begins with, and its length.
/// It may be the front of a longer one: the caller looks at what follows.
#[inline(always)]
pub fn short_number(bytes: &[u8], negative: bool) -> Option<(Value, usize)> {
    let integer = |n: u64| Value::int(if negative { -(n as i64) } else { n as i64 });
    let (whole, length) = eight_digits(bytes)?;
    if length == 0 {
        return None;
    } else if length == 8 {
        let (rest, more) = eight_digits(&bytes[8..])?;
        return Some((integer(whole * TENS[more] + rest), 8 + more));
    } else if bytes[length] != b'.' {
        return Some((integer(whole), length));
    }
    let (fraction, places) = eight_digits(&bytes[length + 1..])?;
    // Both are exact as reals, so their quotient is correctly rounded.
    let real = (whole * TENS[places] + fraction) as i64 as f64 / TENS[places] as i64 as f64;
    Some((
        Value::real(if negative { -real } else { real }),
        length + 1 + places,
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
