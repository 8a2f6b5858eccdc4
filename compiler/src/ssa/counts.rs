//! Makes reference counting explicit.
//!
//! A block owns its boxed parameters and the results of calls. A value is moved at its last use,
//! which lets `put` change a table in place, and released where it dies. What is loaded is only
//! borrowed, unless it is passed on or would outlast what lends it.
//!
//! ```text
//! b0(list):                        b0(list):
//!   head = Part list                 head = Part list
//!   Emit head                        Emit head
//!   Return list                      Return list
//! b1(t, k):                        b1(t, k):
//!   u = Apply put t, k, k            u = Apply put t, k, k   (t and the last k die)
//!   Jump b2(u, u)                    Jump b2(u, u) retain u
//! ```

use super::graph::Links;
use super::ir::{Block, Counts, Inst, Opcode, Place, Step, Type, Usual, Value};
use crate::arena::Arena;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ownership {
    /// It has no count.
    Uncounted,
    /// Something else holds a reference to it.
    Borrowed,
    Owned,
}

/// What a block has of an instruction's boxed result.
pub fn ownership(opcode: &Opcode) -> Ownership {
    match opcode {
        Opcode::Unset | Opcode::Convert | Opcode::Thunk(_) => Ownership::Uncounted,
        Opcode::Usual(Usual::Uncounted | Usual::Cell(_) | Usual::Field(..)) => Ownership::Uncounted,
        Opcode::Constant(_)
        | Opcode::Load(_)
        | Opcode::Part(_)
        | Opcode::Field
        | Opcode::EntryValue
        | Opcode::Select => Ownership::Borrowed,
        _ => Ownership::Owned,
    }
}

/// Whether `later` may end the loan that `load` made.
pub fn ends_loan(load: &Opcode, later: &Opcode) -> bool {
    match (load, later) {
        // Even reading another version of the groups takes the fields from this one.
        (Opcode::Field | Opcode::EntryValue, _) => {
            *later != Opcode::Release && later.calls() || later.demands() || later.updates()
        }
        (Opcode::Load(Place::Slot(_)), Opcode::Kernel(..) | Opcode::Clear(..)) => true,
        (Opcode::Load(lender @ Place::Slot(_)), Opcode::Take(place) | Opcode::Put(place)) => {
            lender == place
        }
        (Opcode::Load(Place::Slot(_)), _) => false,
        (Opcode::Load(Place::Input), _) => later.demands(),
        (Opcode::Load(_), Opcode::Take(place) | Opcode::Put(place)) => {
            !matches!(place, Place::Slot(_))
        }
        (Opcode::Load(_), _) => matches!(later, Opcode::Call { .. }) || later.demands(),
        _ => false,
    }
}

/// Whether its first operand has no count, if the block gets past it.
pub fn proves_uncounted(opcode: &Opcode) -> bool {
    matches!(
        opcode,
        Opcode::Unbox { .. }
            | Opcode::Convert
            | Opcode::Usual(Usual::Uncounted | Usual::Marks(_) | Usual::Number)
    )
}

/// The boxed values that may have a count. A parameter has none if no edge can bring it one.
pub fn may_be_counted(step: &Step) -> Arena<Value, bool> {
    let mut links = Links::new(step);
    step.passings()
        .for_each(|(arg, param)| links.add(arg, param));
    let results = step
        .insts()
        .filter(|inst| ownership(&inst.opcode) != Ownership::Uncounted);
    let given = (step.entries.iter()).flat_map(|entry| &step.blocks[entry.1].params);
    let sources = results.filter_map(|inst| inst.result).chain(given.copied());
    let boxed = sources.filter(|&value| step.types[value] == Type::Boxed);
    links.spread(boxed.map(|value| (value, true)).collect())
}

struct Counter {
    kinds: Arena<Value, Ownership>,
    last: Arena<Value, usize>,
    /// The last use of anything that is borrowed from the value.
    lends_until: Arena<Value, usize>,
    /// The borrowed values that get a reference of their own as soon as they are loaded.
    is_kept: Arena<Value, bool>,
    /// The values to which the block now holds a reference.
    owned: Vec<Value>,
}

