//! What a value that is no list or table means, and its text.
//!
//! Times are spelled so that their order as text is their order in time. That is why one in UTC
//! ends in `+00:00`: a `Z` would come after the point of a fraction.

use dashu_int::IBig;

use super::storage::spanned;
use crate::formats::frames::Class;
use crate::simd::plain_length;

const DAY: i64 = 86_400;
/// The days from 1970 to the first day of the year 0, and to the last of 9999.
const FOUR_DIGIT_YEARS: [i64; 2] = [-719_528, 2_932_896];
/// The Julian number of the first day of 1970.
const EPOCH: i64 = 2_440_588;

/// `places` is the number of digits after the point, of a decimal or of the seconds.
#[derive(Clone, Copy, PartialEq)]
pub enum Scalar {
    Boolean,
    Integer,
    Unsigned,
    Real,
    Date {
        per_day: i64,
    },
    Time {
        places: u32,
    },
    Instant {
        places: u32,
        is_utc: bool,
    },
    Decimal {
        places: i32,
    },
    // The words of the rest are spans.
    Text,
    WideDecimal {
        places: i32,
        is_big_endian: bool,
    },
    Uuid,
    /// The nanoseconds of a day and its Julian number, as Spark and Impala write them.
    JulianInstant,
    /// Whether it has months and days, in four bytes each. The rest are parts of a second.
    Interval {
        has: [bool; 2],
        places: u32,
    },
}

#[inline(always)]
fn two_digits(n: i64) -> [u8; 2] {
    [b'0' + n as u8 / 10, b'0' + n as u8 % 10]
}

fn write_number(out: &mut Vec<u8>, n: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(n).as_bytes());
}

/// Years are counted from March here, so that a leap day comes last.
#[inline]
fn write_date(out: &mut Vec<u8>, days: i64) {
    const ERA: i64 = 146_097;
    let days = days + 719_468;
    let (era, day) = (days.div_euclid(ERA), days.rem_euclid(ERA) as u32);
    let year = (day - day / 1460 + day / 36_524 - day / 146_096) / 365;
    let day = day - (365 * year + year / 4 - year / 100);
    let month = (5 * day + 2) / 153;
    let day = day - (153 * month + 2) / 5 + 1;
    let year = era * 400 + i64::from(year) + i64::from(month >= 10);
    let month = if month < 10 { month + 3 } else { month - 9 };
    if !(0..10_000).contains(&year) {
        out.push(if year < 0 { b'-' } else { b'+' });
        if year.abs() >= 10_000 {
            write_number(out, year.abs() / 10_000);
        }
    }
    let year = year.abs() % 10_000;
    let ([a, b], [c, d]) = (two_digits(year / 100), two_digits(year % 100));
    let ([e, f], [g, h]) = (two_digits(month.into()), two_digits(day.into()));
    out.extend_from_slice(&[a, b, c, d, b'-', e, f, b'-', g, h]);
}

