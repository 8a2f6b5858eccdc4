//! What several passes ask of a step's graph, and the copying of blocks.

use super::ir::{BlockId, Opcode, Step, Value};
use crate::arena::{Arena, Id, Map};

/// The blocks that can be reached, each after those that lead to it other than round a loop.
pub fn reverse_postorder(step: &Step) -> Vec<BlockId> {
    let (mut seen, mut order) = (step.blocks.table(false), Vec::new());
    let entries = step.entries.iter().rev();
    let mut waiting: Vec<_> = entries.map(|entry| (entry.1, false)).collect();
    while let Some((block, is_finished)) = waiting.pop() {
        if is_finished {
            order.push(block);
        } else if !std::mem::replace(&mut seen[block], true) {
            waiting.push((block, true));
            waiting.extend(step.blocks[block].edges.iter().map(|edge| (edge.to, false)));
        }
    }
    order.reverse();
    order
}

pub fn entry_blocks(step: &Step) -> Arena<BlockId, bool> {
    let mut is_entry = step.blocks.table(false);
    for &(_, block) in &step.entries {
        is_entry[block] = true;
    }
    is_entry
}

/// Where the block jumps to, if it ends so.
pub fn jump_target(step: &Step, block: BlockId) -> Option<BlockId> {
    let block = &step.blocks[block];
    (block.exit().opcode == Opcode::Jump).then(|| block.edges[0].to)
}

/// Replaces the jump that ends a block by a copy of its target.
pub fn inline_target(step: &mut Step, block: BlockId) {
    let edge = step.blocks[block].edges.remove(0);
    let mut copy = step.blocks[edge.to].clone();
    let mut names: Map<Value, Value> = copy.params.into_iter().zip(edge.args).collect();
    for inst in &mut copy.insts {
        inst.rename_uses(|value| names[&value]);
        if let Some(result) = &mut inst.result {
            let fresh = step.types.push(step.types[*result]);
            names.insert(std::mem::replace(result, fresh), fresh);
        }
    }
    for edge in &mut copy.edges {
        edge.rename_uses(|value| names[&value]);
    }
    let block = &mut step.blocks[block];
    block.insts.pop();
    block.insts.append(&mut copy.insts);
    block.edges = copy.edges;
}

/// Follows `leaders` to a value that leads itself, and shortens the way for the next search.
pub fn find_leader(leaders: &mut Arena<Value, Value>, mut value: Value) -> Value {
    while leaders[value] != value {
        leaders[value] = leaders[leaders[value]];
        value = leaders[value];
    }
    value
}

/// For each value, the first that it is the same as. A parameter is the same as what it receives,
/// if that is one value on every edge.
pub fn same_values(step: &Step) -> Arena<Value, Value> {
    let mut ways_in = step.blocks.table(Vec::new());
    for edge in step.blocks.values().flat_map(|block| &block.edges) {
        ways_in[edge.to].push(&edge.args);
    }
    let mut same: Arena<Value, Value> = step.types.ids().collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (id, block) in step.blocks.iter() {
            for (index, &param) in block.params.iter().enumerate() {
                if same[param] != param {
                    continue;
                }
                let given = ways_in[id]
                    .iter()
                    .map(|args| find_leader(&mut same, args[index]));
                let mut others = given.filter(|&value| value != param);
                if let Some(only) = others.next().filter(|&first| others.all(|v| v == first)) {
                    (same[param], changed) = (only, true);
                }
            }
        }
    }
    step.types
        .ids()
        .map(|value| find_leader(&mut same, value))
        .collect()
}

/// Links from each value to others, along which something spreads.
pub struct Links {
    /// The newest link from each value.
    newest: Vec<u32>,
    /// Where a link leads, and the one before it from the same value.
    links: Vec<(Value, u32)>,
}

impl Links {
    const NONE: u32 = u32::MAX;

    pub fn new(step: &Step) -> Links {
        Links {
            newest: vec![Links::NONE; step.types.len()],
            links: Vec::new(),
        }
    }

    pub fn add(&mut self, from: Value, to: Value) {
        let before = std::mem::replace(&mut self.newest[from.index()], self.links.len() as u32);
        self.links.push((to, before));
    }

    /// Gives each value the greatest label of the seeds that reach it.
    pub fn spread<T: Copy + Ord + Default>(&self, mut seeds: Vec<(Value, T)>) -> Arena<Value, T> {
        let mut labels: Arena<Value, T> = self.newest.iter().map(|_| T::default()).collect();
        // With the greatest first, no value is labelled twice.
        seeds.sort_by_key(|seed| seed.1);
        while let Some((value, label)) = seeds.pop() {
            if labels[value] < label {
                labels[value] = label;
                let mut link = self.newest[value.index()];
                while let Some(&(to, before)) = self.links.get(link as usize) {
                    seeds.push((to, label));
                    link = before;
                }
            }
        }
        labels
    }
}