pub fn count_references(step: &mut Step) {
    let kind = |&is_counted: &bool| match is_counted {
        true => Ownership::Owned,
        false => Ownership::Uncounted,
    };
    let mut counter = Counter {
        kinds: may_be_counted(step).values().map(kind).collect(),
        last: step.types.table(0),
        lends_until: step.types.table(0),
        is_kept: step.types.table(false),
        owned: Vec::new(),
    };
    for block in step.blocks.values_mut() {
        block.find_last_uses(&mut counter.last);
        counter.find_loans(block);
        counter.count(block);
    }
}

impl Counter {
    fn find_loans(&mut self, block: &Block) {
        for value in block.edges.iter().flat_map(|edge| &edge.args) {
            self.is_kept[*value] = true;
        }
        for (index, inst) in block.insts.iter().enumerate().rev() {
            let updated = match inst.opcode {
                Opcode::Apply { op, .. } => op.updates(),
                _ => None,
            };
            for (position, &arg) in inst.args.iter().enumerate() {
                self.is_kept[arg] |= inst.opcode.consumes(position) || updated == Some(position);
            }
            let Some(result) = inst
                .result
                .filter(|&own| self.kinds[own] == Ownership::Owned)
            else {
                continue;
            };
            self.kinds[result] = ownership(&inst.opcode);
            if self.kinds[result] != Ownership::Borrowed
                || matches!(inst.opcode, Opcode::Constant(_))
            {
                self.is_kept[result] = false;
                continue;
            }
            let end = self.last[result].max(self.lends_until[result]);
            let mut meanwhile = block.insts[index + 1..end.min(block.insts.len())].iter();
            self.is_kept[result] |= meanwhile.any(|later| ends_loan(&inst.opcode, &later.opcode));
            for &lender in inst.args.iter().filter(|_| !self.is_kept[result]) {
                self.lends_until[lender] = self.lends_until[lender].max(end);
            }
        }
    }

    fn count(&mut self, block: &mut Block) {
        self.owned.clone_from(&block.params);
        (self.owned).retain(|&param| self.kinds[param] == Ownership::Owned);
        let mut insts = Vec::with_capacity(block.insts.len());
        for (position, mut inst) in (1..).zip(std::mem::take(&mut block.insts)) {
            let is_dead = |value: &mut Value| {
                self.last[*value] < position && self.lends_until[*value] < position
            };
            let dead = self.owned.extract_if(.., is_dead);
            insts.extend(dead.map(|value| Inst::new(Opcode::Release, &[value], None)));
            if let Some(escape) = &mut inst.escape {
                escape.counts = self.settle(escape.saved());
            }
            self.hand_over(&mut inst, position, &mut insts);
            if matches!(inst.opcode, Opcode::Return | Opcode::TailCall(_)) {
                let rest = self.owned.drain(..);
                insts.extend(rest.map(|value| Inst::new(Opcode::Release, &[value], None)));
            }
            if proves_uncounted(&inst.opcode) {
                self.kinds[inst.args[0]] = Ownership::Uncounted;
                self.owned.retain(|&value| value != inst.args[0]);
            }
            let result = inst.result;
            insts.push(inst);
            match result.map(|result| (result, self.kinds[result])) {
                Some((result, Ownership::Owned)) => self.owned.push(result),
                Some((result, Ownership::Borrowed)) if self.is_kept[result] => {
                    insts.push(Inst::new(Opcode::Retain, &[result], None));
                    self.owned.push(result);
                }
                _ => {}
            }
        }
        block.insts = insts;
        for edge in &mut block.edges {
            edge.counts = self.settle(edge.args.iter().copied());
        }
    }

