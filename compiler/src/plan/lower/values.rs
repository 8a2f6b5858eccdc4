//! A node's value at a time: from what is at hand, from the warehouse, or by computing it.

use pellucid_runtime::abi::Service;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::lowerer::{Dispatch, Lowerer, Sink};
use super::state::{START, Time};
use super::{activations, arguments, cells, conditions, delays, early, memos, selections};
use crate::analysis::{Assume, Type};
use crate::net::{Kind, NodeId};
use crate::plan::ir::{Action, Inst, Operand, Test};

/// A longer list is built before it is written.
const LONGEST_UNBUILT: usize = 32;

pub const DISPATCH: Dispatch = Dispatch { value, deliver };

fn value(cx: &mut Lowerer, node: NodeId, time: Time) -> Operand {
    if let Some(value) = cx.available(node, time) {
        return value;
    }
    let key = cx.key(node, time);
    let time = key.time;
    let value = match *cx.kind(node) {
        Kind::Index => cx.instant(time),
        Kind::Parameter(scope, index) => activations::force(cx, scope, index, time),
        _ if let Some(value) = delays::from_register(cx, node, time) => value,
        _ if !cells::is_inline(cx, node, time) => cells::read(cx, node, time),
        _ => memos::once(cx, key, compute),
    };
    cx.known.add_value(key, value);
    cx.note_demands(node, time, Assume::Nothing);
    value
}

/// Whether only this demand can want the node, so that its value need not be kept.
fn is_private(cx: &Lowerer, node: NodeId, time: Time) -> bool {
    cx.analysis.uses[node] == 1
        && cells::is_inline(cx, node, time)
        && cx.available(node, time).is_none()
        && !memos::recurs(cx, cx.key(node, time))
}

/// Computes the node here, whether or not that has been done elsewhere.
pub fn compute(cx: &mut Lowerer, node: NodeId, time: Time) -> Operand {
    match *cx.kind(node) {
        Kind::Apply(op, ref operands) => operate(cx, node, op, operands, time),
        Kind::Connect(op, left, right) => conditions::connect(cx, node, op, [left, right], time),
        Kind::If(..) => cx.gathered(|cx, sink| conditions::choose(cx, node, time, sink)),
        Kind::First(stream) => value(cx, stream, START),
        Kind::Next(stream) => value(cx, stream, time.plus(1)),
        Kind::Fby(first, rest) => delays::delay(cx, node, first, rest, time),
        Kind::At { .. } => selections::at(cx, node, time),
        Kind::Nest(scope, subject) => activations::nest(cx, node, scope, subject, time),
        Kind::Current(scope, frozen) => {
            let time = activations::time_of_entry(cx, scope);
            value(cx, frozen, time)
        }
        Kind::Call { .. } => cx.gathered(|cx, sink| arguments::call(cx, node, time, sink)),
        Kind::Report { value: row, .. } => {
            let row = value(cx, row, time);
            cx.when(Test::Fault, row, |cx| report(cx, node, row, time));
            row
        }
        Kind::ReportAll(errors) => {
            let errors = value(cx, errors, time);
            report(cx, node, errors, time);
            cx.boolean(true)
        }
        _ => cells::read(cx, node, time),
    }
}

fn report(cx: &mut Lowerer, node: NodeId, errors: Operand, time: Time) {
    let (mark, frame) = (cx.planner.warehouse.mark(node), cx.frame_of(cx.home(node)));
    let [scope, slot] = [mark.scope, mark.slot].map(|number| cx.integer(number.into()));
    let operands = vec![errors, frame, cx.instant(time), scope, slot];
    cx.code.assign(Action::Service(Service::Report, operands));
}

fn deliver(cx: &mut Lowerer, node: NodeId, time: Time, sink: Sink) {
    let time = cx.key(node, time).time;
    match cx.kind(node) {
        Kind::If(..) if is_private(cx, node, time) => conditions::choose(cx, node, time, sink),
        Kind::Call { .. } if sink == Sink::Return && cells::is_untouched(cx, node, time) => {
            arguments::call(cx, node, time, sink)
        }
        Kind::Apply(Op::Cons, _)
            if sink == Sink::Output
                && let Some((items, rest)) = items(cx, node, Op::Cons, time) =>
        {
            in_order(cx, &items, Vec::new(), time, sink, &|cx, mut values| {
                values.extend(rest.iter().map(|item| cx.constant(item.clone())));
                cx.code.put(Inst::EmitList(values))
            });
        }
        Kind::Apply(Op::Filled, packed)
            if sink == Sink::Output
                && is_private(cx, node, time)
                && let Some((items, rest)) = items(cx, packed[0], Op::Pack, time)
                && rest.is_empty()
                && !items.is_empty() =>
        {
            write_filled(cx, node, &items, time)
        }
        _ => {
            let value = value(cx, node, time);
            cx.send(value, sink);
        }
    }
}

