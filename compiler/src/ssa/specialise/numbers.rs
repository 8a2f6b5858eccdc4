//! Arithmetic and comparison on unboxed numbers. Ranges say which checks can be left out.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{Site, tag};

use super::facts::Fact;
use super::writer::Writer;
use crate::ssa::ir::{Arithmetic, Opcode, Relation, Value};
use crate::ssa::range::Range;
use crate::ssa::tags::Tags;

/// Each of these integers is a real exactly.
const EXACT: Range = Range(1 - (1 << 53), (1 << 53) - 1);

/// The operand as a number, by a guess if it is boxed.
pub fn numeric(w: &mut Writer, value: Value) -> Option<Value> {
    let value = w.best(value);
    match w.facts[value] {
        Fact::Boxed(_) => {
            let guess = w.guess();
            w.unbox(value, guess)
        }
        fact => fact.is_numeric().then_some(value),
    }
}

pub fn guard_between(w: &mut Writer, n: Value, wanted: Range) -> Option<()> {
    let range = w.range(n)?;
    let (relation, bound) = match (range.0 >= wanted.0, range.1 <= wanted.1) {
        (true, true) => return Some(()),
        (true, false) => (Relation::AtMost, wanted.1),
        (false, true) => (Relation::AtLeast, wanted.0),
        (false, false) => {
            let fits = w.value(Opcode::Between(wanted), &[n], Fact::Bool(None));
            return w.guard(fits, true);
        }
    };
    let bound = w.integer(bound);
    let fits = w.compare(relation, n, bound);
    w.guard(fits, true)
}

pub fn integer(w: &mut Writer, value: Value) -> Option<Value> {
    w.unbox(w.best(value), Fact::Int(Range::ANY))
}

pub fn integer_within(w: &mut Writer, value: Value, wanted: Range) -> Option<Value> {
    let n = integer(w, value)?;
    guard_between(w, n, wanted)?;
    let range = w.range(n)?;
    let within = |bound: i64| bound.clamp(wanted.0, wanted.1);
    w.facts[n] = Fact::Int(Range(within(range.0), within(range.1)));
    Some(n)
}

/// The nearest real.
pub fn real(w: &mut Writer, number: Value) -> Value {
    match w.as_integer(number) {
        Some(n) => w.real(n as f64),
        None => w.widened(number, Fact::Real),
    }
}

fn is_exact(w: &Writer, number: Value) -> bool {
    w.range(number).is_some_and(|range| range.is_within(EXACT))
}

/// The real that equals a number. A number that may have none fails a guard.
pub fn exact_real(w: &mut Writer, number: Value) -> Option<Value> {
    let nearest = real(w, number);
    match w.facts[number] {
        Fact::Real => {}
        Fact::Int(_) => guard_between(w, number, EXACT)?,
        _ => {
            let small = is_small(w, nearest);
            w.guard(small, true)?;
        }
    }
    Some(nearest)
}

/// Whether a real is so small that no two integers share it.
fn is_small(w: &mut Writer, x: Value) -> Value {
    let magnitude = w.value(Opcode::Arithmetic(Arithmetic::Magnitude), &[x], Fact::Real);
    let limit = w.real(EXACT.1 as f64);
    w.compare(Relation::AtMost, magnitude, limit)
}

pub fn compare(w: &mut Writer, relation: Relation, a: Value, b: Value) -> Option<Value> {
    if let (Fact::Int(_), Fact::Int(_)) = (w.facts[a], w.facts[b]) {
        let a = match (relation, w.as_integer(b)) {
            (Relation::Equal, Some(0)) => low_bits(w, a).unwrap_or(a),
            _ => a,
        };
        return Some(w.compare(relation, a, b));
    }
    let (x, y) = (real(w, a), real(w, b));
    // Rounding keeps the order, so it can only mislead by making two large numbers equal.
    let are_reals = (w.facts[a], w.facts[b]) == (Fact::Real, Fact::Real);
    if !(are_reals || is_exact(w, a) || is_exact(w, b)) {
        w.effect(Opcode::Comparable, &[x, y]);
    }
    Some(w.compare(relation, x, y))
}

/// For a remainder by a power of two, the bits that are zero just when it is, whatever its sign.
fn low_bits(w: &mut Writer, remainder: Value) -> Option<Value> {
    let inst = w.definition(remainder)?;
    let (Opcode::Arithmetic(Arithmetic::Remainder), &[n, divisor]) = (&inst.opcode, &inst.args[..])
    else {
        return None;
    };
    let mask = w.as_integer(divisor).filter(|n| n.count_ones() == 1)? - 1;
    let args = [n, w.integer(mask)];
    let bits = Fact::Int(Range::of(0).join(Range::of(mask)));
    Some(w.value(Opcode::Arithmetic(Arithmetic::And), &args, bits))
}

