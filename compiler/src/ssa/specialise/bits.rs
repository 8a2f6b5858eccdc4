//! The operators on the bits of small integers, and `floor`.

use pellucid_runtime::ops::Op;

use super::facts::Fact;
use super::numbers::{self, guard_between};
use super::writer::Writer;
use crate::ssa::ir::{Arithmetic, Opcode, Relation, Value};
use crate::ssa::range::Range;

pub fn combine(w: &mut Writer, op: Op, a: Value, b: Value) -> Option<Value> {
    let (a, b) = (numbers::integer(w, a)?, numbers::integer(w, b)?);
    let (first, second) = (w.range(a)?, w.range(b)?);
    let naturals = [first, second].into_iter().filter(|range| range.0 >= 0);
    let covering = |most: i64| Range::of((u64::MAX >> (most | 1).leading_zeros()) as i64).1;
    let (how, most) = match op {
        Op::BitAnd => (Arithmetic::And, naturals.map(|range| range.1).min()),
        _ => (
            if op == Op::BitOr {
                Arithmetic::Or
            } else {
                Arithmetic::Xor
            },
            (naturals.count() == 2).then(|| covering(first.1.max(second.1))),
        ),
    };
    // A counter's bound holds only of what moves in small steps.
    let range = most.map_or(Range::ANY, |most| Range(0, Range::of(most).1));
    let args = [w.folded(a), w.folded(b)];
    Some(w.value(Opcode::Arithmetic(how), &args, Fact::Int(range)))
}

pub fn shift(w: &mut Writer, op: Op, n: Value, by: Value) -> Option<Value> {
    let (n, by) = (
        numbers::integer(w, n)?,
        numbers::integer_within(w, by, Range(0, 63))?,
    );
    let (range, Range(least, most)) = (w.range(n)?, w.range(by)?);
    let by = w.folded(by);
    let right = Opcode::Arithmetic(Arithmetic::ShiftRight);
    if op == Op::ShiftRight {
        let shifted = Range::of(range.0.min(0) >> least).join(Range::of(range.1.max(0) >> least));
        return Some(w.value(right, &[n, by], Fact::Int(shifted)));
    }
    let factors = Range::of(1).join(Range::of(1 << most.min(62)));
    let (shifted, may_overflow) = Range::after(Op::Multiply, range, factors);
    let left = Opcode::Arithmetic(Arithmetic::ShiftLeft);
    let fact = Fact::Int(if most < 63 { shifted } else { Range::ANY });
    let result = w.value(left, &[n, by], Fact::Int(Range::ANY));
    if may_overflow || most == 63 {
        let back = w.value(right, &[result, by], Fact::Int(Range::ANY));
        let is_whole = w.value(
            Opcode::Compare(Relation::Equal),
            &[back, n],
            Fact::Bool(None),
        );
        w.effect(Opcode::Guard(true), &[is_whole]);
    }
    w.facts[result] = fact;
    Some(result)
}

pub fn floor(w: &mut Writer, number: Value) -> Option<Value> {
    const EXACT: i64 = 1 << 52;
    let number = numbers::numeric(w, number)?;
    if w.range(number).is_some() {
        return Some(number);
    }
    let x = w.widened(number, Fact::Real);
    let truncated = w.value(Opcode::Truncate, &[x], Fact::Int(Range::ANY));
    guard_between(w, truncated, Range(-EXACT, EXACT))?;
    let back = w.widened(truncated, Fact::Real);
    let is_above = w.compare(Relation::Less, x, back);
    let fact = Fact::Int(Range(-EXACT - 1, EXACT));
    let below = w.value(Opcode::Offset(-1), &[truncated], fact);
    Some(w.value(Opcode::Select, &[is_above, below, truncated], fact))
}
