//! Lets a routine give up a demand and be called again later.
//!
//! A demand is suspended when a read would block while a subprocess may have an answer. The routine
//! then frees its frames and returns the mark that it was given:
//!
//! ```text
//! v = Read(cell)         v = Read(cell)
//! ...             =>     if v is suspended: leave every frame, return v
//!                        ...
//! ```

use super::ir::{Action, BlockId, ENTRY, Exit, Inst, Operand, Routine, Test, Var};

/// Adds a test after each demand. `zero` is the constant that stands for no frame.
pub fn allow(routine: &mut Routine, zero: Operand) {
    let entered = |inst: &Inst| match inst {
        Inst::Set(frame, Action::Enter { .. }) => Some(*frame),
        _ => None,
    };
    let frames: Vec<Var> = routine.insts().filter_map(entered).collect();
    let (blocks, mark, unwind) = (routine.blocks.ids(), routine.vars.push(()), routine.block());
    for block in blocks {
        test_demands(routine, block, zero, mark, unwind);
    }
    let unset = frames.iter().map(|&one| Inst::Set(one, Action::Copy(zero)));
    routine.blocks[ENTRY].insts.splice(..0, unset);
    let leave = frames
        .iter()
        .rev()
        .map(|&one| Inst::Leave(Operand::Var(one)));
    routine.blocks[unwind].insts.extend(leave);
    routine.blocks[unwind].exit = Exit::Return(Operand::Var(mark));
}

fn test_demands(
    routine: &mut Routine,
    mut block: BlockId,
    zero: Operand,
    mark: Var,
    unwind: BlockId,
) {
    let insts = std::mem::take(&mut routine.blocks[block].insts);
    let exit = std::mem::replace(&mut routine.blocks[block].exit, Exit::Unreachable);
    for inst in insts {
        routine.blocks[block].insts.push(inst.clone());
        match inst {
            Inst::Leave(Operand::Var(frame)) => {
                let unset = Inst::Set(frame, Action::Copy(zero));
                routine.blocks[block].insts.push(unset);
            }
            Inst::Set(var, action) if action.demands() => {
                let (value, yes, no) = (Operand::Var(var), routine.block(), routine.block());
                routine.blocks[yes].insts = vec![Inst::Set(mark, Action::Copy(value))];
                routine.blocks[yes].exit = Exit::Jump(unwind);
                routine.blocks[block].exit = Exit::Branch {
                    test: Test::Suspended,
                    value,
                    yes,
                    no,
                };
                block = no;
            }
            _ => {}
        }
    }
    routine.blocks[block].exit = exit;
}
