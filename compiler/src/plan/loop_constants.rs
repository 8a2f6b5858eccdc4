//! Sets at the top of a loop each variable that holds the same constant on every way there.
//!
//! The flags and values of memos are such variables: they are cleared before the loop and after each
//! step. Once the top clears them instead, no step hands them to the next, so a fast step knows each
//! flag until a path may have set it, and each value takes the type of what is put in it.
//!
//! ```text
//!   flag = false                loop:
//! loop:                           flag = false
//!   ...                   =>      ...
//!   flag = false; go to loop      go to loop
//! ```

use fixedbitset::FixedBitSet;

use super::Liveness;
use super::ir::{Action, Block, BlockId, ENTRY, Inst, Operand, Routine, Var};
use crate::arena::Arena;

fn constant_setting(inst: &Inst) -> Option<Var> {
    match *inst {
        Inst::Set(var, Action::Nothing | Action::Copy(Operand::Constant(_))) => Some(var),
        _ => None,
    }
}

/// The distinct assignments of constants to the variables that are live at the top of some loop.
struct Settings {
    insts: Vec<Inst>,
    numbers: Arena<Var, Vec<usize>>,
}

impl Settings {
    fn of(routine: &Routine, liveness: &Liveness, tops: &[BlockId]) -> Settings {
        let mut is_handed_on = routine.vars.table(false);
        for var in tops.iter().flat_map(|&top| liveness.at_start(top)) {
            is_handed_on[var] = true;
        }
        let (mut insts, mut numbers) = (Vec::new(), routine.vars.table(Vec::new()));
        for inst in routine.insts() {
            if let Some(var) = constant_setting(inst).filter(|&var| is_handed_on[var])
                && !numbers[var].iter().any(|&number| insts[number] == *inst)
            {
                numbers[var].push(insts.len());
                insts.push(inst.clone());
            }
        }
        Settings { insts, numbers }
    }

    /// A kernel may change its state before the block's first instruction.
    fn pass_kernel(&self, block: &Block, holding: &mut FixedBitSet) {
        let state = block.kernel.iter().flat_map(|kernel| &kernel.1);
        (state.flat_map(|&var| &self.numbers[var])).for_each(|&number| holding.remove(number));
    }

    /// For each block, the settings that hold at its first instruction however it is reached.
    fn holding(&self, routine: &Routine) -> Arena<BlockId, FixedBitSet> {
        let mut all = FixedBitSet::with_capacity(self.insts.len());
        all.insert_range(..);
        let (mut starts, mut changed) = (routine.blocks.table(all), true);
        starts[ENTRY].clear();
        while std::mem::take(&mut changed) {
            for (id, block) in routine.blocks.iter() {
                self.pass_kernel(block, &mut starts[id]);
                let mut holding = starts[id].clone();
                for inst in &block.insts {
                    for &number in inst.writes().iter().flat_map(|&var| &self.numbers[var]) {
                        holding.set(number, self.insts[number] == *inst);
                    }
                }
                for target in block.exit.targets() {
                    changed |= target <= id && !starts[target].is_subset(&holding);
                    starts[target].intersect_with(&holding);
                }
            }
        }
        starts
    }
}

pub fn set_at_tops(routine: &mut Routine) {
    let tops = Vec::from_iter((routine.blocks.ids()).filter(|&id| routine.blocks[id].is_header));
    if tops.is_empty() {
        return;
    }
    let liveness = Liveness::of(routine);
    let settings = Settings::of(routine, &liveness, &tops);
    let holding = settings.holding(routine);
    for top in tops {
        let live = liveness
            .at_start(top)
            .flat_map(|var| &settings.numbers[var]);
        let constant = live.filter(|&&number| holding[top].contains(number));
        let insts = constant.map(|&number| settings.insts[number].clone());
        routine.blocks[top].insts.splice(..0, insts);
    }
    drop_dead_settings(routine);
}

fn drop_dead_settings(routine: &mut Routine) {
    let liveness = Liveness::of(routine);
    for id in routine.blocks.ids() {
        let mut deaths = (0..).map(|position| liveness.deaths(id, position));
        routine.blocks[id].insts.retain(|inst| {
            let dead = deaths.next().unwrap_or_default();
            !constant_setting(inst).is_some_and(|var| dead.contains(&var))
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::ConstantId;
    use crate::plan::ir::Exit;

    #[test]
    fn only_what_is_the_same_on_every_way_in_is_set_at_the_top() {
        let mut routine = Routine::default();
        let [same, differs] = [(); 2].map(|()| routine.vars.push(()));
        let set = |var, id| Inst::Set(var, Action::Copy(Operand::Constant(ConstantId(id))));
        let uses = Inst::EmitList(vec![Operand::Var(same), Operand::Var(differs)]);
        let [entry, top] = [(); 2].map(|()| routine.block());
        routine.blocks[entry].insts = vec![set(same, 0), set(differs, 0)];
        routine.blocks[top].insts = vec![uses.clone(), set(same, 0), set(differs, 1)];
        routine.blocks[top].is_header = true;
        (routine.blocks.values_mut()).for_each(|block| block.exit = Exit::Jump(top));
        set_at_tops(&mut routine);
        assert_eq!(routine.blocks[entry].insts, [set(differs, 0)]);
        let expected = [set(same, 0), uses, set(differs, 1)];
        assert_eq!(routine.blocks[top].insts, expected);
    }
}