    /// Gives an instruction the references that it takes over: the block's own at a last use,
    /// and otherwise new ones.
    fn hand_over(&mut self, inst: &mut Inst, position: usize, insts: &mut Vec<Inst>) {
        for (index, &arg) in inst.args.iter().enumerate() {
            let is_last = self.last[arg] == position
                && self.lends_until[arg] < position
                && !inst.args[index + 1..].contains(&arg);
            let own = (self.owned.iter().position(|&value| value == arg)).filter(|_| is_last);
            match (&mut inst.opcode, own) {
                (Opcode::Apply { dying, .. }, Some(own)) => {
                    *dying |= 1 << index;
                    self.owned.remove(own);
                }
                (opcode, _) if !opcode.consumes(index) => {}
                (_, Some(own)) => _ = self.owned.remove(own),
                _ if self.kinds[arg] == Ownership::Uncounted => {}
                _ => {
                    insts.push(Inst::new(Opcode::Retain, &[arg], None));
                    // A guard that fails has taken nothing over.
                    (inst.escape.iter_mut()).for_each(|escape| escape.counts.releases.push(arg));
                }
            }
        }
    }

    /// What it takes to leave the block with one reference to each of these values, and no other.
    fn settle(&self, given: impl Iterator<Item = Value>) -> Counts {
        let mut counts = Counts {
            retains: Vec::new(),
            releases: self.owned.clone(),
        };
        for value in given.filter(|&value| self.kinds[value] != Ownership::Uncounted) {
            match counts.releases.iter().position(|&own| own == value) {
                Some(own) => _ = counts.releases.remove(own),
                None => counts.retains.push(value),
            }
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    #[test]
    fn moves_at_the_last_use() {
        check(
            count_references,
            "b0(v0: Boxed, v1: Boxed):
               v2: Boxed = Apply(Put) v0, v1, v1
               Jump
               -> b0(v2, v2)",
            "b0(v0: Boxed, v1: Boxed):
               v2: Boxed = Apply(Put) move v0, v1, move v1
               Jump
               -> b0(v2, v2) retain v2",
        );
    }

    #[test]
    fn a_part_that_is_only_looked_at_is_borrowed() {
        check(
            count_references,
            "b0(v0: Boxed, v1: Boxed):
               v2: Boxed = Part(8) v0
               Emit v2
               Return v1",
            "b0(v0: Boxed, v1: Boxed):
               v2: Boxed = Part(8) v0
               Emit v2
               Release v0
               Return v1",
        );
    }

    #[test]
    fn a_part_that_is_passed_on_is_kept() {
        check(
            count_references,
            "b0(v0: Boxed):
               v1: Boxed = Part(8) v0
               Return v1",
            "b0(v0: Boxed):
               v1: Boxed = Part(8) v0
               Retain v1
               Release v0
               Return v1",
        );
    }

    #[test]
    fn a_parameter_that_is_never_given_a_count_is_not_released() {
        let text = "b0(v0: Boxed):
               v1: Boxed = Usual(Uncounted) v0 else b0.0 [s0=v0]
               Jump
               -> b1(v1, v1)
             b1(v2: Boxed, v3: Boxed):
               Emit v2
               Return v3";
        check(count_references, text, text);
    }

    #[test]
    fn a_guard_that_fails_takes_nothing_over() {
        check(
            count_references,
            "b0(v0: Boxed, v1: Int):
               v2: Boxed = Usual(Store) v0, v1, v1 else b0.0 [s0=v0]
               Emit v0
               Return v2",
            "b0(v0: Boxed, v1: Int):
               Retain v0
               v2: Boxed = Usual(Store) v0, v1, v1 else b0.0 [s0=v0] release v0
               Emit v0
               Release v0
               Return v2",
        );
    }

    #[test]
    fn an_unboxed_value_has_no_count() {
        check(
            count_references,
            "b0(v0: Boxed, v1: Boxed):
               v2: Int = Unbox v0 else b0.0 [s0=v0]
               Return v1",
            "b0(v0: Boxed, v1: Boxed):
               v2: Int = Unbox v0 else b0.0 [s0=v0] release v1
               Return v1",
        );
    }
}
