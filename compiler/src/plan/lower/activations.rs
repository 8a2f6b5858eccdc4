//! Activations of `is current` clauses and of functions that lie within one routine.

use pellucid_runtime::abi::Service;

use super::lowerer::Lowerer;
use super::state::{Activation, START, Time};
use super::{cells, clocks, early};
use crate::analysis::{Assume, Reads, Work};
use crate::arena::Map;
use crate::net::{Kind, NodeId, ScopeId};
use crate::plan::ir::{Action, Inst, Operand, Passed};
use crate::plan::warehouse::Base;

/// Begins an activation. Its frame is dropped later if nothing turns out to need it.
pub fn enter(
    cx: &mut Lowerer,
    scope: ScopeId,
    frame: Operand,
    time: Time,
    arguments: Vec<(Operand, Passed)>,
) {
    let action = Action::Enter {
        scope,
        frame,
        time: cx.instant(time),
        arguments: arguments.iter().map(|argument| argument.0).collect(),
    };
    let frame = cx.code.assign(action);
    let region = cx.begin_region(Some(scope));
    cx.activations.push(Activation {
        scope,
        region,
        time,
        frame,
        arguments,
        terms: None,
        ready: Map::default(),
    });
}

pub fn leave(cx: &mut Lowerer) {
    if let Some(activation) = cx.activations.pop() {
        cx.code.put(Inst::Leave(activation.frame));
    }
}

/// The subject of a clause, with the present time frozen.
pub fn nest(
    cx: &mut Lowerer,
    node: NodeId,
    scope: ScopeId,
    subject: NodeId,
    time: Time,
) -> Operand {
    let analysis = cx.analysis;
    let when = cells::in_warehouse(cx, time);
    cx.planner.warehouse.enter(when, scope);
    enter(cx, scope, cx.frame_of(cx.home(node)), time, Vec::new());
    // What the loops inside are sure to need, or may as well have, is computed before them.
    let certain = analysis.must(subject, Assume::Nothing);
    let in_any_order = analysis.demand.reads[node] != Reads::Several;
    for frozen in cx.planner.residents[scope].clone() {
        let Kind::Current(_, operand) = *cx.kind(frozen) else {
            continue;
        };
        if in_any_order && certain.has(frozen, 0)
            || early::is_harmless(cx, operand, time, Work::Light)
        {
            let value = cx.value(frozen, START);
            cx.activations.innermost().ready.insert(frozen, value);
        }
    }
    let value = cx.value(subject, time);
    leave(cx);
    cells::return_to_row(cx, time);
    value
}

/// The time that the present activation of a scope froze.
pub fn time_of_entry(cx: &mut Lowerer, scope: ScopeId) -> Time {
    if let Some(activation) = cx.activations.of(scope) {
        return activation.time;
    }
    let operands = vec![cx.frame, cx.integer(scope.0.into())];
    let now = cx
        .code
        .assign(Action::Service(Service::FrameTime, operands));
    let outer = cx.analysis.net.scopes[scope].parent;
    Time::on(clocks::jumping(cx, now, Base::Scope(scope), outer))
}

/// A parameter that was not passed to this routine as a value.
pub fn force(cx: &mut Lowerer, scope: ScopeId, index: usize, time: Time) -> Operand {
    let argument = match cx.activations.of(scope) {
        Some(activation) => activation.arguments[index].0,
        None => cx.code.assign(Action::Argument {
            scope,
            index,
            frame: cx.frame,
        }),
    };
    let time = match cx.analysis.dimensions.over_streams[scope] {
        true => time,
        false => time_of_entry(cx, scope),
    };
    let operands = vec![argument, cx.instant(time)];
    cx.code.assign(Action::Service(Service::Force, operands))
}
