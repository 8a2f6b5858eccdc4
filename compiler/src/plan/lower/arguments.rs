//! How arguments are passed.
//!
//! An argument is computed before the call if the function is sure to demand it, or if that is
//! harmless. Either may rest on a check as the call runs: that another argument is an integer or a
//! list, or that a value which may grow is still small. Any other argument is passed as a thunk,
//! to a version of the function that expects one.

use pellucid_runtime::abi::Service;
use pellucid_runtime::ops::Op;

use super::calls::Call;
use super::lowerer::{Lowerer, Sink};
use super::state::Time;
use super::versions::Version;
use super::{activations, calls, cells, early};
use crate::analysis::{Assume, Reads, Sort, Stage, Work, premises};
use crate::net::{Kind, NodeId, ROOT, ScopeId};
use crate::plan::ir::{Action, BlockId, Exit, Operand, Passed, Test};

/// Whether computing an argument before the call leaves the inputs read in the same order.
fn reads_in_turn(cx: &Lowerer, call: Call, index: usize) -> bool {
    let (analysis, argument) = (cx.analysis, call.given[index]);
    let first = analysis.first_demanded(analysis.net.scopes[call.function].results[0]);
    analysis.demand.reads[call.node] != Reads::Several
        || analysis.demand.reads[argument] == Reads::Nothing
        || *cx.kind(first) == Kind::Parameter(call.function, index)
        || cx.home(argument) != ROOT && has_only_values(cx)
}

/// Whether this is a function that reaches nothing but its arguments, and has the values of those.
fn has_only_values(cx: &Lowerer) -> bool {
    let analysis = cx.analysis;
    cx.code.routine.is_function
        && cx.activations.all().first().is_some_and(|own| {
            let result = analysis.net.scopes[own.scope].results[0];
            let is_at_hand = |&node: &NodeId| {
                !matches!(cx.kind(node), Kind::Parameter(..))
                    || cx.available(node, own.time).is_some()
            };
            cx.planner.residents[own.scope].iter().all(is_at_hand)
                && !Version::eager(own.scope).context(analysis).needs_frame
                && !analysis.demand.reads_directly[result]
        })
}

fn is_passed_as_value(cx: &Lowerer, call: Call, index: usize) -> bool {
    let (argument, time) = (call.given[index], call.time);
    // Only a recursion can feed an argument back without demanding it.
    cx.available(argument, time).is_some()
        || match cx.code.routine.is_function || cx.home(argument) != ROOT {
            true => early::is_harmless_repeatedly(cx, argument, time),
            false => early::is_harmless(cx, argument, time, Work::Heavy),
        }
}

fn thunk(cx: &mut Lowerer, argument: NodeId, time: Time) -> Operand {
    // A thunk is forced at the time of the call that holds it, so one is passed on only to a call
    // that has the same time.
    if let Kind::Parameter(scope, index) = *cx.kind(argument)
        && let Some(own) = cx.activations.of(scope).filter(|own| own.time == time)
    {
        return own.arguments[index].0;
    }
    let cell = cells::cell_at(cx, argument, time);
    let frame = cx.frame_of(cx.home(argument));
    cx.code.assign(Action::Thunk { cell, frame })
}

/// Makes the call with what is at hand or harmless, and with thunks for the rest.
fn call_as_is(cx: &mut Lowerer, call: Call, sink: Sink) {
    let pass = |(index, &argument): (usize, &NodeId)| match is_passed_as_value(cx, call, index) {
        true => (cx.value(argument, call.time), Passed::Value),
        false => (thunk(cx, argument, call.time), Passed::Lazy),
    };
    let arguments: Vec<_> = call.given.iter().enumerate().map(pass).collect();
    calls::call_with(cx, call, &arguments, sink);
}

/// Thunks need a frame. Making a second one here spares the likely path from making the first.
fn call_from_new_frame(cx: &mut Lowerer, call: Call, sink: Sink) {
    let computed = |&argument: &NodeId| Some((argument, cx.available(argument, call.time)?));
    let computed: Vec<_> = call.given.iter().filter_map(computed).collect();
    let own = cx.activations.innermost();
    let (scope, time, arguments) = (own.scope, own.time, own.arguments.clone());
    activations::enter(cx, scope, cx.frame, time, arguments);
    for (argument, value) in computed {
        cx.known.add_value(cx.key(argument, call.time), value);
    }
    let result = cx.gathered(|cx, sink| call_as_is(cx, call, sink));
    activations::leave(cx);
    cx.send(result, sink);
}

/// Whether the call can be made in two ways, chosen by a check. In a loop it cannot: the state
/// that the thunks read would never be brought up to date, and would hold the input back.
fn may_check(cx: &Lowerer) -> bool {
    let is_function = |scope: ScopeId| cx.analysis.net.scopes[scope].name.is_some();
    cx.code.routine.is_function
        && cx
            .activations
            .all()
            .iter()
            .all(|own| is_function(own.scope))
        && cx.loops.is_empty()
        && !cx.planner.has_filters
}

