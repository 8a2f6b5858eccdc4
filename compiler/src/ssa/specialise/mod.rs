//! Gives a fast step its types. It supposes that nothing unlikely happens: no overflow, no `eod`,
//! no `error`, and a number wherever one is wanted. Each supposition becomes a guard.
//!
//! ```text
//! b0(n: Boxed):                    b0(n: Boxed):
//!   Mark [s0=n]; Guess n             i: Int = Unbox n else [s0=n]
//!   m = Apply + n, 1                 Guard i < max else [s0=i]
//!   Return m                         j: Int = i + 1; Return Convert j
//! ```
//!
//! There is no inference apart from the translation. A block is translated for what is known of
//! its parameters, and again whenever an edge brings something that this does not cover. So a
//! block's code holds for every edge into it, in whatever order blocks stand or are reached.

mod bits;
mod block;
mod facts;
mod hints;
mod numbers;
mod operators;
mod sums;
mod usual;
mod writer;

use std::collections::BTreeSet;

use pellucid_runtime::value::tag;

use super::graph;
use super::ir::{Block, BlockId, Edge, Entry, Inst, Opcode, Place, Step, Type, Value};
use super::range::Range;
use super::tags::Tags;
use crate::arena::{Arena, Id};
use crate::net::Constants;
use block::Translator;
use facts::Fact;
use hints::Hints;
use writer::Writer;

/// How often a range may grow round a loop before it is widened to a landmark.
const EXACT_CHANGES: u8 = 2;

/// What a fast step supposes.
#[derive(Clone, Copy)]
pub struct Outlook {
    /// The type of a number of unknown kind: `Int`, `Number`, or in an optimistic step, `Real`.
    pub numbers: Type,
    /// Whether it escapes where another step would make a call for an unusual case.
    pub is_optimistic: bool,
}

pub struct Specialised {
    pub step: Step,
    /// Whether any number of unknown kind was taken to be of the type given.
    pub has_guessed: bool,
}

/// A simplified step as it was built, with what all its specialisations share.
pub struct Generic<'a> {
    pub step: &'a Step,
    constants: &'a Constants,
    hints: Hints,
}

impl<'a> Generic<'a> {
    pub fn new(step: &'a Step, constants: &'a Constants) -> Generic<'a> {
        Generic {
            step,
            constants,
            hints: Hints::of(step, constants),
        }
    }
}

pub fn specialise(source: &Generic, outlook: Outlook) -> Specialised {
    let (generic, writer) = (source.step, Writer::new(source.constants, outlook));
    let mut solver = Solver::new(generic, Translator::new(writer, generic, &source.hints));
    for &(entry, block) in &generic.entries {
        if entry == Entry::Call {
            let given = |&param: &Value| match generic.types[param] {
                Type::Int => Fact::Int(Range::NATURAL),
                _ => Fact::UNKNOWN,
            };
            let facts: Vec<Fact> = generic.blocks[block].params.iter().map(given).collect();
            solver.flow(block, &facts);
        }
    }
    solver.settle();
    // A loop that only the general step leads to, and a variable that only it sets, come last.
    solver.is_likely = solver.facts.values().map(Option::is_some).collect();
    for &(_, block) in &generic.entries {
        if solver.facts[block].is_none() {
            solver.fill_in(block);
        }
    }
    while let Some(block) = solver.header_in_doubt() {
        solver.fill_in(block);
    }
    solver.finish()
}

struct Solver<'a> {
    generic: &'a Step,
    translator: Translator<'a>,
    /// What is known of the parameters of each block that has been reached.
    facts: Arena<BlockId, Option<Vec<Fact>>>,
    changes: Arena<Value, u8>,
    is_entry: Arena<BlockId, bool>,
    begins_loop: Arena<BlockId, bool>,
    /// The blocks that can be reached from the call with no guard failing.
    is_likely: Arena<BlockId, bool>,
    waiting: BTreeSet<BlockId>,
    /// The generic step's blocks as they were last translated, and then new ones.
    blocks: Arena<BlockId, Block>,
}

