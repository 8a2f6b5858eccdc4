//! Threads jumps: a test that stands just after a join is repeated before it. Specialising then
//! drops the copies whose outcome is known, as after the left operand of an `and` has decided.
//!
//! ```text
//! b0: Jump b2(false)               b0: Branch false, b3, b4
//! b1: Jump b2(q)                   b1: Branch q, b3, b4
//! b2(p): Branch p, b3, b4
//! ```

use super::graph;
use super::ir::{Block, Inst, Opcode, Step};

/// How many instructions may be repeated.
const REPEATED: usize = 16;

fn only_tests(block: &Block) -> bool {
    use Opcode::*;
    let is_free = |inst: &Inst| {
        matches!(
            inst.opcode,
            Mark | Unbox { .. } | Convert | Constant(_) | Unset | Branch
        )
    };
    block.exit().opcode == Branch
        && block.insts.len() <= REPEATED
        && block.insts.iter().all(is_free)
}

pub fn thread_jumps(step: &mut Step) {
    // From the last block back, so that a join which only leads to a test becomes one itself.
    for block in step.blocks.ids().rev() {
        let join = graph::jump_target(step, block).filter(|&join| join > block);
        if join.is_some_and(|join| only_tests(&step.blocks[join])) {
            graph::inline_target(step, block);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn repeats_a_test_before_the_join() {
        check(
            thread_jumps,
            "b0(v0: Boxed):
               Jump
               -> b1(v0)
             b1(v1: Boxed):
               v2: Bool = Convert v1
               Branch v2
               -> b2()
               -> b2()
             b2():
               Yield(Return)",
            "b0(v0: Boxed):
               v3: Bool = Convert v0
               Branch v3
               -> b2()
               -> b2()
             b1(v1: Boxed):
               v2: Bool = Convert v1
               Branch v2
               -> b2()
               -> b2()
             b2():
               Yield(Return)",
        );
    }

    #[test]
    fn leaves_a_join_that_does_work() {
        check(
            thread_jumps,
            "b0(v0: Boxed):
               Jump
               -> b1(v0)
             b1(v1: Boxed):
               Emit v1
               v2: Bool = Convert v1
               Branch v2
               -> b2()
               -> b2()
             b2():
               Yield(Return)",
            "b0(v0: Boxed):
               Jump
               -> b1(v0)
             b1(v1: Boxed):
               Emit v1
               v2: Bool = Convert v1
               Branch v2
               -> b2()
               -> b2()
             b2():
               Yield(Return)",
        );
    }
}
