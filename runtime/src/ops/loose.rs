//! The rules of record input for cells: text that spells a number serves as one, and other text
//! has an order of its own.

use std::cmp::Ordering;

use super::amounts::is_text;
use super::strings::{number_in, trimmed};
use super::{Outcome, State, logic};
use crate::value::{Fault, Value};

/// The likely reason why a value is no number, and the cure.
fn hint(value: &Value, decimal_comma: bool) -> Option<&'static str> {
    if value.is_null() {
        return Some(
            "the key is missing or null: pass over such values with --missing, or write `number(x, 0)`",
        );
    }
    let text = trimmed(value.as_string()?);
    let is_gap = |byte: &u8| b".,' _\xc2\xa0\xe2\x80\xaf\x99".contains(byte);
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let groups: Vec<&[u8]> = digits
        .split(is_gap)
        .filter(|group| !group.is_empty())
        .collect();
    let are_digits = groups
        .iter()
        .all(|group| group.iter().all(u8::is_ascii_digit));
    let has_comma = !decimal_comma && text.contains(&b',');
    Some(match groups[..] {
        _ if text.is_empty() => {
            "the cell is empty: pass over such cells with --missing, or write `number(x, 0)`"
        }
        [[_] | [_, _] | [_, _, _], [_, _, _]] if are_digits && has_comma => {
            "if the comma separates thousands, write `replace(x, ',', '')`; if it is a decimal comma, add --decimal-comma"
        }
        [_, _] if are_digits && has_comma => "for a decimal comma, add --decimal-comma",
        [_, [_, _, _], ..] if are_digits => {
            "take the thousands separator out first, as in `replace(x, ',', '')`"
        }
        _ if text.iter().any(u8::is_ascii_digit) => return None,
        _ => {
            "if this text marks a gap, name it as in --missing=NA; `number(x, 0)` gives a default for a cell that is no number"
        }
    })
}

/// The number that a value is or spells.
#[inline(always)]
pub(super) fn numeric(state: &State, value: &Value) -> Outcome {
    number_in(state, value).ok_or_else(|| no_number(state, value))
}

#[cold]
fn no_number(state: &State, value: &Value) -> Box<Fault> {
    let mut fault = Fault::about("a number is needed here", value);
    fault.hint = hint(value, state.decimal_comma);
    fault
}

/// `eq`, but a string and a number are compared as numbers.
#[inline]
pub(super) fn loosely_equal(state: &State, a: &Value, b: &Value) -> bool {
    match (a.is_number(), b.is_number()) {
        (true, false) => number_in(state, b).is_some_and(|b| a.equals(&b)),
        (false, true) => number_in(state, a).is_some_and(|a| a.equals(b)),
        _ => a.equals(b),
    }
}

/// The number that a value is or spells, or else the value if it is text that has an order.
#[inline(always)]
pub(super) fn ordered(state: &State, value: &Value) -> Outcome {
    match value.as_string() {
        Some(text) if is_text(text) => Ok(value.clone()),
        _ => numeric(state, value),
    }
}

/// `<` or one of its kin, on values that [`ordered`] has given.
#[inline(always)]
pub(super) fn order(a: &Value, b: &Value, holds: impl Fn(Ordering) -> bool) -> Outcome {
    match (a.as_string(), b.as_string()) {
        (Some(a), Some(b)) => logic::truth(holds(a.cmp(b))),
        (None, None) => logic::order(a, b, holds),
        (first, _) => Err(beside_number(if first.is_some() { a } else { b })),
    }
}

#[cold]
fn beside_number(text: &Value) -> Box<Fault> {
    let mut fault = Fault::about("needs a number beside a number", text);
    fault.hint = hint(text, false);
    fault
}

/// The order of a value and a string that is known to be text, as -1, 0 or 1.
#[inline(always)]
pub(super) fn against_text(value: &Value, text: &Value) -> Outcome {
    match value.as_string().filter(|own| is_text(own)) {
        Some(own) => Ok(Value::int(Some(own).cmp(&text.as_string()) as i64)),
        None => Err(beside_text(value)),
    }
}

#[cold]
fn beside_text(value: &Value) -> Box<Fault> {
    let mut fault = Fault::about(
        "to be ordered beside text, this must be text and no number",
        value,
    );
    let is_gap = value.is_null() || value.as_string().is_some_and(|own| trimmed(own).is_empty());
    fault.hint = Some(match is_gap {
        true => "the value is missing: pass over such values with --missing",
        false => "`compare(a, b) < 0` orders any two strings by their bytes",
    });
    fault
}

/// What an operator gives when one of its two numbers is missing. The other must still be one.
pub(super) fn gap(state: &State, operands: [&Value; 2]) -> Outcome {
    for operand in operands.into_iter().filter(|operand| !operand.is_null()) {
        numeric(state, operand)?;
    }
    Ok(Value::null())
}
