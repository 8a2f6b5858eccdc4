//! Lets routines give up a demand, and be called again later.
//!
//! A demand is suspended when a read would block while a subprocess may have an answer, when a
//! recurrence has worked backward too deeply, or when a step that runs ahead of its demand has
//! spent its fuel. The routine then frees its frames and returns the mark that it was given:
//!
//! ```text
//! loop:                  loop:
//!                          if no fuel is left: leave every frame, give up
//!   v = Read(cell)   =>    v = Read(cell)
//!                          if v is suspended: leave every frame, return v
//! ```
//!
//! Only the routines that a stored recurrence or search can reach pay fuel. Their cells are marked
//! as restartable, and the runtime runs nothing else early.

use pellucid_runtime::abi::Service;
use pellucid_runtime::image::{Cell, CellId, Evaluator, Image, Order, Origin};
use pellucid_runtime::ops::{Cost, Op};
use pellucid_runtime::value::{Site, Value};

use super::ir::{Action, BlockId, ENTRY, Exit, Inst, Operand, Routine, RoutineId, Test, Var};
use super::{Plan, storage::Cause, storage::Store};
use crate::arena::{Arena, Set};
use crate::net::Constants;

/// The operators whose work is not proved to stay small, by place.
pub type Unproved = Set<(Site, Op)>;

fn routine_of(cell: &Cell) -> Option<RoutineId> {
    match cell.evaluator {
        Evaluator::Native(routine) => Some(RoutineId(routine)),
        _ => None,
    }
}

fn callees(routine: &Routine) -> impl Iterator<Item = RoutineId> {
    let calls = routine.insts().filter_map(|inst| match inst {
        Inst::Set(_, Action::Call(callee, _)) => Some(*callee),
        _ => None,
    });
    let tail_calls = routine
        .blocks
        .values()
        .filter_map(|block| match block.exit {
            Exit::TailCall(callee, _) => Some(callee),
            _ => None,
        });
    calls.chain(tail_calls)
}

fn cells_read(routine: &Routine) -> impl Iterator<Item = CellId> {
    routine.insts().filter_map(|inst| match inst {
        Inst::Set(_, Action::Read { cell, .. } | Action::Thunk { cell, .. }) => Some(*cell),
        _ => None,
    })
}

/// Whether computing the cell does something that must not be done early or twice.
fn has_effects(plan: &Plan, cell: usize) -> bool {
    routine_of(&plan.image.cells[cell]).is_none()
        || plan.storage.store(plan.cells[cell]) == Store::Cell(Cause::Effect)
}

/// The routines that could not start again: they let go of input as they run, or own a frame in
/// which something has effects.
fn unrepeatable(plan: &Plan) -> Arena<RoutineId, bool> {
    let effects = (0..plan.cells.len()).filter(|&cell| has_effects(plan, cell));
    let scopes: Set<u32> = effects.map(|cell| plan.image.cells[cell].scope).collect();
    let is_unrepeatable = |inst: &Inst| match inst {
        Inst::Set(_, Action::Enter { scope, .. }) => scopes.contains(&scope.0),
        // A step that runs ahead gives up where it would report.
        Inst::Set(_, Action::Service(Service::Report, _)) => false,
        Inst::Set(_, Action::Service(service, _)) => !service.is_repeatable(),
        Inst::Set(..) | Inst::Leave(_) | Inst::Advance { .. } => false,
        _ => true,
    };
    let own = |routine: &Routine| routine.insts().any(is_unrepeatable);
    let mut found: Arena<RoutineId, bool> = plan.routines.values().map(own).collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (id, routine) in plan.routines.iter() {
            if !found[id] && callees(routine).any(|callee| found[callee]) {
                (found[id], changed) = (true, true);
            }
        }
    }
    found
}

/// The cells that hold values back until they are computed: recurrences, searches, and constants
/// that read a stream.
fn holds_back(image: &Image) -> Vec<CellId> {
    let origins: Set<Origin> = image.scopes[0]
        .readers
        .iter()
        .map(|one| one.origin)
        .collect();
    let holds = |&id: &CellId| {
        let cell = &image.cells[id as usize];
        cell.order != Order::AsDemanded || !cell.stream && origins.contains(&Origin::Cell(id))
    };
    (0..image.cells.len() as CellId).filter(holds).collect()
}

/// Marks the restartable cells, and gives the routines that they can reach.
fn mark_restartable(plan: &mut Plan) -> Set<RoutineId> {
    let (unrepeatable, mut reached) = (unrepeatable(plan), Set::default());
    let mut cells = holds_back(&plan.image);
    while let Some(id) = cells.pop() {
        let routine = routine_of(&plan.image.cells[id as usize]);
        let routine = routine.filter(|&one| !unrepeatable[one] && !has_effects(plan, id as usize));
        let cell = &mut plan.image.cells[id as usize];
        cell.restartable = routine.is_some();
        cell.catch_up =
            (cell.catch_up).filter(|&one| cell.restartable && !unrepeatable[RoutineId(one)]);
        let mut routines = Vec::from_iter(routine.into_iter().chain(cell.catch_up.map(RoutineId)));
        while let Some(routine) = routines.pop() {
            if reached.insert(routine) {
                routines.extend(callees(&plan.routines[routine]));
                cells.extend(cells_read(&plan.routines[routine]));
            }
        }
    }
    reached
}

