//! Decides what a dealer sends of each row, so that a shard can take the row's step.
//!
//! Mostly that is the key and the columns. The shard then computes just what the program's own step
//! would, as lazily, and an `error` arises where it can be kept. A costly value that every row needs
//! is sent instead of what it comes of.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::{Cost, Op};

use crate::analysis::{Analysis, Type};
use crate::arena::{Map, Set};
use crate::net::{Kind, Net, NodeId, ROOT, Writing};
use crate::rewrite::aggregates::{Rows, closed_body};
use crate::rewrite::editor::Editor;
use crate::rewrite::flows::{certain, is_harmless_at_row};
use crate::rewrite::sharing::{is_portable, runs_anywhere};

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
    /// Whether a node is the same for every row, and may be `error`. Such an `error` is made and
    /// reported only once, so no shard may make its own.
    fn may_fail_once(&self, node: NodeId) -> bool {
        use Op::{Groups, Table, TableOf, ToVector};
        let (net, rank) = (self.analysis.net, self.analysis.dimensions[node]);
        let is_sound = match net.kind(node) {
            Kind::Apply(op @ (Groups | Table | TableOf | ToVector), operands) => {
                let values = operands.iter().map(|&one| net.constant(one).cloned());
                let values: Option<Vec<_>> = values.collect();
                values.is_some_and(|mut values| !op.apply(&mut values, 0).is_fault())
            }
            _ => !self.analysis.types[node].may_be(Type::ERROR),
        };
        rank.home == ROOT && !rank.time && !is_sound
    }

    /// Whether a call is sure to end, and in a small stack. One that walks no list counts down from a
    /// small constant.
    fn is_shallow_call(&self, node: NodeId) -> bool {
        let is_fit = |&part: &NodeId| {
            let kind = self.analysis.net.kind(part);
            let walks = matches!(kind, Kind::Apply(Op::Tail, _));
            runs_anywhere(kind) && !walks && !self.may_fail_once(part)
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

    /// Whether a shard can compute a node that is the same for every row.
    fn may_compute_once(&self, node: NodeId) -> bool {
        let net = self.analysis.net;
        let is_fit = |part: NodeId| match net.kind(part) {
            Kind::Constant(_) => true,
            kind => kind.is_pointwise() && runs_anywhere(kind),
        };
        let parts = net.reached([node], |part| net.dependencies(part));
        parts.into_iter().all(is_fit) && !self.may_fail_once(node)
    }

    /// Whether a node is likely to be an atom.
    fn is_plain(&self, node: NodeId) -> bool {
        let (net, kinds) = (self.analysis.net, self.analysis.types[node]);
        let built = Type::LIST | Type::TABLE;
        match net.kind(net.sampled(node).map_or(node, |[stream, _]| stream)) {
            Kind::Input(_) => self.analysis.mode == Some(InputMode::Lines),
            Kind::Apply(op, _) if op.marks_history() => false,
            _ => !(kinds.may_be(built) && kinds.is_within(built | Type::FAULT)),
        }
    }

    /// Whether computing a node for every row shows nothing. A join may read a file, report its rows
    /// and note a match, so it must be one that the step makes in any case.
    fn is_unseen(&self, node: NodeId) -> bool {
        let net = self.analysis.net;
        let joins =
            |&part: &NodeId| matches!(net.kind(part), Kind::Apply(op, _) if op.uses_loads());
        let unasked = net.reached([node], |part| match self.certain.contains(&part) {
            true => Vec::new(),
            false => net
                .sampled(part)
                .map_or(net.dependencies(part), |own| own[..1].into()),
        });
        let parts = net.reached([node], |part| net.dependencies(part));
        !(unasked.iter()).any(|part| joins(part) && !self.certain.contains(part))
            && parts.into_iter().all(|part| is_portable(net.kind(part)))
            && is_harmless_at_row(self.analysis, node, &self.certain)
    }

    fn may_send(&mut self, node: NodeId) -> bool {
        self.is_plain(node) && self.rows.is_rowwise(node) && self.is_unseen(node)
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
            false if self.may_compute_once(node) => Some(Source::Given),
            true if !is_worth_sending && self.may_compute(node) => Some(Source::Operands),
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
