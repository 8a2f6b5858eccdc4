//! Comparisons and the connectives.

use std::cmp::Ordering;

use super::{Outcome, first_fault};
use crate::value::{Fault, Value};

const NEEDS_BOOLEAN: &str = "needs true or false";

#[inline]
pub fn truth(truth: bool) -> Outcome {
    Ok(Value::boolean(truth))
}

#[inline]
pub fn order(a: &Value, b: &Value, holds: impl Fn(Ordering) -> bool) -> Outcome {
    if let (Some(x), Some(y)) = (a.as_real(), b.as_real()) {
        return truth(x.partial_cmp(&y).is_some_and(holds));
    }
    match [a, b].into_iter().find(|v| !v.is_number()) {
        Some(other) => Err(Fault::about("needs a number", other)),
        None => truth(holds(a.compare(b))),
    }
}

#[inline]
pub fn not(a: &Value) -> Outcome {
    truth(!a.as_bool().ok_or_else(|| Fault::about(NEEDS_BOOLEAN, a))?)
}

/// `and` or `or`: the one that either operand settles by being `decisive`.
#[inline]
pub fn connect(a: &Value, b: &Value, decisive: bool) -> Outcome {
    match (a.as_bool(), b.as_bool()) {
        (x, y) if x == Some(decisive) || y == Some(decisive) => truth(decisive),
        (Some(_), Some(_)) => truth(!decisive),
        _ if a.is_fault() || b.is_fault() => Ok(first_fault(&[a, b])),
        (x, _) => Err(Fault::about(NEEDS_BOOLEAN, if x.is_none() { a } else { b })),
    }
}

#[inline]
pub fn is_error(a: &Value) -> Outcome {
    if a.is_eod() {
        Ok(Value::EOD)
    } else {
        truth(a.is_error())
    }
}
