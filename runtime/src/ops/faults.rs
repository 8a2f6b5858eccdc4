//! Operators on `error` itself, and hints for the reports of the commonest slips.

use super::lists::parts;
use super::strings::trimmed;
use super::{Op, Outcome, State, Takes};
use crate::pop::{self, Style};
use crate::value::{Fault, Origin, Value};

pub fn fail(message: &Value) -> Outcome {
    let mut text = Vec::new();
    pop::write(&mut text, message, Style::Lines);
    Err(Fault::new(String::from_utf8_lossy(&text).into_owned()))
}

/// A copy of the packed `error` that bears a selection's number. By that mark, a search for the end
/// of the selection tells one bad value from an `error` that is there for ever.
pub fn mark_passing(packed: &Value, selection: &Value) -> Outcome {
    let (error, passed_by) = (parts(packed)?.0, selection.as_int());
    let marked = |fault: &Fault| {
        Box::new(Fault {
            passed_by,
            ..fault.clone()
        })
        .into()
    };
    Ok(error.as_fault().map_or_else(|| error.clone(), marked))
}

/// The packed `error`, but not blaming the row that was read last, since it comes of an earlier one.
pub fn misplaced(state: &State, packed: &Value) -> Outcome {
    let (error, here) = (parts(packed)?.0, state.origin(None));
    let is_here =
        |own: &Origin| here.is_some_and(|here| (&here.file, here.place) == (&own.file, own.place));
    Ok(match error.as_fault() {
        Some(fault) if fault.origin.as_ref().is_some_and(is_here) => Box::new(Fault {
            origin: None,
            ..fault.clone()
        })
        .into(),
        _ => error.clone(),
    })
}

pub fn is_passing(packed: &Value, selection: &Value) -> Outcome {
    let passed_by = parts(packed)?
        .0
        .as_fault()
        .and_then(|fault| fault.passed_by);
    Ok(Value::boolean(passed_by == selection.as_int()))
}

/// The likely cure, for an operand of the wrong kind.
pub fn hint(op: Op, fault: &Fault) -> Option<&'static str> {
    use Op::*;
    let (offender, takes) = (fault.offender.as_ref()?, op.describe().takes);
    let cuts_lines = matches!(
        op,
        Field | FieldBy | Fields | Split | CountFields | CountSplit | NthField | NthSplit
    ) || op.uses_patterns()
        || matches!(op, Find | Trim | StartsWith | EndsWith | CsvFields);
    match offender.as_string() {
        Some(text) if takes.contains(&Takes::Number) && fault.cause.ends_with("number") => {
            pop::loose_number(trimmed(text)).map(|_| "`mknumber` reads a number from a string")
        }
        None if cuts_lines && fault.cause == "needs a string" => Some(
            "to read the input as lines of text, add -l; `text(v)` makes a string of any other value",
        ),
        _ => None,
    }
}
