//! Cleans a routine up after lowering: drops what nothing uses, frames included, turns calls in
//! tail position into jumps, and puts the blocks in an order that follows the flow.

use super::ir::{Action, Block, BlockId, ENTRY, Exit, Inst, Operand, Routine, RoutineId, Var};
use crate::arena::Arena;

pub fn simplify(id: RoutineId, routine: &mut Routine) {
    for _ in 0..2 {
        reorder(routine);
        drop_unused(routine);
        straighten(routine);
    }
    make_tail_calls(id, routine);
}

/// The last step, after any pass that adds blocks.
pub fn finish(routine: &mut Routine) {
    reorder(routine);
}

/// Keeps the blocks that can be reached, in reverse postorder.
fn reorder(routine: &mut Routine) {
    let (mut seen, mut order) = (routine.blocks.table(false), Vec::new());
    let mut waiting = vec![(ENTRY, false)];
    while let Some((block, finished)) = waiting.pop() {
        if finished {
            order.push(block);
        } else if !std::mem::replace(&mut seen[block], true) {
            waiting.push((block, true));
            waiting.extend(
                routine.blocks[block]
                    .exit
                    .targets()
                    .into_iter()
                    .map(|target| (target, false)),
            );
        }
    }
    let mut numbers = routine.blocks.table(ENTRY);
    (0..)
        .zip(order.iter().rev())
        .for_each(|(number, &block)| numbers[block] = BlockId(number));
    let renumbered = |&old: &BlockId| {
        let insts = std::mem::take(&mut routine.blocks[old].insts);
        let mut block = Block {
            insts,
            ..routine.blocks[old].clone()
        };
        block
            .exit
            .targets_mut()
            .into_iter()
            .for_each(|target| *target = numbers[*target]);
        block
    };
    routine.blocks = order.iter().rev().map(renumbered).collect();
}

fn drop_unused(routine: &mut Routine) {
    let mut sources: Arena<Var, Vec<Var>> = routine.vars.table(Vec::new());
    let mut waiting = Vec::new();
    for block in routine.blocks.values() {
        for inst in &block.insts {
            match inst {
                Inst::Set(var, action) if !action.has_effect() => {
                    sources[*var].extend(inst.reads())
                }
                Inst::Leave(_) => {}
                _ => waiting.extend(inst.reads()),
            }
        }
        waiting.extend(
            block.exit.reads().chain(
                block
                    .kernel
                    .iter()
                    .flat_map(|kernel| kernel.1.iter().copied()),
            ),
        );
    }
    let mut used = routine.vars.table(false);
    while let Some(var) = waiting.pop() {
        if !std::mem::replace(&mut used[var], true) {
            waiting.append(&mut sources[var]);
        }
    }
    for block in routine.blocks.values_mut() {
        block.insts.retain(|inst| match inst {
            Inst::Set(var, action) => used[*var] || action.has_effect(),
            Inst::Leave(Operand::Var(frame)) => used[*frame],
            _ => true,
        });
    }
}

/// Skips empty blocks, and joins each block to the one before if nothing else leads to it.
fn straighten(routine: &mut Routine) {
    let blocks = &mut routine.blocks;
    let mut leads_to: Arena<BlockId, BlockId> = blocks.ids().collect();
    for id in blocks.ids().rev() {
        let block = &mut blocks[id];
        block
            .exit
            .targets_mut()
            .into_iter()
            .for_each(|target| *target = leads_to[*target]);
        match block.exit {
            Exit::Branch { yes, no, .. } if yes == no => block.exit = Exit::Jump(yes),
            Exit::Switch(_, ref places) if places.len() == 1 => block.exit = Exit::Jump(places[0]),
            _ => {}
        }
        if let (Exit::Jump(target), [], false) = (
            &block.exit,
            &block.insts[..],
            block.is_header || id == ENTRY,
        ) {
            leads_to[id] = *target;
        }
    }
    reorder(routine);
    let blocks = &mut routine.blocks;
    let mut entries = blocks.table(0);
    blocks
        .values()
        .flat_map(|block| block.exit.targets())
        .for_each(|target| entries[target] += 1);
    for id in blocks.ids() {
        while let Exit::Jump(next) = blocks[id].exit {
            if entries[next] != 1 || blocks[next].is_header || next == id {
                break;
            }
            let insts = std::mem::take(&mut blocks[next].insts);
            blocks[id].insts.extend(insts);
            blocks[id].exit = std::mem::replace(&mut blocks[next].exit, Exit::Unreachable);
        }
    }
}

fn make_tail_calls(id: RoutineId, routine: &mut Routine) {
    let mut start = None;
    for block in routine
        .blocks
        .ids()
        .filter(|_| routine.is_function)
        .collect::<Vec<_>>()
    {
        let Block { insts, exit, .. } = &mut routine.blocks[block];
        let is_returned = |inst: &mut Inst| match *inst {
            Inst::Set(var, Action::Call(..)) => *exit == Exit::Return(Operand::Var(var)),
            _ => false,
        };
        let Some(Inst::Set(_, Action::Call(callee, arguments))) = insts.pop_if(is_returned) else {
            continue;
        };
        if callee != id {
            *exit = Exit::TailCall(callee, arguments);
            continue;
        }
        let changed = routine
            .parameters
            .iter()
            .zip(arguments)
            .filter(|(parameter, argument)| Operand::Var(parameter.0) != *argument);
        let moves: Vec<_> = changed
            .map(|(parameter, argument)| (parameter.0, routine.vars.push(()), argument))
            .collect();
        let start = *start.get_or_insert_with(|| routine.block());
        let Block { insts, exit, .. } = &mut routine.blocks[block];
        insts.extend(
            moves
                .iter()
                .map(|&(_, held, argument)| Inst::Set(held, Action::Copy(argument))),
        );
        insts.extend(
            moves.iter().map(|&(parameter, held, _)| {
                Inst::Set(parameter, Action::Copy(Operand::Var(held)))
            }),
        );
        *exit = Exit::Jump(start);
    }
    if let Some(start) = start {
        let jump = Block {
            insts: Vec::new(),
            exit: Exit::Jump(start),
            is_header: false,
            reads_input: None,
            kernel: None,
        };
        routine.blocks[start] = Block {
            is_header: true,
            ..std::mem::replace(&mut routine.blocks[ENTRY], jump)
        };
    }
}