/// Writes a list whose gaps are filled. It is built only if it has a gap or an `error`.
fn write_filled(cx: &mut Lowerer, node: NodeId, items: &[NodeId], time: Time) {
    let values = Vec::from_iter(items.iter().map(|&item| value(cx, item, time)));
    // `Lacks` gives `eod` or `error` if any of its operands is one.
    let test = values.chunks(2).fold(values[0], |test, pair| {
        cx.apply(Op::Lacks, vec![test, pair[0], pair[pair.len() - 1]], node)
    });
    let build = |cx: &mut Lowerer| {
        let nil = cx.constant(Value::NIL);
        let pack = |rest, &item| cx.apply(Op::Pack, vec![item, rest], node);
        let packed = values.iter().rfold(nil, pack);
        let list = cx.apply(Op::Filled, vec![packed], node);
        cx.send(list, Sink::Output)
    };
    cx.fork(Test::Fault, test, build, |cx| {
        cx.code.put(Inst::EmitList(values.clone()))
    });
}

/// The items of a list expression that nothing else uses, and the constants that end it.
fn items(cx: &Lowerer, mut list: NodeId, op: Op, time: Time) -> Option<(Vec<NodeId>, Vec<Value>)> {
    cells::is_inline(cx, list, time).then_some(())?;
    let mut items = Vec::new();
    while let Some(pair) = cx.analysis.net.applied::<2>(list, op) {
        if cx.analysis.uses[list] > 1 || cx.planner.storage.is_stored(list) {
            return None;
        }
        items.push(pair[0]);
        list = pair[1];
    }
    let rest = cx.analysis.net.constant(list)?.as_list()?;
    (items.len() + rest.len() <= LONGEST_UNBUILT).then(|| (items, rest.cloned().collect()))
}

fn operate(cx: &mut Lowerer, node: NodeId, op: Op, operands: &[NodeId], time: Time) -> Operand {
    // What the first operand reads may show the others to be harmless.
    if let Some(&first) = operands.first() {
        value(cx, first, time);
    }
    let stops = |at: usize| stops(cx, operands[at], &operands[at + 1..], time);
    if op.keeps_faults() || !(0..operands.len()).any(stops) {
        let values = operands.iter().map(|&one| value(cx, one, time)).collect();
        return cx.apply(op, values, node);
    }
    cx.gathered(|cx, sink| {
        in_order(cx, operands, Vec::new(), time, sink, &|cx, values| {
            let value = cx.apply(op, values, node);
            cx.send(value, sink);
        })
    })
}

/// Whether an `eod` from `operand` must keep `later` from being computed.
fn stops(cx: &Lowerer, operand: NodeId, later: &[NodeId], time: Time) -> bool {
    let ends = cx.analysis.types[operand] & Type::EOD;
    // Once the only input has ended, nobody can tell whether it is read again.
    let may_read = cx.analysis.demand.sole_input && ends.is_within(Type::END_OF_INPUT);
    let is_harmless = |&node: &NodeId| early::is_harmless_after_end(cx, node, time, may_read);
    ends != Type::NONE && !later.iter().all(is_harmless)
}

/// Computes the operands from left to right and runs `finish` on them, unless one is `eod`.
fn in_order(
    cx: &mut Lowerer,
    operands: &[NodeId],
    mut values: Vec<Operand>,
    time: Time,
    sink: Sink,
    finish: &dyn Fn(&mut Lowerer, Vec<Operand>),
) {
    let [operand, later @ ..] = operands else {
        return finish(cx, values);
    };
    let value = value(cx, *operand, time);
    values.push(value);
    if !stops(cx, *operand, later, time) {
        return in_order(cx, later, values, time, sink, finish);
    }
    let end = cx.constant(Value::EOD);
    cx.fork(
        Test::Eod,
        value,
        |cx| cx.send(end, sink),
        |cx| in_order(cx, later, values, time, sink, finish),
    );
}
