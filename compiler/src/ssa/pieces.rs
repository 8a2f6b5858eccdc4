//! Cuts a long step into pieces, each of which becomes a function of its own.
//!
//! Cranelift takes more than linear time and memory for a long function. An edge from one piece to
//! another leaves its values in *transit* slots at the end of the frame, and the references that they
//! hold go with them. So this is the last pass, and changes no count.
//!
//! ```text
//! b0(x): Jump b1(x)        b0(x): Put(s9) x; Yield(Onward(1))
//! b1(y): ...               Onward(1): y = Take(s9); ...
//! ```

use std::ops::Range;

use super::ir::{Block, BlockId, Edge, Entry, Inst, Opcode, Place, Slot, Step, Type, Value};
use crate::arena::{Arena, Id, Map};

/// The slots from `first` on, in which values pass between pieces.
pub struct Transit {
    pub first: Slot,
    /// How many are used.
    pub count: usize,
}

impl Transit {
    fn place(&mut self, index: usize) -> Place {
        self.count = self.count.max(index + 1);
        Place::Slot(Slot::new(self.first.index() + index))
    }
}

/// Pieces of about `size` instructions, or none if the step is not twice as long as that. The entry
/// for a call takes its parameters from the transit slots too.
pub fn cut(step: &Step, size: usize, transit: &mut Transit) -> Vec<Step> {
    if step.insts().count() <= 2 * size {
        return Vec::new();
    }
    let (blocks, entries) = short_blocks(step, size);
    let runs = runs(&blocks, size);
    let mut ways_in: Vec<Vec<(Entry, BlockId)>> = vec![Vec::new(); runs.len()];
    let piece_of = |block: BlockId| runs.partition_point(|run| run.end <= block.index());
    for (entry, block) in entries {
        ways_in[piece_of(block)].push((entry, block));
    }
    let mut is_entered = blocks.table(false);
    for (id, block) in blocks.iter() {
        for &Edge { to, .. } in &block.edges {
            if piece_of(to) != piece_of(id) && !std::mem::replace(&mut is_entered[to], true) {
                ways_in[piece_of(to)].push((Entry::Onward(to.0), to));
            }
        }
    }
    let piece = |(run, entries): (&Range<usize>, &Vec<(Entry, BlockId)>)| {
        let copier = Copier {
            types: &step.types,
            blocks: &blocks,
            transit,
            piece: Step::default(),
        };
        copier.copy(run.clone(), entries)
    };
    runs.iter().zip(&ways_in).map(piece).collect()
}

/// The blocks and the entries of a step, with each long block as a chain of shorter ones. A later
/// link has, as its parameters, the very values that it needs of the earlier ones.
fn short_blocks(step: &Step, size: usize) -> (Arena<BlockId, Block>, Vec<(Entry, BlockId)>) {
    let (mut blocks, mut last) = (Arena::<BlockId, Block>::default(), step.types.table(0));
    let (mut firsts, mut ends) = (Arena::<BlockId, BlockId>::default(), Vec::new());
    // Only the block that is offered an entry can refuse it.
    let may_refuse = |inst: &Inst| inst.escape.as_ref().is_some_and(|way| way.point.is_none());
    for block in step.blocks.values() {
        firsts.push(BlockId::new(blocks.len()));
        block.find_last_uses(&mut last);
        let (mut params, mut done) = (block.params.clone(), 0);
        let mut end = size.max(
            block
                .insts
                .iter()
                .rposition(may_refuse)
                .map_or(0, |at| at + 1),
        );
        while end + 1 < block.insts.len() {
            let mut link = Block {
                params,
                insts: block.insts[done..end].to_vec(),
                edges: Vec::new(),
            };
            params = link.definitions().filter(|&one| last[one] > end).collect();
            link.insts.push(Inst::new(Opcode::Jump, &[], None));
            (link.edges).push(Edge::new(BlockId::new(blocks.len() + 1), params.clone()));
            blocks.push(link);
            (done, end) = (end, end + size);
        }
        ends.push(blocks.push(Block {
            params,
            insts: block.insts[done..].to_vec(),
            edges: block.edges.clone(),
        }));
    }
    for end in ends {
        (blocks[end].edges.iter_mut()).for_each(|edge| edge.to = firsts[edge.to]);
    }
    let entries = step.entries.iter().map(|&(entry, at)| (entry, firsts[at]));
    (blocks, entries.collect())
}

/// The blocks of each piece. A loop that would fit in one is never cut, since it may be the hot one.
fn runs(blocks: &Arena<BlockId, Block>, size: usize) -> Vec<Range<usize>> {
    let mut starts = vec![0];
    for block in blocks.values() {
        starts.push(starts[starts.len() - 1] + block.insts.len());
    }
    let mut is_in_loop = vec![false; blocks.len()];
    for (id, block) in blocks.iter() {
        let end = id.index() + 1;
        for top in block.edges.iter().map(|edge| edge.to.index()) {
            if top < end && starts[end] - starts[top] <= size {
                is_in_loop[top + 1..end].fill(true);
            }
        }
    }
    let (mut runs, mut first) = (Vec::new(), 0);
    for next in 1..=blocks.len() {
        if next == blocks.len() || starts[next] - starts[first] >= size && !is_in_loop[next] {
            runs.push(std::mem::replace(&mut first, next)..next);
        }
    }
    runs
}

