//! What the net says of the other files that a program reads and writes.

use pellucid_runtime::abi::Part;
use pellucid_runtime::formats::Columnar;
use pellucid_runtime::ops::{FileFormat, Op};
use pellucid_runtime::value::Value;

use super::{Kind, Net, NodeId};

fn text(name: &Value) -> &[u8] {
    name.as_string().or(name.as_word()).unwrap_or_default()
}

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

    /// Whether the file that a node opens is known not to be JSON, whose records may be any values.
    pub fn has_only_tables(&self, file: NodeId) -> bool {
        let about = match *self.kind(self.kind(file).operands()[0]) {
            Kind::First(about) => about,
            _ => self.kind(file).operands()[0],
        };
        let known = (self.applied::<2>(about, Op::Cons)).map_or(about, |[_name, format]| format);
        let names = self.constant(known).and_then(Value::as_list);
        let last = names
            .into_iter()
            .flatten()
            .map(text)
            .filter(|name| !name.is_empty())
            .last();
        let format = last.and_then(FileFormat::of_name);
        format.is_some_and(|format| !matches!(format, FileFormat::Json | FileFormat::Lines))
    }

    /// The formats with typed columns that some constant names, among those that a node is made of.
    fn columnar_formats(&self, node: NodeId) -> Vec<Columnar> {
        let parts = self.reached([node], |part| self.dependencies(part));
        let mut waiting = Vec::from_iter(parts.into_iter().filter_map(|part| self.constant(part)));
        let mut formats = Vec::new();
        while let Some(constant) = waiting.pop() {
            waiting.extend(constant.as_list().into_iter().flatten());
            if let Some(FileFormat::Columnar(format)) = FileFormat::of_name(text(constant)) {
                formats.push(format);
            }
        }
        formats
    }

    /// The readers and writers of typed columns that `load`, `records` and `into` may need.
    pub fn parts_for_files(&self) -> Vec<Part> {
        let parts_of = |node| {
            let (about, part): (_, fn(_) -> _) = match self.kind(node) {
                Kind::Apply(Op::Open, operands) => (operands[0], Part::Reads),
                Kind::Apply(Op::Close, operands) => (operands[1], Part::Writes),
                Kind::Filter { operands, .. } if self.has_option(node, b'r') => {
                    (operands[0], Part::Reads)
                }
                Kind::Filter { operands, .. } if self.has_option(node, b'I') => {
                    (operands[0], Part::Writes)
                }
                _ => return None,
            };
            Some(self.columnar_formats(about).into_iter().map(part))
        };
        let mut parts = Vec::from_iter(self.nodes.ids().filter_map(parts_of).flatten());
        parts.sort();
        parts.dedup();
        parts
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
