//! `parsetime`. The calendar reads most text as it stands. Other text is gone through a directive
//! at a time, to find how the pattern must be spelt for it, or else just what does not fit.

use jiff::civil::{Date, DateTime, Weekday};
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::fmt::temporal::{DateTimeParser, TimeZoneAnnotationKind};
use jiff::tz::{Offset, TimeZone};

use super::pattern::{self, Piece, pieces};
use super::zones;
use crate::ops::Outcome;
use crate::ops::strings::{bytes, trimmed};
use crate::value::{Fault, Value};

/// Seconds since 1970 and nanoseconds, which have one sign. Or else why the text is no time.
type Reading = Result<(i64, i32), String>;

const NO_SUCH_DATE: &str = "there is no such date";

/// The dates of ISO 8601 that count weeks or days, with `0` for any digit, and their patterns.
const OTHER_DATES: [(&str, &str); 6] = [
    ("0000-W00-0", "%G-W%V-%u"),
    ("0000-W00", "%G-W%V"),
    ("0000W000", "%GW%V%u"),
    ("0000W00", "%GW%V"),
    ("0000-000", "%Y-%j"),
    ("0000000", "%Y%j"),
];

/// This does not go by way of the calendar's instants, which end before the year 9999 does.
fn since_1970(local: DateTime, offset: Offset) -> (i64, i32) {
    let epoch = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
    let time = local.duration_since(epoch) - offset.duration_since(Offset::UTC);
    (time.as_secs(), time.subsec_nanos())
}

fn in_zone(local: DateTime, zone: Option<&TimeZone>) -> Reading {
    let offset = zone.map_or(Offset::UTC, |zone| zones::offsets(zone, local)[0]);
    Ok(since_1970(local, offset))
}

fn has_shape(text: &[u8], shape: &str) -> bool {
    let fits =
        |(&byte, wanted): (&u8, u8)| byte == wanted || wanted == b'0' && byte.is_ascii_digit();
    text.len() == shape.len() && text.iter().zip(shape.bytes()).all(fits)
}

fn iso(text: &[u8], zone: Option<&TimeZone>) -> Reading {
    let Ok(found) = DateTimeParser::new().parse_pieces(text) else {
        return other_iso(text, zone);
    };
    let local = DateTime::from_parts(found.date(), found.time().unwrap_or_default());
    let named = found.time_zone_annotation().map(|named| named.kind());
    match (found.to_numeric_offset(), named) {
        (Some(offset), _) | (_, Some(&TimeZoneAnnotationKind::Offset(offset))) => {
            Ok(since_1970(local, offset))
        }
        (_, Some(TimeZoneAnnotationKind::Named(name))) => {
            in_zone(local, Some(&zones::named(name.as_str().as_bytes())?))
        }
        _ => in_zone(local, zone),
    }
}

#[cold]
fn other_iso(text: &[u8], zone: Option<&TimeZone>) -> Reading {
    let end = text.iter().position(|byte| b"Tt [".contains(byte));
    let (date, rest) = text.split_at(end.unwrap_or(text.len()));
    if let Some((_, pattern)) = OTHER_DATES.iter().find(|form| has_shape(date, form.0)) {
        let mut parts = strtime::parse(pattern, date).map_err(|_| NO_SUCH_DATE)?;
        return iso(
            &[date_of(&mut parts)?.to_string().as_bytes(), rest].concat(),
            zone,
        );
    }
    Err(match DateTimeParser::new().parse_date(date) {
        Ok(_) => "what follows the date is no time of day, such as T12:00:00Z",
        Err(_) if has_shape(date, "0000-00-00") => NO_SUCH_DATE,
        Err(_) => {
            "with no pattern it must be in ISO 8601, as 2024-07-01 and 2024-07-01T12:00:00Z are"
        }
    }
    .into())
}

/// A part that the pattern lacks is that of 1 January 1970, or the first day of a week.
fn date_of(parts: &mut BrokenDownTime) -> Result<Date, String> {
    let has_year = parts.year().or(parts.iso_week_year()).is_some();
    let week = (parts.iso_week().or(parts.sunday_based_week())).or(parts.monday_based_week());
    let complete = |parts: &mut BrokenDownTime| {
        let year = parts.year().or(parts.iso_week_year()).or(Some(1970));
        parts.set_year(year)?;
        if week.is_some() && parts.day().is_none() {
            let first = parts
                .sunday_based_week()
                .map_or(Weekday::Monday, |_| Weekday::Sunday);
            parts.set_weekday(parts.weekday().or(Some(first)));
            parts.set_iso_week_year(parts.iso_week_year().or(year))?;
        } else if parts.day_of_year().is_none() {
            parts.set_month(parts.month().or(Some(1)))?;
            parts.set_day(parts.day().or(Some(1)))?;
            // The name of a day cannot be checked against a year that was not written.
            parts.set_weekday(None);
        }
        parts.to_date()
    };
    complete(parts).map_err(|_| match has_year {
        true => NO_SUCH_DATE.into(),
        false => "1970, which a pattern with no year stands for, has no such date; put the year before the text, and `%Y` before the pattern".into(),
    })
}