/// Makes a step of some blocks, with values and blocks that are numbered afresh.
struct Copier<'a> {
    types: &'a Arena<Value, Type>,
    blocks: &'a Arena<BlockId, Block>,
    transit: &'a mut Transit,
    piece: Step,
}

impl Copier<'_> {
    /// The ways in come first, then the blocks of the run, and then the ways out.
    fn copy(mut self, run: Range<usize>, entries: &[(Entry, BlockId)]) -> Step {
        let needs_way_in = |entry: &Entry| matches!(entry, Entry::Call | Entry::Onward(_));
        let ways_in = entries.iter().filter(|way| needs_way_in(&way.0)).count();
        let own = |block: BlockId| BlockId::new(block.index() - run.start + ways_in);
        for &(entry, block) in entries {
            let block = match needs_way_in(&entry) {
                true => self.way_in(block, own(block)),
                false => own(block),
            };
            self.piece.entries.push((entry, block));
        }
        for id in run.clone().map(BlockId::new) {
            self.copy_block(id);
        }
        let mut ways_out: Map<BlockId, BlockId> = Map::default();
        for id in run.clone().map(BlockId::new) {
            for (index, &Edge { to, .. }) in self.blocks[id].edges.iter().enumerate() {
                self.piece.blocks[own(id)].edges[index].to = match run.contains(&to.index()) {
                    true => own(to),
                    false => *ways_out.entry(to).or_insert_with(|| self.way_out(to)),
                };
            }
        }
        self.piece
    }

    fn copy_block(&mut self, id: BlockId) {
        let mut block = self.blocks[id].clone();
        let fresh = |value| (value, self.piece.types.push(self.types[value]));
        let names: Map<Value, Value> = block.definitions().map(fresh).collect();
        (block.params.iter_mut()).for_each(|param| *param = names[param]);
        for inst in &mut block.insts {
            inst.rename_uses(|value| names[&value]);
            inst.result = inst.result.map(|result| names[&result]);
        }
        (block.edges.iter_mut()).for_each(|edge| edge.rename_uses(|value| names[&value]));
        self.piece.blocks.push(block);
    }

    fn converted(&mut self, block: BlockId, value: Value, to: Type) -> Value {
        match self.piece.types[value] == to {
            true => value,
            false => self.piece.value(block, Opcode::Convert, &[value], to),
        }
    }

    /// A block that fetches the parameters of `to`, and jumps to its copy.
    fn way_in(&mut self, to: BlockId, copy: BlockId) -> BlockId {
        let (block, mut args) = (self.piece.new_block([]), Vec::new());
        for (index, &param) in self.blocks[to].params.iter().enumerate() {
            let take = Opcode::Take(self.transit.place(index));
            let value = self.piece.value(block, take, &[], Type::Boxed);
            args.push(self.converted(block, value, self.types[param]));
        }
        (self.piece).end(block, Opcode::Jump, &[], vec![Edge::new(copy, args)]);
        block
    }

    /// A block that stands for `to`, which is in another piece.
    fn way_out(&mut self, to: BlockId) -> BlockId {
        let types = self.blocks[to].params.iter().map(|&one| self.types[one]);
        let block = self.piece.new_block(types);
        for (index, param) in (0..).zip(self.piece.blocks[block].params.clone()) {
            let value = self.converted(block, param, Type::Boxed);
            (self.piece).effect(block, Opcode::Put(self.transit.place(index)), &[value]);
        }
        (self.piece).effect(block, Opcode::Yield(Entry::Onward(to.0)), &[]);
        block
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::parse;

    fn pieces(text: &str, size: usize) -> Vec<Step> {
        let mut transit = Transit {
            first: Slot(9),
            count: 0,
        };
        cut(&parse(text), size, &mut transit)
    }

    #[test]
    fn only_what_is_live_passes_out_of_a_long_block() {
        let step = "b0(v0: Int):
            v1: Int = Offset(1) v0
            Emit v0
            Emit v1
            v2: Boxed = Convert v1
            Emit v2
            Return v2";
        let pieces = pieces(step, 2);
        let passed = |piece: &Step| {
            let puts = (piece.insts()).filter(|inst| matches!(inst.opcode, Opcode::Put(_)));
            puts.count()
        };
        assert_eq!(Vec::from_iter(pieces.iter().map(passed)), [1, 1, 0]);
    }

    #[test]
    fn a_short_loop_is_not_cut() {
        let step = "b0(v0: Int):
            Emit v0
            Emit v0
            Jump
            -> b1(v0)
          b1(v1: Int):
            Emit v1
            Jump
            -> b2(v1)
          b2(v2: Int):
            Switch v2
            -> b1(v2)
            -> b3(v2)
          b3(v3: Int):
            Emit v3
            Emit v3
            v4: Boxed = Convert v3
            Return v4";
        let entries: Vec<Entry> = pieces(step, 4).iter().map(|one| one.entries[0].0).collect();
        assert_eq!(entries, [Entry::Call, Entry::Onward(3)]);
    }
}
