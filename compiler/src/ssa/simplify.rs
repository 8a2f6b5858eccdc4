//! Tidies a step after another pass. It joins each block to the one before if nothing else leads
//! to it, drops what is not reached or not used, and numbers blocks in reverse postorder and
//! values in the order of their definitions.
//!
//! ```text
//! b0(x): y = Offset(1) x; Jump b1(x, y)         b0(x): Emit x; ...
//! b1(a, b): Emit a; ...
//! ```

use super::graph::{self, Links};
use super::ir::{BlockId, Inst, Step, Value};
use crate::arena::Arena;

pub fn simplify(step: &mut Step) {
    join_blocks(step);
    renumber_blocks(step);
    drop_unused(step);
    renumber_values(step);
}

fn join_blocks(step: &mut Step) {
    let order = graph::reverse_postorder(step);
    let mut ways_in = step.blocks.table(0);
    let edges = order.iter().flat_map(|&block| &step.blocks[block].edges);
    let entries = step.entries.iter().map(|entry| entry.1);
    (edges.map(|edge| edge.to).chain(entries)).for_each(|block| ways_in[block] += 1);
    let mut is_joined = step.blocks.table(false);
    for block in order {
        while !is_joined[block]
            && let Some(next) = graph::jump_target(step, block).filter(|&next| ways_in[next] == 1)
        {
            graph::inline_target(step, block);
            is_joined[next] = true;
        }
    }
}

fn renumber_blocks(step: &mut Step) {
    let order = graph::reverse_postorder(step);
    let mut numbers = step.blocks.table(BlockId(0));
    for (number, &block) in (0..).zip(&order) {
        numbers[block] = BlockId(number);
    }
    let moved = |&block: &BlockId| std::mem::take(&mut step.blocks[block]);
    step.blocks = order.iter().map(moved).collect();
    let edges = step.blocks.values_mut().flat_map(|block| &mut block.edges);
    let entries = step.entries.iter_mut().map(|entry| &mut entry.1);
    (edges.map(|edge| &mut edge.to).chain(entries)).for_each(|block| *block = numbers[*block]);
}

fn must_stay(inst: &Inst) -> bool {
    inst.result.is_none() || inst.opcode.has_effect() || inst.opcode.is_guard()
}

fn drop_unused(step: &mut Step) {
    let (mut needs, mut needed) = (Links::new(step), Vec::new());
    for inst in step.insts() {
        match inst.result.filter(|_| !must_stay(inst)) {
            Some(result) => inst.each_use(|value| needs.add(result, value)),
            None => inst.each_use(|value| needed.push((value, true))),
        }
    }
    for (arg, param) in step.passings() {
        needs.add(param, arg);
    }
    for &(_, block) in &step.entries {
        needed.extend(step.blocks[block].params.iter().map(|&param| (param, true)));
    }
    let is_used = needs.spread(needed);
    let kept: Arena<BlockId, Vec<bool>> = (step.blocks.values())
        .map(|block| block.params.iter().map(|&param| is_used[param]).collect())
        .collect();
    for block in step.blocks.values_mut() {
        block.params.retain(|&param| is_used[param]);
        let stays = |inst: &Inst| must_stay(inst) || inst.result.is_some_and(|own| is_used[own]);
        block.insts.retain(stays);
        for edge in &mut block.edges {
            let mut kept = kept[edge.to].iter();
            edge.args.retain(|_| kept.next() == Some(&true));
        }
    }
}

fn renumber_values(step: &mut Step) {
    let old = std::mem::take(&mut step.types);
    let mut numbers = old.table(Value(0));
    for block in step.blocks.values_mut() {
        for value in block.definitions() {
            numbers[value] = step.types.push(old[value]);
        }
        for param in &mut block.params {
            *param = numbers[*param];
        }
        for inst in &mut block.insts {
            inst.rename_uses(|value| numbers[value]);
            inst.result = inst.result.map(|result| numbers[result]);
        }
        for edge in &mut block.edges {
            edge.rename_uses(|value| numbers[value]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn joins_blocks_and_drops_what_is_unused() {
        check(
            simplify,
            "b0(v0: Int):
               v1: Int = Offset(1) v0
               Jump
               -> b1(v0, v1)
             b1(v2: Int, v3: Int):
               v4: Boxed = Convert v2
               Return v4",
            "b0(v0: Int):
               v1: Boxed = Convert v0
               Return v1",
        );
    }

    #[test]
    fn drops_a_counter_that_only_feeds_itself() {
        check(
            simplify,
            "b0(v0: Int):
               Jump
               -> b1(v0, v0)
             b1(v1: Int, v2: Int):
               Emit v1
               v3: Int = Offset(1) v2
               Jump
               -> b1(v1, v3)",
            "b0(v0: Int):
               Jump
               -> b1(v0)
             b1(v1: Int):
               Emit v1
               Jump
               -> b1(v1)",
        );
    }
}