/// An operator of one operand is given it twice.
pub fn arithmetic(w: &mut Writer, op: Op, [a, b]: [Value; 2], site: Site) -> Option<Value> {
    let (a, b) = (numeric(w, a)?, numeric(w, b)?);
    let (op, a) = match op {
        Op::Less => return compare(w, Relation::Less, a, b),
        Op::AtMost => return compare(w, Relation::AtMost, a, b),
        Op::Greater => return compare(w, Relation::Greater, a, b),
        Op::AtLeast => return compare(w, Relation::AtLeast, a, b),
        Op::Divide => return divide_reals(w, a, b),
        Op::Abs => return absolute(w, a, site),
        Op::Sqrt => {
            let x = real(w, a);
            let root = w.value(Opcode::Arithmetic(Arithmetic::Sqrt), &[x], Fact::Real);
            w.effect(Opcode::Finite(None), &[root]);
            return Some(root);
        }
        Op::Div | Op::Mod => return divide_integers(w, op, a, b),
        Op::Negate => (Op::Subtract, w.integer(0)),
        Op::Plus => (Op::Add, w.integer(0)),
        _ => (op, a),
    };
    let how = match op {
        Op::Add => Arithmetic::Add,
        Op::Subtract => Arithmetic::Subtract,
        _ => Arithmetic::Multiply,
    };
    let result = match (w.facts[a], w.facts[b]) {
        (Fact::Int(_), Fact::Int(_)) => return of_integers(w, (op, how), a, b),
        (Fact::Real, _) | (_, Fact::Real) => {
            let args = [real(w, a), real(w, b)];
            w.value(Opcode::Arithmetic(how), &args, Fact::Real)
        }
        _ => {
            let args = [a, b].map(|number| {
                let number = w.folded(number);
                w.widened(number, Fact::Number)
            });
            w.value(Opcode::Checked(how), &args, Fact::Number)
        }
    };
    w.effect(Opcode::Finite(Some(site)), &[result]);
    Some(result)
}

/// The runtime leaves the sign of a zero alone.
fn absolute(w: &mut Writer, a: Value, site: Site) -> Option<Value> {
    if let Some(range) = w.range(a) {
        guard_between(w, a, Range(-i64::MAX, i64::MAX))?;
        let fact = Fact::Int(Range::after(Op::Abs, range, range).0);
        return Some(w.value(Opcode::Arithmetic(Arithmetic::Magnitude), &[a], fact));
    }
    let (x, zero) = (real(w, a), w.real(0.0));
    let is_negative = w.compare(Relation::Less, x, zero);
    let negated = match w.facts[a] {
        Fact::Real => w.value(Opcode::Arithmetic(Arithmetic::Negate), &[a], Fact::Real),
        _ => arithmetic(w, Op::Negate, [a, a], site)?,
    };
    Some(w.select(is_negative, negated, a))
}

fn divide_reals(w: &mut Writer, a: Value, b: Value) -> Option<Value> {
    let (x, y) = (real(w, a), real(w, b));
    // The runtime divides two large integers exactly.
    if w.facts[a] != Fact::Real && w.facts[b] != Fact::Real {
        for number in [a, b] {
            if w.facts[number] != Fact::Number {
                guard_between(w, number, EXACT)?;
                continue;
            }
            let boxed = w.boxed(number);
            let is_real = w.value(
                Opcode::HasTag(Tags::only(tag::REAL)),
                &[boxed],
                Fact::Bool(None),
            );
            let nearest = real(w, number);
            let small = is_small(w, nearest);
            let is_sure = w.connect(is_real, small, true);
            w.guard(is_sure, true)?;
        }
    }
    if let Some(divisor) = w.as_integer(b).filter(|&n| n > 0 && n.count_ones() == 1) {
        let args = [x, w.real(1.0 / divisor as f64)];
        return Some(w.value(Opcode::Arithmetic(Arithmetic::Multiply), &args, Fact::Real));
    }
    let quotient = w.value(Opcode::Arithmetic(Arithmetic::Divide), &[x, y], Fact::Real);
    w.effect(Opcode::Finite(None), &[quotient]);
    Some(quotient)
}

fn of_integers(w: &mut Writer, (op, how): (Op, Arithmetic), a: Value, b: Value) -> Option<Value> {
    let (range, overflows) = Range::after(op, w.range(a)?, w.range(b)?);
    match (op, w.as_integer(a), w.as_integer(b)) {
        _ if let Some(n) = range.constant() => return Some(w.integer(n)),
        (Op::Add | Op::Multiply, Some(_), None) => return of_integers(w, (op, how), b, a),
        _ if !overflows => {}
        // Against a constant, the other operand is checked, which keeps the check off the path
        // from one result to the next.
        (Op::Multiply, _, Some(k)) => {
            guard_between(w, a, Range(-i64::MAX / k.abs(), i64::MAX / k.abs()))?;
        }
        (_, _, Some(k)) => {
            let k = if op == Op::Add { k } else { -k };
            guard_between(
                w,
                a,
                Range(i64::MIN.saturating_sub(k), i64::MAX.saturating_sub(k)),
            )?;
        }
        _ => {
            let args = [w.folded(a), b];
            return Some(w.value(Opcode::Checked(how), &args, Fact::Int(range)));
        }
    }
    let (how, args) = match (op, w.as_integer(b)) {
        // One addition of a shifted copy is quicker than a multiplication.
        (Op::Multiply, Some(k @ (3 | 5 | 9))) => {
            let args = [a, w.integer(k - 1)];
            let shifted = w.value(Opcode::Arithmetic(how), &args, Fact::Int(Range::ANY));
            (Arithmetic::Add, [a, shifted])
        }
        _ => (how, [w.folded(a), w.folded(b)]),
    };
    Some(w.value(Opcode::Arithmetic(how), &args, Fact::Int(range)))
}

fn divide_integers(w: &mut Writer, op: Op, a: Value, b: Value) -> Option<Value> {
    let (dividend, divisor) = (w.range(a)?, w.range(b)?);
    let fact = Fact::Int(Range::after(op, dividend, divisor).0);
    let (signed, unsigned) = match op {
        Op::Div => (Arithmetic::Divide, Arithmetic::UnsignedDivide),
        _ => (Arithmetic::Remainder, Arithmetic::UnsignedRemainder),
    };
    let opcode = match divisor.constant() {
        Some(0) => return None,
        Some(1..) if dividend.0 >= 0 => Opcode::Arithmetic(unsigned),
        Some(1..) => Opcode::Arithmetic(signed),
        _ => Opcode::Checked(signed),
    };
    let args = [w.folded(a), w.folded(b)];
    Some(w.value(opcode, &args, fact))
}
