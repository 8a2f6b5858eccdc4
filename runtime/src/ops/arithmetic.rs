//! Arithmetic on exact integers and finite reals.

use std::borrow::Cow;

use dashu_base::{BitTest, DivRem, UnsignedAbs};
use dashu_int::IBig;

use super::Outcome;
use crate::value::{Fault, Value};

/// The most bits that an integer may have.
pub(super) const WIDEST: usize = 1 << 27;
/// The latest time that `attime` accepts, which leaves room to count on from it.
pub const LAST_TIME: i64 = 1 << 60;

pub(super) fn too_wide() -> Box<Fault> {
    Fault::new("gives an integer of more than 2^27 bits")
}

fn zero_divisor() -> Box<Fault> {
    Fault::new("divides by zero")
}

fn exact(value: &Value) -> Option<Cow<'_, IBig>> {
    let small = || value.as_int().map(|n| Cow::Owned(n.into()));
    value.as_big().map(Cow::Borrowed).or_else(small)
}

pub(super) fn bounded(n: IBig) -> Outcome {
    if n.bit_len() > WIDEST {
        return Err(too_wide());
    }
    Ok(Value::big(n))
}

/// The nearest real, which is infinite for an integer beyond the reals.
#[inline]
pub(super) fn approximate(value: &Value) -> Result<f64, Box<Fault>> {
    (value.as_real())
        .or_else(|| value.as_int().map(|n| n as f64))
        .or_else(|| value.as_big().map(|n| n.to_f64().value()))
        .ok_or_else(|| Fault::about("needs a number", value))
}

#[inline]
pub(super) fn finite(x: f64) -> Outcome {
    if x.is_finite() {
        Ok(Value::real(x))
    } else {
        Err(Fault::new("has no finite real result"))
    }
}

/// An integer or a whole real. One beyond 64 bits saturates, which is out of every range.
#[inline]
pub(super) fn whole(value: &Value) -> Result<i64, Box<Fault>> {
    match (value.as_int(), value.as_real(), value.as_big()) {
        (Some(n), ..) => Ok(n),
        (_, Some(x), _) if x.fract() == 0.0 => Ok(x as i64),
        (.., Some(n)) => Ok(if *n < IBig::ZERO { i64::MIN } else { i64::MAX }),
        _ => Err(Fault::about("needs a whole number", value)),
    }
}

/// The same, at any size.
pub(super) fn integer(value: &Value) -> Result<IBig, Box<Fault>> {
    whole(value)?;
    let value = value
        .as_real()
        .map_or_else(|| value.clone(), Value::truncated);
    Ok(exact(&value).unwrap_or_default().into_owned())
}

/// The three cases of an operator: small integers, any integers, and reals.
#[inline(always)]
fn binary(
    (a, b): (&Value, &Value),
    small: impl Fn(i64, i64) -> Option<i64>,
    big: fn(&IBig, &IBig) -> Outcome,
    real: impl Fn(f64, f64) -> Outcome,
) -> Outcome {
    #[inline(never)]
    fn widened(a: &Value, b: &Value, big: fn(&IBig, &IBig) -> Outcome) -> Option<Outcome> {
        Some(big(&*exact(a)?, &*exact(b)?))
    }
    if let (Some(x), Some(y)) = (a.as_int(), b.as_int())
        && let Some(n) = small(x, y)
    {
        return Ok(Value::int(n));
    }
    if a.as_real().is_none()
        && b.as_real().is_none()
        && let Some(outcome) = widened(a, b, big)
    {
        return outcome;
    }
    real(approximate(a)?, approximate(b)?)
}

#[inline]
pub fn add(a: &Value, b: &Value) -> Outcome {
    binary(
        (a, b),
        i64::checked_add,
        |x, y| bounded(x + y),
        |x, y| finite(x + y),
    )
}

#[inline]
pub fn subtract(a: &Value, b: &Value) -> Outcome {
    binary(
        (a, b),
        i64::checked_sub,
        |x, y| bounded(x - y),
        |x, y| finite(x - y),
    )
}

#[inline]
pub fn multiply(a: &Value, b: &Value) -> Outcome {
    let big = |x: &IBig, y: &IBig| match x.bit_len() + y.bit_len() > WIDEST + 1 {
        true => Err(too_wide()),
        false => bounded(x * y),
    };
    binary((a, b), i64::checked_mul, big, |x, y| finite(x * y))
}

#[inline]
pub fn divide(a: &Value, b: &Value) -> Outcome {
    let (x, y) = (approximate(a)?, approximate(b)?);
    if y == 0.0 {
        return Err(zero_divisor());
    }
    if x.abs().max(y.abs()) >= (1u64 << 53) as f64
        && let (Some(a), Some(b)) = (exact(a), exact(b))
    {
        return finite(ratio(&a, &b));
    }
    finite(x / y)
}

