//! The code of a step's escapes.
//!
//! Each is a path in a tree, from a leaf of its own to the root, which calls the general step.
//! A node on the way boxes one variable. The oldest values are nearest the root, so that most
//! of a path is shared with the guards before and after. Calls come last of all, when no value is
//! left in a register.

use cranelift_codegen::ir;
use pellucid_runtime::value::Site;

use super::emitter::{Address, Emitter};
use super::locations::Locations;
use crate::arena::Map;
use crate::ssa::ir::{Counts, Escape, Slot, Value};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Action {
    Own(Slot),
    CheckReal(Slot, Site),
    Save(Value, Slot),
}

/// The number of a node, or none for the root.
type Link = Option<usize>;

struct Node {
    action: Action,
    next: Link,
    ways_in: usize,
    block: Option<ir::Block>,
}

/// The number by which the general step knows an entry, the counts to change, and the path.
type Leaf = (usize, Counts, Link);

#[derive(Default)]
pub struct Escapes {
    nodes: Vec<Node>,
    numbers: Map<(Action, Link), usize>,
    leaves: Vec<(Leaf, ir::Block)>,
    blocks: Map<Leaf, ir::Block>,
}

impl Escapes {
    /// The block at which an escape to the general step's entry of this number begins.
    pub fn add(
        &mut self,
        e: &mut Emitter,
        values: &Locations,
        escape: &Escape,
        entry: usize,
    ) -> ir::Block {
        let mut actions = Vec::with_capacity(escape.saves.len());
        for save in &escape.saves {
            let store = Action::Save(values.same(save.value), save.slot);
            actions.extend((!save.is_stashed).then_some(store));
            actions.extend(save.borrows.then_some(Action::Own(save.slot)));
            actions.extend(
                save.unchecked
                    .map(|site| Action::CheckReal(save.slot, site)),
            );
        }
        actions.sort();
        let path = actions
            .into_iter()
            .fold(None, |next, action| Some(self.node(action, next)));
        let leaf = (entry, escape.counts.clone(), path);
        if let Some(&known) = self.blocks.get(&leaf) {
            return known;
        }
        let block = e.cold_block();
        path.into_iter()
            .for_each(|first| self.nodes[first].ways_in += 1);
        self.blocks.insert(leaf.clone(), block);
        self.leaves.push((leaf, block));
        block
    }

    fn node(&mut self, action: Action, next: Link) -> usize {
        *self.numbers.entry((action, next)).or_insert_with(|| {
            next.into_iter()
                .for_each(|next| self.nodes[next].ways_in += 1);
            self.nodes.push(Node {
                action,
                next,
                ways_in: 0,
                block: None,
            });
            self.nodes.len() - 1
        })
    }

    /// Each leaf stores the number of its entry at `entry`.
    pub fn emit(mut self, e: &mut Emitter, values: &Locations, entry: Address, root: ir::Block) {
        let output = e.output;
        for ((number, counts, path), block) in std::mem::take(&mut self.leaves) {
            e.enter(block);
            e.output = output;
            e.store_output();
            e.output = None;
            values.change_counts(e, &counts);
            let number = e.number(number as i64);
            e.store(entry, number);
            self.follow(e, values, path, root);
        }
    }

    /// Emits a path as far as the first node that has been emitted before.
    fn follow(&mut self, e: &mut Emitter, values: &Locations, mut path: Link, root: ir::Block) {
        while let Some(node) = path.map(|number| &mut self.nodes[number]) {
            if let Some(block) = node.block {
                return e.jump(block);
            } else if node.ways_in > 1 {
                let block = *node.block.insert(e.cold_block());
                e.jump(block);
                e.b.switch_to_block(block);
            }
            match node.action {
                Action::Save(value, slot) => e.put(e.slot(slot), values.held(value)),
                Action::Own(slot) => {
                    let value = e.pointer(e.slot(slot));
                    e.call("pellucid_own", &[value], false);
                }
                Action::CheckReal(slot, site) => {
                    let args = [e.pointer(e.slot(slot)), e.number(site.into())];
                    e.call("pellucid_check_real", &args, false);
                }
            }
            path = node.next;
        }
        e.jump(root);
    }
}
