//! The usual cases of the operators that are called for nearly every row.
//!
//! An operator's entry tries these first. They call nothing, so they save no registers, and each
//! gives what the operator itself would or else nothing.

use super::{Op, State, data, fields, pieces, strings};
use crate::value::Value;

pub(super) const fn exists(op: Op) -> bool {
    use Op::{Cell, Field, FieldBy, Find, MkNumber, Numeric, Orderable, Slice, Substr};
    matches!(
        op,
        Cell | Field | FieldBy | MkNumber | Numeric | Orderable | Find | Slice | Substr
    )
}

/// Whether the usual case may give a part of a string that is on the heap.
#[inline(always)]
pub(super) const fn shares(op: Op) -> bool {
    matches!(op, Op::Slice | Op::Substr)
}

#[inline(always)]
pub(super) fn case(
    op: Op,
    state: &State,
    [a, b, c]: [&Value; 3],
    third_dies: bool,
) -> Option<Value> {
    match op {
        Op::Field => fields::near_field(state, a, b),
        Op::FieldBy => fields::near_field_by(state, a, b, c),
        Op::MkNumber | Op::Numeric | Op::Orderable => strings::short_number_in(state, a),
        Op::Cell if !third_dies => data::joins::text_cell(a, b),
        Op::Find => pieces::near_byte(a, b),
        Op::Slice | Op::Substr => pieces::inner_part(a, b, c, op == Op::Slice),
        _ => None,
    }
}
