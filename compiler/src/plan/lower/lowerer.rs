//! The [`Lowerer`]: the state in which one routine is lowered, and the small steps that the code
//! for every family of nodes is made of.

use pellucid_runtime::image::CellId;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::state::{
    Activations, Builder, Clocked, Key, Known, Memos, Numbering, OpenLoop, ROUTINE, RegionId,
    Regions, START, Time,
};
use crate::analysis::{Analysis, Assume};
use crate::arena::Map;
use crate::net::{Kind, NodeId, ROOT, ScopeId};
use crate::plan::Planner;
use crate::plan::ir::{Action, Exit, Inst, Operand, Passed, Routine, Test, Var};

/// Where a value goes.
#[derive(Clone, Copy, PartialEq)]
pub enum Sink {
    Into(Var),
    Output,
    Return,
}

/// How the code for one family of nodes reaches its operands, which may be of any family.
#[derive(Clone, Copy)]
pub struct Dispatch {
    pub value: fn(&mut Lowerer, NodeId, Time) -> Operand,
    pub deliver: fn(&mut Lowerer, NodeId, Time, Sink),
}

pub struct Lowerer<'p, 'a> {
    pub dispatch: Dispatch,
    pub planner: &'p mut Planner<'a>,
    pub analysis: &'a Analysis<'a>,
    /// The frame that the routine was given, and the cell that it computes.
    pub frame: Operand,
    pub cell: Option<CellId>,
    pub code: Builder,
    pub regions: Regions,
    pub activations: Activations,
    pub known: Known,
    pub memos: Memos,
    pub numbering: Numbering,
    /// The machines that last from one demand to the next.
    pub machines: Map<Key, Clocked>,
    pub loops: Vec<OpenLoop>,
}

impl<'p, 'a> Lowerer<'p, 'a> {
    pub fn new(
        planner: &'p mut Planner<'a>,
        dispatch: Dispatch,
        name: String,
        once_per: Option<ScopeId>,
    ) -> Self {
        let routine = Routine {
            name,
            runs_once: once_per == Some(ROOT),
            ..Routine::default()
        };
        let mut lowerer = Lowerer {
            dispatch,
            analysis: planner.analysis,
            planner,
            frame: Operand::Root,
            cell: None,
            code: Builder::new(routine),
            regions: Regions::default(),
            activations: Activations::default(),
            known: Known::default(),
            memos: Memos::default(),
            numbering: Numbering::default(),
            machines: Map::default(),
            loops: Vec::new(),
        };
        lowerer.begin_region(once_per);
        lowerer
    }

    /// The node's value at a time.
    pub fn value(&mut self, node: NodeId, time: Time) -> Operand {
        (self.dispatch.value)(self, node, time)
    }

    /// Sends the node's value to `sink`, from within its branches where it has any.
    pub fn deliver(&mut self, node: NodeId, time: Time, sink: Sink) {
        (self.dispatch.deliver)(self, node, time, sink)
    }

    pub fn kind(&self, node: NodeId) -> &'a Kind {
        self.analysis.net.kind(node)
    }

    pub fn home(&self, node: NodeId) -> ScopeId {
        self.analysis.dimensions[node].home
    }

    pub fn constant(&mut self, value: Value) -> Operand {
        Operand::Constant(self.planner.constant(value))
    }

    pub fn integer(&mut self, n: i64) -> Operand {
        self.constant(Value::int(n))
    }

    pub fn boolean(&mut self, truth: bool) -> Operand {
        self.constant(Value::boolean(truth))
    }

    /// Applies an operator, whose reports name the place of `node`.
    pub fn apply(&mut self, op: Op, operands: Vec<Operand>, node: NodeId) -> Operand {
        let site = self.planner.warehouse.site(node);
        let is_own = matches!(*self.kind(node), Kind::Apply(own, _) if own == op);
        if is_own && self.analysis.effects.repeated_work(node).is_none() {
            self.planner.unproved.insert((site, op));
        }
        self.code.assign(Action::Apply(op, operands, site))
    }

    pub fn begin_region(&mut self, once_per: Option<ScopeId>) -> RegionId {
        self.regions.add(self.code.gap(), once_per)
    }

    /// A variable that is set whenever the region begins.
    pub fn state(&mut self, region: RegionId, initial: Action) -> Var {
        let var = self.code.var();
        let start = self.regions[region].start;
        self.code.put_in(start, Inst::Set(var, initial));
        var
    }

    /// Runs `work`, and then forgets what it came to know.
    pub fn scoped(&mut self, work: impl FnOnce(&mut Self)) {
        let mark = self.known.mark();
        work(self);
        self.known.forget_since(mark);
    }

    pub fn fork(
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

    pub fn when(&mut self, test: Test, value: Operand, then: impl FnOnce(&mut Self)) {
        self.fork(test, value, then, |_| {});
    }

    pub fn send(&mut self, value: Operand, sink: Sink) {
        match sink {
            Sink::Into(var) => self.code.copy(var, value),
            Sink::Output => self.code.put(Inst::Emit(value)),
            Sink::Return => {
                self.leave_function();
                self.code.leave_by(Exit::Return(value));
            }
        }
    }

    /// Frees the frame of the routine's own activation, on a path that is about to return.
    pub fn leave_function(&mut self) {
        if let Some(activation) = self.activations.all().first() {
            self.code.put(Inst::Leave(activation.frame));
        }
    }

    /// The value that `work` sends.
    pub fn gathered(&mut self, work: impl FnOnce(&mut Self, Sink)) -> Operand {
        let result = self.code.var();
        work(self, Sink::Into(result));
        Operand::Var(result)
    }

    /// The time as an integer.
    pub fn instant(&mut self, time: Time) -> Operand {
        match time.clock.map(|clock| self.regions.clock(clock).now) {
            None => self.integer(time.offset),
            Some(now) if time.offset == 0 => now,
            Some(now) => self.code.assign(Action::Step(now, time.offset)),
        }
    }

    pub fn key(&self, node: NodeId, time: Time) -> Key {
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
    pub fn frame_of(&self, scope: ScopeId) -> Operand {
        match self.activations.of(scope) {
            Some(activation) => activation.frame,
            None if scope == ROOT => Operand::Root,
            None => self.frame,
        }
    }

    /// The value, if it is at hand throughout its scope.
    pub fn ready(&self, node: NodeId) -> Option<Operand> {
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
    pub fn available(&self, node: NodeId, time: Time) -> Option<Operand> {
        (self.ready(node)).or_else(|| self.known.value(self.key(node, time)))
    }

    /// Notes what the node, which now has its value, is sure to have read and computed.
    pub fn note_demands(&mut self, node: NodeId, time: Time, assume: Assume) {
        let (analysis, facts) = (self.analysis, self.analysis.must(node, assume));
        for &(part, _) in &facts.nodes {
            if !analysis.varies(part) && self.home(part) == ROOT && analysis.uses[part] > 1 {
                self.known.add_filled(part);
            }
        }
        if analysis.varies(node) {
            for &(input, offset) in &facts.reads {
                self.known.add_read(input, time.plus(offset));
            }
        }
    }
}
