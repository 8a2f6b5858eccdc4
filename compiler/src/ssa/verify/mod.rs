//! Checks a step between passes. The rules:
//!
//! 1. **Shape.** A block's last instruction, and no other, ends it, with the edges that it needs.
//! 2. **Closure.** A value is defined once, and used only in its own block, after its definition.
//! 3. **Types.** Each instruction has the types that it takes and gives, and each edge passes the
//!    types of its target's parameters.
//! 4. **Escapes.** Before specialising, a guard follows a mark with no effect between them, so that
//!    nothing is done twice. Afterwards every guard has its own escape, and fusing leaves no marks.
//!    No escape saves two values in one slot, and none refuses an entry after an effect.
//! 5. **Reals.** A real that may not be finite is only computed with, or saved with a check.
//! 6. **Slices.** What may borrow the input buffer is not stored, returned, saved without a copy,
//!    or live while the buffer may move. The marks of a slice are not applied to a copy of it.
//! 7. **Counts.** On every way out of a block, each reference has been given away or released
//!    just once. No value is used after that, or after its loan has ended.
//! 8. **Stashes.** A save is left out only if its slot holds the value on every way there.
//! 9. **Entries.** The general step can go on wherever a fast step escapes to or is offered, and
//!    some step takes over wherever the general one yields. A frameless step has no use for the frame.

#[cfg(test)]
mod tests;
mod types;

use super::counts::{self, Ownership};
use super::graph::Links;
use super::ir::{Arithmetic, Block, Counts, Entry, Fusion, Inst, Opcode, Step, Usual, Value};
use super::{Routine, reals, slices, stash};
use crate::arena::{Arena, Id, Map, Set};

/// How far a step has come, which says what rules it must keep.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Phase {
    Built,
    Typed,
    Specialised,
    SlicesOwned,
    Counted,
}

type Verdict = Result<(), String>;

fn require(holds: bool, broken: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(broken()) }
}

pub fn verify(step: &Step, phase: Phase) -> Verdict {
    let each_block = |check: &mut dyn FnMut(&Block) -> Verdict| {
        (step.blocks.iter())
            .try_for_each(|(id, block)| check(block).map_err(|broken| format!("{id:?}: {broken}")))
    };
    each_block(&mut |block| shape(step, block))?;
    let mut owners = step.types.table(0);
    let mut number = 0;
    each_block(&mut |block| {
        number += 1;
        closure(block, number, &mut owners)
    })?;
    each_block(&mut |block| types::check(step, block))?;
    each_block(&mut |block| escapes(block, phase))?;
    if phase >= Phase::Specialised {
        let unchecked = unchecked_reals(step);
        each_block(&mut |block| real_uses(step, block, &unchecked))?;
    }
    if phase >= Phase::SlicesOwned {
        let (borrows, mut last) = (slices::borrowers(step), step.types.table(0));
        each_block(&mut |block| slice_uses(block, &borrows, &mut last))?;
    }
    if phase >= Phase::Counted {
        let is_counted = counts::may_be_counted(step);
        each_block(&mut |block| Ledger::default().check(block, &is_counted))?;
        let mut starts = stash::contents(step, &|_| false);
        let mut starts = starts.values_mut();
        each_block(&mut |block| starts.next().map_or(Ok(()), |start| stashes(block, start)))?;
    }
    Ok(())
}

pub fn verify_entries(routine: &Routine) -> Verdict {
    let entries = |step: &Step| step.entries.iter().map(|entry| entry.0).collect::<Vec<_>>();
    let general: Set<Entry> = entries(&routine.general).into_iter().collect();
    let outer: Set<Entry> = routine.steps().flat_map(entries).collect();
    let mut frameless = routine.frameless.iter().flat_map(Step::insts);
    require(!frameless.any(|inst| inst.opcode.uses_frame()), || {
        "entries: the frameless step uses the frame".into()
    })?;
    let escapes = routine.escaping().flat_map(Step::insts);
    let points = escapes.filter_map(|inst| Some(Entry::Resume(inst.escape.as_ref()?.point?)));
    let offered = routine.fast.iter().flat_map(|fast| entries(&fast.step));
    for entry in points.chain(offered.filter(|&entry| entry != Entry::Call)) {
        require(general.contains(&entry), || {
            format!("entries: the general step has no {entry:?}")
        })?;
    }
    routine
        .general
        .insts()
        .try_for_each(|inst| match inst.opcode {
            Opcode::Yield(entry) => {
                require(outer.contains(&entry) || general.contains(&entry), || {
                    format!("entries: no step takes {entry:?}")
                })
            }
            _ => Ok(()),
        })
}

fn shape(step: &Step, block: &Block) -> Verdict {
    let ends = block.insts.iter().position(|inst| inst.opcode.ends_block());
    require(ends.is_some_and(|at| at + 1 == block.insts.len()), || {
        "shape: it does not end just once".into()
    })?;
    let has_its_edges = match block.exit().opcode {
        Opcode::Jump => block.edges.len() == 1,
        Opcode::Branch => block.edges.len() == 2,
        Opcode::Switch => !block.edges.is_empty(),
        _ => block.edges.is_empty(),
    };
    let exist = (block.edges.iter()).all(|edge| edge.to.index() < step.blocks.len());
    require(has_its_edges && exist, || {
        "shape: its edges are wrong".into()
    })
}