impl<'a> Solver<'a> {
    fn new(generic: &'a Step, translator: Translator<'a>) -> Solver<'a> {
        let is_entry = graph::entry_blocks(generic);
        let mut begins_loop = is_entry.clone();
        for (id, block) in generic.blocks.iter() {
            for edge in &block.edges {
                begins_loop[edge.to] |= edge.to <= id;
            }
        }
        Solver {
            generic,
            translator,
            facts: generic.blocks.table(None),
            changes: generic.types.table(0),
            is_entry,
            begins_loop,
            is_likely: generic.blocks.table(false),
            waiting: BTreeSet::new(),
            blocks: generic.blocks.table(Block::default()),
        }
    }

    /// Lets a block's parameters cover these facts too.
    fn flow(&mut self, block: BlockId, given: &[Fact]) {
        let facts = self.facts[block].get_or_insert_with(|| {
            self.waiting.insert(block);
            vec![Fact::Unset; given.len()]
        });
        let params = &self.generic.blocks[block].params;
        for ((old, &given), &param) in facts.iter_mut().zip(given).zip(params) {
            let mut new = old.join(given);
            if self.is_entry[block] {
                new = new.loosened();
            }
            if new == *old {
                continue;
            }
            if let (Fact::Int(before), Fact::Int(range), true) =
                (*old, new, self.begins_loop[block])
            {
                self.changes[param] = self.changes[param].saturating_add(1);
                if self.changes[param] > EXACT_CHANGES {
                    new = Fact::Int(range.widened(before));
                }
            }
            *old = new;
            self.waiting.insert(block);
        }
    }

    /// Whether an unlikely block would make a likely one box what it need not.
    fn would_spoil(&self, from: BlockId, to: BlockId, given: &[Fact]) -> bool {
        let mut known = self.facts[to].iter().flatten().zip(given);
        self.is_likely[to]
            && !self.is_likely[from]
            && known.any(|(&old, &given)| {
                old.representation() != Type::Boxed && old.join(given).is_boxed()
            })
    }

    fn settle(&mut self) {
        while let Some(id) = self.waiting.pop_first() {
            let facts = self.facts[id].as_deref().unwrap_or_default();
            let mut draft = self.translator.translate(&self.generic.blocks[id], facts);
            for (edge, given) in draft.block.edges.iter_mut().zip(&draft.passed) {
                let first = &self.generic.blocks[edge.to].insts[0];
                if first.opcode.is_mark() && self.would_spoil(id, edge.to, given) {
                    edge.to = self.escape_instead(edge.to, given);
                } else {
                    self.flow(edge.to, given);
                }
            }
            for (point, given) in draft.loop_tops {
                let header = self.generic.entry(Entry::Resume(point));
                if let Some(header) = header.filter(|&to| !self.would_spoil(id, to, &given)) {
                    self.flow(header, &given);
                }
            }
            self.blocks[id] = draft.block;
        }
    }

    /// A block that leaves the step where this one, which starts with a mark, would begin.
    fn escape_instead(&mut self, id: BlockId, given: &[Fact]) -> BlockId {
        let Block { params, insts, .. } = &self.generic.blocks[id];
        let mut escape = Inst::new(Opcode::Escape, &[], None);
        escape.escape.clone_from(&insts[0].escape);
        let block = Block {
            params: params.clone(),
            insts: vec![escape],
            edges: Vec::new(),
        };
        self.blocks
            .push(self.translator.translate(&block, given).block)
    }

    /// Guesses the variables of a header that no likely path sets, and allows for a change in
    /// those that no likely path changes.
    fn fill_in(&mut self, header: BlockId) {
        let params = self.generic.blocks[header].params.iter().enumerate();
        let guess = |(index, &param): (usize, &Value)| match self.facts[header]
            .as_ref()
            .map(|facts| facts[index])
        {
            None | Some(Fact::Unset) => self.translator.suggested(param),
            Some(fact) if fact.is_constant_integer() => Fact::Int(Range::TIME),
            Some(fact) => fact,
        };
        let facts: Vec<Fact> = params.map(guess).collect();
        self.flow(header, &facts);
        self.settle();
    }

    fn header_in_doubt(&self) -> Option<BlockId> {
        let is_doubtful = |fact: &Fact| *fact == Fact::Unset || fact.is_constant_integer();
        let mut headers = self.generic.entries.iter().map(|entry| entry.1);
        headers.find(|&block| self.facts[block].iter().flatten().any(is_doubtful))
    }

    fn finish(mut self) -> Specialised {
        for id in self.generic.blocks.ids() {
            self.convert_arguments(id);
        }
        let mut entries = self.generic.entries.clone();
        for (_, block) in entries.iter_mut().filter(|entry| entry.0 != Entry::Call) {
            *block = self.entrance(*block);
        }
        let Writer {
            types, has_guessed, ..
        } = self.translator.w;
        let blocks = self.blocks;
        Specialised {
            step: Step {
                types,
                blocks,
                entries,
            },
            has_guessed,
        }
    }

    fn convert_arguments(&mut self, id: BlockId) {
        let (w, block) = (&mut self.translator.w, &mut self.blocks[id]);
        let exit = block.insts.pop();
        for edge in &mut block.edges {
            let is_generic = edge.to.index() < self.facts.len();
            let facts = is_generic.then(|| self.facts[edge.to].as_ref()).flatten();
            for (arg, &fact) in edge.args.iter_mut().zip(facts.into_iter().flatten()) {
                *arg = w.widened(*arg, fact);
            }
        }
        block.insts.extend(w.finish().into_iter().chain(exit));
    }

    /// The way from the general step to a header. It takes nothing from the frame until it has
    /// seen that every variable fits.
    fn entrance(&mut self, header: BlockId) -> BlockId {
        let Translator { w, hints, .. } = &mut self.translator;
        let Block { params, insts, .. } = &self.generic.blocks[header];
        let saves = insts[0].escape.iter().flat_map(|state| &state.saves);
        let places: Vec<Place> = saves.map(|save| Place::Slot(save.slot)).collect();
        let facts = self.facts[header].iter().flatten();
        let unboxed: Vec<Option<Value>> = (facts.zip(&places).zip(params))
            .map(|((&fact, &place), &param)| match fact {
                Fact::Boxed(_) => None,
                _ => Some(admit(w, place, fact, hints.may_be_unset[param])),
            })
            .collect();
        let args = (unboxed.into_iter().zip(places))
            .map(|(value, place)| {
                value.unwrap_or_else(|| w.value(Opcode::Take(place), &[], Fact::UNKNOWN))
            })
            .collect();
        w.effect(Opcode::Jump, &[]);
        self.blocks.push(Block {
            params: Vec::new(),
            insts: w.finish(),
            edges: vec![Edge::new(header, args)],
        })
    }
}

