//! Lowers demands to routines.
//!
//! The question put to a node is always "its value at this time", where a time is a clock plus a
//! fixed offset. The answer is code, placed where the demand arises, so that a routine demands
//! what eduction would and in the same order. `sharing` keeps that from repeating work, and
//! `clocks` and `machines` turn demands for the past into registers and loops.

mod arguments;
mod calls;
mod clocks;
mod machines;
mod output;
mod overlap;
mod sharing;
mod values;

use pellucid_runtime::image::CellId;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::Planner;
use super::ir::{Action, BlockId, Exit, Inst, Operand, Passed, Routine, RoutineId, Test, Var};
use crate::analysis::Analysis;
use crate::arena::{Arena, Map, Set, id};
use crate::net::{Kind, NodeId, ROOT, ScopeId};

pub use calls::function;
use clocks::{Clock, Motion};
pub use output::main;
use sharing::{Known, Memo};

id!(
    /// A stretch of a routine within which some values hold: the routine itself, an activation of
    /// a scope, or a clock. A later one lies within the earlier ones that its values depend on.
    RegionId,
    "region"
);

const ROUTINE: RegionId = RegionId(0);

struct Region {
    /// Runs each time the region begins.
    start: BlockId,
    /// The scope for each frame of which the region begins at most once, if there is one.
    once_per: Option<ScopeId>,
    /// Its memos, which are forgotten at the start and whenever its clock moves.
    memos: Vec<Key>,
    clock: Option<Clock>,
}

/// No clock means that the offset is the time itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Time {
    clock: Option<RegionId>,
    offset: i64,
}

const START: Time = Time {
    clock: None,
    offset: 0,
};

impl Time {
    fn on(clock: RegionId) -> Time {
        Time {
            clock: Some(clock),
            offset: 0,
        }
    }

    fn plus(self, steps: i64) -> Time {
        Time {
            offset: self.offset + steps,
            ..self
        }
    }
}

/// One value: a node, a time, and the activation of the node's scope.
type Key = (NodeId, Time, RegionId);

/// An activation of a clause or function that lies within the routine.
struct Instance {
    scope: ScopeId,
    region: RegionId,
    time: Time,
    frame: Operand,
    arguments: Vec<(Operand, Passed)>,
    shifts: Option<overlap::Shifts>,
    /// Values computed on entry.
    ready: Map<NodeId, Operand>,
}

/// Where a value goes.
#[derive(Clone, Copy, PartialEq)]
enum Sink {
    Into(Var),
    Output,
    Return,
}

struct Lowerer<'p, 'a> {
    planner: &'p mut Planner<'a>,
    analysis: &'a Analysis<'a>,
    routine: Routine,
    block: BlockId,
    /// How many instructions have been put.
    size: usize,
    /// The frame that the routine was given, and the cell that it computes.
    frame: Operand,
    cell: Option<CellId>,
    regions: Arena<RegionId, Region>,
    instances: Vec<Instance>,
    known: Known,
    memos: Map<Key, Memo>,
    machines: Map<Key, machines::State>,
    /// The flag and the result of each call that may be wanted again.
    calls: Map<overlap::Shifts, (Var, Var)>,
    /// How often code has been put that runs a lasting machine.
    machine_visits: usize,
    /// The clock of each loop being lowered, and how many regions there were when it began.
    loops: Vec<(RegionId, usize)>,
    /// The region of the memo being filled.
    guarded: Option<RegionId>,
    /// Constants being lowered, so that one that needs itself is noticed.
    open: Set<Key>,
    /// Where a suspended demand goes with its mark, and the frames that it must leave.
    suspension: Option<(BlockId, Var)>,
    frames: Vec<Var>,
}

impl<'p, 'a> Lowerer<'p, 'a> {
    fn new(planner: &'p mut Planner<'a>, name: String, once_per: Option<ScopeId>) -> Self {
        let mut routine = Routine {
            name,
            runs_once: once_per == Some(ROOT),
            ..Routine::default()
        };
        let block = routine.block();
        let (regions, instances, known, memos, machines, loops, open, frames) = Default::default();
        let mut lowerer = Lowerer {
            analysis: planner.analysis,
            planner,
            routine,
            block,
            size: 0,
            frame: Operand::Root,
            cell: None,
            regions,
            instances,
            known,
            memos,
            machines,
            calls: Map::default(),
            loops,
            guarded: None,
            machine_visits: 0,
            open,
            suspension: None,
            frames,
        };
        lowerer.region(once_per);
        lowerer
    }

    /// Lets a demand be suspended, if the program feeds any subprocess.
    fn allow_suspension(&mut self) {
        if self.planner.has_filters {
            self.suspension = Some((self.routine.block(), self.var()));
        }
    }

    fn finish(mut self) -> Routine {
        self.finish_regions();
        if let Some((block, mark)) = self.suspension {
            for frame in self.frames.clone().into_iter().rev() {
                let none = self.integer(0);
                self.put_in(
                    self.regions[ROUTINE].start,
                    Inst::Set(frame, Action::Copy(none)),
                );
                self.put_in(block, Inst::Leave(Operand::Var(frame)));
            }
            self.routine.blocks[block].exit = Exit::Return(Operand::Var(mark));
        }
        self.routine
    }

    fn var(&mut self) -> Var {
        self.routine.vars.push(())
    }

    fn parameter(&mut self, passed: Passed) -> Operand {
        let var = self.var();
        self.routine.parameters.push((var, passed));
        Operand::Var(var)
    }

    fn integer(&mut self, n: i64) -> Operand {
        Operand::Constant(self.planner.integer(n))
    }

