//! Calls of pointwise functions: which version, what it is given, and expansion in place.

use super::lowerer::{Lowerer, Sink};
use super::state::{Term, Time};
use super::versions::Version;
use super::{activations, cells, conditions, early, numbering};
use crate::net::{Kind, NodeId, ScopeId};
use crate::plan::ir::{Action, Exit, Operand, Passed, Routine, RoutineId, Test};
use crate::plan::{Job, Planner};

/// Past this many versions of a small function, or of a large one, calls share the version that
/// takes any argument lazily.
const MOST_VERSIONS: [usize; 2] = [4, 2];
/// How many operators the first test of a function and its base case may have, to be made in place.
const BASE_CASE: u32 = 4;

/// One call, at one time.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub node: NodeId,
    pub function: ScopeId,
    pub given: &'a [NodeId],
    pub time: Time,
}

/// How many nodes a function has. One with a nested loop counts as too large to expand.
fn size(planner: &Planner, function: ScopeId) -> usize {
    let weight = |&node: &NodeId| match planner.analysis.net.kind(node) {
        Kind::Nest(..) => planner.thresholds.expanded_nodes,
        _ => 1,
    };
    planner.residents[function].iter().map(weight).sum()
}

fn calls_of_itself(planner: &Planner, own: ScopeId) -> usize {
    let calls_itself = |&&node: &&NodeId| match *planner.analysis.net.kind(node) {
        Kind::Call { function, .. } => function == own,
        _ => false,
    };
    planner.residents[own].iter().filter(calls_itself).count()
}

/// The routine for a version, or for a lazier one if the function has too many.
fn routine_for(planner: &mut Planner, mut version: Version) -> (RoutineId, Version) {
    let is_large = size(planner, version.function) > planner.thresholds.expanded_nodes;
    let versions = planner.versions.entry(version.function).or_default();
    let is_crowded = versions.len() >= MOST_VERSIONS[usize::from(is_large)];
    if version.is_lazy() && is_crowded && versions.iter().all(|known| known.1 != version) {
        version = Version::laziest(version.function);
    }
    if let Some(&known) = versions.iter().find(|known| known.1 == version) {
        return known;
    }
    let routine = planner.plan.routines.push(Routine::default());
    versions.push((routine, version));
    planner.jobs.push(Job::Function(routine, version));
    (routine, version)
}

pub fn call_with(cx: &mut Lowerer, call: Call, arguments: &[(Operand, Passed)], sink: Sink) {
    if cx.analysis.varies(call.node) {
        let when = cells::in_warehouse(cx, call.time);
        cx.planner.warehouse.enter(when, call.function);
    }
    let frame = cx.frame_of(cx.home(call.node));
    let call_routine = |cx: &mut Lowerer, sink| call_routine(cx, call, frame, arguments, sink);
    // Only a function that calls itself twice gains by being expanded in itself.
    let is_branching = cx.code.routine.is_function
        && (cx.activations.all().iter()).all(|activation| activation.scope == call.function)
        && calls_of_itself(cx.planner, call.function) > 1;
    if sink == Sink::Return || Version::taking(call.function, arguments).is_lazy() || !is_branching
    {
        return call_routine(cx, sink);
    }
    let terms = numbering::terms(cx, call.given, call.time);
    numbering::call_once(
        cx,
        terms.clone(),
        sink,
        |cx, sink| expand(cx, call, terms, arguments, sink, &call_routine),
        |cx| call_routine(cx, sink),
    );
}

/// A function's call of itself, with as much of it done in place as is worth it.
fn expand(
    cx: &mut Lowerer,
    Call { function, time, .. }: Call,
    terms: Option<Vec<Term>>,
    arguments: &[(Operand, Passed)],
    sink: Sink,
    call_routine: &dyn Fn(&mut Lowerer, Sink),
) {
    let depth = cx.activations.all().len() as u32;
    let copies = calls_of_itself(cx.planner, function).saturating_pow(depth + 1);
    let fits =
        size(cx.planner, function).saturating_mul(copies) <= cx.planner.thresholds.expanded_nodes;
    let result = cx.analysis.net.scopes[function].results[0];
    activations::enter(cx, function, cx.frame, time, arguments.to_vec());
    cx.activations.innermost().terms = terms;
    let is_base = |test, branch| early::is_trivial(cx, &[test, branch], time, BASE_CASE);
    match *cx.kind(result) {
        _ if fits => cx.deliver(result, time, sink),
        // Half the calls of such a function end at its first test, which is made here.
        Kind::If(test, yes, no)
            if let Some(base) = [yes, no].into_iter().find(|&one| is_base(test, one)) =>
        {
            let arm = |branch| {
                move |cx: &mut Lowerer| match branch == base {
                    true => cx.deliver(base, time, sink),
                    false => call_routine(cx, sink),
                }
            };
            conditions::on_condition(
                cx,
                (result, test),
                time,
                |cx, truth| cx.fork(Test::True, truth, arm(yes), arm(no)),
                |cx, fault| cx.send(fault, sink),
            )
        }
        _ => call_routine(cx, sink),
    }
    activations::leave(cx);
}

/// The operands of a call: the frame and the time, if the version needs them, then the arguments.
fn context_operands(
    cx: &mut Lowerer,
    version: Version,
    frame: Operand,
    time: Time,
) -> Vec<Operand> {
    let (analysis, scopes) = (cx.analysis, &cx.analysis.net.scopes);
    let context = version.context(analysis);
    // A function that calls itself hands on the frame around it, not its own.
    let is_sibling = cx.code.routine.is_function
        && cx.activations.all().first().is_some_and(|own| {
            scopes[own.scope].parent == scopes[version.function].parent
                && Version::eager(own.scope).context(analysis).needs_frame
        });
    let frame = if is_sibling { cx.frame } else { frame };
    let mut operands = Vec::from_iter(context.needs_frame.then_some(frame));
    operands.extend(context.needs_time.then(|| cx.instant(time)));
    operands
}

fn call_routine(
    cx: &mut Lowerer,
    call: Call,
    frame: Operand,
    arguments: &[(Operand, Passed)],
    sink: Sink,
) {
    let (routine, version) = routine_for(cx.planner, Version::taking(call.function, arguments));
    let mut operands = context_operands(cx, version, frame, call.time);
    operands.extend(arguments.iter().map(|argument| argument.0));
    // The frame can go before a tail call, unless the callee is to use it.
    let own = cx.activations.all().first();
    let is_new_thunk = |argument: &(Operand, Passed)| {
        argument.1 == Passed::Lazy && own.is_none_or(|own| !own.arguments.contains(argument))
    };
    let uses_frame =
        arguments.iter().any(is_new_thunk) || own.is_some_and(|own| operands.contains(&own.frame));
    if sink != Sink::Return || uses_frame {
        let result = cx.code.assign(Action::Call(routine, operands));
        return cx.send(result, sink);
    }
    cx.leave_function();
    let result = cx.code.assign(Action::Call(routine, operands));
    cx.code.leave_by(Exit::Return(result));
}
