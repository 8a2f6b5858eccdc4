//! Branches within the code for one instruction.

use cranelift_codegen::ir::{self, BlockArg, InstBuilder, Value};

use super::routine::Generator;

impl Generator<'_> {
    pub fn cold_block(&mut self) -> ir::Block {
        let block = self.b.create_block();
        self.b.set_cold_block(block);
        block
    }

    /// A block that is as likely to run as the present one.
    pub fn block(&mut self) -> ir::Block {
        let is_cold = self
            .b
            .current_block()
            .is_some_and(|block| self.b.func.layout.is_cold(block));
        if is_cold {
            self.cold_block()
        } else {
            self.b.create_block()
        }
    }

    /// Goes on if `holds`, and otherwise goes to `otherwise`.
    pub fn require(&mut self, holds: Value, otherwise: ir::Block) {
        let next = self.block();
        self.b.ins().brif(holds, next, &[], otherwise, &[]);
        self.b.seal_block(next);
        self.b.switch_to_block(next);
    }

    /// The values that one branch or the other gives.
    pub fn either<const N: usize>(
        &mut self,
        (condition, second_is_cold): (Value, bool),
        first: impl FnOnce(&mut Self) -> [Value; N],
        second: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let (join, other) = (
            self.block(),
            if second_is_cold {
                self.cold_block()
            } else {
                self.block()
            },
        );
        self.require(condition, other);
        self.b.seal_block(other);
        let values = first(self);
        self.b.ins().jump(join, &values.map(BlockArg::Value));
        self.b.switch_to_block(other);
        let others = second(self);
        self.b.ins().jump(join, &others.map(BlockArg::Value));
        self.b.seal_block(join);
        self.b.switch_to_block(join);
        values.map(|value| {
            let like = self.b.func.dfg.value_type(value);
            self.b.append_block_param(join, like)
        })
    }

    pub fn when(&mut self, condition: Value, then: impl FnOnce(&mut Self)) {
        let then = |this: &mut Self| {
            then(this);
            []
        };
        self.either((condition, false), then, |_| []);
    }

    /// Fills another block, and comes back to the present one, which must still be empty.
    pub fn aside(&mut self, block: ir::Block, fill: impl FnOnce(&mut Self)) {
        let present = self.b.current_block().expect("there is always a block");
        self.b.switch_to_block(block);
        fill(self);
        self.b.switch_to_block(present);
    }
}