    fn boolean(&mut self, truth: bool) -> Operand {
        Operand::Constant(self.planner.constant(Value::boolean(truth)))
    }

    fn put_in(&mut self, block: BlockId, inst: Inst) {
        self.size += 1;
        self.routine.blocks[block].insts.push(inst);
    }

    fn put(&mut self, inst: Inst) {
        self.put_in(self.block, inst);
    }

    fn copy(&mut self, to: Var, from: Operand) {
        self.put(Inst::Set(to, Action::Copy(from)));
    }

    fn assign(&mut self, action: Action) -> Operand {
        let (var, demands) = (self.var(), action.demands());
        self.put(Inst::Set(var, action));
        if let Some((block, mark)) = self.suspension.filter(|_| demands) {
            self.when(Test::Suspended, Operand::Var(var), |this| {
                this.copy(mark, Operand::Var(var));
                this.leave_by(Exit::Jump(block));
            });
        }
        Operand::Var(var)
    }

    fn apply(&mut self, op: Op, operands: Vec<Operand>, node: NodeId) -> Operand {
        let site = self.planner.warehouse.site(node);
        self.assign(Action::Apply(op, operands, site))
    }

    /// Ends the block and goes on in `next`.
    fn end(&mut self, exit: Exit, next: BlockId) {
        self.routine.blocks[self.block].exit = exit;
        self.block = next;
    }

    fn go_to(&mut self, next: BlockId) {
        self.end(Exit::Jump(next), next);
    }

    /// Ends the block with an exit after which nothing is reached.
    fn leave_by(&mut self, exit: Exit) {
        let nowhere = self.routine.block();
        self.end(exit, nowhere);
    }

    /// An empty block at this point, which can be added to later.
    fn gap(&mut self) -> BlockId {
        let (gap, after) = (self.routine.block(), self.routine.block());
        self.go_to(gap);
        self.go_to(after);
        gap
    }

    fn region(&mut self, once_per: Option<ScopeId>) -> RegionId {
        let start = self.gap();
        self.regions.push(Region {
            start,
            once_per,
            memos: Vec::new(),
            clock: None,
        })
    }

    fn fork(
        &mut self,
        test: Test,
        value: Operand,
        yes: impl FnOnce(&mut Self),
        no: impl FnOnce(&mut Self),
    ) {
        let [first, second, join] = [(); 3].map(|()| self.routine.block());
        self.end(
            Exit::Branch {
                test,
                value,
                yes: first,
                no: second,
            },
            first,
        );
        self.scoped(yes);
        self.end(Exit::Jump(join), second);
        self.scoped(no);
        self.go_to(join);
    }

    fn when(&mut self, test: Test, value: Operand, then: impl FnOnce(&mut Self)) {
        self.fork(test, value, then, |_| {});
    }

    fn send(&mut self, value: Operand, sink: Sink) {
        match sink {
            Sink::Into(var) => self.copy(var, value),
            Sink::Output => self.put(Inst::Emit(value)),
            Sink::Return => {
                self.leave_function();
                self.leave_by(Exit::Return(value));
            }
        }
    }

    fn leave_function(&mut self) {
        if let Some(frame) = self.instances.first().map(|instance| instance.frame) {
            self.put(Inst::Leave(frame));
        }
    }

    /// The value that `work` sends.
    fn gathered(&mut self, work: impl FnOnce(&mut Self, Sink)) -> Operand {
        let result = self.var();
        work(self, Sink::Into(result));
        Operand::Var(result)
    }

    fn instance(&self, scope: ScopeId) -> Option<&Instance> {
        self.instances
            .iter()
            .rfind(|instance| instance.scope == scope)
    }

    /// A frame that is, or lies within, that of `scope`.
    fn frame_of(&self, scope: ScopeId) -> Operand {
        match self.instance(scope) {
            Some(instance) => instance.frame,
            None if scope == ROOT => Operand::Root,
            None => self.frame,
        }
    }
}

/// The routine that computes one value of a cell. It keeps nothing from one call to the next.
pub fn evaluator(planner: &mut Planner, cell: CellId, node: NodeId) -> RoutineId {
    let (analysis, home) = (planner.analysis, planner.analysis.dimensions[node].home);
    let (varies, source) = (analysis.varies(node), planner.warehouse.source_within(cell));
    let name = format!(
        "cell {cell} {}",
        planner.warehouse.cells[cell as usize].name
    );
    let mut lowerer = Lowerer::new(planner, name, (!varies).then_some(home));
    let (frame, now) = (
        lowerer.parameter(Passed::Word),
        lowerer.parameter(Passed::Word),
    );
    (lowerer.frame, lowerer.cell) = (frame, Some(cell));
    if varies || home != ROOT {
        lowerer.allow_suspension();
    }
    let time = match varies {
        true => Time::on(lowerer.jumping_clock(now, source, Some(home), (node, START))),
        false => START,
    };
    let value = match *analysis.net.kind(node) {
        Kind::Search(test) => lowerer.resume_search(node, test, time),
        Kind::Fby(first, rest) => lowerer.unfold(node, first, rest, time),
        Kind::Trace(_, same) | Kind::Alias(same) => lowerer.value(same, time),
        ref kind if kind.is_leaf() => lowerer.value(node, time),
        _ => {
            lowerer.open.insert(lowerer.key(node, time));
            lowerer.compute(node, time)
        }
    };
    lowerer.send(value, Sink::Return);
    let routine = lowerer.finish();
    planner.plan.routines.push(routine)
}
