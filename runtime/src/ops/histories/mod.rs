//! The operators that the compiler writes for `for`, `over`, `every`, `along` and `idle`.

mod editing;
pub mod queue;
pub mod ring;
pub mod sessions;

use std::cmp::Ordering;

use super::{Outcome, arithmetic, lists, tables};
use crate::value::{Fault, Value};

/// The key that a tick has under `idle`. It is no word that a program can make.
pub const TICK: &[u8] = b"$ tick";

/// What a clock's latest time is before it has had any.
pub const NO_TIME: i64 = i64::MIN;

/// The list that a loop walks.
#[inline]
pub(super) fn items(value: &Value) -> Outcome {
    if value.is_list() {
        return Ok(value.clone());
    } else if value.as_word() == Some(b"null") {
        return Ok(Value::NIL);
    } else if !value.is_table() {
        let mut fault = Fault::about("`for` and `over` need a list or a table", value);
        fault.hint = (value.as_string())
            .map(|_| "`fields(s)`, `split(s, t)` and `fromjson(s)` make a list of a string");
        return Err(fault);
    }
    let names = Value::list([&b"key"[..], b"value"].map(Value::string));
    let entries = tables::entries(value)?;
    let items = lists::items(&entries)?.map(|entry| tables::of(&names, entry));
    Ok(Value::list(items.collect::<Result<Vec<_>, _>>()?))
}

/// What follows `late` or `idle`.
pub(super) fn duration(value: &Value) -> Outcome {
    match value.is_number() && value.compare(&Value::int(0)).is_ge() {
        true => Ok(value.clone()),
        false => Err(Fault::about(
            "`late` and `idle` need a number, 0 or more",
            value,
        )),
    }
}

/// How the time from `earlier` to `later` compares with `span`. All three are numbers.
#[inline(always)]
fn compare_span(earlier: &Value, later: &Value, span: &Value) -> Ordering {
    match [earlier, later, span].map(Value::as_int) {
        [Some(earlier), Some(later), Some(span)] => {
            (i128::from(later) - i128::from(earlier)).cmp(&span.into())
        }
        // Only a difference that is too large for a real fails.
        _ => arithmetic::subtract(later, earlier)
            .map_or_else(|_| later.compare(earlier), |passed| passed.compare(span)),
    }
}

/// A row's time, unless it is no number or is more than `allowed` before the latest.
pub(super) fn in_time(time: &Value, latest: &Value, allowed: &Value) -> Outcome {
    let mut fault = if !time.is_number() {
        let mut fault = Fault::about("a window or a time must be a number", time);
        fault.hint = Some(
            "`parsetime` reads a date, `every run(x)` groups equal values, and `along t late s` \
             puts rows in order",
        );
        return Err(fault);
    } else if time.equals(&Value::int(NO_TIME)) {
        return Err(Fault::new("a window or a time must not be -2**63"));
    } else if latest.as_int() == Some(NO_TIME) || compare_span(time, latest, allowed).is_le() {
        return Ok(time.clone());
    } else {
        Fault::new(format!("this row is late: {time:?} follows {latest:?}"))
    };
    fault.hint = Some("`along t late s` puts in order the rows that are at most `s` late");
    Err(fault)
}
