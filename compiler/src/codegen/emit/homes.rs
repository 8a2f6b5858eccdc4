//! Decides where the values of a step lie.
//!
//! A parameter that receives the same value on every edge is that value, and takes no room of its
//! own. An unboxed value is in registers. So is a boxed one, unless the runtime writes it or it
//! must outlast a call: the runtime takes values by address, so memory is then the better place.
//! A value in memory shares its place with those that it is passed to or comes from, if it can.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::coalesce::{Span, Webs};
use super::shortcuts;
use crate::arena::{Arena, Map, Set};
use crate::ssa::ir::{Block, Inst, Opcode, Place, Slot, Step, Type, Value};
use crate::ssa::same_values;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Home {
    Registers,
    /// A place in the function's own stack frame.
    Temporary(usize),
    /// The slot that it is loaded from, or is on its way to.
    Slot(Slot),
}

pub struct Homes {
    /// The first value that each is the same as. Only such a value has a home.
    pub same: Arena<Value, Value>,
    pub of: Arena<Value, Home>,
    pub temporaries: usize,
}

/// Whether the runtime writes the result to its place.
fn is_written(opcode: &Opcode) -> bool {
    match *opcode {
        Opcode::Apply { op, .. } => !shortcuts::exists(op),
        _ => matches!(opcode, Opcode::Call { .. } | Opcode::Own),
    }
}

/// The operand that an instruction takes over and mostly gives back in line, and its result.
fn updated(inst: &Inst) -> Option<(Value, Value)> {
    let position = match inst.opcode {
        Opcode::Fused(_) | Opcode::Usual(_) => {
            (0..inst.args.len()).find(|&at| inst.opcode.consumes(at))?
        }
        Opcode::Apply { op, .. } if shortcuts::exists(op) => op.updates()?,
        _ => return None,
    };
    Some((inst.args[position], inst.result?))
}

impl Homes {
    /// An escape writes many slots at once, so only a step with none `shares_slots`.
    pub fn of(step: &Step, shares_slots: bool) -> Homes {
        let mut homes = Homes {
            same: same_values(step),
            of: step.types.table(Home::Registers),
            temporaries: 0,
        };
        let (mut last, mut needs_memory) = (step.types.table(0), step.types.table(false));
        let (mut webs, mut start) = (Webs::new(&homes.same), 0);
        for block in step.blocks.values() {
            block.find_last_uses(&mut last);
            if shares_slots {
                homes.share_slots(block, &last);
            }
            let calls = (1..)
                .zip(&block.insts)
                .filter(|(_, inst)| inst.opcode.calls());
            let mut calls = calls.map(|(position, _)| position).peekable();
            let params = block.params.iter().map(|&param| (0, None, param));
            let results = (1..)
                .zip(&block.insts)
                .filter_map(|(position, inst)| Some((position, Some(&inst.opcode), inst.result?)));
            for (position, opcode, value) in params.chain(results) {
                while calls.next_if(|&call| call <= position).is_some() {}
                if step.types[value] != Type::Boxed {
                    continue;
                }
                // An instruction reads at an even position. Unless the runtime writes its result,
                // that comes after, and may take the place of an operand.
                let is_written = opcode.is_some_and(is_written);
                let first = 2 * (start + position) + usize::from(!is_written);
                webs.occupy(value, (first, first.max(2 * (start + last[value]))));
                needs_memory[homes.same[value]] |=
                    is_written || calls.peek().is_some_and(|&call| call < last[value]);
            }
            start += block.insts.len() + 2;
        }
        for inst in step.insts() {
            if let (Opcode::Constant(_), Some(constant)) = (&inst.opcode, inst.result) {
                needs_memory[constant] = false;
            }
        }
        for (value, home) in homes.of.iter() {
            needs_memory[value] &= *home == Home::Registers;
        }
        homes.join_webs(step, &mut webs, &needs_memory);
        homes.assign_temporaries(&mut webs, &needs_memory);
        homes
    }

    /// Parameters and updates follow a value into memory. Any other result gains nothing from that.
    fn join_webs(&self, step: &Step, webs: &mut Webs, needs_memory: &Arena<Value, bool>) {
        let mut may_share = needs_memory.clone();
        for &param in step.blocks.values().flat_map(|block| &block.params) {
            may_share[param] = step.types[param] == Type::Boxed;
        }
        for (_, result) in step.insts().filter_map(updated) {
            may_share[result] = self.of[result] == Home::Registers;
        }
        for (from, to) in step.insts().filter_map(updated).chain(step.passings()) {
            if may_share[self.same[from]] && may_share[self.same[to]] {
                webs.join(from, to);
            }
        }
    }

    /// A web lies in memory if any of its values must. Webs that are never wanted at once share a temporary.
    fn assign_temporaries(&mut self, webs: &mut Webs, needs_memory: &Arena<Value, bool>) {
        let needy = needs_memory.iter().filter(|value| *value.1);
        let leaders: Set<Value> = needy.map(|(value, _)| webs.leader(value)).collect();
        let mut spans: Vec<(Span, Value)> = leaders
            .into_iter()
            .filter_map(|leader| Some((webs.extent(leader)?, leader)))
            .collect();
        spans.sort();
        let (mut taken, mut numbers) =
            (BinaryHeap::<Reverse<(usize, usize)>>::new(), Map::default());
        for ((first, last), leader) in spans {
            let is_free = taken.peek().is_some_and(|soonest| soonest.0.0 < first);
            let freed = is_free.then(|| taken.pop()).flatten();
            let number = freed.map_or(taken.len(), |freed| freed.0.1);
            numbers.insert(leader, number);
            taken.push(Reverse((last, number)));
        }
        for value in needs_memory
            .ids()
            .filter(|&value| self.same[value] == value)
        {
            if let Some(&number) = numbers.get(&webs.leader(value)) {
                self.of[value] = Home::Temporary(number);
            }
        }
        self.temporaries = taken.len();
    }

    /// Leaves a loaded value in its slot, and has a call write its result straight to one.
    fn share_slots(&mut self, block: &Block, last: &Arena<Value, usize>) {
        let mut busy_until: Map<Slot, usize> = Map::default();
        for (position, inst) in (1..).zip(&block.insts) {
            let Some(result) = inst.result else { continue };
            let Some(later) = block.insts.get(position..last[result]) else {
                continue;
            };
            match (&inst.opcode, later) {
                (&(Opcode::Load(Place::Slot(slot)) | Opcode::Take(Place::Slot(slot))), _) => {
                    let overwrite = Opcode::Put(Place::Slot(slot));
                    if later.iter().all(|later| later.opcode != overwrite) {
                        self.of[result] = Home::Slot(slot);
                        let until = busy_until.entry(slot).or_default();
                        *until = last[result].max(*until);
                    }
                }
                (Opcode::Apply { .. } | Opcode::Call { .. }, [between @ .., put]) => {
                    if let Opcode::Put(Place::Slot(slot)) = put.opcode
                        && between.iter().all(|inst| inst.opcode == Opcode::Release)
                        && busy_until.get(&slot).is_none_or(|&until| until < position)
                    {
                        self.of[result] = Home::Slot(slot);
                    }
                }
                _ => {}
            }
        }
    }
}
