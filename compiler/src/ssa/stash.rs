//! Stores a value in its slot ahead of time if many escapes would each have to.
//!
//! Escapes share their stores as long as values die in the reverse order of their birth. A loop
//! with many registers replaces them oldest first, and there this pass keeps the code small.
//!
//! ```text
//! Guard a else [s0=x]              Stash(s0) x
//! Guard b else [s0=x]              Guard a else [s0=stashed x]
//!                                  Guard b else [s0=stashed x]
//! ```

use super::graph;
use super::ir::{Block, BlockId, Inst, Opcode, Place, Save, Slot, Step, Value};
use crate::arena::{Arena, Map};

/// When it is worth a store on the likely path.
#[derive(Clone, Copy)]
pub struct Thresholds {
    /// A step with no more saves than this is left alone.
    pub saves_in_step: usize,
    pub saves_of_value: usize,
}

/// The values of which slots are known to hold a copy.
#[derive(Clone, Default, PartialEq)]
pub struct Contents(Vec<(Slot, Value)>);

impl Contents {
    pub fn has(&self, save: &Save) -> bool {
        self.0.contains(&(save.slot, save.value))
    }

    fn store(&mut self, slot: Slot, value: Option<Value>) {
        self.0.retain(|held| held.0 != slot);
        self.0.extend(value.map(|value| (slot, value)));
    }

    /// Follows an instruction, once its escape has been passed.
    pub fn after(&mut self, inst: &Inst) {
        match (&inst.opcode, inst.result) {
            (&Opcode::Stash(slot), _) => self.store(slot, Some(inst.args[0])),
            (&Opcode::Put(Place::Slot(slot)), _) => self.store(slot, None),
            (&(Opcode::Load(Place::Slot(slot)) | Opcode::Take(Place::Slot(slot))), result) => {
                self.store(slot, result);
            }
            (Opcode::Unbox { .. }, Some(unboxed)) => {
                let copies = self.0.iter_mut().filter(|held| held.1 == inst.args[0]);
                copies.for_each(|held| held.1 = unboxed);
            }
            _ => {}
        }
    }

    /// Stores what an instruction's escape saves and `is_wanted`, and gives what was not there.
    fn stash(&mut self, inst: &Inst, is_wanted: &impl Fn(&Save) -> bool) -> Vec<Save> {
        let saves = inst.escape.iter().flat_map(|escape| &escape.saves);
        let is_guard = inst.opcode != Opcode::Escape;
        let missing = saves.filter(|save| is_guard && !self.has(save) && is_wanted(save));
        let missing: Vec<Save> = missing.copied().collect();
        (missing.iter()).for_each(|save| self.store(save.slot, Some(save.value)));
        missing
    }
}

/// What the slots hold on every way into each block, if the saves that are wanted are stashed.
pub fn contents(step: &Step, is_wanted: &impl Fn(&Save) -> bool) -> Arena<BlockId, Contents> {
    let mut starts: Arena<BlockId, Option<Contents>> = step.blocks.table(None);
    for &(_, block) in &step.entries {
        starts[block] = Some(Contents::default());
    }
    let mut is_unsettled = true;
    while std::mem::take(&mut is_unsettled) {
        for (id, Block { insts, edges, .. }) in step.blocks.iter() {
            let Some(mut contents) = starts[id].clone() else {
                continue;
            };
            for inst in insts {
                contents.stash(inst, is_wanted);
                contents.after(inst);
            }
            for edge in edges {
                let mut passed = Vec::new();
                for (&arg, &param) in edge.args.iter().zip(&step.blocks[edge.to].params) {
                    let copies = contents.0.iter().filter(|held| held.1 == arg);
                    passed.extend(copies.map(|held| (held.0, param)));
                }
                if let Some(Contents(known)) = &starts[edge.to] {
                    passed.retain(|held| known.contains(held));
                    if passed.len() == known.len() {
                        continue;
                    }
                }
                starts[edge.to] = Some(Contents(passed));
                is_unsettled |= edge.to <= id;
            }
        }
    }
    (starts
        .values_mut()
        .map(|start| start.take().unwrap_or_default()))
    .collect()
}

pub fn stash_values(step: &mut Step, thresholds: Thresholds) {
    let saves = || (step.insts().flat_map(|inst| &inst.escape)).flat_map(|escape| &escape.saves);
    if saves().count() <= thresholds.saves_in_step {
        return;
    }
    let (same, mut counts) = (graph::same_values(step), Map::<_, usize>::default());
    saves().for_each(|save| *counts.entry((save.slot, same[save.value])).or_default() += 1);
    let is_wanted =
        |save: &Save| counts[&(save.slot, same[save.value])] > thresholds.saves_of_value;
    let mut starts = contents(step, &is_wanted);
    for (block, contents) in step.blocks.values_mut().zip(starts.values_mut()) {
        for mut inst in std::mem::take(&mut block.insts) {
            for save in contents.stash(&inst, &is_wanted) {
                (block.insts).push(Inst::new(Opcode::Stash(save.slot), &[save.value], None));
            }
            for save in inst.escape.iter_mut().flat_map(|escape| &mut escape.saves) {
                save.is_stashed = contents.has(save);
            }
            contents.after(&inst);
            block.insts.push(inst);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    fn stash_all(step: &mut Step) {
        let (saves_in_step, saves_of_value) = (0, 1);
        stash_values(
            step,
            Thresholds {
                saves_in_step,
                saves_of_value,
            },
        );
    }

    #[test]
    fn one_store_serves_later_blocks() {
        check(
            stash_all,
            "b0(v0: Int, v1: Bool):
               Guard(true) v1 else b0.0 [s0=v0, s1=v1]
               Jump
               -> b1(v0)
             b1(v2: Int):
               Escape else b0.1 [s0=v2]",
            "b0(v0: Int, v1: Bool):
               Stash(s0) v0
               Guard(true) v1 else b0.0 [s0=stashed v0, s1=v1]
               Jump
               -> b1(v0)
             b1(v2: Int):
               Escape else b0.1 [s0=stashed v2]",
        );
    }
}
