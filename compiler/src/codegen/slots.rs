//! Gives each variable a slot in the stack frame. Variables that are never wanted at once share
//! one, since the size of a frame limits how deep recursion can go.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::arena::Arena;
use crate::plan::ir::Var;

/// The slot of each variable, and how many there are.
pub fn assign(spans: &Arena<Var, Option<(usize, usize)>>) -> (Arena<Var, usize>, usize) {
    let mut order: Vec<_> = spans
        .iter()
        .filter_map(|(var, span)| Some(((*span)?, var)))
        .collect();
    order.sort();
    let (mut slots, mut taken) = (spans.table(0), BinaryHeap::<Reverse<(usize, usize)>>::new());
    for ((first, last), var) in order {
        let is_free = taken.peek().is_some_and(|soonest| soonest.0.0 < first);
        slots[var] = if is_free {
            taken.pop().map_or(0, |freed| freed.0.1)
        } else {
            taken.len()
        };
        taken.push(Reverse((last, slots[var])));
    }
    (slots, taken.len())
}
