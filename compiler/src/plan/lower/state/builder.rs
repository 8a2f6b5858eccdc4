//! Appends instructions and blocks to a routine. It knows nothing of nodes or times.

use crate::plan::ir::{Action, BlockId, Exit, Inst, Operand, Passed, Routine, Test, Var};

pub struct Builder {
    pub routine: Routine,
    /// The block that instructions go to.
    current: BlockId,
    /// How many instructions have been put.
    size: usize,
}

impl Builder {
    pub fn new(mut routine: Routine) -> Builder {
        Builder {
            current: routine.block(),
            routine,
            size: 0,
        }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn current(&self) -> BlockId {
        self.current
    }

    pub fn block(&mut self) -> BlockId {
        self.routine.block()
    }

    /// A block that a loop comes back to.
    pub fn header(&mut self) -> BlockId {
        let header = self.block();
        self.routine.blocks[header].is_header = true;
        header
    }

    pub fn var(&mut self) -> Var {
        self.routine.vars.push(())
    }

    pub fn parameter(&mut self, passed: Passed) -> Operand {
        let var = self.var();
        self.routine.parameters.push((var, passed));
        Operand::Var(var)
    }

    pub fn put_in(&mut self, block: BlockId, inst: Inst) {
        self.size += 1;
        self.routine.blocks[block].insts.push(inst);
    }

    pub fn put(&mut self, inst: Inst) {
        self.put_in(self.current, inst);
    }

    pub fn set(&mut self, var: Var, action: Action) {
        self.put(Inst::Set(var, action));
    }

    pub fn copy(&mut self, to: Var, from: Operand) {
        self.set(to, Action::Copy(from));
    }

    pub fn assign(&mut self, action: Action) -> Operand {
        let var = self.var();
        self.set(var, action);
        Operand::Var(var)
    }

    /// Goes on in `block`, and gives the one that was left unfinished.
    pub fn switch_to(&mut self, block: BlockId) -> BlockId {
        std::mem::replace(&mut self.current, block)
    }

    /// Ends the block and goes on in `next`.
    pub fn end(&mut self, exit: Exit, next: BlockId) {
        self.routine.blocks[self.current].exit = exit;
        self.current = next;
    }

    pub fn go_to(&mut self, next: BlockId) {
        self.end(Exit::Jump(next), next);
    }

    /// Ends the block with an exit after which nothing is reached.
    pub fn leave_by(&mut self, exit: Exit) {
        let nowhere = self.block();
        self.end(exit, nowhere);
    }

    /// Jumps to `target` if the test holds, and otherwise goes on.
    pub fn jump_if(&mut self, test: Test, value: Operand, target: BlockId) {
        let no = self.block();
        let exit = Exit::Branch {
            test,
            value,
            yes: target,
            no,
        };
        self.end(exit, no);
    }

    /// An empty block at this point, which can be added to later.
    pub fn gap(&mut self) -> BlockId {
        let (gap, after) = (self.block(), self.block());
        self.go_to(gap);
        self.go_to(after);
        gap
    }
}
