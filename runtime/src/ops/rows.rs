//! Operators on the rows of record input, on JSON, and on text that serves as a number.

use super::strings::{built, bytes, number_in, trimmed};
use super::{Op, Outcome, State, arithmetic::whole};
use crate::formats::{json, whole as record};
use crate::linked::Linked;
use crate::value::{Fault, Value};

type Operate = fn(&State, Op, [&Value; 3]) -> Outcome;

/// The operators that parse or write a format are reached only through this, so other programs do
/// not carry them.
static OPERATE: Linked<Operate> = Linked::new();

pub fn install() {
    OPERATE.install(operate);
}

pub(super) fn run(state: &State, op: Op, operands: [&Value; 3]) -> Outcome {
    OPERATE.get()(state, op, operands)
}

#[inline(always)]
pub(super) fn cell<'a>(row: &'a Value, index: &Value) -> Result<&'a Value, Box<Fault>> {
    let cell = || row.as_row()?.get(index.as_int()? as usize);
    cell().ok_or_else(|| Fault::new("this input is not read as records"))
}

fn operate(state: &State, op: Op, [first, index, key]: [&Value; 3]) -> Outcome {
    match op {
        Op::FromJson => return json::parse(bytes(first)?),
        Op::ToJson => return built(state, |out| _ = json::write(out, first)),
        _ => {}
    }
    let text = bytes(cell(first, index)?)?;
    let layout = first.as_row().and_then(<[Value]>::last).unwrap_or(first);
    match (op, key.as_string()) {
        (Op::Record, _) => record::record(text, layout),
        (_, Some(name)) => record::by_name(text, layout, name),
        (_, None) => record::by_position(text, layout, whole(key)?),
    }
}

/// The likely reason why a value is no number, and the cure.
fn hint(value: &Value, decimal_comma: bool) -> Option<&'static str> {
    if value.as_word() == Some(b"null") {
        return Some(
            "the key is missing or null: leave such rows out with `when x ne \"null\"`, or write `number(x, 0)`",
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
            "the cell is empty: leave such rows out with `when x ne ''`, or write `number(x, 0)`"
        }
        [[_] | [_, _] | [_, _, _], [_, _, _]] if are_digits && has_comma => {
            "if the comma separates thousands, write `replace(x, ',', '')`; if it is a decimal comma, add --decimal-comma"
        }
        [_, _] if are_digits && has_comma => "for a decimal comma, add --decimal-comma",
        [_, [_, _, _], ..] if are_digits => {
            "take the thousands separator out first, as in `replace(x, ',', '')`"
        }
        _ if text.iter().any(u8::is_ascii_digit) => return None,
        _ => "`number(x, 0)` gives a default for a cell that is no number",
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
