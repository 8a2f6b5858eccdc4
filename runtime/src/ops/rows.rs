//! Operators on the rows of record input, and on JSON.

use super::strings::{built, bytes};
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
    let text = cell(first, index)?;
    // A tick has no text.
    if text.as_word().is_some() {
        return Ok(text.clone());
    }
    let layout = first.as_row().and_then(<[Value]>::last).unwrap_or(first);
    match (op, key.as_string()) {
        (Op::Record, _) => record::record_in(whole(index)? as usize, bytes(text)?, layout),
        (_, Some(name)) => record::by_name(text, layout, name),
        (_, None) => record::by_position(text, layout, whole(key)?),
    }
}
