//! The nodes that keep what `per`, `by` and the summaries mean, until the last pass lowers them.

use pellucid_runtime::image::Folding;
use pellucid_runtime::ops::Op;

use super::{Kind, Net, NodeId};

/// How a row writes a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Writing {
    Always,
    /// Only the first row of a key does.
    Once,
    /// The value is `if changes then new else old fi`, where `changes` is a boolean and seldom true.
    Seldom,
    /// The field is an exact sum, and the next two hold the part of it that is kept in reals.
    Exact,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Write {
    /// The key is field 0.
    pub field: i64,
    /// For a ring of fields, which of them the row writes.
    pub turn: Option<NodeId>,
    pub writing: Writing,
    pub value: NodeId,
}

/// The records of all the keys after a row: `records`, with these fields of the key's record
/// changed. A key that is `error` changes nothing, and one that is `eod` gives `eod`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Update {
    pub records: NodeId,
    pub key: NodeId,
    /// The place of the key's record, which is demanded first, and whether it has had a row before.
    pub place: NodeId,
    pub is_known: NodeId,
    pub writes: Vec<Write>,
}

impl Update {
    pub(super) fn operands_mut(&mut self) -> Vec<&mut NodeId> {
        let mut all = vec![
            &mut self.place,
            &mut self.records,
            &mut self.key,
            &mut self.is_known,
        ];
        for write in &mut self.writes {
            all.extend(write.turn.iter_mut().chain([&mut write.value]));
        }
        all
    }

    /// The field whose value before the row a node is, if there is one.
    pub fn field_read_by(&self, net: &Net, node: NodeId) -> Option<i64> {
        let Kind::Apply(op, ref operands) = *net.kind(node) else {
            return None;
        };
        match op {
            Op::Settled => self.field_read_by(net, operands[0]),
            Op::Load | Op::LoadCount if operands[0] == self.records => {
                let [place, field] = net.applied(operands[1], Op::Add)?;
                net.integer(field).filter(|_| place == self.place)
            }
            _ => None,
        }
    }
}

impl Net {
    /// The parts of a key that the pass `parts` has joined, with any padding.
    pub fn joined_parts(&self, mut key: NodeId) -> Option<Vec<NodeId>> {
        let mut parts = Vec::new();
        while let Some([start, a, b]) = self.applied(key, Op::ExtendKey) {
            parts.extend([b, a]);
            key = start;
        }
        parts.extend(self.applied::<3>(key, Op::JoinKey)?.into_iter().rev());
        parts.reverse();
        Some(parts)
    }
}

/// A search through all the input whose state is nothing but folds of its rows, so that blocks of
/// rows can be summarised apart and merged. Its value is that of `summary`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Aggregate {
    pub summary: NodeId,
    /// The delays that hold the folds: the one that has a record for each key, or else one for each fold.
    pub states: Vec<NodeId>,
    /// If its rows are the steps of a `for`, the items that remain of each step's list.
    pub items: Option<NodeId>,
    pub folding: Folding,
    /// The rest are functions of one row. The folds hold for the rows where `is_unusual` is false.
    pub is_unusual: NodeId,
    /// Whether the row has a record.
    pub filter: NodeId,
    pub key: NodeId,
    /// What the row gives each fold.
    pub inputs: Vec<NodeId>,
}

impl Aggregate {
    pub(super) fn operands_mut(&mut self) -> Vec<&mut NodeId> {
        let fixed = [
            &mut self.summary,
            &mut self.is_unusual,
            &mut self.filter,
            &mut self.key,
        ];
        fixed
            .into_iter()
            .chain(&mut self.items)
            .chain(&mut self.states)
            .chain(&mut self.inputs)
            .collect()
    }
}
