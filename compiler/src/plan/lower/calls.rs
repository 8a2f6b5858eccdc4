//! Activations: nested loops, and calls of pointwise functions.

use pellucid_runtime::abi::Service;
use pellucid_runtime::ops::Cost;

use super::arguments::Call;
use super::overlap::Shifts;
use super::{Instance, Lowerer, START, Sink, Time};
use crate::analysis::{Assume, Reads};
use crate::arena::Map;
use crate::net::{Kind, NodeId, ScopeId};
use crate::plan::ir::{Action, Exit, Inst, Operand, Passed, Routine, RoutineId, Test};
use crate::plan::warehouse::Source;
use crate::plan::{Job, Planner};

/// Past this many versions of a function, calls share the one that takes any argument lazily.
const MOST_VERSIONS: usize = 4;
/// A function's calls of itself are expanded in place while its routine is smaller than this.
const EXPANDED: usize = 80;

fn is_lazy(mask: u64, index: usize) -> bool {
    mask >> index.min(63) & 1 != 0
}

/// Whether a function needs the frame of the scope around it, and whether it needs the time.
fn context(planner: &Planner, function: ScopeId, lazy: u64) -> (bool, bool) {
    let scope = &planner.analysis.net.scopes[function];
    let rank = planner.analysis.dimensions[scope.results[0]];
    (
        rank.scopes & ((1 << scope.depth) - 1) != 0,
        rank.time || lazy != 0,
    )
}

pub fn function(planner: &mut Planner, id: RoutineId, function: ScopeId, lazy: u64) {
    let scope = &planner.analysis.net.scopes[function];
    let (needs_frame, needs_time) = context(planner, function, lazy);
    planner.plan.functions.insert(function);
    planner
        .plan
        .lazy_functions
        .extend((lazy != 0).then_some(function));
    let mut lowerer = Lowerer::new(planner, scope.name.clone().unwrap_or_default(), None);
    lowerer.routine.is_function = true;
    lowerer.allow_suspension();
    if needs_frame {
        lowerer.frame = lowerer.parameter(Passed::Word);
    }
    let mut time = START;
    if needs_time {
        let now = lowerer.parameter(Passed::Word);
        time = Time::on(lowerer.jumping_clock(
            now,
            Source::Scope(function),
            None,
            (scope.results[0], START),
        ));
    }
    let passed = |index| {
        if is_lazy(lazy, index) {
            Passed::Lazy
        } else {
            Passed::Value
        }
    };
    let arguments = (0..scope.parameters)
        .map(|index| (lowerer.parameter(passed(index)), passed(index)))
        .collect();
    lowerer.enter(function, lowerer.frame, time, arguments);
    lowerer.instances[0].shifts =
        (lazy == 0).then(|| (0..scope.parameters).map(|index| (index, 0)).collect());
    lowerer.deliver(scope.results[0], time, Sink::Return);
    planner.plan.routines[id] = lowerer.finish();
}

impl Lowerer<'_, '_> {
    /// Begins an activation. Its frame is dropped later if nothing turns out to need it.
    pub(super) fn enter(
        &mut self,
        scope: ScopeId,
        frame: Operand,
        time: Time,
        arguments: Vec<(Operand, Passed)>,
    ) {
        let given = arguments.iter().map(|argument| argument.0).collect();
        let action = Action::Enter {
            scope,
            frame,
            time: self.instant(time),
            arguments: given,
        };
        let frame = self.assign(action);
        self.frames.extend(frame.var());
        let region = self.region(Some(scope));
        self.instances.push(Instance {
            scope,
            region,
            time,
            frame,
            arguments,
            shifts: None,
            ready: Map::default(),
        });
    }

    fn innermost(&mut self) -> &mut Instance {
        self.instances.last_mut().expect("a scope has been entered")
    }

    pub(super) fn leave(&mut self) {
        let Some(Instance { frame, .. }) = self.instances.pop() else {
            return;
        };
        self.put(Inst::Leave(frame));
        if let Some(frame) = frame.var().filter(|_| self.suspension.is_some()) {
            let none = self.integer(0);
            self.copy(frame, none);
        }
    }

