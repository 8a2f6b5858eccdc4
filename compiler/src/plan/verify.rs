//! Checks a plan before code is generated from it. The invariants:
//!
//! - every operator has as many operands as it takes, and every call as many as its function;
//! - every variable is assigned somewhere, and none but a parameter is wanted on entry, unless a
//!   subroutine's switch joins paths that no run takes (the typed form starts those unset);
//! - every cell, constant, cursor, kernel and block that is named exists;
//! - a routine that the runtime calls is not a function, and only the main routine writes output;
//! - every stream that native code or eduction reads has a reader listed, or it would retire;
//! - the stack machine's code keeps its stack balanced, and returns with one value.

use pellucid_runtime::image::{CellId, Evaluator, Instruction, Main};

use super::ir::{Action, Block, ENTRY, Exit, Inst, Operand, Routine, RoutineId};
use super::{Liveness, Plan};
use crate::arena::{Id, Set};

fn require(holds: bool, broken: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(broken()) }
}

pub fn verify(plan: &Plan) -> Result<(), String> {
    let image = &plan.image;
    require(image.constants.len() == plan.constants.all().len(), || {
        "a constant has no literal".into()
    })?;
    let readers = image.scopes.iter().flat_map(|scope| &scope.readers);
    let checker = Checker {
        plan,
        read: readers.map(|reader| reader.cell).collect(),
    };
    for (id, routine) in plan.routines.iter() {
        checker
            .routine(id, routine)
            .map_err(|broken| format!("{id:?} {}: {broken}", routine.name))?;
    }
    let main = match image.main {
        Main::Code(address) => Evaluator::Code(address),
        Main::Native(routine) => Evaluator::Native(routine),
    };
    let calls = image.calls.iter().map(|call| Evaluator::Code(call.address));
    let mut depths = vec![None; image.code.len()];
    image
        .cells
        .iter()
        .map(|cell| cell.evaluator)
        .chain(calls)
        .chain([main])
        .try_for_each(|evaluator| match evaluator {
            Evaluator::Native(routine) => {
                require(!plan.routines[RoutineId(routine)].is_function, || {
                    format!("r{routine} is a function")
                })
            }
            Evaluator::Code(address) => checker.code(address, &mut depths),
            _ => Ok(()),
        })
}

struct Checker<'a> {
    plan: &'a Plan,
    read: Set<CellId>,
}

