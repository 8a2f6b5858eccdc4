//! Exact sums, which `total` and `average` round once.
//!
//! A sum is a number for as long as one holds it exactly, then a list of two reals that add up to
//! it, and after that the list `[m e]` of two integers, which stands for m * 2^e. It counts as real
//! if any of its terms was.
//!
//! Native code adds most terms without these: it keeps the rounded sum and what the rounding has
//! [`lost`] beside the exact sum, for as long as that [`fits`].

use dashu_int::IBig;
use dashu_int::ops::{BitTest, UnsignedAbs};

use super::Outcome;
use super::arithmetic::{self, finite};
use crate::value::{Fault, Value};

/// The rounded sum of two reals, and what the rounding has lost (Knuth's TwoSum). The second is
/// not finite if the first overflows.
#[inline(always)]
pub(super) fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let taken = sum - a;
    (sum, (a - (sum - taken)) + (b - taken))
}

/// The real that equals this number, if there surely is one.
fn as_exact_real(number: &Value) -> Option<f64> {
    let small = number.as_int().filter(|n| n.unsigned_abs() < 1 << 53);
    number.as_real().or(small.map(|n| n as f64))
}

pub fn is_integer(value: &Value) -> bool {
    value.is_number() && value.as_real().is_none()
}

/// Two reals that add up to a sum or a number, if it is surely no more than that.
#[inline(always)]
fn as_pair(sum: &Value) -> Option<(f64, f64)> {
    match sum.as_cons() {
        Some((high, rest)) => high.as_real().zip(rest.as_cons()?.0.as_real()),
        None => Some((as_exact_real(sum)?, 0.0)),
    }
}

/// The m and the e of a sum or a number.
fn scaled(sum: &Value) -> Result<(IBig, i64), Box<Fault>> {
    if let Some(real) = sum.as_real() {
        let (exponent, fraction) = (
            real.to_bits() >> 52 & 0x7ff,
            real.to_bits() & ((1 << 52) - 1),
        );
        let magnitude = (fraction | u64::from(exponent > 0) << 52) as i64;
        let mantissa = if real < 0.0 { -magnitude } else { magnitude };
        let exponent = if mantissa == 0 {
            0
        } else {
            exponent.max(1) as i64 - 1075
        };
        return Ok((mantissa.into(), exponent));
    }
    if let Some((high, low)) = as_pair(sum).filter(|_| sum.is_list()) {
        return Ok(added([
            scaled(&Value::real(high))?,
            scaled(&Value::real(low))?,
        ]));
    }
    let mut parts = sum.as_list().into_iter().flatten();
    match (parts.next(), parts.next().and_then(Value::as_int)) {
        (Some(mantissa), Some(exponent)) => Ok((arithmetic::integer(mantissa)?, exponent)),
        _ => Ok((arithmetic::integer(sum)?, 0)),
    }
}

pub fn accumulate(sum: &Value, term: &Value) -> Outcome {
    if !term.is_number() || is_integer(sum) && is_integer(term) {
        return arithmetic::add(if sum.is_number() { sum } else { term }, term);
    } else if let (Some((high, low)), Some(term)) = (as_pair(sum), as_exact_real(term))
        && let (high, lost) = two_sum(high, term)
        && let (low, 0.0) = two_sum(low, lost)
    {
        return Ok(match low {
            0.0 => Value::real(high),
            _ => Value::list([high, low].map(Value::real)),
        });
    }
    scaled_sum(sum, term)
}

/// The sum of two sums.
pub fn joined(sum: &Value, other: &Value) -> Outcome {
    match other.is_list() {
        true => scaled_sum(sum, other),
        false => accumulate(sum, other),
    }
}

fn added(parts: [(IBig, i64); 2]) -> (IBig, i64) {
    let exponent = parts[0].1.min(parts[1].1);
    let [a, b] = parts.map(|(mantissa, own)| mantissa << (own - exponent) as usize);
    (a + b, exponent)
}

fn scaled_sum(sum: &Value, term: &Value) -> Outcome {
    let (mantissa, exponent) = added([scaled(sum)?, scaled(term)?]);
    Ok(Value::list([Value::big(mantissa), Value::int(exponent)]))
}