    pub(super) fn nest(
        &mut self,
        node: NodeId,
        scope: ScopeId,
        subject: NodeId,
        time: Time,
    ) -> Operand {
        let analysis = self.analysis;
        let when = self.when_is(time);
        self.planner.warehouse.enter(when, scope);
        self.enter(
            scope,
            self.frame_of(analysis.dimensions[node].home),
            time,
            Vec::new(),
        );
        // What the loops inside are sure to need, or may as well have, is computed before them.
        let certain = analysis.must(subject, Assume::Nothing);
        let in_any_order = analysis.demand.reads[node] != Reads::Several;
        for frozen in self.planner.residents[scope].clone() {
            let Kind::Current(_, operand) = *analysis.net.kind(frozen) else {
                continue;
            };
            if in_any_order && certain.has(frozen, 0)
                || self.is_harmless(operand, time, Cost::Light, false)
            {
                let value = self.value(frozen, START);
                self.innermost().ready.insert(frozen, value);
            }
        }
        let value = self.value(subject, time);
        self.leave();
        value
    }

    /// The time that the present activation of a scope froze.
    pub(super) fn time_of_entry(&mut self, scope: ScopeId) -> Time {
        if let Some(instance) = self.instance(scope) {
            return instance.time;
        }
        let number = self.integer(scope.0.into());
        let now = self.assign(Action::Service(
            Service::FrameTime,
            vec![self.frame, number],
        ));
        let outer = self.analysis.net.scopes[scope].parent;
        Time::on(self.jumping_clock(
            now,
            Source::Scope(scope),
            outer,
            (NodeId(u32::MAX - scope.0), START),
        ))
    }

    /// A parameter that was not passed to this routine as a value.
    pub(super) fn argument(&mut self, scope: ScopeId, index: usize, time: Time) -> Operand {
        let argument = match self.instance(scope) {
            Some(instance) => instance.arguments[index].0,
            None => self.assign(Action::Argument {
                scope,
                index,
                frame: self.frame,
            }),
        };
        let time = if self.analysis.dimensions.over_streams[scope] {
            time
        } else {
            self.time_of_entry(scope)
        };
        let time = self.instant(time);
        self.assign(Action::Service(Service::Force, vec![argument, time]))
    }

    fn version(&mut self, function: ScopeId, lazy: u64) -> (RoutineId, u64) {
        let most = if self.planner.shape_of(function).0 > EXPANDED {
            2
        } else {
            MOST_VERSIONS
        };
        let versions = self.planner.versions.entry(function).or_default();
        let known = |versions: &[(u64, RoutineId)], lazy| {
            versions
                .iter()
                .find(|version| version.0 == lazy)
                .map(|version| version.1)
        };
        let crowded = lazy != 0 && versions.len() >= most && known(versions, lazy).is_none();
        let lazy = if crowded { u64::MAX } else { lazy };
        let routine = known(versions, lazy).unwrap_or_else(|| {
            let routine = self.planner.plan.routines.push(Routine::default());
            versions.push((lazy, routine));
            self.planner
                .jobs
                .push(Job::Function(routine, function, lazy));
            routine
        });
        (routine, lazy)
    }

    /// Whether this is the routine of a function that calls itself twice, with nothing else entered.
    fn is_within(&self, function: ScopeId) -> bool {
        self.routine.is_function
            && self
                .instances
                .iter()
                .all(|instance| instance.scope == function)
            && self.planner.shape_of(function).1 > 1
    }

    /// Whether to expand such a call in place, which saves most of the calls of a small function.
    fn expands(&self, function: ScopeId) -> bool {
        let (size, calls) = self.planner.shape_of(function);
        let copies = calls.saturating_pow(self.instances.len() as u32 + 1);
        size.saturating_mul(copies) <= EXPANDED
    }

    pub(super) fn call(&mut self, node: NodeId, time: Time, sink: Sink) {
        let analysis = self.analysis;
        let Kind::Call {
            function,
            ref arguments,
            ..
        } = *analysis.net.kind(node)
        else {
            unreachable!("only calls call")
        };
        // A call that does not vary may take any time, and the caller's own lets it pass thunks on.
        let own = self
            .instances
            .first()
            .filter(|_| self.routine.is_function && !analysis.varies(node));
        let time = own.map_or(time, |instance| instance.time);
        self.pass_and_call(
            Call {
                node,
                function,
                given: arguments,
                time,
            },
            sink,
        );
    }

    pub(super) fn call_with(
        &mut self,
        described: Call,
        arguments: Vec<(Operand, Passed)>,
        sink: Sink,
    ) {
        let (
            analysis,
            Call {
                node,
                function,
                time,
                ..
            },
        ) = (self.analysis, described);
        let lazy = arguments
            .iter()
            .enumerate()
            .filter(|(_, argument)| argument.1 == Passed::Lazy);
        let lazy = lazy.fold(0, |mask, (index, _)| mask | 1 << index.min(63));
        if analysis.varies(node) {
            let when = self.when_is(time);
            self.planner.warehouse.enter(when, function);
        }
        let frame = self.frame_of(analysis.dimensions[node].home);
        if sink == Sink::Return || lazy != 0 || !self.is_within(function) {
            return self.call_routine(function, lazy, frame, time, &arguments, sink);
        }
        let shifts = self.shifts(described);
        self.once_for(
            shifts.clone(),
            sink,
            |this, sink| this.call_routine(function, 0, frame, time, &arguments, sink),
            |this, sink| this.expand(described, shifts, frame, &arguments, sink),
        );
    }

