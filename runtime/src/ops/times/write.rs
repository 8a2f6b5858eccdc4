//! `formattime`.

use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::pattern::{self, Piece, pieces};
use crate::ops::arithmetic::approximate;
use crate::ops::strings::built;
use crate::ops::{Outcome, State};
use crate::value::{Fault, Value};

/// After this many years the days of the week and the leap days come round again.
const CYCLE_YEARS: i16 = 400;
const CYCLE: SignedDuration = SignedDuration::from_hours(146_097 * 24);

/// A real holds a present-day time only to the microsecond, so that is what it is rounded to.
fn since_1970(seconds: &Value) -> Result<SignedDuration, Box<Fault>> {
    let real = approximate(seconds)?;
    let microseconds = ((real - real.floor()) * 1e6).round() as i64;
    let whole = (real.floor() as i64).saturating_mul(1_000_000);
    Ok(SignedDuration::from_micros(
        whole.saturating_add(microseconds),
    ))
}

/// The parts of a time in the last day of the year 9999, where the calendar's instants have ended.
#[cold]
fn late_parts(time: SignedDuration, zone: TimeZone) -> Option<BrokenDownTime> {
    let earlier = Timestamp::from_duration(time - CYCLE).ok()?;
    let mut parts = BrokenDownTime::from(&earlier.to_zoned(zone));
    parts.set_timestamp(Some(earlier));
    parts.set_year(Some(parts.year()? + CYCLE_YEARS)).ok()?;
    Some(parts)
}

/// The pattern without what the calendar refuses, or would get wrong for [`late_parts`].
#[cold]
fn respelt(pattern: &[u8], time: SignedDuration) -> Vec<u8> {
    let spelling = |piece: Piece| match piece.0 {
        b"%s" => time.as_secs().to_string().into_bytes(),
        _ => piece.plain(),
    };
    pieces(pattern).flat_map(spelling).collect()
}

fn written(state: &State, parts: &BrokenDownTime, pattern: &[u8]) -> Option<Value> {
    let (config, mut is_done) = (Config::new().custom(PosixCustom::new()), false);
    let text = built(state, |out| {
        is_done = parts.format_with_config(&config, pattern, out).is_ok()
    });
    text.ok().filter(|_| is_done)
}

pub fn format(state: &State, seconds: &Value, pattern: &[u8], zone: Option<TimeZone>) -> Outcome {
    let (time, zone) = (since_1970(seconds)?, zone.unwrap_or(TimeZone::UTC));
    let instant = Timestamp::from_duration(time);
    let pattern: &[u8] = match (pattern, &instant) {
        ([], _) if zone != TimeZone::UTC => b"%Y-%m-%dT%H:%M:%S%.f%:z",
        ([], Ok(instant)) => return Ok(Value::string(instant.to_string().as_bytes())),
        ([], Err(_)) => b"%Y-%m-%dT%H:%M:%S%.fZ",
        _ => pattern,
    };
    let parts = match instant {
        Ok(instant) => BrokenDownTime::from(&instant.to_zoned(zone)),
        Err(_) => late_parts(time, zone).ok_or_else(|| {
            Fault::about("needs seconds since 1970, up to the year 9999", seconds)
        })?,
    };
    let as_given = instant.ok().and_then(|_| written(state, &parts, pattern));
    let text = as_given.or_else(|| written(state, &parts, &respelt(pattern, time)));
    text.ok_or_else(|| {
        let why = pattern::check(pattern, false).err();
        Fault::new(format!(
            "has a bad pattern: {}",
            why.as_deref().unwrap_or("it is not UTF-8")
        ))
    })
}
