//! What the net says of the other files that a program reads and writes.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::{Kind, Net, NodeId};

impl Net {
    /// Whether the node is a filter that is known to have this letter among its options.
    pub fn has_option(&self, node: NodeId, letter: u8) -> bool {
        let Kind::Filter { operands, .. } = *self.kind(node) else {
            return false;
        };
        // The builder takes the first value of the options, until that is simplified.
        let options = match *self.kind(operands[2]) {
            Kind::First(options) => options,
            _ => operands[2],
        };
        let options = self.constant(options).and_then(Value::as_string);
        options.is_some_and(|options| options.contains(&letter))
    }

    /// Whether the program has a `load` or a `records`.
    pub fn reads_other_records(&self) -> bool {
        let reads =
            |node| self.applied::<1>(node, Op::Open).is_some() || self.has_option(node, b'r');
        self.nodes.ids().any(reads)
    }

    /// Whether a node is made from a loaded file with no list on the way, however it has been moved in time.
    pub fn is_handle(&self, node: NodeId) -> bool {
        let parts = self.reached([node], |part| match *self.kind(part) {
            Kind::Apply(Op::Keyed | Op::Matching, ref operands) => vec![operands[0]],
            Kind::At { stream, .. } => vec![stream],
            ref kind => kind.branches(),
        });
        parts
            .iter()
            .any(|&part| self.applied::<1>(part, Op::Open).is_some())
    }

    /// For a node that is a handle to part of a loaded file, the node that opens the file.
    pub fn opener(&self, handle: NodeId) -> Option<NodeId> {
        let within = |&node: &NodeId| match self.kind(node) {
            Kind::Apply(Op::Keyed | Op::Matching | Op::Ordered | Op::AsOf | Op::Pick, parts) => {
                Some(parts[0])
            }
            _ => Some(self.sampled(node)?[0]),
        };
        let mut chain = std::iter::successors(Some(handle), within).take(self.nodes.len());
        chain.find(|&node| self.applied::<1>(node, Op::Open).is_some())
    }
}