/// The integer that a sum is, or the real that is nearest to it.
pub fn rounded(sum: &Value) -> Outcome {
    if sum.is_number() {
        return Ok(sum.clone());
    } else if let Some((high, low)) = as_pair(sum) {
        return finite(high + low);
    }
    let (mantissa, exponent) = scaled(sum)?;
    let magnitude = (&mantissa).unsigned_abs();
    let dropped = magnitude.bit_len().saturating_sub(64);
    // Any bit that is dropped must still break what looks like a tie.
    let is_inexact = magnitude
        .trailing_zeros()
        .is_some_and(|zeros| zeros < dropped);
    let leading = u64::try_from(magnitude >> dropped).unwrap_or(0) | u64::from(is_inexact);
    // The scale is applied by halves, since it may be no real itself.
    let scale = (exponent + dropped as i64).min(2000);
    let power = |n: i64| f64::from_bits(((n + 1023) as u64) << 52);
    let real = leading as f64 * power(scale / 2) * power(scale - scale / 2);
    finite(if mantissa < IBig::ZERO { -real } else { real })
}

/// What `high + term` loses by rounding, or `nil` if no real may hold that. If nothing is lost,
/// this may be `0` or `0.0`.
pub fn lost(high: &Value, term: &Value) -> Outcome {
    if !term.is_number() {
        return arithmetic::add(high, term);
    }
    Ok(match (as_exact_real(high), as_exact_real(term)) {
        _ if is_integer(high) && is_integer(term) => Value::int(0),
        (Some(high), Some(term)) => finite(two_sum(high, term).1).unwrap_or(Value::NIL),
        _ => Value::NIL,
    })
}

/// Whether what has been lost can be added to `low` with no further loss.
pub fn fits(low: &Value, lost: &Value) -> Outcome {
    let reals = as_exact_real(low).zip(as_exact_real(lost));
    Ok(Value::boolean(
        reals.is_some_and(|(low, lost)| two_sum(low, lost).1 == 0.0),
    ))
}

/// The exact sum with the two numbers that were kept beside it.
pub fn settled(sum: &Value, high: &Value, low: &Value) -> Outcome {
    let sum = accumulate(sum, high)?;
    match as_exact_real(low) {
        Some(0.0) => Ok(sum),
        _ => accumulate(&sum, low),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total(terms: &[Value]) -> Option<Value> {
        let sum = terms.iter().fold(Value::int(0), |sum, term| {
            accumulate(&sum, term).ok().unwrap()
        });
        rounded(&sum).ok()
    }

    fn total_of_reals(terms: &[f64]) -> Option<f64> {
        total(&Vec::from_iter(terms.iter().copied().map(Value::real)))?.as_real()
    }

    #[test]
    fn a_sum_is_rounded_once() {
        assert_eq!(total_of_reals(&[0.1; 100]), Some(10.0));
        assert_eq!(total_of_reals(&[1e100, 1.5, -1e100]), Some(1.5));
        assert_eq!(total_of_reals(&[1e308, 1e308, -1e308]), Some(1e308));
        assert_eq!(total_of_reals(&[1e308, 5e-324, -1e308]), Some(5e-324));
        assert_eq!(total_of_reals(&[1e308, 1e308]), None);
    }

    #[test]
    fn the_smallest_term_breaks_a_tie() {
        let half = f64::EPSILON / 2.0;
        assert_eq!(total_of_reals(&[1.0, half]), Some(1.0));
        assert_eq!(
            total_of_reals(&[1.0, half, 1e-300]),
            Some(1.0 + f64::EPSILON)
        );
        assert_eq!(
            total_of_reals(&[-1.0, -half, -1e-300]),
            Some(-1.0 - f64::EPSILON)
        );
    }

    #[test]
    fn large_integers_lose_nothing_beside_reals() {
        let terms = [
            Value::int(i64::MAX),
            Value::real(0.5),
            Value::int(2 - i64::MAX),
        ];
        assert_eq!(total(&terms).unwrap().as_real(), Some(2.5));
        assert!(
            total(&[Value::int(i64::MAX), Value::int(1)])
                .unwrap()
                .as_big()
                .is_some()
        );
    }
}