/// The real nearest to `a / b`, for integers that reals cannot hold exactly.
fn ratio(a: &IBig, b: &IBig) -> f64 {
    let negative = (*a < IBig::ZERO) != (*b < IBig::ZERO);
    let (a, b) = (a.unsigned_abs(), b.unsigned_abs());
    let scaled = |scale: isize| (&a << scale.max(0) as usize, &b << (-scale).max(0) as usize);
    // The quotient is at least 2^exponent, and below twice that.
    let mut exponent = a.bit_len() as isize - b.bit_len() as isize;
    if let (above, below) = scaled(-exponent)
        && above < below
    {
        exponent -= 1;
    }
    // It is rounded once, to the last place that a real of its size has, subnormal or not.
    let place = (exponent - 52).max(-1074);
    let (above, below) = scaled(-place);
    let (units, rest) = above.div_rem(&below);
    let rounds_up = (rest << 1)
        .cmp(&below)
        .then(units.bit(0).cmp(&false))
        .is_gt();
    let units = units.to_f64().value() + f64::from(u8::from(rounds_up));
    let (half, other) = (place.min(2000) / 2, place.min(2000) - place.min(2000) / 2);
    let magnitude = units * 2f64.powi(half as i32) * 2f64.powi(other as i32);
    if negative { -magnitude } else { magnitude }
}

#[inline]
pub fn div(a: &Value, b: &Value) -> Outcome {
    let big = |x: &IBig, y: &IBig| match y.is_zero() {
        true => Err(zero_divisor()),
        false => bounded(x / y),
    };
    binary((a, b), i64::checked_div, big, |x, y| match y == 0.0 {
        true => Err(zero_divisor()),
        false => finite(x / y).map(|_| Value::truncated(x / y)),
    })
}

#[inline]
pub fn modulo(a: &Value, b: &Value) -> Outcome {
    let big = |x: &IBig, y: &IBig| match y.is_zero() {
        true => Err(zero_divisor()),
        false => bounded(x % y),
    };
    binary((a, b), i64::checked_rem, big, |x, y| match y == 0.0 {
        true => Err(zero_divisor()),
        false => finite(x % y),
    })
}

pub fn power(a: &Value, b: &Value) -> Outcome {
    let small = |x: i64, y: i64| x.checked_pow(y.try_into().ok()?);
    // An exponent above 2^53 is even as a real, whatever it was as an integer.
    let is_odd = || exact(b).is_some_and(|exponent| exponent.bit(0));
    binary((a, b), small, big_power, |x, y| match x < 0.0 && is_odd() {
        true => finite(-(-x).powf(y)),
        false => finite(x.powf(y)),
    })
}

/// The real nearest to one over `base` to a positive power.
fn inverse_power(base: &IBig, exponent: &IBig) -> Outcome {
    /// One over an integer of more bits than this is nearer to 0 than to any other real.
    const VANISHES: usize = 1080;
    let bits = base.unsigned_abs().bit_len();
    let exponent = match usize::try_from(exponent) {
        _ if bits == 0 => return Err(zero_divisor()),
        _ if bits == 1 => 2 - usize::from(exponent.bit(0)),
        Ok(exponent) if (bits - 1).saturating_mul(exponent) <= VANISHES => exponent,
        _ => return Ok(Value::real(0.0)),
    };
    finite(ratio(&IBig::ONE, &base.pow(exponent)))
}

fn big_power(base: &IBig, exponent: &IBig) -> Outcome {
    let magnitude = base.unsigned_abs();
    if *exponent < IBig::ZERO {
        return inverse_power(base, &-exponent);
    } else if magnitude.bit_len() <= 1 && !exponent.is_zero() {
        return bounded(base.pow(if exponent.bit(0) { 1 } else { 2 }));
    }
    let exponent = usize::try_from(exponent).map_err(|_| too_wide())?;
    let dropped = magnitude.bit_len().saturating_sub(60);
    let bits = (magnitude >> dropped).to_f64().value().log2() + dropped as f64;
    if bits * exponent as f64 > WIDEST as f64 + 1.0 {
        return Err(too_wide());
    }
    bounded(base.pow(exponent))
}

pub fn abs(a: &Value) -> Outcome {
    match approximate(a)? < 0.0 {
        true => subtract(&Value::int(0), a),
        false => Ok(a.clone()),
    }
}

pub fn floor(a: &Value) -> Outcome {
    approximate(a)?;
    Ok(a.as_real()
        .map_or_else(|| a.clone(), |x| Value::truncated(x.floor())))
}

#[inline]
pub fn of_real(a: &Value, function: impl Fn(f64) -> f64) -> Outcome {
    finite(function(approximate(a)?)).map_err(|_| Fault::about("needs a number in its range", a))
}

/// An integer beyond the reals still has a logarithm.
pub fn logarithm(a: &Value, function: impl Fn(f64) -> f64) -> Outcome {
    match a.as_big() {
        Some(n) if approximate(a)? == f64::INFINITY => {
            let dropped = n.bit_len() - 64;
            finite(function((n >> dropped).to_f64().value()) + dropped as f64 * function(2.0))
        }
        _ => of_real(a, function),
    }
}

#[inline]
pub fn instant(a: &Value) -> Outcome {
    match whole(a)? {
        time @ 0..=LAST_TIME => Ok(Value::int(time)),
        _ => Err(Fault::about("needs a time from 0 to 2^60", a)),
    }
}
