//! Finds what the cells of a row must be for it to matter, so that a reader of typed columns can skip
//! other rows, and whole groups of them by their statistics.
//!
//! ```text
//! total(qty) when day >= '2024-05' and qty < 24     needs  day >= '2024-05' and qty < 24
//! id wvr not (kg > 4 or matches(note, 'x'))         needs  kg <= 4
//! id wvr kg > 4 or kg > limit                       needs nothing
//! ```
//!
//! As for needles, the input must be used only through selections that are pointwise in it.

use pellucid_runtime::formats::condition::{Comparison, Condition};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::{Literal, Value};

use super::needles::of_selections;
use crate::net::{Kind, Net, NodeId};

/// How many nodes of a test this looks at. Shared operands could otherwise take exponential time.
const FUEL: u32 = 1000;

/// The number of the cell of the present row that a node is.
fn cell(net: &Net, node: NodeId) -> Option<usize> {
    let [row, number] = net.applied(node, Op::Column)?;
    matches!(net.kind(row), Kind::Input(_)).then_some(())?;
    usize::try_from(net.integer(number)?).ok()
}

/// Whether an operator holds when its left side is less, equal and greater.
fn outcomes(op: Op) -> Option<[bool; 3]> {
    Some(match op {
        Op::Less => [true, false, false],
        Op::AtMost => [true, true, false],
        Op::Greater => [false, false, true],
        Op::AtLeast => [false, true, true],
        Op::Equal | Op::LooseEqual => [false, true, false],
        Op::Unequal | Op::LooseUnequal => [true, false, true],
        _ => return None,
    })
}

/// The cell and the constant that an operator compares, and whether it takes `"null"` without an `error`.
fn sides(net: &Net, op: Op, [left, right]: [NodeId; 2]) -> Option<(usize, &Value, bool)> {
    let constant = net.constant(right)?;
    if let Some([own, text]) = net.applied(left, Op::AgainstText) {
        // The reader tells an order of text, which not every string has, by its outcomes.
        let is_order = matches!(op, Op::Less | Op::AtMost | Op::Greater | Op::AtLeast);
        let text = net
            .constant(text)
            .filter(|text| text.as_string().is_some())?;
        return Some((cell(net, own)?, text, false))
            .filter(|_| is_order && constant.as_int() == Some(0));
    } else if let Some([own]) = net.applied(left, Op::Numeric) {
        return Some((cell(net, own)?, constant, false)).filter(|_| constant.is_number());
    }
    let is_plain = constant.as_string().is_some() || constant.as_bool().is_some();
    match op {
        Op::LooseEqual | Op::LooseUnequal if is_plain || constant.is_number() => {}
        Op::Equal | Op::Unequal if is_plain => {}
        _ => return None,
    }
    Some((cell(net, left)?, constant, true))
}

/// A comparison that is false only where the test is sure to be the opposite of `wanted`.
fn comparison(net: &Net, test: NodeId, wanted: bool) -> Option<Comparison> {
    if let Some(cell) = cell(net, test) {
        return Some(Comparison {
            cell,
            constant: Literal::of(&Value::boolean(wanted))?,
            holds: [false, true, false],
            null_fails: false,
        });
    }
    match *net.kind(test) {
        // This is how `--missing` says what a comparison gives for a missing value.
        Kind::If(lacks, gap, computed) if !matches!(net.kind(computed), Kind::If(..)) => {
            let (own, tested) = (
                comparison(net, computed, wanted)?,
                net.applied::<3>(lacks, Op::Lacks)?,
            );
            let null_fails = net.constant(gap)?.as_bool()? != wanted;
            let is_same = tested.iter().all(|&one| cell(net, one) == Some(own.cell));
            is_same.then_some(Comparison { null_fails, ..own })
        }
        Kind::Apply(op, ref pair) if let [a, b] = pair[..] => {
            let mut holds = outcomes(op)?.map(|holds| holds == wanted);
            let (cell, constant, takes_null) = sides(net, op, [a, b]).or_else(|| {
                holds.reverse();
                sides(net, op, [b, a])
            })?;
            Some(Comparison {
                cell,
                constant: Literal::of(constant)?,
                holds,
                null_fails: takes_null && !holds[0],
            })
        }
        _ => None,
    }
}

/// The same for any test. Either side of an `and` makes it false, whatever the other is.
fn of_test(net: &Net, test: NodeId, wanted: bool, fuel: &mut u32) -> Option<Condition> {
    *fuel = fuel.checked_sub(1)?;
    match *net.kind(test) {
        Kind::Apply(Op::Not, ref operand) => of_test(net, operand[0], !wanted, fuel),
        Kind::Connect(op, a, b) => match [a, b].map(|side| of_test(net, side, wanted, fuel)) {
            [None, None] => None,
            sides if (op == Op::And) == wanted => Some(joined(true, sides.into_iter().flatten())),
            [a, b] => Some(joined(false, [a?, b?].into_iter())),
        },
        _ => comparison(net, test, wanted).map(Condition::Compare),
    }
}

fn joined(needs_all: bool, conditions: impl Iterator<Item = Condition>) -> Condition {
    let parts = conditions.flat_map(|condition| match (condition, needs_all) {
        (Condition::All(parts), true) | (Condition::Any(parts), false) => parts,
        (other, _) => vec![other],
    });
    match (Vec::from_iter(parts), needs_all) {
        (mut parts, _) if parts.len() == 1 => parts.remove(0),
        (parts, true) => Condition::All(parts),
        (parts, false) => Condition::Any(parts),
    }
}

/// Gives nothing if every row may matter. The net has been simplified, and still has its sub-histories.
pub fn condition(net: &Net) -> Option<Condition> {
    let mut each = of_selections(net, |test| of_test(net, test, true, &mut { FUEL }))?;
    each.dedup();
    (!each.is_empty()).then(|| joined(false, each.into_iter()))
}
