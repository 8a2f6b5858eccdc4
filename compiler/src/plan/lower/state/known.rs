//! What holds on every path to the point that is being lowered.

use super::regions::{Key, RegionId, Time};
use crate::arena::Map;
use crate::net::NodeId;
use crate::plan::ir::Operand;

enum Undo {
    Value(Key, Option<Operand>),
    Read((NodeId, Option<RegionId>), Option<i64>),
    Filled(NodeId),
    Set(RegionId),
}

#[derive(Default)]
pub struct Known {
    values: Map<Key, Operand>,
    /// How far each input has been read, as an offset from a clock.
    reads: Map<(NodeId, Option<RegionId>), i64>,
    /// The constants of the whole program whose cells are filled.
    filled: Map<NodeId, ()>,
    /// The clocks that have been set to the time that is wanted of them now.
    set: Map<RegionId, ()>,
    history: Vec<Undo>,
}

fn restore<K: Eq + std::hash::Hash, V>(map: &mut Map<K, V>, key: K, old: Option<V>) {
    match old {
        Some(old) => map.insert(key, old),
        None => map.remove(&key),
    };
}

impl Known {
    pub fn value(&self, key: Key) -> Option<Operand> {
        self.values.get(&key).copied()
    }

    pub fn add_value(&mut self, key: Key, value: Operand) {
        let old = self.values.insert(key, value);
        self.history.push(Undo::Value(key, old));
    }

    pub fn has_read(&self, input: NodeId, time: Time) -> bool {
        Some(&time.offset) <= self.reads.get(&(input, time.clock))
    }

    pub fn add_read(&mut self, input: NodeId, time: Time) {
        if !self.has_read(input, time) {
            let old = self.reads.insert((input, time.clock), time.offset);
            self.history.push(Undo::Read((input, time.clock), old));
        }
    }

    pub fn is_filled(&self, constant: NodeId) -> bool {
        self.filled.contains_key(&constant)
    }

    pub fn add_filled(&mut self, constant: NodeId) {
        if self.filled.insert(constant, ()).is_none() {
            self.history.push(Undo::Filled(constant));
        }
    }

    /// Notes that a clock is set, and says whether that is news.
    pub fn add_set(&mut self, clock: RegionId) -> bool {
        let is_new = self.set.insert(clock, ()).is_none();
        self.history.extend(is_new.then_some(Undo::Set(clock)));
        is_new
    }

    /// A point to which `forget_since` can go back.
    pub fn mark(&self) -> usize {
        self.history.len()
    }

    pub fn forget_since(&mut self, mark: usize) {
        for undo in self.history.split_off(mark).into_iter().rev() {
            match undo {
                Undo::Value(key, old) => restore(&mut self.values, key, old),
                Undo::Read(key, old) => restore(&mut self.reads, key, old),
                Undo::Set(clock) => restore(&mut self.set, clock, None),
                Undo::Filled(constant) => restore(&mut self.filled, constant, None),
            }
        }
    }
}
