//! Decides where the values of a step lie.
//!
//! A parameter that receives the same value on every edge is that value, and takes no room of its
//! own. An unboxed value is in registers. So is a boxed one, unless the runtime writes it or it
//! must outlast a call: the runtime takes values by address, so memory is then the better place.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::shortcuts;
use crate::arena::{Arena, Map};
use crate::ssa::ir::{Block, Opcode, Place, Slot, Step, Type, Value};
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

impl Homes {
    /// An escape writes many slots at once, so only a step with none `shares_slots`.
    pub fn of(step: &Step, shares_slots: bool) -> Homes {
        let mut homes = Homes {
            same: same_values(step),
            of: step.types.table(Home::Registers),
            temporaries: 0,
        };
        let (mut last, mut needs_memory) = (step.types.table(0), step.types.table(false));
        let mut spans: Arena<Value, Option<(usize, usize)>> = step.types.table(None);
        let mut start = 0;
        for block in step.blocks.values() {
            block.find_last_uses(&mut last);
            if shares_slots {
                homes.share_slots(block, &last);
            }
            let mut next_call = usize::MAX;
            let results = block.insts.iter().enumerate().rev();
            let results = results.map(|(index, inst)| (index + 1, Some(inst), inst.result));
            let params = block.params.iter().map(|&param| (0, None, Some(param)));
            for (position, inst, value) in results.chain(params) {
                let opcode = inst.map(|inst| &inst.opcode);
                if let Some(value) = value.filter(|&value| step.types[value] == Type::Boxed) {
                    let is_written = match opcode {
                        Some(&Opcode::Apply { op, .. }) => !shortcuts::exists(op),
                        _ => matches!(opcode, Some(Opcode::Call { .. } | Opcode::Own)),
                    };
                    let same = homes.same[value];
                    needs_memory[same] |= is_written || next_call < last[value];
                    let (first, end) = (start + position, start + last[value]);
                    let span = spans[same].get_or_insert((first, end));
                    *span = (span.0.min(first), span.1.max(end));
                }
                if opcode.is_some_and(Opcode::calls) {
                    next_call = position;
                }
            }
            start += block.insts.len() + 2;
        }
        for inst in step.insts() {
            if let (Opcode::Constant(_), Some(constant)) = (&inst.opcode, inst.result) {
                needs_memory[constant] = false;
            }
        }
        let wanted = (spans.iter())
            .filter(|&(value, _)| needs_memory[value] && homes.of[value] == Home::Registers);
        let wanted = wanted
            .filter_map(|(value, span)| Some(((*span)?, value)))
            .collect();
        homes.assign_temporaries(wanted);
        homes
    }

    /// Values that are never wanted at once share a temporary.
    fn assign_temporaries(&mut self, mut spans: Vec<((usize, usize), Value)>) {
        spans.sort();
        let mut taken = BinaryHeap::<Reverse<(usize, usize)>>::new();
        for ((first, last), value) in spans {
            let is_free = taken.peek().is_some_and(|soonest| soonest.0.0 < first);
            let freed = is_free.then(|| taken.pop()).flatten();
            let number = freed.map_or(taken.len(), |freed| freed.0.1);
            self.of[value] = Home::Temporary(number);
            taken.push(Reverse((last, number)));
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
