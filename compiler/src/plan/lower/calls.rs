//! Calls of pointwise functions: which version, what it is given, and expansion in place.

use super::arguments::{self, Call};
use super::numbering::{self, Term};
use super::values::deliver;
use super::{Lowerer, Sink, Time, activations, clocks, conditions, early};
use crate::analysis::Analysis;
use crate::net::{Kind, NodeId, ScopeId};
use crate::plan::ir::{Action, Exit, Operand, Passed, Routine, RoutineId, Test};
use crate::plan::{Job, Planner};

/// Past this many versions of a small function, or of a large one, calls share the version that
/// takes any argument lazily.
const MOST_VERSIONS: [usize; 2] = [4, 2];
/// How many operators the first test of a function and its base case may have, to be made in place.
const BASE_CASE: u32 = 4;

/// A function, and which of its arguments may arrive unevaluated.
#[derive(Clone, Copy, PartialEq)]
pub struct Version {
    pub function: ScopeId,
    /// A bit for each parameter. The top one stands for all the later ones.
    lazy: u64,
}

/// What a function takes besides its arguments.
pub struct Context {
    /// The frame of the scope around it.
    pub needs_frame: bool,
    pub needs_time: bool,
}

impl Version {
    pub fn eager(function: ScopeId) -> Version {
        Version { function, lazy: 0 }
    }

    fn taking(function: ScopeId, arguments: &[(Operand, Passed)]) -> Version {
        let lazy = (0..arguments.len()).filter(|&index| arguments[index].1 == Passed::Lazy);
        let lazy = lazy.fold(0, |mask, index| mask | 1 << index.min(63));
        Version { function, lazy }
    }

    pub fn is_lazy(self) -> bool {
        self.lazy != 0
    }

    pub fn passed(self, index: usize) -> Passed {
        match self.lazy >> index.min(63) & 1 {
            0 => Passed::Value,
            _ => Passed::Lazy,
        }
    }

    pub fn context(self, analysis: &Analysis) -> Context {
        let scope = &analysis.net.scopes[self.function];
        let rank = analysis.dimensions[scope.results[0]];
        Context {
            needs_frame: rank.scopes & ((1 << scope.depth) - 1) != 0,
            needs_time: rank.time || self.is_lazy(),
        }
    }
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
        version.lazy = u64::MAX;
    }
    if let Some(&known) = versions.iter().find(|known| known.1 == version) {
        return known;
    }
    let routine = planner.plan.routines.push(Routine::default());
    versions.push((routine, version));
    planner.jobs.push(Job::Function(routine, version));
    (routine, version)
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
    arguments::pass_and_call(cx, call, sink);
}

pub fn call_with(cx: &mut Lowerer, call: Call, arguments: &[(Operand, Passed)], sink: Sink) {
    if cx.analysis.varies(call.node) {
        let when = clocks::in_warehouse(cx, call.time);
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
    let terms = numbering::terms(cx, call);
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
        _ if fits => deliver(cx, result, time, sink),
        // Half the calls of such a function end at its first test, which is made here.
        Kind::If(test, yes, no)
            if let Some(base) = [yes, no].into_iter().find(|&one| is_base(test, one)) =>
        {
            let arm = |branch| {
                move |cx: &mut Lowerer| match branch == base {
                    true => deliver(cx, base, time, sink),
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
    activations::leave_function(cx);
    let result = cx.code.assign(Action::Call(routine, operands));
    cx.code.leave_by(Exit::Return(result));
}
