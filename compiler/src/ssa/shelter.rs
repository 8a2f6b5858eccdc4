//! Keeps a real in its register round a loop that makes a call only now and then.
//!
//! A call may change every register that can hold a real. So Cranelift leaves a real that outlives
//! one on the stack for the whole loop, and each turn waits for a store and a load. This pass boxes
//! it before the call and unboxes it after, so that only the branch with the call pays.
//!
//! ```text
//! b1(x: Real):                   b1(x: Real):
//!   Emit n                         b: Boxed = Convert x
//!   Jump b2(x)                     Emit n
//!                                  y: Real = Convert b
//!                                  Jump b2(y)
//! ```

use super::ir::{Block, Inst, Opcode, Step, Type, Value};
use crate::arena::Arena;

/// More reals than this would not all have had a register.
const MOST_REALS: usize = 6;

pub fn shelter_reals(step: &mut Step) {
    let (mut is_arm, mut is_join) = (step.blocks.table(false), step.blocks.table(false));
    for block in step.blocks.values() {
        for edge in &block.edges {
            is_join[edge.to] |= is_arm[edge.to] || block.edges.len() == 1;
            is_arm[edge.to] = true;
        }
    }
    for (id, block) in step.blocks.iter_mut() {
        if is_arm[id] && !is_join[id] && block.exit().opcode == Opcode::Jump {
            shelter(block, &mut step.types);
        }
    }
}

fn shelter(block: &mut Block, types: &mut Arena<Value, Type>) {
    let calls = |inst: &Inst| inst.opcode.calls();
    let (Some(first), Some(last)) = (
        block.insts.iter().position(calls),
        block.insts.iter().rposition(calls),
    ) else {
        return;
    };
    let is_passed_real = |param: &Value| {
        matches!(types[*param], Type::Real | Type::Number) && block.edges[0].args.contains(param)
    };
    let reals: Vec<Value> = block
        .params
        .iter()
        .copied()
        .filter(is_passed_real)
        .collect();
    if reals.len() > MOST_REALS {
        return;
    }
    for (boxes, real) in reals.into_iter().enumerate() {
        let (boxed, again) = (types.push(Type::Boxed), types.push(types[real]));
        let (insts, after) = (&mut block.insts, last + boxes + 1);
        let renamed = |value| if value == real { again } else { value };
        (insts[after..].iter_mut()).for_each(|inst| inst.rename_uses(renamed));
        block.edges[0].rename_uses(renamed);
        insts.insert(after, Inst::new(Opcode::Convert, &[boxed], Some(again)));
        insts.insert(first, Inst::new(Opcode::Convert, &[real], Some(boxed)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn a_real_is_boxed_across_the_call_of_a_branch() {
        let with_arm = |arm: &str| {
            format!(
                "b0(v0: Real, v1: Bool, v2: Int):
                   Branch v1
                   -> b1(v0, v2)
                   -> b2(v0)
                 b1(v3: Real, v4: Int):
                   {arm}
                 b2(v5: Real):
                   Yield(Return)"
            )
        };
        check(
            shelter_reals,
            &with_arm("Emit v4\nJump\n-> b2(v3)"),
            &with_arm("v6: Boxed = Convert v3\nEmit v4\nv7: Real = Convert v6\nJump\n-> b2(v7)"),
        );
    }
}
