//! Operators on dense ferds. Each takes its ferds packed in a list, since one may be `eod` or
//! `error` at every point.

mod arrays;

use std::array::from_fn;

use super::{Op, State};
use crate::value::{Dense, Piece, Site, Value};

/// No operator has more operands.
const MOST: usize = 3;

fn with_unpacked(packed: &Value, work: impl FnOnce(&mut [Value]) -> Value) -> Value {
    let mut items = packed.as_list().into_iter().flatten();
    let mut operands: [Value; MOST] = from_fn(|_| items.next().map_or(Value::EMPTY, Value::clone));
    let count = operands.iter().filter(|one| one.is_present()).count();
    work(&mut operands[..count])
}

fn count(value: &Value) -> usize {
    value.as_int().map_or(usize::MAX, |n| n.max(0) as usize)
}

/// The ferd that `add` builds from each stretch in which no operand changes its kind.
fn zipped(operands: &[Value], mut add: impl FnMut(&mut Dense, &[Piece], usize)) -> Value {
    let length = operands.iter().map(Value::slices).max().unwrap_or(1);
    let mut result = Dense::default();
    while result.length() < length {
        let start = result.length();
        let mut count = length - start;
        let pieces: [Piece; MOST] = from_fn(|at| {
            let (piece, left) = operands
                .get(at)
                .map_or((Piece::Ints(&[]), count), |one| one.piece(start));
            count = count.min(left);
            piece
        });
        add(&mut result, &pieces[..operands.len()], count);
    }
    Value::dense(result)
}

fn one_by_one(
    result: &mut Dense,
    pieces: &[Piece],
    count: usize,
    work: impl Fn(&mut [Value]) -> Value,
) {
    for at in 0..count {
        let slice = |position| {
            pieces
                .get(position)
                .map_or(Value::NIL, |one: &Piece| one.get(at))
        };
        let mut slices: [Value; MOST] = from_fn(slice);
        result.add(work(&mut slices[..pieces.len()]));
    }
}

/// Applies `work` to the operands' slices at this depth, where that dimension comes first.
fn at_depth(depth: usize, operands: &[Value], work: &dyn Fn(&[Value]) -> Value) -> Value {
    match depth.checked_sub(1) {
        None => work(operands),
        Some(depth) => zipped(operands, |result, pieces, count| {
            one_by_one(result, pieces, count, |slices| {
                at_depth(depth, slices, work)
            })
        }),
    }
}

fn along(dimension: &Value, packed: &Value, work: impl Fn(&[Value]) -> Value) -> Value {
    with_unpacked(packed, |ferds| at_depth(count(dimension), ferds, &work))
}

pub fn initial(packed: &Value, dimension: &Value) -> Value {
    along(dimension, packed, |ferd| ferd[0].slice_of_ferd(0))
}

/// The plain value at the origin.
pub fn origin(packed: &Value) -> Value {
    with_unpacked(packed, |ferd| {
        let mut value = ferd[0].take();
        while value.as_dense().is_some() {
            value = value.slice_of_ferd(0);
        }
        value
    })
}

pub fn rest(packed: &Value, dimension: &Value) -> Value {
    along(dimension, packed, |ferd| {
        let mut result = Dense::default();
        result.add_from(&ferd[0], 1);
        Value::dense(result)
    })
}

/// `cby`.
pub fn prepend(packed: &Value, dimension: &Value) -> Value {
    along(dimension, packed, |pair| {
        let mut result = Dense::default();
        result.add(pair[0].clone());
        result.add_from(&pair[1], 0);
        Value::dense(result)
    })
}

/// The ferd with these slices, which are listed last first.
pub fn spread(slices: &Value, dimension: &Value) -> Value {
    let slices = Vec::from_iter(slices.as_list().into_iter().flatten());
    at_depth(count(dimension), &[Value::NIL], &|_| {
        let mut result = Dense::default();
        slices.iter().rev().for_each(|&one| result.add(one.clone()));
        Value::dense(result)
    })
}

fn limited(ferd: &Value, extent: usize) -> Value {
    let is_flat = |start| !matches!(ferd.piece(start).0, Piece::Values(_));
    if ferd.as_dense().is_none() || ferd.slices() <= extent && is_flat(ferd.slices() - 1) {
        return ferd.clone();
    }
    let (mut result, length) = (Dense::default(), ferd.slices().min(extent.max(1)));
    while result.length() < length {
        let (piece, count) = ferd.piece(result.length());
        let count = count.min(length - result.length());
        match piece {
            Piece::Values(_) => {
                (0..count).for_each(|at| result.add(limited(&piece.get(at), extent)))
            }
            _ => result.add_piece(&piece, count),
        }
    }
    Value::dense(result)
}

/// A ferd that is the same within `extent` of the origin, and may be smaller.
pub fn limit(packed: &Value, extent: &Value) -> Value {
    with_unpacked(packed, |ferd| limited(&ferd[0], count(extent)))
}

/// The operator with this number at each point. A negative number means a conditional.
pub fn each(state: &State, packed: &Value, operator: &Value, site: Site) -> Value {
    let op = usize::try_from(operator.as_int().unwrap_or(-1)).ok();
    let op = op.map(|op| Op::ALL[op]);
    with_unpacked(packed, |ferds| pointwise(state, op, ferds, site))
}

fn pointwise(state: &State, op: Option<Op>, operands: &mut [Value], site: Site) -> Value {
    if operands.iter().any(|operand| operand.as_dense().is_some()) {
        return zipped(operands, |result, pieces, count| {
            if count == 1 || arrays::apply(op, pieces, count, result).is_none() {
                one_by_one(result, pieces, count, |at| pointwise(state, op, at, site));
            }
        });
    }
    match (op, operands[0].as_bool()) {
        (Some(op), _) => op.apply_in(state, operands, site),
        (None, Some(truth)) => operands[if truth { 1 } else { 2 }].take(),
        (None, None) => Op::Condition.apply_in(state, &mut operands[..1], site),
    }
}