/// Unboxes a variable of the frame, or refuses the entry if the fact does not hold of it.
fn admit(w: &mut Writer, place: Place, fact: Fact, may_be_unset: bool) -> Value {
    let mut value = w.value(Opcode::Load(place), &[], Fact::UNKNOWN);
    if may_be_unset {
        let (is_unset, placeholder) = (
            w.has_tag(value, Tags::only(tag::EMPTY)),
            w.placeholder(fact),
        );
        let args = [is_unset, w.boxed(placeholder), value];
        value = w.value(Opcode::Select, &args, Fact::UNKNOWN);
    }
    let value = w.value(Opcode::Unbox { notes_real: false }, &[value], fact);
    if let Fact::Int(range) = fact
        && range != Range::ANY
    {
        let fits = w.value(
            Opcode::Between(range.with_headroom()),
            &[value],
            Fact::Bool(None),
        );
        w.effect(Opcode::Guard(true), &[fits]);
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::check;

    fn for_integers(step: &mut Step) {
        let outlook = Outlook {
            numbers: Type::Int,
            is_optimistic: false,
        };
        let constants = crate::ssa::testing::constants();
        *step = specialise(&Generic::new(step, &constants), outlook).step;
        crate::ssa::simplify(step);
    }

    #[test]
    fn a_test_removes_the_check_for_overflow() {
        check(
            for_integers,
            "b0(v0: Boxed):
               Mark else b0.0 [s0=v0]
               v1: Boxed = Constant(k2)
               v2: Boxed = Apply(Less) v0, v1
               v3: Bool = Convert v2
               Branch v3
               -> b1(v0)
               -> b2(v0)
             b1(v4: Boxed):
               Return v4
             b2(v5: Boxed):
               Mark else b2.0 [s0=v5]
               v6: Boxed = Constant(k1)
               v7: Boxed = Apply(Subtract) v5, v6
               Return v7",
            "b0(v0: Boxed):
               v1: Int = Unbox v0 else b0.0 [s0=v0]
               v2: Int = Literal(2)
               v3: Bool = Compare(Less) v1, v2
               Branch v3
               -> b1(v1)
               -> b2(v1)
             b1(v4: Int):
               v5: Boxed = Convert v4
               Return v5
             b2(v6: Int):
               v7: Int = Literal(1)
               v8: Int = Arithmetic(Subtract) v6, v7
               v9: Boxed = Convert v8
               Return v9",
        );
    }

    #[test]
    fn what_is_unset_takes_the_type_of_what_it_meets() {
        check(
            for_integers,
            "b0(v0: Int):
               v1: Boxed = Unset
               v2: Boxed = Constant(k3)
               Switch v0
               -> b1(v1)
               -> b1(v2)
             b1(v3: Boxed):
               Return v3",
            "b0(v0: Int):
               v1: Int = Literal(3)
               v2: Int = Literal(3)
               Switch v0
               -> b1(v2)
               -> b1(v1)
             b1(v3: Int):
               v4: Boxed = Convert v3
               Return v4",
        );
    }

    #[test]
    fn an_edge_to_an_earlier_block_changes_its_types() {
        check(
            for_integers,
            "b0(v0: Int):
               v1: Boxed = Constant(k1)
               Jump
               -> b1(v0, v1)
             b1(v2: Int, v3: Boxed):
               Emit v3
               v4: Boxed = Constant(k4)
               Switch v2
               -> b1(v2, v4)",
            "b0(v0: Int):
               v1: Int = Literal(1)
               v2: Boxed = Convert v1
               Jump
               -> b1(v0, v2)
             b1(v3: Int, v4: Boxed):
               Emit v4
               v5: Boxed = Constant(k4)
               Switch v3
               -> b1(v3, v5)",
        );
    }
}
