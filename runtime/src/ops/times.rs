//! Times as text, and as seconds since 1970. No time zone but UTC and written offsets is known,
//! so a program gives the same answer on every machine.
//!
//! The calendar is reached only through [`install`], so other programs do not carry it.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::tz::{Offset, TimeZone};

use super::arithmetic::approximate;
use super::strings::{bytes, position, trimmed};
use super::{Op, Outcome};
use crate::linked::Linked;
use crate::value::{Fault, Value};

/// What an offset or a zone in a pattern also stands for, as it does in C.
const SPELLINGS: [(&[u8], &[&[u8]]); 2] = [
    (b"%z", &[b"%:z", b"%:::z", b"Z"]),
    (b"%Z", &[b"UTC", b"GMT", b"Z"]),
];

static CALENDAR: Linked<fn(Op, &Value, &Value) -> Outcome> = Linked::new();

pub fn install() {
    CALENDAR.install(|op, a, b| {
        if op == Op::ParseTime {
            parse(a, b)
        } else {
            format(a, b)
        }
    });
}

pub(super) fn run(op: Op, value: &Value, pattern: &Value) -> Outcome {
    CALENDAR.get()(op, value, pattern)
}

fn iso(text: &[u8]) -> Result<Timestamp, jiff::Error> {
    let parser = jiff::fmt::temporal::DateTimeParser::new();
    let pieces = parser.parse_pieces(text)?;
    let local = DateTime::from_parts(pieces.date(), pieces.time().unwrap_or_default());
    (pieces.to_numeric_offset().unwrap_or(Offset::UTC)).to_timestamp(local)
}

/// A part of the date that the pattern lacks is that of 1 January 1970.
fn completed(mut parts: BrokenDownTime) -> Result<Timestamp, jiff::Error> {
    if let Some(instant) = parts.timestamp() {
        return Ok(instant);
    }
    if parts.iso_week_year().is_none() {
        parts.set_year(parts.year().or(Some(1970)))?;
    }
    let by_week = (parts.iso_week().or(parts.sunday_based_week())).or(parts.monday_based_week());
    if parts.day_of_year().is_none() && by_week.is_none() {
        parts.set_month(parts.month().or(Some(1)))?;
        parts.set_day(parts.day().or(Some(1)))?;
        // The name of a day cannot be checked against a year that was not written.
        parts.set_weekday(None);
    }
    (parts.offset().unwrap_or(Offset::UTC)).to_timestamp(parts.to_datetime()?)
}

fn respelt(pattern: &[u8], text: &[u8]) -> Option<BrokenDownTime> {
    SPELLINGS.iter().find_map(|&(directive, others)| {
        let at = position(pattern, directive)?;
        let (before, after) = (&pattern[..at], &pattern[at + directive.len()..]);
        (others.iter()).find_map(|other| strtime::parse([before, other, after].concat(), text).ok())
    })
}

fn parse(string: &Value, pattern: &Value) -> Outcome {
    let text = trimmed(bytes(string)?);
    let instant = match bytes(pattern)? {
        [] => iso(text),
        pattern => strtime::parse(pattern, text)
            .or_else(|problem| respelt(pattern, text).ok_or(problem))
            .and_then(completed),
    };
    let instant = instant.map_err(|why| Fault::new(format!("cannot read {string:?}: {why}")))?;
    Ok(match instant.subsec_nanosecond() {
        0 => Value::int(instant.as_second()),
        nanoseconds => Value::real(instant.as_second() as f64 + f64::from(nanoseconds) / 1e9),
    })
}

/// A real holds a present-day time only to the microsecond, so that is what it is rounded to.
fn instant(seconds: &Value) -> Result<Timestamp, Box<Fault>> {
    let real = approximate(seconds)?;
    let microseconds = ((real - real.floor()) * 1e6).round() as i64;
    let all = (real.floor() as i64)
        .saturating_mul(1_000_000)
        .saturating_add(microseconds);
    let wrong = |_| Fault::about("needs seconds since 1970, up to the year 9999", seconds);
    Timestamp::from_microsecond(all).map_err(wrong)
}

fn written(instant: Timestamp, pattern: &[u8]) -> Result<String, jiff::Error> {
    match pattern {
        [] => Ok(instant.to_string()),
        _ => strtime::format(pattern, &instant.to_zoned(TimeZone::UTC)),
    }
}

/// Says what is wrong with a pattern, if anything is.
pub fn check(pattern: &[u8]) -> Result<(), String> {
    (written(Timestamp::UNIX_EPOCH, pattern).map(drop)).map_err(|why| why.to_string())
}

fn format(seconds: &Value, pattern: &Value) -> Outcome {
    let text = written(instant(seconds)?, bytes(pattern)?);
    let text = text.map_err(|why| Fault::new(format!("has a bad pattern: {why}")))?;
    Ok(Value::string(text.as_bytes()))
}
