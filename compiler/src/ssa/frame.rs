//! Lays out the frame that a routine's steps share, and chooses the variables that stay in it
//! even in a fast step.
//!
//! Every block has a parameter, and every escape a store, for each live variable that is not in
//! the frame. Keeping those few at any point is what makes the size of the form linear in that of
//! the plan. The rest would not have had a register anyway.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::ir::Slot;
use crate::arena::{Arena, Id};
use crate::plan::Liveness;
use crate::plan::ir::{Routine, Var};

pub struct Frame {
    /// Variables that are never wanted at once share a slot, since the size of a frame limits
    /// how deep recursion can go.
    pub slots: Arena<Var, Slot>,
    /// The last slot, in which the general step leaves the routine's result.
    pub result: Slot,
    pub is_resident: Arena<Var, bool>,
}

/// The first and the last point at which a variable is wanted.
type Span = ((usize, usize), Var);

impl Frame {
    pub fn of(routine: &Routine, liveness: &Liveness, most_in_registers: usize) -> Frame {
        let spans = liveness.spans(routine);
        let spans = spans.iter().filter_map(|(var, span)| Some(((*span)?, var)));
        let mut spans: Vec<Span> = spans.collect();
        spans.sort();
        let mut slots = routine.vars.table(Slot(0));
        let mut taken = BinaryHeap::<Reverse<(usize, Slot)>>::new();
        for &((first, last), var) in &spans {
            let is_free = taken.peek().is_some_and(|soonest| soonest.0.0 < first);
            let freed = is_free.then(|| taken.pop()).flatten();
            slots[var] = freed.map_or(Slot::new(taken.len()), |freed| freed.0.1);
            taken.push(Reverse((last, slots[var])));
        }
        Frame {
            slots,
            result: Slot::new(taken.len()),
            is_resident: residents(routine, liveness, &spans, most_in_registers),
        }
    }
}

/// How often each variable is named, with a mention in an inner loop counting for more.
fn weights(routine: &Routine) -> Arena<Var, f64> {
    let mut depth_changes = vec![0_i32; routine.blocks.len() + 1];
    for (id, block) in routine.blocks.iter() {
        for top in block.exit.targets() {
            if top <= id && routine.blocks[top].is_header {
                depth_changes[top.index()] += 1;
                depth_changes[id.index() + 1] -= 1;
            }
        }
    }
    let (mut weights, mut depth) = (routine.vars.table(0.0), 0);
    for (block, change) in routine.blocks.values().zip(depth_changes) {
        depth += change;
        let named = (block.insts.iter()).flat_map(|inst| inst.reads().chain(inst.writes()));
        for var in named.chain(block.exit.reads()) {
            weights[var] += 8_f64.powi(depth.min(20));
        }
        if let Some((_, clock)) = block.reads_input {
            weights[clock] = f64::INFINITY;
        }
    }
    weights
}

/// Wherever too many variables are live, those that are named least for their length go.
fn residents(
    routine: &Routine,
    liveness: &Liveness,
    spans: &[Span],
    most: usize,
) -> Arena<Var, bool> {
    let (mut density, mut is_resident) = (weights(routine), routine.vars.table(false));
    for &((first, last), var) in spans {
        density[var] /= (last - first + 1) as f64;
    }
    let thin_out = |live: &mut Vec<Var>, is_resident: &mut Arena<Var, bool>| {
        if live.len() > most {
            live.sort_by(|&a, &b| density[b].total_cmp(&density[a]));
            live.drain(most..).for_each(|var| is_resident[var] = true);
        }
    };
    for (id, block) in routine.blocks.iter() {
        let mut live: Vec<Var> = liveness
            .at_start(id)
            .filter(|&var| !is_resident[var])
            .collect();
        thin_out(&mut live, &mut is_resident);
        for (position, inst) in block.insts.iter().enumerate() {
            live.extend((inst.writes()).filter(|&var| !is_resident[var] && !live.contains(&var)));
            live.retain(|var| !liveness.deaths(id, position).contains(var));
            thin_out(&mut live, &mut is_resident);
        }
    }
    is_resident
}
