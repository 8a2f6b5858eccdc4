//! Adds nodes to a net, and gives back an existing node where there is one alike.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::arena::Map;
use crate::net::{Kind, Net, NodeId};
use crate::source::Span;

pub struct Editor {
    pub net: Net,
    /// The place that new nodes are given.
    pub span: Span,
    known: Map<Kind, NodeId>,
    /// How many sites of reports there are.
    sites: u32,
    /// For a stream of rows, the node that reports its errors at its end.
    deferred: Map<NodeId, NodeId>,
}

impl Editor {
    pub fn new(net: Net) -> Editor {
        let entries = net.nodes.iter().rev();
        let sites = net.nodes.values().map(|node| match node.kind {
            Kind::Report { site, .. } => site + 1,
            _ => 0,
        });
        Editor {
            sites: sites.max().unwrap_or(0),
            deferred: Map::default(),
            known: entries.map(|(id, node)| (node.kind.clone(), id)).collect(),
            span: Span::default(),
            net,
        }
    }

    /// Never gives back this node, whose operands are going to be changed.
    pub fn forget(&mut self, node: NodeId) {
        self.known.remove(self.net.kind(node));
    }

    pub fn add(&mut self, kind: Kind) -> NodeId {
        self.add_at(kind, self.span)
    }

    pub fn add_at(&mut self, kind: Kind, span: Span) -> NodeId {
        let entry = self.known.entry(kind);
        *entry.or_insert_with_key(|kind| self.net.add(kind.clone(), span))
    }

    pub fn constant(&mut self, value: Value) -> NodeId {
        let constant = self.net.constants.intern(value);
        self.add(Kind::Constant(constant.expect("the value is a literal")))
    }

    pub fn integer(&mut self, n: i64) -> NodeId {
        self.constant(Value::int(n))
    }

    pub fn boolean(&mut self, truth: bool) -> NodeId {
        self.constant(Value::boolean(truth))
    }

    pub fn empty_vector(&mut self) -> NodeId {
        let nil = self.constant(Value::NIL);
        self.apply(Op::ToVector, [nil])
    }

    pub fn apply<const N: usize>(&mut self, op: Op, operands: [NodeId; N]) -> NodeId {
        self.add(Kind::Apply(op, operands.into()))
    }

    /// The operator applied to `node` and an integer.
    pub fn with_integer(&mut self, op: Op, node: NodeId, n: i64) -> NodeId {
        let n = self.integer(n);
        self.apply(op, [node, n])
    }

    pub fn choose(&mut self, test: NodeId, yes: NodeId, no: NodeId) -> NodeId {
        self.add(Kind::If(test, yes, no))
    }

    /// `checked` if that is `eod` or `error`, and otherwise `value`.
    pub fn unless_fault(&mut self, checked: NodeId, value: NodeId) -> NodeId {
        let failed = self.apply(Op::IsError, [checked]);
        self.choose(failed, checked, value)
    }

    /// `eod` if `first` is, and otherwise `value`.
    pub fn after_end(&mut self, first: NodeId, value: NodeId) -> NodeId {
        let has_ended = self.apply(Op::IsEod, [first]);
        self.choose(has_ended, first, value)
    }

    /// `value`, once `first` has been computed.
    pub fn after(&mut self, first: NodeId, value: NodeId) -> NodeId {
        let has_ended = self.apply(Op::IsEod, [first]);
        self.choose(has_ended, value, value)
    }

    /// The place of a field of the record at `record`, and of its `turn` if it is a ring.
    pub fn field_place(&mut self, record: NodeId, field: i64, turn: Option<NodeId>) -> NodeId {
        let start = self.with_integer(Op::Add, record, field);
        turn.map_or(start, |turn| self.apply(Op::Add, [start, turn]))
    }

    pub fn at(&mut self, stream: NodeId, time: NodeId) -> NodeId {
        self.add(Kind::At { stream, time })
    }

    pub fn whenever(&mut self, stream: NodeId, test: NodeId) -> NodeId {
        let time = self.add(Kind::Search(test));
        self.at(stream, time)
    }

    /// `stream asa iseod ending`.
    pub fn at_end(&mut self, stream: NodeId, ending: NodeId) -> NodeId {
        let test = self.apply(Op::IsEod, [ending]);
        let found = self.whenever(stream, test);
        self.add(Kind::First(found))
    }

    /// `value`, once the errors that `rows` has before its end have been reported.
    pub fn after_reports(&mut self, rows: NodeId, value: NodeId) -> NodeId {
        if !self.deferred.contains_key(&rows) {
            let (errors, nil) = (self.placeholder(), self.constant(Value::NIL));
            let failed = self.apply(Op::IsError, [rows]);
            let more = self.apply(Op::Defer, [rows, errors]);
            let step = self.choose(failed, more, errors);
            self.define(errors, Kind::Fby(nil, step));
            let errors = self.at_end(errors, rows);
            let reported = self.add(Kind::ReportAll(errors));
            self.deferred.insert(rows, reported);
        }
        self.choose(self.deferred[&rows], value, value)
    }

    /// A report that is merged with no other.
    pub fn report(&mut self, value: NodeId) -> NodeId {
        self.sites += 1;
        self.add(Kind::Report {
            value,
            site: self.sites,
        })
    }

    /// A copy of the pointwise nodes of `root` that lead to any that is `given` another in its place.
    pub fn substituted(&mut self, root: NodeId, given: &Map<NodeId, NodeId>) -> NodeId {
        let mut copies = given.clone();
        let mut parts = (self.net).reached([root], |node| self.net.kind(node).pointwise_operands());
        // Operands come before their users.
        parts.sort();
        for node in parts {
            let kind = self.net.kind(node).clone();
            let is_copied = |part: &NodeId| copies.contains_key(part);
            if !is_copied(&node) && kind.pointwise_operands().iter().any(is_copied) {
                let kind = kind.map_operands(|part| copies.get(&part).copied().unwrap_or(part));
                copies.insert(node, self.add_at(kind, self.net.nodes[node].span));
            }
        }
        copies.get(&root).copied().unwrap_or(root)
    }

    pub fn placeholder(&mut self) -> NodeId {
        self.net.add_placeholder(self.span)
    }

    /// Gives a placeholder its kind, or an existing node another one of the same value.
    pub fn define(&mut self, node: NodeId, kind: Kind) {
        self.net.nodes[node].kind = kind;
    }
}
