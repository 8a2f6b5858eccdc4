//! Lowers demands to routines.
//!
//! The question put to a node is always "its value at this time", where a time is a clock plus a
//! fixed offset. The answer is code, placed where the demand arises, so that a routine demands
//! what eduction would and in the same order. `plan::storage` has settled beforehand which nodes
//! come from the warehouse.
//!
//! A [`Lowerer`] only gathers the parts of the state, each of which has a file. The other files
//! hold the code for one family of nodes, as functions.

mod activations;
mod arguments;
mod builder;
mod calls;
mod clocks;
mod conditions;
mod delays;
mod early;
mod kernels;
mod known;
mod memos;
mod numbering;
mod regions;
mod routines;
mod selections;
mod values;

use pellucid_runtime::image::CellId;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::Planner;
use super::ir::{Action, Exit, Inst, Operand, Passed, Routine, Test, Var};
use crate::analysis::Analysis;
use crate::arena::Map;
use crate::net::{Kind, NodeId, ROOT, ScopeId};

use activations::Activations;
use builder::Builder;
pub use calls::Version;
use known::Known;
use regions::{Key, ROUTINE, RegionId, Regions, START, Time};
pub use routines::{catch_up, evaluator, function, main};

/// Where a value goes.
#[derive(Clone, Copy, PartialEq)]
enum Sink {
    Into(Var),
    Output,
    Return,
}

/// A loop whose step is being lowered.
#[derive(Clone, Copy)]
struct OpenLoop {
    clock: RegionId,
    /// The regions before this one began outside the loop.
    first_inner: RegionId,
}

struct Lowerer<'p, 'a> {
    planner: &'p mut Planner<'a>,
    analysis: &'a Analysis<'a>,
    /// The frame that the routine was given, and the cell that it computes.
    frame: Operand,
    cell: Option<CellId>,
    code: Builder,
    regions: Regions,
    activations: Activations,
    known: Known,
    memos: memos::Memos,
    numbering: numbering::Numbering,
    /// The machines that last from one demand to the next.
    machines: Map<Key, clocks::Clocked>,
    loops: Vec<OpenLoop>,
}

impl<'p, 'a> Lowerer<'p, 'a> {
    fn new(planner: &'p mut Planner<'a>, name: String, once_per: Option<ScopeId>) -> Self {
        let routine = Routine {
            name,
            runs_once: once_per == Some(ROOT),
            ..Routine::default()
        };
        let mut lowerer = Lowerer {
            analysis: planner.analysis,
            planner,
            frame: Operand::Root,
            cell: None,
            code: Builder::new(routine),
            regions: Regions::default(),
            activations: Activations::default(),
            known: Known::default(),
            memos: memos::Memos::default(),
            numbering: numbering::Numbering::default(),
            machines: Map::default(),
            loops: Vec::new(),
        };
        lowerer.begin_region(once_per);
        lowerer
    }

    fn kind(&self, node: NodeId) -> &'a Kind {
        self.analysis.net.kind(node)
    }

    fn home(&self, node: NodeId) -> ScopeId {
        self.analysis.dimensions[node].home
    }

    fn constant(&mut self, value: Value) -> Operand {
        Operand::Constant(self.planner.constant(value))
    }

    fn integer(&mut self, n: i64) -> Operand {
        self.constant(Value::int(n))
    }

    fn boolean(&mut self, truth: bool) -> Operand {
        self.constant(Value::boolean(truth))
    }

    /// Applies an operator, whose reports name the place of `node`.
    fn apply(&mut self, op: Op, operands: Vec<Operand>, node: NodeId) -> Operand {
        let site = self.planner.warehouse.site(node);
        let is_own = matches!(*self.kind(node), Kind::Apply(own, _) if own == op);
        if is_own && self.analysis.effects.repeated_work(node).is_none() {
            self.planner.unproved.insert((site, op));
        }
        self.code.assign(Action::Apply(op, operands, site))
    }

    fn begin_region(&mut self, once_per: Option<ScopeId>) -> RegionId {
        self.regions.add(self.code.gap(), once_per)
    }

    /// A variable that is set whenever the region begins.
    fn state(&mut self, region: RegionId, initial: Action) -> Var {
        let var = self.code.var();
        let start = self.regions[region].start;
        self.code.put_in(start, Inst::Set(var, initial));
        var
    }

    /// Runs `work`, and then forgets what it came to know.
    fn scoped(&mut self, work: impl FnOnce(&mut Self)) {
        let mark = self.known.mark();
        work(self);
        self.known.forget_since(mark);
    }

    fn fork(
        &mut self,
        test: Test,
        value: Operand,
        yes: impl FnOnce(&mut Self),
        no: impl FnOnce(&mut Self),
    ) {
        let [first, second, join] = [(); 3].map(|()| self.code.block());
        let branch = Exit::Branch {
            test,
            value,
            yes: first,
            no: second,
        };
        self.code.end(branch, first);
        self.scoped(yes);
        self.code.end(Exit::Jump(join), second);
        self.scoped(no);
        self.code.go_to(join);
    }

    fn when(&mut self, test: Test, value: Operand, then: impl FnOnce(&mut Self)) {
        self.fork(test, value, then, |_| {});
    }

    fn send(&mut self, value: Operand, sink: Sink) {
        match sink {
            Sink::Into(var) => self.code.copy(var, value),
            Sink::Output => self.code.put(Inst::Emit(value)),
            Sink::Return => {
                activations::leave_function(self);
                self.code.leave_by(Exit::Return(value));
            }
        }
    }

    /// The value that `work` sends.
    fn gathered(&mut self, work: impl FnOnce(&mut Self, Sink)) -> Operand {
        let result = self.code.var();
        work(self, Sink::Into(result));
        Operand::Var(result)
    }

    /// The time as an integer.
    fn instant(&mut self, time: Time) -> Operand {
        match time.clock.map(|clock| self.regions.clock(clock).now) {
            None => self.integer(time.offset),
            Some(now) if time.offset == 0 => now,
            Some(now) => self.code.assign(Action::Step(now, time.offset)),
        }
    }

    fn key(&self, node: NodeId, time: Time) -> Key {
        let activation = self.activations.of(self.home(node));
        Key {
            node,
            time: match self.analysis.varies(node) {
                true => time,
                false => START,
            },
            activation: activation.map_or(ROUTINE, |activation| activation.region),
        }
    }

    /// A frame that is, or lies within, that of `scope`.
    fn frame_of(&self, scope: ScopeId) -> Operand {
        match self.activations.of(scope) {
            Some(activation) => activation.frame,
            None if scope == ROOT => Operand::Root,
            None => self.frame,
        }
    }

    /// The value, if it is at hand throughout its scope.
    fn ready(&self, node: NodeId) -> Option<Operand> {
        let activation = self.activations.of(self.home(node));
        match *self.kind(node) {
            Kind::Constant(constant) => Some(Operand::Constant(constant)),
            Kind::Parameter(_, index) => match activation?.arguments[index] {
                (value, Passed::Value) => Some(value),
                _ => None,
            },
            _ => activation?.ready.get(&node).copied(),
        }
    }

    /// The value, if it is at hand here.
    fn available(&self, node: NodeId, time: Time) -> Option<Operand> {
        (self.ready(node)).or_else(|| self.known.value(self.key(node, time)))
    }
}
