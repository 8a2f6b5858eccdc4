//! What an optimistic step does where another would be ready to make a call.
//!
//! It supposes that text is a slice of the input, that a number is short, and that a key has been
//! seen before. With no call to come back from, what each guard shows holds for all that follows.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::tag;

use super::facts::Fact;
use super::numbers;
use super::operators::{is_known, near_field};
use super::writer::Writer;
use crate::ssa::ir::{Opcode, Usual, Value};
use crate::ssa::range::Range;
use crate::ssa::tags::Tags;

const SLICE: Tags = Tags::only(tag::SLICE);
const GROUPS: Tags = Tags::only(tag::GROUPS);

/// Whether the operator has a usual case for these operands.
pub fn covers(w: &Writer, op: Op, args: &[Value]) -> bool {
    let may_be = |position: usize, tags: Tags| w.facts[args[position]].tags().meets(tags);
    match op {
        Op::Field | Op::FieldBy => may_be(0, SLICE) && near_field(w, &args[1..]).is_some(),
        Op::MkNumber | Op::Numeric | Op::Orderable => may_be(0, SLICE),
        Op::Column => may_be(0, Tags::only(tag::ROW)) && column(w, args[1]).is_some(),
        Op::Get | Op::Lookup => has_digest(w.facts[args[1]]),
        Op::Store => w.facts[args[0]].is_unboxed(),
        Op::IsKnown | Op::IsPrepared => true,
        _ => false,
    }
}

pub fn apply(w: &mut Writer, op: Op, args: &[Value]) -> Option<Value> {
    Some(match op {
        Op::Field | Op::FieldBy => {
            let (number, separator) = near_field(w, &args[1..])?;
            let marks = Opcode::Usual(Usual::Marks(separator));
            let marks = w.shared_value(marks, &args[..1], Fact::Int(Range::ANY));
            let field = Opcode::Usual(Usual::Field(number, separator));
            // It is a slice only until it is copied, as before a call that may read input.
            w.value(field, &[args[0], marks], Fact::Boxed(Tags::STRINGS))
        }
        Op::MkNumber | Op::Numeric | Op::Orderable => {
            let guess = w.guess();
            w.shared_value(Opcode::Usual(Usual::Number), args, guess)
        }
        Op::Column => {
            let cell = Opcode::Usual(Usual::Cell(column(w, args[1])?));
            w.value(cell, &args[..1], Fact::Boxed(Tags::PRESENT))
        }
        Op::Get => {
            w.guard_tags(args[0], Tags::only(tag::TABLE))?;
            w.guard_sound(args[2])?;
            let entry = w.value(
                Opcode::Usual(Usual::Entry),
                &args[..2],
                Fact::Int(Range::NATURAL),
            );
            w.value(
                Opcode::EntryValue,
                &[args[0], entry],
                Fact::Boxed(Tags::PRESENT),
            )
        }
        Op::Lookup => {
            w.guard_tags(args[0], GROUPS)?;
            w.value(Opcode::Usual(Usual::Place), args, Fact::Int(Range::TIME))
        }
        Op::Store => {
            w.guard_tags(args[2], GROUPS)?;
            let place = numbers::integer(w, args[1])?;
            let args = [args[2], w.folded(place), args[0]];
            w.value(Opcode::Usual(Usual::Store), &args, Fact::Boxed(GROUPS))
        }
        Op::IsPrepared => {
            let time = numbers::integer(w, args[1])?;
            let is_prepared = w.value(Opcode::IsPrepared, &[time], Fact::Bool(None));
            w.guard(is_prepared, false)?;
            w.boolean(false)
        }
        Op::IsKnown => {
            let is_known = is_known(w, args[0], args[1])?;
            w.guard(is_known, true)?;
            w.boolean(true)
        }
        _ => unreachable!("{op:?} is not covered"),
    })
}

fn column(w: &Writer, index: Value) -> Option<u16> {
    w.as_integer(index)?.try_into().ok()
}

fn has_digest(key: Fact) -> bool {
    matches!(key, Fact::Int(_) | Fact::Char)
        || key.is_boxed()
            && key
                .tags()
                .meets(Tags::of(&[tag::INT, tag::SLICE, tag::STRING]))
}
