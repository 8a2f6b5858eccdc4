//! The operators by which an exact sum is kept in two reals. `ops/sums.rs` of the runtime defines them.

use pellucid_runtime::value::tag;

use super::facts::Fact;
use super::numbers::{exact_real, numeric, real};
use super::writer::Writer;
use crate::ssa::ir::{Arithmetic, Opcode, Relation, Value};
use crate::ssa::tags::Tags;

/// What the sum of two reals loses by rounding. It is no number if that sum overflows.
fn rounding_error(w: &mut Writer, a: Value, b: Value) -> Value {
    let mut compute = |how, a, b| w.value(Opcode::Arithmetic(how), &[a, b], Fact::Real);
    let sum = compute(Arithmetic::Add, a, b);
    let taken = compute(Arithmetic::Subtract, sum, a);
    let kept = compute(Arithmetic::Subtract, sum, taken);
    let (of_a, of_b) = (
        compute(Arithmetic::Subtract, a, kept),
        compute(Arithmetic::Subtract, b, taken),
    );
    compute(Arithmetic::Add, of_a, of_b)
}

pub fn are_integers(w: &mut Writer, a: Value, b: Value) -> Option<Value> {
    let (a, b) = (numeric(w, a)?, numeric(w, b)?);
    let [a, b] = [a, b].map(|number| w.has_tag(number, Tags::only(tag::INT)));
    Some(w.connect(a, b, false))
}

pub fn lost(w: &mut Writer, high: Value, term: Value) -> Option<Value> {
    let (high, term) = (numeric(w, high)?, numeric(w, term)?);
    if let (Fact::Int(_), Fact::Int(_)) = (w.facts[high], w.facts[term]) {
        return Some(w.integer(0));
    }
    let (high, term) = (exact_real(w, high)?, exact_real(w, term)?);
    let lost = rounding_error(w, high, term);
    w.effect(Opcode::Finite(None), &[lost]);
    Some(lost)
}

/// A loss that does not fit is so rare that it fails a guard.
pub fn fits(w: &mut Writer, low: Value, lost: Value) -> Option<Value> {
    let (low, lost) = (numeric(w, low)?, numeric(w, lost)?);
    if w.as_integer(lost) != Some(0) {
        // `low` is a real unless it is 0.
        let (low, lost) = (real(w, low), exact_real(w, lost)?);
        let left = rounding_error(w, low, lost);
        w.effect(Opcode::Finite(None), &[left]);
        let zero = w.real(0.0);
        let fits = w.compare(Relation::Equal, left, zero);
        w.guard(fits, true)?;
    }
    Some(w.boolean(true))
}