/// Writes nothing for 0, and no zeros at the end.
fn write_fraction(out: &mut Vec<u8>, parts: u64, places: u32) {
    if parts > 0 {
        let point = out.len();
        write_number(out, 10u64.pow(places) + parts);
        out[point] = b'.';
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

fn write_time(out: &mut Vec<u8>, parts: u64, places: u32) {
    let second = 10u64.pow(places);
    let seconds = (parts / second) as i64;
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    if hours >= 100 {
        write_number(out, hours / 100);
    }
    let [[a, b], [c, d], [e, f]] = [hours % 100, minutes, seconds % 60].map(two_digits);
    out.extend_from_slice(&[a, b, b':', c, d, b':', e, f]);
    write_fraction(out, parts % second, places);
}

fn write_instant(out: &mut Vec<u8>, days: i64, parts: i64, places: u32) {
    let per_day = DAY * 10i64.pow(places);
    write_date(out, days + parts.div_euclid(per_day));
    out.push(b'T');
    write_time(out, parts.rem_euclid(per_day) as u64, places);
}

fn write_decimal(out: &mut Vec<u8>, integer: &str, places: i32) {
    let digits = integer.trim_start_matches('-').as_bytes();
    out.extend((digits.len() < integer.len()).then_some(b'-'));
    let Ok(places @ 1..) = usize::try_from(places) else {
        out.extend_from_slice(digits);
        let zeros = if digits == b"0" { 0 } else { -places as usize };
        return out.resize(out.len() + zeros, b'0');
    };
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(places));
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    out.push(b'.');
    out.resize(out.len() + places - fraction.len(), b'0');
    out.extend_from_slice(fraction);
}

fn write_interval(out: &mut Vec<u8>, mut bytes: &[u8], has: [bool; 2], places: u32) {
    let number = |bytes: &[u8]| super::storage::signed(bytes.iter().rev()) as i64;
    out.push(b'P');
    for (_, unit) in has.into_iter().zip(*b"MD").filter(|part| part.0) {
        write_number(out, number(bytes.split_off(..4).unwrap_or_default()));
        out.push(unit);
    }
    if !bytes.is_empty() {
        let (parts, second) = (number(bytes), 10u64.pow(places));
        out.extend_from_slice(if parts < 0 { b"T-" } else { b"T" });
        write_number(out, parts.unsigned_abs() / second);
        write_fraction(out, parts.unsigned_abs() % second, places);
        out.push(b'S');
    }
}

/// Bytes that are not UTF-8 stay as they are, and our own reader of JSON takes them so.
pub fn write_quoted(out: &mut Vec<u8>, mut rest: &[u8]) {
    out.push(b'"');
    loop {
        let (plain, others) = rest.split_at(plain_length(rest));
        out.extend_from_slice(plain);
        match others.first() {
            None => return out.push(b'"'),
            Some(&byte @ (b'"' | b'\\')) => out.extend([b'\\', byte]),
            Some(byte) => out.extend(format!("\\u{byte:04x}").bytes()),
        }
        rest = &others[1..];
    }
}

/// Makes the JSON from `start` on the key of an object, which must be a string.
pub fn make_key(out: &mut Vec<u8>, start: usize) {
    if out.get(start) != Some(&b'"') {
        let key = out.split_off(start);
        write_quoted(out, &key);
    }
    out.push(b':');
}

impl Scalar {
    pub fn class(self) -> Class {
        match self {
            Scalar::Boolean => Class::Boolean,
            Scalar::Integer => Class::Integer,
            Scalar::Unsigned => Class::Unsigned,
            Scalar::Real => Class::Real,
            _ => Class::Text,
        }
    }

    /// For a date or a time, the first and the last word between which the texts are in order.
    pub fn ordered_as_text(self) -> Option<[i64; 2]> {
        let years = |per_day: i64| {
            let [first, last] = FOUR_DIGIT_YEARS;
            [first, last].map(|day| day.saturating_mul(per_day))
        };
        match self {
            Scalar::Date { per_day } => Some(years(per_day)),
            Scalar::Instant { places, .. } => Some(years(DAY * 10i64.pow(places))),
            Scalar::Time { places } => Some([0, DAY * 10i64.pow(places)]),
            _ => None,
        }
    }

    /// Appends the string that a word stands for. A span is one of `text`.
    pub fn write_text(self, word: u64, text: &[u8], out: &mut Vec<u8>) {
        let n = word as i64;
        match self {
            Scalar::Boolean => out.extend_from_slice(if n == 0 { b"false" } else { b"true" }),
            Scalar::Integer => write_number(out, n),
            Scalar::Unsigned => write_number(out, word),
            Scalar::Real => out.extend_from_slice(match f64::from_bits(word) {
                real if real.is_finite() => {
                    return out.extend(ryu::Buffer::new().format_finite(real).bytes());
                }
                _ => b"null",
            }),
            Scalar::Date { per_day: 1 } => write_date(out, n),
            Scalar::Date { per_day } => write_date(out, n.div_euclid(per_day)),
            Scalar::Time { places } => {
                out.extend((n < 0).then_some(b'-'));
                write_time(out, n.unsigned_abs(), places)
            }
            Scalar::Instant { places, is_utc } => {
                write_instant(out, 0, n, places);
                out.extend_from_slice(if is_utc { b"+00:00" } else { b"" });
            }
            Scalar::Decimal { places } => write_decimal(out, itoa::Buffer::new().format(n), places),
            Scalar::Text => out.extend_from_slice(spanned(text, word)),
            Scalar::WideDecimal {
                places,
                is_big_endian,
            } => {
                let integer = match is_big_endian {
                    true => IBig::from_be_bytes(spanned(text, word)),
                    false => IBig::from_le_bytes(spanned(text, word)),
                };
                write_decimal(out, &integer.to_string(), places)
            }
            Scalar::Uuid => {
                for (index, byte) in spanned(text, word).iter().enumerate() {
                    out.extend(matches!(index, 4 | 6 | 8 | 10).then_some(b'-'));
                    out.extend([byte >> 4, byte & 15].map(|n| b"0123456789abcdef"[usize::from(n)]));
                }
            }
            Scalar::JulianInstant => {
                let (parts, day) = spanned(text, word).split_at(8);
                let [parts, day] = [parts, day].map(|n| super::storage::signed(n.iter().rev()));
                write_instant(out, day as i64 - EPOCH, parts as i64, 9)
            }
            Scalar::Interval { has, places } => {
                write_interval(out, spanned(text, word), has, places)
            }
        }
    }

    pub fn write_json(self, word: u64, text: &[u8], out: &mut Vec<u8>) {
        match self.class() {
            _ if self == Scalar::Text => write_quoted(out, spanned(text, word)),
            Class::Text => {
                out.push(b'"');
                self.write_text(word, text, out);
                out.push(b'"');
            }
            _ => self.write_text(word, text, out),
        }
    }
}
