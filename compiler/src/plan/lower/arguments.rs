//! How arguments are passed.
//!
//! An argument is computed before the call if the function is sure to demand it, or if that is
//! harmless. Any other is passed as a thunk, to a version of the function that expects one.

use pellucid_runtime::ops::Cost;

use super::{Instance, Lowerer, Sink, Time};
use crate::analysis::{Assume, Reads, Sort, Stage};
use crate::net::{Kind, NodeId, ROOT, ScopeId};
use crate::plan::ir::{Action, Exit, Operand, Passed, Test};

/// One call, at one time.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub node: NodeId,
    pub function: ScopeId,
    pub given: &'a [NodeId],
    pub time: Time,
}

impl Lowerer<'_, '_> {
    fn reads_in_turn(&self, call: Call, index: usize) -> bool {
        let (analysis, argument) = (self.analysis, call.given[index]);
        let first = analysis.first_demanded(analysis.net.scopes[call.function].results[0]);
        analysis.demand.reads[call.node] != Reads::Several
            || analysis.demand.reads[argument] == Reads::Nothing
            || *analysis.net.kind(first) == Kind::Parameter(call.function, index)
            || self.reads_nothing(argument)
    }

    fn is_passed_as_value(&self, call: Call, index: usize) -> bool {
        let (argument, time) = (call.given[index], call.time);
        let is_likely = self
            .analysis
            .demand
            .is_strict(call.function, index, Assume::Sound);
        is_likely && self.is_harmless(argument, time, Cost::Heavy, false)
            || self.is_modest(argument, time)
            || self.available(argument, time).is_some()
    }

    fn arguments(&mut self, call: Call) -> Vec<(Operand, Passed)> {
        let pass = |(index, &argument): (usize, &NodeId)| match self.is_passed_as_value(call, index)
        {
            true => (self.value(argument, call.time), Passed::Value),
            false => (self.thunk(argument, call.time), Passed::Lazy),
        };
        call.given.iter().enumerate().map(pass).collect()
    }

    /// Computes the arguments that it may, and makes the call.
    pub(super) fn pass_and_call(&mut self, call: Call, sink: Sink) {
        for (index, &argument) in call.given.iter().enumerate() {
            if self.reads_in_turn(call, index)
                && self
                    .analysis
                    .demand
                    .is_strict(call.function, index, Assume::Nothing)
            {
                self.value(argument, call.time);
            }
        }
        let stages = self.useful_stages(call);
        if stages.is_empty() {
            let arguments = self.arguments(call);
            return self.call_with(call, arguments, sink);
        }
        let join = self.routine.block();
        self.scoped(|this| {
            for Stage { premises, demanded } in stages {
                let (refuted, proved) = (this.routine.block(), this.routine.block());
                for (index, sort) in premises {
                    let test = if sort == Sort::List {
                        Test::NoList
                    } else {
                        Test::NoSmallInteger
                    };
                    let (value, no) = (
                        this.value(call.given[index], call.time),
                        this.routine.block(),
                    );
                    this.end(
                        Exit::Branch {
                            test,
                            value,
                            yes: refuted,
                            no,
                        },
                        no,
                    );
                }
                this.end(Exit::Jump(proved), refuted);
                this.scoped(|this| this.call_from_new_frame(call, sink));
                this.end(Exit::Jump(join), proved);
                for index in demanded {
                    this.value(call.given[index], call.time);
                }
            }
            let arguments = this.arguments(call);
            this.call_with(call, arguments, sink);
        });
        self.go_to(join);
    }

    /// The stages that save this call a thunk. A loop has none: the state that its thunks read
    /// would never be brought up to date, and would hold the input back.
    fn useful_stages(&mut self, call: Call) -> Vec<Stage> {
        let (analysis, all) = (self.analysis, 0..call.given.len());
        let is_function = |instance: &Instance| analysis.net.scopes[instance.scope].name.is_some();
        if !self.routine.is_function
            || !self.instances.iter().all(is_function)
            || !self.loops.is_empty()
            || self.planner.has_filters
            || all
                .clone()
                .all(|index| self.is_passed_as_value(call, index))
            || !all.clone().all(|index| self.reads_in_turn(call, index))
        {
            return Vec::new();
        }
        let known = self.planner.stages.entry(call.function);
        let mut stages = known
            .or_insert_with(|| analysis.stages(call.function))
            .clone();
        let is_idle = |stage: &mut Stage| {
            stage
                .demanded
                .iter()
                .all(|&index| self.is_passed_as_value(call, index))
        };
        while stages.pop_if(is_idle).is_some() {}
        stages
    }

    /// Thunks need a frame. Making a second one here spares the likely path from making the first.
    fn call_from_new_frame(&mut self, call: Call, sink: Sink) {
        let computed = |&argument: &NodeId| Some((argument, self.available(argument, call.time)?));
        let computed: Vec<_> = call.given.iter().filter_map(computed).collect();
        let own = self.instances.last().expect("a function is within itself");
        self.enter(own.scope, self.frame, own.time, own.arguments.clone());
        for (argument, value) in computed {
            self.remember(self.key(argument, call.time), value);
        }
        let arguments = self.arguments(call);
        let result = self.gathered(|this, sink| this.call_with(call, arguments, sink));
        self.leave();
        self.send(result, sink);
    }

    /// Whether the node reads only what this function was given as values.
    fn reads_nothing(&self, node: NodeId) -> bool {
        let is_eager = |instance: &Instance| {
            instance
                .arguments
                .iter()
                .all(|argument| argument.1 == Passed::Value)
        };
        let is_closed = |instance: &Instance| self.planner.reads_only_arguments(instance.scope);
        self.analysis.dimensions[node].home != ROOT
            && self.routine.is_function
            && self
                .instances
                .first()
                .is_some_and(|instance| is_eager(instance) && is_closed(instance))
    }

    fn thunk(&mut self, argument: NodeId, time: Time) -> Operand {
        // A thunk is forced at the time of the call that holds it, so one is passed on only to a
        // call that has the same time.
        if let Kind::Parameter(scope, index) = *self.analysis.net.kind(argument)
            && let Some(instance) = self
                .instance(scope)
                .filter(|instance| instance.time == time)
        {
            return instance.arguments[index].0;
        }
        let (cell, frame) = (
            self.cell_at(argument, time),
            self.frame_of(self.analysis.dimensions[argument].home),
        );
        self.assign(Action::Thunk { cell, frame })
    }
}