    /// A function's call of itself, with as much of it done in place as is worth it.
    fn expand(
        &mut self,
        described: Call,
        shifts: Option<Shifts>,
        frame: Operand,
        arguments: &[(Operand, Passed)],
        sink: Sink,
    ) {
        let (analysis, Call { function, time, .. }) = (self.analysis, described);
        let (result, expands) = (
            analysis.net.scopes[function].results[0],
            self.expands(function),
        );
        let call = |this: &mut Self| this.call_routine(function, 0, frame, time, arguments, sink);
        self.enter(function, self.frame, time, arguments.to_vec());
        self.innermost().shifts = shifts;
        match *analysis.net.kind(result) {
            _ if expands => self.deliver(result, time, sink),
            // Half the calls of such a function end at its first test, which is made here.
            Kind::If(test, yes, no)
                if let Some(base) = [yes, no]
                    .into_iter()
                    .find(|&branch| self.is_speculable(&[test, branch], time, 4)) =>
            {
                let arm = |branch| {
                    move |this: &mut Self| {
                        if branch == base {
                            this.deliver(base, time, sink)
                        } else {
                            call(this)
                        }
                    }
                };
                self.on_condition(
                    (result, test, time),
                    |this, value| this.fork(Test::True, value, arm(yes), arm(no)),
                    |this, fault| this.send(fault, sink),
                )
            }
            _ => call(self),
        }
        self.leave();
    }

    fn call_routine(
        &mut self,
        function: ScopeId,
        lazy: u64,
        frame: Operand,
        time: Time,
        arguments: &[(Operand, Passed)],
        sink: Sink,
    ) {
        let analysis = self.analysis;
        let (routine, lazy) = self.version(function, lazy);
        let (needs_frame, needs_time) = context(self.planner, function, lazy);
        // A function that calls itself hands on the frame around it, not its own.
        let is_sibling = self.routine.is_function
            && self.instances.first().is_some_and(|own| {
                analysis.net.scopes[own.scope].parent == analysis.net.scopes[function].parent
                    && context(self.planner, own.scope, 0).0
            });
        let mut operands: Vec<Operand> = needs_frame
            .then_some(if is_sibling { self.frame } else { frame })
            .into_iter()
            .collect();
        operands.extend(needs_time.then(|| self.instant(time)));
        operands.extend(arguments.iter().map(|argument| argument.0));
        if sink != Sink::Return {
            let result = self.assign(Action::Call(routine, operands));
            return self.send(result, sink);
        }
        // The frame can go before a tail call, unless the callee is to use it.
        let own = self.instances.first();
        let is_passed_on =
            |thunk: &(Operand, Passed)| own.is_some_and(|own| own.arguments.contains(thunk));
        let uses_frame = arguments
            .iter()
            .any(|argument| argument.1 == Passed::Lazy && !is_passed_on(argument))
            || own.is_some_and(|own| operands.contains(&own.frame));
        let (result, call) = (self.var(), Action::Call(routine, operands));
        if !uses_frame {
            self.leave_function();
        }
        self.put(Inst::Set(result, call));
        match uses_frame {
            true => self.send(Operand::Var(result), sink),
            false => self.leave_by(Exit::Return(Operand::Var(result))),
        }
    }
}

impl Planner<'_> {
    /// How many nodes a function has, and how many of them call it.
    fn shape_of(&self, function: ScopeId) -> (usize, usize) {
        let kinds = self.residents[function]
            .iter()
            .map(|&node| self.analysis.net.kind(node));
        let weight = |kind: &Kind| {
            if matches!(kind, Kind::Nest(..)) {
                EXPANDED
            } else {
                1
            }
        };
        let calls_itself = |kind: &&Kind| match kind {
            Kind::Call {
                function: callee, ..
            } => *callee == function,
            _ => false,
        };
        (
            kinds.clone().map(weight).sum(),
            kinds.filter(calls_itself).count(),
        )
    }

    /// Whether a function's body reaches no input, and nothing from around it, but by its arguments.
    pub(super) fn reads_only_arguments(&self, function: ScopeId) -> bool {
        let result = self.analysis.net.scopes[function].results[0];
        !context(self, function, 0).0 && !self.analysis.demand.reads_directly[result]
    }
}