pub fn allow(plan: &mut Plan, has_filters: bool, unproved: &Unproved) {
    let restartable = mark_restartable(plan);
    for (id, routine) in plan.routines.iter_mut() {
        let pays_fuel = restartable.contains(&id);
        // The runtime lets a routine that runs once wait for its input.
        if pays_fuel || has_filters && !routine.runs_once {
            let fuel = pays_fuel.then_some(unproved);
            Rewriter::new(routine, &mut plan.constants, fuel).run();
        }
    }
}

struct Rewriter<'a> {
    routine: &'a mut Routine,
    constants: &'a mut Constants,
    /// The operators that pay by size, if the routine pays fuel at all.
    fuel: Option<&'a Unproved>,
    /// The block that is being written.
    block: BlockId,
    /// The blocks that get the mark of a suspended demand, and that return it.
    give_up: BlockId,
    unwind: BlockId,
    mark: Var,
}

impl<'a> Rewriter<'a> {
    fn new(
        routine: &'a mut Routine,
        constants: &'a mut Constants,
        fuel: Option<&'a Unproved>,
    ) -> Self {
        Rewriter {
            constants,
            fuel,
            block: ENTRY,
            give_up: routine.block(),
            unwind: routine.block(),
            mark: routine.vars.push(()),
            routine,
        }
    }

    fn integer(&mut self, n: i64) -> Operand {
        Operand::Constant((self.constants.intern(Value::int(n))).expect("an integer is a literal"))
    }

    fn put(&mut self, inst: Inst) {
        self.routine.blocks[self.block].insts.push(inst);
    }

    fn jump_if(&mut self, test: Test, value: Operand, yes: BlockId) {
        let no = self.routine.block();
        self.routine.blocks[self.block].exit = Exit::Branch {
            test,
            value,
            yes,
            no,
        };
        self.block = no;
    }

    fn pay(&mut self) {
        let ignored = self.integer(0);
        self.jump_if(Test::OutOfFuel, ignored, self.give_up);
    }

    fn run(mut self) {
        let entered = |inst: &Inst| match inst {
            Inst::Set(frame, Action::Enter { .. }) => Some(*frame),
            _ => None,
        };
        let frames: Vec<Var> = self.routine.insts().filter_map(entered).collect();
        let recurses = self.routine.is_function && callees(self.routine).next().is_some();
        for block in (0..self.give_up.0).map(BlockId) {
            let repeats = self.routine.blocks[block].is_header || block == ENTRY && recurses;
            self.rewrite(block, repeats);
        }
        let (no_frame, blocks) = (self.integer(0), &mut self.routine.blocks);
        let unset = frames
            .iter()
            .map(|&one| Inst::Set(one, Action::Copy(no_frame)));
        blocks[ENTRY].insts.splice(..0, unset);
        let give_up = Action::Service(Service::GiveUp, Vec::new());
        blocks[self.give_up].insts = vec![Inst::Set(self.mark, give_up)];
        blocks[self.give_up].exit = Exit::Jump(self.unwind);
        let leave = frames
            .iter()
            .rev()
            .map(|&one| Inst::Leave(Operand::Var(one)));
        blocks[self.unwind].insts = leave.collect();
        blocks[self.unwind].exit = Exit::Return(Operand::Var(self.mark));
    }

    fn rewrite(&mut self, block: BlockId, repeats: bool) {
        let insts = std::mem::take(&mut self.routine.blocks[block].insts);
        let exit = std::mem::replace(&mut self.routine.blocks[block].exit, Exit::Unreachable);
        self.block = block;
        if repeats && self.fuel.is_some() {
            self.pay();
        }
        for inst in insts {
            if let Inst::Set(_, Action::Apply(op, operands, site)) = &inst
                && self.fuel.is_some_and(|fuel| fuel.contains(&(*site, *op)))
            {
                self.charge(*op, operands);
            }
            self.put(inst.clone());
            match inst {
                Inst::Leave(Operand::Var(frame)) => {
                    let no_frame = self.integer(0);
                    self.put(Inst::Set(frame, Action::Copy(no_frame)));
                }
                Inst::Set(_, Action::Service(Service::Report, _)) if self.fuel.is_some() => {
                    self.pay()
                }
                Inst::Set(var, action) if action.demands() => {
                    let (value, suspended) = (Operand::Var(var), self.routine.block());
                    let block = &mut self.routine.blocks[suspended];
                    block.insts = vec![Inst::Set(self.mark, Action::Copy(value))];
                    block.exit = Exit::Jump(self.unwind);
                    self.jump_if(Test::Suspended, value, suspended);
                }
                _ => {}
            }
        }
        self.routine.blocks[self.block].exit = exit;
    }

    /// Pays for an operator by the size of its operands. Arithmetic on small integers is free.
    fn charge(&mut self, op: Op, operands: &[Operand]) {
        let (charge, paid) = (self.routine.block(), self.routine.block());
        let is_scalar = op.describe().cost == Cost::Scalar;
        for &operand in operands
            .iter()
            .filter(|one| is_scalar && one.var().is_some())
        {
            self.jump_if(Test::NoSmallInteger, operand, charge);
        }
        self.routine.blocks[self.block].exit = Exit::Jump(if is_scalar { paid } else { charge });
        self.block = charge;
        let mut given = [&[self.integer(op as i64)], operands].concat();
        given.resize(Service::Charge.signature().takes.len(), self.integer(0));
        let nothing = self.routine.vars.push(());
        self.put(Inst::Set(nothing, Action::Service(Service::Charge, given)));
        self.pay();
        self.routine.blocks[self.block].exit = Exit::Jump(paid);
        self.block = paid;
    }
}