/// `owners` has the number of the block that defines each value.
fn closure(block: &Block, number: usize, owners: &mut Arena<Value, usize>) -> Verdict {
    let define = |value: Value, owners: &mut Arena<Value, usize>| {
        require(std::mem::replace(&mut owners[value], number) == 0, || {
            format!("closure: {value:?} is defined twice")
        })
    };
    (block.params.iter()).try_for_each(|&param| define(param, owners))?;
    let mut stranger = None;
    for inst in &block.insts {
        inst.each_use(|value| stranger = stranger.or((owners[value] != number).then_some(value)));
        inst.result
            .map_or(Ok(()), |result| define(result, owners))?;
    }
    let mut passed = block.edges.iter().flat_map(|edge| edge.uses());
    match stranger.or_else(|| passed.find(|&value| owners[value] != number)) {
        Some(value) => Err(format!("closure: {value:?} is not defined here")),
        None => Ok(()),
    }
}

fn escapes(block: &Block, phase: Phase) -> Verdict {
    let (mut is_marked, mut has_had_effect) = (false, false);
    for inst in &block.insts {
        let is_generic = inst.opcode.is_mark() || matches!(inst.opcode, Opcode::Guess { .. });
        let has_way_out = match (phase, &inst.escape) {
            (Phase::Built, None) => is_marked || !inst.opcode.is_guard(),
            (Phase::Built, Some(_)) => inst.opcode.is_mark() || inst.opcode == Opcode::Escape,
            (Phase::Typed, Some(_)) if inst.opcode == Opcode::Mark => true,
            (_, escape) => !is_generic && escape.is_some() == inst.opcode.is_guard(),
        };
        require(has_way_out, || {
            format!("escapes: `{inst}` has the wrong way out")
        })?;
        if let Some(escape) = &inst.escape {
            let slots: Set<_> = escape.saves.iter().map(|save| save.slot).collect();
            require(slots.len() == escape.saves.len(), || {
                format!("escapes: `{inst}` uses a slot twice")
            })?;
            require(escape.point.is_some() || !has_had_effect, || {
                format!("escapes: `{inst}` refuses after an effect")
            })?;
        }
        has_had_effect |= inst.opcode.has_effect();
        is_marked = inst.opcode.is_mark() || is_marked && !inst.opcode.has_effect();
    }
    Ok(())
}

/// The reals that come from arithmetic with no check after it.
fn unchecked_reals(step: &Step) -> Arena<Value, bool> {
    let (mut links, mut sources) = (Links::new(step), Vec::new());
    for block in step.blocks.values() {
        let insts = (block.insts.iter()).filter(|inst| !matches!(inst.opcode, Opcode::Stash(_)));
        for (inst, next) in insts.clone().zip(insts.skip(1)) {
            let is_checked = reals::checks_at_once(inst, next);
            let Some(result) = inst
                .result
                .filter(|_| !is_checked && reals::carries(step, inst, 0))
            else {
                continue;
            };
            inst.args.iter().for_each(|&arg| links.add(arg, result));
            if matches!(
                inst.opcode,
                Opcode::Arithmetic(Arithmetic::Add | Arithmetic::Subtract) | Opcode::Checked(_)
            ) {
                sources.push((result, true));
            }
        }
    }
    step.passings()
        .for_each(|(arg, param)| links.add(arg, param));
    links.spread(sources)
}

fn real_uses(step: &Step, block: &Block, unchecked: &Arena<Value, bool>) -> Verdict {
    for inst in &block.insts {
        let is_seen = |(position, &arg): (usize, &Value)| {
            unchecked[arg] && !reals::carries(step, inst, position)
        };
        let mut saves = inst.escape.iter().flat_map(|escape| &escape.saves);
        let is_sound = (matches!(inst.opcode, Opcode::Finite(_) | Opcode::Stash(_))
            || !inst.args.iter().enumerate().any(is_seen))
            && !saves.any(|save| unchecked[save.value] && save.unchecked.is_none());
        require(is_sound, || {
            format!("reals: `{inst}` sees an unchecked real")
        })?;
    }
    Ok(())
}

fn slice_uses(
    block: &Block,
    borrows: &Arena<Value, bool>,
    last: &mut Arena<Value, usize>,
) -> Verdict {
    block.find_last_uses(last);
    let mut live: Vec<Value> = block
        .params
        .iter()
        .copied()
        .filter(|&v| borrows[v])
        .collect();
    let mut marked = Map::default();
    for (position, inst) in (1..).zip(&block.insts) {
        match inst.opcode {
            Opcode::FieldMarks(_) | Opcode::Usual(Usual::Marks(_)) => {
                marked.extend(inst.result.map(|marks| (marks, inst.args[0])));
            }
            Opcode::Fused(Fusion::Field(..)) | Opcode::Usual(Usual::Field(..)) => {
                require(marked.get(&inst.args[1]) == Some(&inst.args[0]), || {
                    format!("slices: `{inst}` has the marks of another string")
                })?;
            }
            _ => {}
        }
        live.retain(|&value| last[value] >= position);
        let mut saves = inst.escape.iter().flat_map(|escape| &escape.saves);
        let is_kept = slices::keeps(&inst.opcode) && inst.args.iter().any(|&arg| borrows[arg])
            || inst.opcode.demands() && !live.is_empty()
            || saves.any(|save| borrows[save.value] && !save.borrows);
        require(!is_kept, || format!("slices: one outlasts `{inst}`"))?;
        live.extend(inst.result.filter(|&result| borrows[result]));
    }
    Ok(())
}