impl Checker<'_> {
    fn cell(&self, id: CellId) -> Result<(), String> {
        let cell = self
            .plan
            .image
            .cells
            .get(id as usize)
            .ok_or_else(|| format!("there is no cell {id}"))?;
        let lasts = !cell.stream
            || self.read.contains(&id)
            || matches!(cell.evaluator, Evaluator::Input { kept: 1.., .. });
        require(lasts, || format!("cell {id} is read, but lists no reader"))
    }

    fn call(&self, callee: RoutineId, arguments: &[Operand]) -> Result<(), String> {
        let callee = &self.plan.routines[callee];
        require(
            callee.is_function && callee.parameters.len() == arguments.len(),
            || format!("a bad call of {}", callee.name),
        )
    }

    fn routine(&self, id: RoutineId, routine: &Routine) -> Result<(), String> {
        let parameters: Set<_> = routine
            .parameters
            .iter()
            .map(|parameter| parameter.0)
            .collect();
        let assigned: Set<_> = routine
            .insts()
            .filter_map(Inst::writes)
            .chain(parameters.iter().copied())
            .collect();
        let exists = |operand: Operand| match operand {
            Operand::Var(var) => require(assigned.contains(&var), || {
                format!("{var:?} is never assigned")
            }),
            Operand::Constant(constant) => {
                require(constant.index() < self.plan.constants.all().len(), || {
                    format!("there is no {constant:?}")
                })
            }
            Operand::Root => Ok(()),
        };
        let is_main = matches!(self.plan.image.main, Main::Native(main) if main == id.0);
        for inst in routine.insts() {
            inst.operands().into_iter().try_for_each(exists)?;
            match inst {
                Inst::Set(_, Action::Apply(op, operands, _)) => {
                    require(op.arity() == operands.len(), || format!("{inst:?}"))?
                }
                Inst::Set(_, Action::Read { cell, .. } | Action::Thunk { cell, .. }) => {
                    self.cell(*cell)?
                }
                Inst::Set(_, Action::Call(callee, arguments)) => self.call(*callee, arguments)?,
                Inst::Publish { cursor, .. } => require(*cursor < self.plan.cursors, || {
                    format!("there is no cursor {cursor}")
                })?,
                Inst::Emit(_) | Inst::EmitList(_) | Inst::EmitIf { .. } => {
                    require(is_main, || "it writes output".into())?
                }
                _ => {}
            }
        }
        for (block_id, block) in routine.blocks.iter() {
            block.exit.operands().into_iter().try_for_each(exists)?;
            let stays = block
                .exit
                .targets()
                .iter()
                .all(|&target| target != ENTRY && target.index() < routine.blocks.len());
            let kernel_fits = block.kernel.as_ref().is_none_or(|(kernel, state)| {
                let kernel = self.plan.image.kernels.get(*kernel);
                block.is_header
                    && kernel.is_some_and(|kernel| kernel.registers.len() + 1 == state.len())
            });
            require(
                stays && kernel_fits && block.exit != Exit::Unreachable,
                || format!("{block_id:?} is malformed"),
            )?;
            if let Exit::TailCall(callee, arguments) = &block.exit {
                self.call(*callee, arguments)?;
            }
        }
        let switches = |block: &Block| matches!(block.exit, Exit::Switch(..));
        require(
            routine.blocks.values().any(switches)
                || (Liveness::of(routine).at_start(ENTRY)).all(|var| parameters.contains(&var)),
            || "a variable is wanted before it is set".into(),
        )
    }

    /// Follows every path from `start`, noting how deep the stack is at each address.
    fn code(&self, start: u32, depths: &mut [Option<i64>]) -> Result<(), String> {
        let mut waiting = vec![(start, 0)];
        while let Some((at, depth)) = waiting.pop() {
            let broken = || format!("the stack is unbalanced at {at}");
            let instruction = *self.plan.image.code.get(at as usize).ok_or_else(broken)?;
            if let Some(known) = depths[at as usize].replace(depth) {
                require(known == depth, broken)?;
                continue;
            }
            let next = |change: i64| (at + 1, depth + change);
            waiting.extend(match instruction {
                Instruction::Return => require(depth == 1, broken).map(|()| Vec::new())?,
                Instruction::Cell(cell) => self.cell(cell).map(|()| vec![next(1)])?,
                Instruction::Constant(_)
                | Instruction::Time
                | Instruction::Parameter { .. }
                | Instruction::Call(_) => vec![next(1)],
                Instruction::FrameTime(_) | Instruction::Progress(_) | Instruction::Move(..) => {
                    vec![next(1)]
                }
                Instruction::Pop | Instruction::RestoreTime | Instruction::RestorePoint => {
                    vec![next(-1)]
                }
                Instruction::Shift(_) | Instruction::SwapTime | Instruction::Advance(_) => {
                    vec![next(0)]
                }
                Instruction::Report(_) | Instruction::ReportAll(_) => vec![next(0)],
                Instruction::Apply(op, _) => vec![next(1 - op.arity() as i64)],
                Instruction::SkipIfEod { under, to } => {
                    vec![next(0), (to, depth - i64::from(under))]
                }
                Instruction::SkipIf { to, .. } | Instruction::SkipIfFault(to) => {
                    vec![next(0), (to, depth)]
                }
                Instruction::JumpIfStarted(to) | Instruction::JumpIfOffEdge { to, .. } => {
                    vec![next(0), (to, depth)]
                }
                Instruction::Test { otherwise, end, .. } => {
                    vec![next(-1), (otherwise, depth - 1), (end, depth)]
                }
                Instruction::Jump(to) => vec![(to, depth)],
                Instruction::Enter { end, .. } => vec![(at + 1, 0), (end, depth + 1)],
            });
            require(depth >= 0, broken)?;
        }
        Ok(())
    }
}
