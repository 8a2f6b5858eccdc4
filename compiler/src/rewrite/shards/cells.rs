//! Decides what a dealer sends of each row, so that a shard can take the row's step.
//!
//! Mostly that is the key and the columns. The shard then computes just what the program's own step
//! would, as lazily, and an `error` arises where it can be kept. A costly value that every row needs
//! is sent instead of what it comes of.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Cost, Op};

use crate::analysis::{Analysis, Type};
use crate::arena::{Map, Set};
use crate::net::{Kind, Net, NodeId, Writing};
use crate::rewrite::aggregates::{Rows, closed_body};
use crate::rewrite::editor::Editor;
use crate::rewrite::flows::{certain, is_harmless_at_row};
use crate::rewrite::sharing::is_portable;

const MOST_CELLS: usize = 64;

pub struct Cells {
    /// The key comes first.
    pub sent: Vec<NodeId>,
    /// The parts of the key that are taken back from it, each with how many come before it.
    parts: Vec<(NodeId, usize)>,
}

impl Cells {
    /// Makes each of them a part of `row`, which is a shard's input.
    pub fn take_from(&self, editor: &mut Editor, row: NodeId) {
        for (at, &node) in (0..).zip(&self.sent) {
            let at = editor.integer(at);
            editor.define(node, Kind::Apply(Op::Column, vec![row, at]));
        }
        for &(part, skipped) in &self.parts {
            let skipped = editor.integer(skipped as i64);
            editor.define(part, Kind::Apply(Op::KeyPart, vec![self.sent[0], skipped]));
        }
    }
}

/// The operands that a node takes at its own time.
pub fn parts_of(net: &Net, node: NodeId) -> Vec<NodeId> {
    match net.kind(node) {
        Kind::Call { arguments, .. } => arguments.clone(),
        kind => kind.pointwise_operands(),
    }
}

/// Whether an operator gives the same on any thread, and does nothing else.
fn runs_anywhere(kind: &Kind) -> bool {
    match *kind {
        Kind::Apply(Op::Stow, _) => true,
        Kind::Apply(op, _) if op.uses_loads() || op.needs_a_run() || op.marks_history() => false,
        _ => is_portable(kind),
    }
}

/// Where a shard gets the value of a node.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// It is the records, the key, or the same for every row.
    Given,
    Operands,
    Cell,
}

struct Survey<'r, 'a> {
    analysis: &'r Analysis<'a>,
    rows: &'r mut Rows<'a>,
    certain: Set<NodeId>,
    sources: Map<NodeId, Option<Source>>,
}

impl Survey<'_, '_> {
    /// Whether a call is sure to end, and in a small stack. One that walks no list counts down from a
    /// small constant.
    fn is_shallow_call(&self, node: NodeId) -> bool {
        let is_fit = |&part: &NodeId| {
            let kind = self.analysis.net.kind(part);
            runs_anywhere(kind) && !matches!(kind, Kind::Apply(Op::Tail, _))
        };
        closed_body(self.analysis, node).is_some_and(|body| body.iter().all(is_fit))
            && self.analysis.effects.work(node).is_some()
    }

    /// Whether a shard can compute the node from its operands.
    fn may_compute(&mut self, node: NodeId) -> bool {
        let (kind, parts) = (
            self.analysis.net.kind(node),
            parts_of(self.analysis.net, node),
        );
        let is_fit = match kind {
            Kind::Constant(_) => true,
            Kind::Call { .. } => self.is_shallow_call(node),
            _ => kind.is_pointwise() && runs_anywhere(kind),
        };
        is_fit && parts.into_iter().all(|part| self.source(part).is_some())
    }

    /// Whether a node gives a list or a table, or starts a vector.
    fn is_built(&self, node: NodeId) -> bool {
        let (kinds, built) = (self.analysis.types[node], Type::LIST | Type::TABLE);
        kinds.may_be(built) && kinds.is_within(built | Type::FAULT)
            || (self.analysis.net.applied::<1>(node, Op::ToVector)).is_some()
    }

