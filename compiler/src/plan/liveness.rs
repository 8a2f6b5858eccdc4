//! Which variables are still wanted at each point of a routine. A value is moved at its last use
//! and dropped where it dies, which is what lets a table be updated in place.

use fixedbitset::FixedBitSet;

use super::ir::{BlockId, Routine, Var};
use crate::arena::{Arena, Id};

pub struct Liveness {
    /// The variables that outlive a block, and the bit of each.
    lasting: Vec<Var>,
    bits: Arena<Var, Option<usize>>,
    starts: Arena<BlockId, FixedBitSet>,
    ends: Arena<BlockId, FixedBitSet>,
    /// For each instruction, the variables that it reads or writes and that are dead after it.
    deaths: Arena<BlockId, Vec<Vec<Var>>>,
}

/// Some of the variables, in a form that is quick to intersect with the live ones.
pub struct Selection(FixedBitSet);

impl Liveness {
    pub fn of(routine: &Routine) -> Liveness {
        let (mut lasting, mut bits) = (Vec::new(), routine.vars.table(None));
        let mut written_in = routine.vars.table(None);
        let mut exposed: Arena<BlockId, Vec<usize>> = routine.blocks.table(Vec::new());
        for (id, block) in routine.blocks.iter() {
            let kernel = block.kernel.iter().map(|kernel| (kernel.1.clone(), None));
            let insts = block
                .insts
                .iter()
                .map(|inst| (inst.reads().collect(), inst.writes()));
            for (reads, writes) in kernel
                .chain(insts)
                .chain([(block.exit.reads().collect(), None)])
            {
                for var in reads.into_iter().filter(|&var| written_in[var] != Some(id)) {
                    exposed[id].push(*bits[var].get_or_insert_with(|| {
                        lasting.push(var);
                        lasting.len() - 1
                    }));
                }
                if let Some(var) = writes {
                    written_in[var] = Some(id);
                }
            }
        }
        let none = routine
            .blocks
            .table(FixedBitSet::with_capacity(lasting.len()));
        let mut liveness = Liveness {
            lasting,
            bits,
            starts: none.clone(),
            ends: none,
            deaths: Arena::default(),
        };
        liveness.spread(routine, &exposed);
        liveness.deaths = routine
            .blocks
            .ids()
            .map(|id| liveness.deaths_in(routine, id))
            .collect();
        liveness
    }

    fn spread(&mut self, routine: &Routine, exposed: &Arena<BlockId, Vec<usize>>) {
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (id, block) in routine.blocks.iter().rev() {
                block
                    .exit
                    .targets()
                    .into_iter()
                    .for_each(|target| self.ends[id].union_with(&self.starts[target]));
                let mut live = self.ends[id].clone();
                block
                    .insts
                    .iter()
                    .filter_map(|inst| self.bits[inst.writes()?])
                    .for_each(|bit| live.remove(bit));
                live.extend(exposed[id].iter().copied());
                changed |= live != self.starts[id];
                self.starts[id] = live;
            }
        }
    }

    fn deaths_in(&self, routine: &Routine, id: BlockId) -> Vec<Vec<Var>> {
        let block = &routine.blocks[id];
        let mut overrides: crate::arena::Map<Var, bool> =
            block.exit.reads().map(|var| (var, true)).collect();
        let mut deaths = vec![Vec::new(); block.insts.len()];
        for (inst, deaths) in block.insts.iter().zip(&mut deaths).rev() {
            let is_live = |var: &Var| {
                overrides
                    .get(var)
                    .copied()
                    .unwrap_or_else(|| self.holds(&self.ends[id], *var))
            };
            deaths.extend(
                inst.reads()
                    .chain(inst.writes())
                    .filter(|var| !is_live(var)),
            );
            deaths.sort_by_key(|var| var.index());
            deaths.dedup();
            overrides.extend(inst.writes().map(|var| (var, false)));
            overrides.extend(inst.reads().map(|var| (var, true)));
        }
        deaths
    }

    fn holds(&self, set: &FixedBitSet, var: Var) -> bool {
        self.bits[var].is_some_and(|bit| set.contains(bit))
    }

    pub fn at_start(&self, block: BlockId) -> impl Iterator<Item = Var> {
        self.starts[block].ones().map(|bit| self.lasting[bit])
    }

    pub fn select(&self, chosen: impl Fn(Var) -> bool) -> Selection {
        Selection(
            (0..self.lasting.len())
                .filter(|&bit| chosen(self.lasting[bit]))
                .collect(),
        )
    }

    pub fn selected_at_start(&self, block: BlockId, selection: &Selection) -> Vec<Var> {
        let mut live = self.starts[block].clone();
        live.intersect_with(&selection.0);
        live.ones().map(|bit| self.lasting[bit]).collect()
    }

    pub fn deaths(&self, block: BlockId, position: usize) -> &[Var] {
        &self.deaths[block][position]
    }

    /// The variables that die on the way from one block to another.
    pub fn dying(&self, routine: &Routine, from: BlockId, to: BlockId) -> Vec<Var> {
        let mut lost = self.ends[from].clone();
        lost.difference_with(&self.starts[to]);
        let lost = lost.ones().map(|bit| self.lasting[bit]);
        let tested = routine.blocks[from]
            .exit
            .reads()
            .filter(|&var| !self.holds(&self.ends[from], var));
        lost.chain(tested).collect()
    }

    /// For each variable, the first and last point at which it is wanted, counting the
    /// instructions of the blocks in order.
    pub fn spans(&self, routine: &Routine) -> Arena<Var, Option<(usize, usize)>> {
        let mut spans: Arena<Var, Option<(usize, usize)>> = routine.vars.table(None);
        let mut touch = |var: Var, point: usize| {
            spans[var] = Some(spans[var].map_or((point, point), |(first, last)| {
                (first.min(point), last.max(point))
            }));
        };
        routine
            .parameters
            .iter()
            .for_each(|parameter| touch(parameter.0, 0));
        let (mut point, mut bounds) = (0, Vec::new());
        for (id, block) in routine.blocks.iter() {
            let start = point;
            for inst in &block.insts {
                point += 1;
                inst.reads()
                    .chain(inst.writes())
                    .for_each(|var| touch(var, point));
            }
            point += 1;
            block.exit.reads().for_each(|var| touch(var, point));
            bounds.extend([(&self.starts[id], start), (&self.ends[id], point)]);
        }
        // Only the first and the last boundary at which a variable is live can widen its span.
        for _ in 0..2 {
            let mut seen = FixedBitSet::with_capacity(self.lasting.len());
            for &(live, point) in &bounds {
                let mut new = live.clone();
                new.difference_with(&seen);
                new.ones().for_each(|bit| touch(self.lasting[bit], point));
                seen.union_with(live);
            }
            bounds.reverse();
        }
        spans
    }
}
