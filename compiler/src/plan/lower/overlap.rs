//! Common subexpressions among calls.
//!
//! Expanding a function in itself often shows the same call twice: `f(n - 1, k)` may call
//! `f(n - 2, k - 1)`, and so may `f(n - 1, k - 1)`. The second then takes the result of the first.

use pellucid_runtime::ops::Op;

use super::arguments::Call;
use super::{Lowerer, ROUTINE, Sink};
use crate::net::{Kind, NodeId};
use crate::plan::ir::{Action, Exit, Operand, Test};

/// Each argument of a call, as a parameter of the routine and a constant added to it.
pub type Shifts = Vec<(usize, i64)>;

impl Lowerer<'_, '_> {
    fn shift(&self, argument: NodeId) -> Option<(usize, i64)> {
        let (net, own) = (self.analysis.net, self.instances.last()?);
        // Adding 0 is not doing nothing: it makes an `error` of what is no number.
        let amount = |node| net.integer(node).filter(|&n| n != 0);
        let (parameter, by) = match net.kind(argument) {
            Kind::Apply(Op::Add, pair) => (pair[0], amount(pair[1])?),
            Kind::Apply(Op::Subtract, pair) => (pair[0], amount(pair[1])?.checked_neg()?),
            _ => (argument, 0),
        };
        match *net.kind(parameter) {
            Kind::Parameter(scope, index) if scope == own.scope => {
                let (base, so_far) = own.shifts.as_ref()?[index];
                Some((base, so_far.checked_add(by)?))
            }
            _ => None,
        }
    }

    /// The shifts of a function's call of itself, if its arguments have that form.
    pub(super) fn shifts(&self, call: Call) -> Option<Shifts> {
        let shifts = call.given.iter().map(|&argument| self.shift(argument));
        shifts
            .collect::<Option<Shifts>>()
            .filter(|_| call.time == self.instances[0].time)
    }

    /// Sends the result of a call. The first one with these shifts is made by `first`. A later
    /// one is made by `again`, and only if the first has not been.
    pub(super) fn once_for(
        &mut self,
        shifts: Option<Shifts>,
        sink: Sink,
        again: impl FnOnce(&mut Self, Sink),
        first: impl FnOnce(&mut Self, Sink),
    ) {
        let Some(shifts) = shifts else {
            return first(self, sink);
        };
        let Some(&(flag, result)) = self.calls.get(&shifts) else {
            let (value, no, yes) = (
                self.gathered(first),
                self.boolean(false),
                self.boolean(true),
            );
            let (flag, result) = (
                self.state(ROUTINE, Action::Copy(no)),
                self.state(ROUTINE, Action::Nothing),
            );
            self.copy(flag, yes);
            self.copy(result, value);
            self.calls.insert(shifts, (flag, result));
            return self.send(value, sink);
        };
        let [unknown, join] = [(); 2].map(|()| self.routine.block());
        let made = self.routine.block();
        self.end(
            Exit::Branch {
                test: Test::True,
                value: Operand::Var(flag),
                yes: made,
                no: unknown,
            },
            made,
        );
        // With reals, the order of the additions could make a difference.
        for base in self.shifted_parameters() {
            let (value, no) = (self.instances[0].arguments[base].0, self.routine.block());
            self.end(
                Exit::Branch {
                    test: Test::NoSmallInteger,
                    value,
                    yes: unknown,
                    no,
                },
                no,
            );
        }
        self.send(Operand::Var(result), sink);
        self.end(Exit::Jump(join), unknown);
        self.scoped(|this| again(this, sink));
        self.go_to(join);
    }

    /// The parameters that any call so far has added to.
    fn shifted_parameters(&self) -> Vec<usize> {
        let entered = self
            .instances
            .iter()
            .filter_map(|instance| instance.shifts.as_ref());
        let all = self.calls.keys().chain(entered).flatten();
        let mut bases: Vec<usize> = all
            .filter(|shift| shift.1 != 0)
            .map(|shift| shift.0)
            .collect();
        bases.sort();
        bases.dedup();
        bases
    }
}