    /// For a node that is the same for every row. An `error` must be made only once, since it is
    /// reported only once, so a shard computes no atom that may be one.
    fn source_of_constant(&mut self, node: NodeId) -> Option<Source> {
        let net = self.analysis.net;
        let is_fit = |part: NodeId| match net.kind(part) {
            Kind::Constant(_) => true,
            kind => kind.is_pointwise() && runs_anywhere(kind),
        };
        let parts = net.reached([node], |part| net.dependencies(part));
        let may_fail = self.analysis.types[node].may_be(Type::ERROR) && !self.is_built(node);
        match parts.into_iter().all(is_fit) && !may_fail {
            true => Some(Source::Given),
            false => self.may_send(node).then_some(Source::Cell),
        }
    }

    /// Whether it may be computed for every row, and is likely to be an atom.
    fn may_send(&mut self, node: NodeId) -> bool {
        let analysis = self.analysis;
        let is_record = matches!(analysis.net.kind(node), Kind::Input(_))
            && analysis.mode != Some(InputMode::Lines);
        let is_cursor = matches!(analysis.net.kind(node), Kind::Apply(op, _) if op.marks_history());
        !(is_record || self.is_built(node) || is_cursor)
            && self.rows.is_rowwise(node)
            && is_harmless_at_row(analysis, node, &self.certain)
    }

    fn source(&mut self, node: NodeId) -> Option<Source> {
        if let Some(&known) = self.sources.get(&node) {
            return known;
        }
        // A node that depends on itself has none.
        self.sources.insert(node, None);
        let is_costly = match *self.analysis.net.kind(node) {
            Kind::Apply(Op::Numeric | Op::Orderable | Op::MkNumber, _) => false,
            Kind::Apply(op, _) => op.describe().cost > Cost::Scalar,
            _ => false,
        };
        let is_worth_sending = is_costly && self.certain.contains(&node) && self.may_send(node);
        let source = match self.analysis.varies(node) {
            false => self.source_of_constant(node),
            _ if !is_worth_sending && self.may_compute(node) => Some(Source::Operands),
            _ => self.may_send(node).then_some(Source::Cell),
        };
        self.sources.insert(node, source);
        source
    }
}

/// The cells for an update of some records, if a shard can make that.
pub fn of<'a>(
    analysis: &Analysis<'a>,
    rows: &mut Rows<'a>,
    records: NodeId,
    step: NodeId,
) -> Option<Cells> {
    let net = analysis.net;
    let Kind::Update(update) = net.kind(step) else {
        return None;
    };
    let is_own = net.applied(update.place, Op::Lookup) == Some([records, update.key]);
    let (key, certain) = (update.key, certain(net, update));
    // A constant stands for much else, so it cannot be made a cell.
    let varies = analysis.varies(key);
    (is_own && update.records == records && varies && rows.is_rowwise(key)).then_some(())?;
    let mut survey = Survey {
        analysis,
        rows,
        certain,
        sources: Map::from_iter([records, key].map(|node| (node, Some(Source::Given)))),
    };
    (survey.source(step) == Some(Source::Operands)).then_some(())?;
    let sources = survey.sources;
    let mut sent = net.reached([step], |node| match sources[&node] {
        Some(Source::Operands) => parts_of(net, node),
        _ => Vec::new(),
    });
    sent.retain(|node| sources[node] == Some(Source::Cell));
    sent.sort();
    let in_key = net.joined_parts(key).unwrap_or_default();
    // Taking a part back makes a string, so that is only for what the first row of a key needs.
    let later = (update.writes.iter()).filter(|write| write.writing != Writing::Once);
    let needed = net.reached(later.map(|write| write.value), |node| match node == key {
        true => Vec::new(),
        false => parts_of(net, node),
    });
    let place_in_key = |node: NodeId| {
        let is_text = analysis.types[node].is_within(Type::STRING | Type::WORD | Type::FAULT);
        let skipped = in_key.iter().position(|&part| part == node)?;
        (is_text && !needed.contains(&node)).then_some((node, skipped))
    };
    let parts = Vec::from_iter(sent.iter().copied().filter_map(place_in_key));
    sent.retain(|&node| place_in_key(node).is_none());
    sent.insert(0, key);
    (sent.len() <= MOST_CELLS).then_some(Cells { sent, parts })
}