/// `abbreviation` is what `%Z` has read.
fn completed(
    mut parts: BrokenDownTime,
    text: &[u8],
    abbreviation: Option<&[u8]>,
    zone: Option<&TimeZone>,
) -> Reading {
    let nanoseconds = parts.subsec_nanosecond().unwrap_or(0);
    if let Some(seconds) = parts.timestamp().map(|instant| instant.as_second()) {
        let is_negative = seconds < 0 || seconds == 0 && text.starts_with(b"-0");
        return Ok((
            seconds,
            if is_negative {
                -nanoseconds
            } else {
                nanoseconds
            },
        ));
    }
    let [hour, minute, second] =
        [parts.hour(), parts.minute(), parts.second()].map(|part| part.unwrap_or(0));
    let local = date_of(&mut parts)?.at(hour, minute, second, nanoseconds);
    match (parts.offset(), parts.iana_time_zone(), abbreviation) {
        (Some(offset), ..) => Ok(since_1970(local, offset)),
        (_, name, _) => {
            let named = name.map(|name| zones::named(name.as_bytes())).transpose()?;
            let zone = named.as_ref().or(zone);
            match abbreviation {
                Some(letters) => Ok(since_1970(local, zones::abbreviated(letters, zone, local)?)),
                None => in_zone(local, zone),
            }
        }
    }
}

/// A pattern as it is being spelt for one text.
struct Respelling<'t> {
    pattern: Vec<u8>,
    rest: &'t [u8],
    abbreviation: Option<&'t [u8]>,
}

impl Respelling<'_> {
    fn try_spelling(&mut self, spelling: &[u8]) -> bool {
        let read = BrokenDownTime::parse_prefix(spelling, self.rest);
        if let Ok((_, length)) = read {
            self.pattern.extend_from_slice(spelling);
            self.rest = &self.rest[length..];
        }
        read.is_ok()
    }

    fn take(&mut self, piece: Piece) -> Result<(), String> {
        if let Some(expansion) = piece.expansion() {
            return pieces(expansion).try_for_each(|part| self.take(part));
        }
        const OFFSETS: &[&[u8]] = &[b"%z", b"%:z", b"%:::z"];
        let letters = self
            .rest
            .iter()
            .take_while(|byte| byte.is_ascii_alphabetic());
        let letters = &self.rest[..letters.count()];
        // As in C, a name may be whole or short, and an offset may have any of its forms.
        let others: &[&[u8]] = match piece.letter() {
            Some(b'a' | b'A') => &[b"%A", b"%a"],
            Some(b'b' | b'B' | b'h') => &[b"%B", b"%b"],
            Some(b'Z') if !letters.is_empty() => {
                self.abbreviation = Some(letters);
                &[letters]
            }
            Some(b'z') if letters == b"Z" => {
                self.abbreviation = Some(letters);
                &[letters]
            }
            Some(b'z' | b'Z' | b'Q') => OFFSETS,
            _ => &[],
        };
        if others.iter().any(|other| self.try_spelling(other))
            || self.try_spelling(piece.0)
            || self.try_spelling(&piece.plain())
        {
            return Ok(());
        }
        let shown = piece.0.escape_ascii();
        let wanted = match piece.meaning() {
            Some(meaning) => format!("`{shown}` needs {meaning}"),
            None => format!("the pattern has `{shown}`"),
        };
        Err(match self.rest {
            [] => format!("{wanted} where the text ends"),
            rest => format!("{wanted} where the text has {:?}", Value::string(rest)),
        })
    }
}

#[inline(never)]
fn respelt(pattern: &[u8], text: &[u8], zone: Option<&TimeZone>) -> Reading {
    let mut own = Respelling {
        pattern: Vec::with_capacity(2 * pattern.len()),
        rest: text,
        abbreviation: None,
    };
    pieces(pattern).try_for_each(|piece| own.take(piece))?;
    if !own.rest.is_empty() {
        return Err(format!(
            "the pattern ends before {:?}",
            Value::string(own.rest)
        ));
    }
    let parts = strtime::parse(own.pattern, text).map_err(|_| "it does not fit the pattern")?;
    completed(parts, text, own.abbreviation, zone)
}

pub fn parse(string: &Value, pattern: &[u8], zone: Option<&TimeZone>) -> Outcome {
    let text = trimmed(bytes(string)?);
    let reading = match pattern {
        [] => iso(text, zone),
        _ => match strtime::parse(pattern, text) {
            Ok(parts) => completed(parts, text, None, zone),
            Err(_) => respelt(pattern, text, zone),
        },
    };
    Ok(
        match reading.map_err(|why| refusal(string, pattern, why))? {
            (seconds, 0) => Value::int(seconds),
            (seconds, nanoseconds) => Value::real(seconds as f64 + f64::from(nanoseconds) / 1e9),
        },
    )
}

#[cold]
fn refusal(string: &Value, pattern: &[u8], why: String) -> Box<Fault> {
    if let Err(why) = pattern::check(pattern, true) {
        return Fault::new(format!("has a bad pattern: {why}"));
    }
    let mut fault = Fault::new(format!("cannot read {string:?}: {why}"));
    if string.as_string() == Some(b"") {
        fault.hint = Some("if the cell is empty, pass over such cells with --missing");
    }
    fault
}