/// The stages that save this call a thunk.
fn useful_stages(cx: &mut Lowerer, call: Call) -> Vec<Stage> {
    let (analysis, all) = (cx.analysis, 0..call.given.len());
    if all.clone().all(|index| is_passed_as_value(cx, call, index))
        || !all.clone().all(|index| reads_in_turn(cx, call, index))
    {
        return Vec::new();
    }
    let known = cx.planner.stages.entry(call.function);
    let mut stages = (known.or_insert_with(|| premises::stages(analysis, call.function))).clone();
    let is_idle = |stage: &mut Stage| {
        (stage.demanded.iter()).all(|&index| is_passed_as_value(cx, call, index))
    };
    while stages.pop_if(is_idle).is_some() {}
    stages
}

/// Runs `unlikely` on the path that `checks` jumps to, and goes on where they all pass.
fn check(
    cx: &mut Lowerer,
    join: BlockId,
    checks: impl FnOnce(&mut Lowerer, BlockId),
    unlikely: impl FnOnce(&mut Lowerer),
) {
    let (failed, passed) = (cx.code.block(), cx.code.block());
    checks(cx, failed);
    cx.code.end(Exit::Jump(passed), failed);
    cx.scoped(unlikely);
    cx.code.end(Exit::Jump(join), passed);
}

/// Computes the arguments that are harmless while the values that they grow from are small, and
/// makes the call with thunks once one is not.
fn compute_while_small(cx: &mut Lowerer, call: Call, sink: Sink, join: BlockId) {
    let lazy = (0..call.given.len()).filter(|&index| !is_passed_as_value(cx, call, index));
    let guarded = |index: usize| {
        let argument = call.given[index];
        Some((
            argument,
            early::harmless_while_small(cx, argument, call.time)?,
        ))
    };
    let guarded: Vec<(NodeId, Vec<Operand>)> = lazy.filter_map(guarded).collect();
    if guarded.is_empty() {
        return;
    }
    let checks = |cx: &mut Lowerer, failed| {
        for &source in guarded.iter().flat_map(|guarded| &guarded.1) {
            cx.when(Test::NoSmallInteger, source, |cx| {
                let is_bulky = Action::Service(Service::IsBulky, vec![source]);
                let operands = vec![cx.code.assign(is_bulky), cx.integer(0)];
                let is_bulky = cx.apply(Op::Unequal, operands, call.node);
                cx.code.jump_if(Test::True, is_bulky, failed);
            });
        }
    };
    check(cx, join, checks, |cx| call_from_new_frame(cx, call, sink));
    for (argument, _) in guarded {
        cx.value(argument, call.time);
    }
}

/// Computes the arguments that it may, and makes the call.
fn pass_and_call(cx: &mut Lowerer, call: Call, sink: Sink) {
    for (index, &argument) in call.given.iter().enumerate() {
        let is_strict = (cx.analysis.demand).is_strict(call.function, index, Assume::Nothing);
        if is_strict && reads_in_turn(cx, call, index) {
            cx.value(argument, call.time);
        }
    }
    let is_eager = (0..call.given.len()).all(|index| is_passed_as_value(cx, call, index));
    if is_eager || !may_check(cx) {
        return call_as_is(cx, call, sink);
    }
    let (stages, join) = (useful_stages(cx, call), cx.code.block());
    cx.scoped(|cx| {
        for Stage { premises, demanded } in stages {
            let checks = |cx: &mut Lowerer, failed| {
                for (index, sort) in premises {
                    let test = match sort {
                        Sort::List => Test::NoList,
                        _ => Test::NoSmallInteger,
                    };
                    let value = cx.value(call.given[index], call.time);
                    cx.code.jump_if(test, value, failed);
                }
            };
            check(cx, join, checks, |cx| {
                compute_while_small(cx, call, sink, join);
                match (0..call.given.len()).all(|index| is_passed_as_value(cx, call, index)) {
                    true => call_as_is(cx, call, sink),
                    false => call_from_new_frame(cx, call, sink),
                }
            });
            for index in demanded {
                cx.value(call.given[index], call.time);
            }
        }
        compute_while_small(cx, call, sink, join);
        call_as_is(cx, call, sink);
    });
    cx.code.go_to(join);
}

pub fn call(cx: &mut Lowerer, node: NodeId, mut time: Time, sink: Sink) {
    let Kind::Call {
        function,
        arguments: ref given,
        ..
    } = *cx.kind(node)
    else {
        unreachable!("only calls call")
    };
    // A call that does not vary may take any time, and the caller's own lets it pass thunks on.
    if cx.code.routine.is_function && !cx.analysis.varies(node) {
        time = cx.activations.all()[0].time;
    }
    let call = Call {
        node,
        function,
        given,
        time,
    };
    pass_and_call(cx, call, sink);
}
