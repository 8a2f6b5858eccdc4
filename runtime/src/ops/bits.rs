//! Operators on the bits of integers of any size, as in two's complement.

use dashu_base::BitTest;
use dashu_int::IBig;

use super::Outcome;
use super::arithmetic::{WIDEST, bounded, integer, too_wide, whole};
use crate::value::{Fault, Value};

#[inline(always)]
pub fn combine(
    a: &Value,
    b: &Value,
    small: fn(i64, i64) -> i64,
    big: fn(IBig, IBig) -> IBig,
) -> Outcome {
    match (a.as_int(), b.as_int()) {
        (Some(x), Some(y)) => Ok(Value::int(small(x, y))),
        _ => bounded(big(integer(a)?, integer(b)?)),
    }
}

#[inline]
fn distance(value: &Value) -> Result<usize, Box<Fault>> {
    let fault = |_| Fault::about("needs a distance of 0 or more", value);
    usize::try_from(whole(value)?).map_err(fault)
}

#[inline]
pub fn shift_left(a: &Value, by: &Value) -> Outcome {
    let by = distance(by)?;
    if let Some(n) = a.as_int().filter(|&n| by < 64 && n << by >> by == n) {
        return Ok(Value::int(n << by));
    }
    match integer(a)? {
        zero if zero.is_zero() => Ok(Value::int(0)),
        n if n.bit_len().saturating_add(by) > WIDEST => Err(too_wide()),
        n => bounded(n << by),
    }
}

/// Rounds toward minus infinity.
#[inline]
pub fn shift_right(a: &Value, by: &Value) -> Outcome {
    let by = distance(by)?;
    match a.as_int() {
        Some(n) => Ok(Value::int(n >> by.min(63))),
        None => bounded(integer(a)? >> by.min(WIDEST + 1)),
    }
}
