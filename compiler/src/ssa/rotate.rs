//! Moves the test at the top of a loop to its bottom, which Cranelift does not do. A turn then
//! takes one branch, and the copy of the test knows that it is not the first.
//!
//! ```text
//! top:  Branch done, body          top:  Branch done, body
//! body: ...; Jump top              body: ...; Branch done, body
//! ```
//!
//! It takes a simplified step, so an edge to an earlier block goes round a loop.

use super::graph;
use super::ir::{Block, Opcode, Step};

/// How many instructions of the plan may be repeated.
const REPEATED: usize = 24;

fn is_short_test(block: &Block) -> bool {
    let marks = block.insts.iter().filter(|inst| inst.opcode.is_mark());
    block.exit().opcode == Opcode::Branch
        && marks.count() <= REPEATED
        && block.insts.len() <= 8 * REPEATED
}

pub fn rotate_loops(step: &mut Step) {
    for block in step.blocks.ids() {
        let top = graph::jump_target(step, block).filter(|&top| top < block);
        if top.is_some_and(|top| is_short_test(&step.blocks[top])) {
            graph::inline_target(step, block);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn repeats_the_test_at_the_bottom() {
        check(
            rotate_loops,
            "b0(v0: Int, v1: Int):
               v2: Bool = Compare(Less) v0, v1
               Branch v2
               -> b1(v0, v1)
               -> b2()
             b1(v3: Int, v4: Int):
               v5: Int = Offset(1) v3
               Jump
               -> b0(v5, v4)
             b2():
               Yield(Return)",
            "b0(v0: Int, v1: Int):
               v2: Bool = Compare(Less) v0, v1
               Branch v2
               -> b1(v0, v1)
               -> b2()
             b1(v3: Int, v4: Int):
               v5: Int = Offset(1) v3
               v6: Bool = Compare(Less) v5, v4
               Branch v6
               -> b1(v5, v4)
               -> b2()
             b2():
               Yield(Return)",
        );
    }
}