fn stashes(block: &Block, contents: &mut stash::Contents) -> Verdict {
    for inst in &block.insts {
        let mut saves = inst.escape.iter().flat_map(|escape| &escape.saves);
        require(
            saves.all(|save| !save.is_stashed || contents.has(save)),
            || format!("stashes: a slot lacks what `{inst}` expects"),
        )?;
        contents.after(inst);
    }
    Ok(())
}

/// The references that a block holds at one point.
#[derive(Default)]
struct Ledger<'a> {
    /// How many the block holds to each value, if any.
    held: Map<Value, u32>,
    uncounted: Set<Value>,
    /// The loans that have not ended, with the instruction that made each.
    loans: Map<Value, &'a Inst>,
}

impl<'a> Ledger<'a> {
    fn is_valid(&self, value: Value) -> bool {
        let is_lent = |loan: &&Inst| loan.args.iter().all(|&lender| self.is_valid(lender));
        self.uncounted.contains(&value)
            || self.held.contains_key(&value)
            || self.loans.get(&value).is_some_and(is_lent)
    }

    fn require_valid(&self, value: Value) -> Verdict {
        require(self.is_valid(value), || {
            format!("counts: {value:?} is used when it may have been freed")
        })
    }

    fn retain(&self, held: &mut Map<Value, u32>, value: Value) {
        if !self.uncounted.contains(&value) {
            *held.entry(value).or_default() += 1;
        }
    }

    fn spend(&self, held: &mut Map<Value, u32>, value: Value) -> Verdict {
        match held.remove(&value) {
            Some(count @ 2..) => _ = held.insert(value, count - 1),
            None if !self.uncounted.contains(&value) => {
                return Err(format!("counts: {value:?} is given away, but not owned"));
            }
            _ => {}
        }
        Ok(())
    }

    fn leave(&self, counts: &Counts, given: impl Iterator<Item = Value>) -> Verdict {
        let mut held = self.held.clone();
        for &value in &counts.retains {
            self.require_valid(value)?;
            self.retain(&mut held, value);
        }
        for value in given.chain(counts.releases.iter().copied()) {
            self.spend(&mut held, value)?;
        }
        (held.keys().min()).map_or(Ok(()), |value| Err(format!("counts: {value:?} leaks")))
    }

    fn check(mut self, block: &'a Block, is_counted: &Arena<Value, bool>) -> Verdict {
        self.uncounted = block
            .definitions()
            .filter(|&value| !is_counted[value])
            .collect();
        let owned = block
            .params
            .iter()
            .filter(|param| !self.uncounted.contains(param));
        self.held = owned.map(|&param| (param, 1)).collect();
        for inst in &block.insts {
            inst.args
                .iter()
                .try_for_each(|&arg| self.require_valid(arg))?;
            if let Some(escape) = &inst.escape {
                self.leave(&escape.counts, escape.saved())?;
            }
            self.apply(inst)?;
        }
        match block.exit().opcode {
            Opcode::Escape => Ok(()),
            _ if block.edges.is_empty() => self.leave(&Counts::default(), std::iter::empty()),
            _ => (block.edges.iter())
                .try_for_each(|edge| self.leave(&edge.counts, edge.args.iter().copied())),
        }
    }

    fn apply(&mut self, inst: &'a Inst) -> Verdict {
        let mut held = std::mem::take(&mut self.held);
        for (position, &arg) in inst.args.iter().enumerate() {
            if inst.opcode.consumes(position) {
                self.spend(&mut held, arg)?;
            } else if inst.opcode == Opcode::Retain {
                self.retain(&mut held, arg);
            } else if counts::proves_uncounted(&inst.opcode) {
                held.remove(&arg);
                self.uncounted.insert(arg);
            }
        }
        self.held = held;
        if inst.opcode.has_effect() || inst.opcode.calls() || inst.opcode.updates() {
            (self.loans).retain(|_, loan| !counts::ends_loan(&loan.opcode, &inst.opcode));
        }
        match (inst.result, counts::ownership(&inst.opcode)) {
            (None, _) => {}
            (Some(result), _) if self.uncounted.contains(&result) => {}
            (Some(result), Ownership::Uncounted) => _ = self.uncounted.insert(result),
            (Some(result), Ownership::Borrowed) => _ = self.loans.insert(result, inst),
            (Some(result), Ownership::Owned) => _ = self.held.insert(result, 1),
        }
        Ok(())
    }
}
