//! Questions about the nodes of one sub-history: which are samples, which are the same on every
//! sub-history, and which can be part of a state machine.

use pellucid_runtime::ops::Op;

use super::chooser::Chooser;
use super::loops::Loop;
use crate::analysis::{Analysis, FURTHEST, steps_back};
use crate::arena::{Map, Set};
use crate::net::{Keying, Kind, NodeId, ScopeId};

pub enum Basis {
    /// A `per` or `by`. `scanned` is the key with the reports that a scan of it makes.
    Key {
        scope: ScopeId,
        key: NodeId,
        scanned: NodeId,
    },
    /// A `when` or a `wvr`.
    Condition {
        /// The samples, and what is computed from them on their clock.
        inside: Set<NodeId>,
        /// The condition of a `wvr`, whose `eod` or `error` takes the place of every sample.
        guard: Option<NodeId>,
    },
}

pub struct History<'a> {
    pub analysis: &'a Analysis<'a>,
    pub times: NodeId,
    pub chooser: Chooser,
    pub basis: Basis,
}

impl<'a> History<'a> {
    /// The sub-history of a `per` or `by`. `members` has the times of each scope that takes samples.
    pub fn of_key(
        analysis: &'a Analysis<'a>,
        node: NodeId,
        members: &Map<ScopeId, NodeId>,
    ) -> Option<History<'a>> {
        let net = analysis.net;
        let Kind::Keyed {
            keying,
            scope,
            key: scanned,
            ..
        } = *net.kind(node)
        else {
            return None;
        };
        let key = match (keying, net.kind(scanned)) {
            (Keying::By, &Kind::Report { value, .. }) => value,
            _ => scanned,
        };
        let times = members.get(&scope).copied().unwrap_or(node);
        let (chooser, basis) = (
            Chooser::of(analysis, times, key),
            Basis::Key {
                scope,
                key,
                scanned,
            },
        );
        Some(History {
            analysis,
            times,
            chooser,
            basis,
        })
    }

    /// The key, without its reports and with them.
    pub fn key(&self) -> Option<(NodeId, NodeId)> {
        match self.basis {
            Basis::Key { key, scanned, .. } => Some((key, scanned)),
            Basis::Condition { .. } => None,
        }
    }

    /// Whether it is a window or a session, after whose last row every sample is `eod`.
    pub fn closes(&self) -> bool {
        let scopes = &self.analysis.net.scopes;
        matches!(self.basis, Basis::Key { scope, .. } if scopes[scope].closing.is_some())
    }

    pub fn depends_on_key(&self, node: NodeId) -> bool {
        let (net, rank) = (self.analysis.net, self.analysis.dimensions[node]);
        let Basis::Key { scope, .. } = self.basis else {
            return false;
        };
        let depth = net.scopes[scope].depth;
        rank.scopes >> depth & 1 != 0 && net.enclosing(rank.home, depth) == scope
    }

    /// Whether a node has one value for all times and all keys, which can be used as it is.
    pub fn is_outer(&self, node: NodeId) -> bool {
        let is_computed_inside =
            matches!(&self.basis, Basis::Condition { inside, .. } if inside.contains(&node));
        !self.analysis.varies(node) && !self.depends_on_key(node) && !is_computed_inside
    }

    /// Whether a function uses nothing from the key's scope, or from a scope within that.
    pub fn is_closed(&self, function: ScopeId) -> bool {
        match self.basis {
            Basis::Key { scope, .. } => self.is_apart_from(function, scope),
            Basis::Condition { .. } => true,
        }
    }

    /// The same for any scope.
    pub fn is_apart_from(&self, function: ScopeId, scope: ScopeId) -> bool {
        let (net, dimensions) = (self.analysis.net, &self.analysis.dimensions);
        let (outer, own) = (net.scopes[scope].depth, &net.scopes[function]);
        let between = ((1 << own.depth) - 1) >> outer << outer;
        net.enclosing(function, outer) != scope
            || own
                .results
                .iter()
                .all(|&result| dimensions[result].scopes & between == 0)
    }

    /// Whether a node is the first value of something that is computed from samples.
    pub fn reads_rows(&self, node: NodeId) -> bool {
        matches!(*self.analysis.net.kind(node), Kind::First(stream) if self.has_samples(stream))
    }

    /// Whether a stream follows a sample in time.
    pub fn has_samples(&self, stream: NodeId) -> bool {
        let (mut waiting, mut seen) = (vec![stream], Set::default());
        while let Some(node) = waiting.pop() {
            if self.sampled(node).is_some() {
                return true;
            } else if self.analysis.varies(node) && self.depends_on_key(node) && seen.insert(node) {
                waiting.extend(self.analysis.offsets.edges[node].iter().map(|edge| edge.0));
            }
        }
        false
    }

    /// The loop that a node is, if that can run on the outer clock.
    pub fn nested_loop(&self, node: NodeId) -> Option<Loop> {
        match (self.analysis.net.kind(node), &self.basis) {
            (&Kind::Nest(clause, subject), _) if !self.analysis.varies(subject) => {
                Loop::find(self, clause, subject)
            }
            (&Kind::First(stream), &Basis::Key { scope, .. }) if !self.has_samples(stream) => {
                Loop::find(self, scope, stream)
            }
            _ => None,
        }
    }

    /// The stream that a node is a sample of.
    pub fn sampled(&self, node: NodeId) -> Option<NodeId> {
        match *self.analysis.net.kind(node) {
            Kind::At { stream, time } if time == self.times => Some(stream),
            _ => None,
        }
    }

    /// Whether a node's value depends on nothing but its operands' present values.
    pub fn is_pointwise(&self, node: NodeId) -> bool {
        let (net, dimensions) = (self.analysis.net, &self.analysis.dimensions);
        match *net.kind(node) {
            ref kind if kind.is_pointwise() => true,
            Kind::Call {
                function,
                component,
                ..
            } => {
                !dimensions.over_streams[function]
                    && self.is_outer(net.scopes[function].results[component])
                    && self.is_closed(function)
            }
            _ => false,
        }
    }

    /// The stream that a test finds the end of, if that is the end of the sub-history.
    pub fn ending(&self, test: NodeId) -> Option<NodeId> {
        let Kind::Apply(Op::IsEod, operand) = self.analysis.net.kind(test) else {
            return None;
        };
        Some(operand[0]).filter(|&ending| self.chooser.ends_with(self.analysis, ending))
    }

    /// Whether a test does nothing but find the end of the sub-history, so that it can be left out.
    /// It must report no bad rows but those that choosing the rows reports anyway.
    pub fn only_finds_end(&self, test: NodeId) -> bool {
        let net = self.analysis.net;
        let reporters = |root: NodeId| {
            let mut parts = net.reached([root], |node| net.kind(node).operands());
            parts.retain(|&part| {
                matches!(
                    net.kind(part),
                    Kind::Report { .. } | Kind::ReportAll(_) | Kind::Admitted { .. }
                )
            });
            Set::from_iter(parts)
        };
        self.ending(test).is_some() && {
            let own = reporters(test);
            own.is_empty() || own.is_subset(&reporters(self.times))
        }
    }

    /// Whether a demand for the node is sure to search for the present row of a condition, so that
    /// searching first makes no difference.
    pub fn is_anchored(
        &self,
        node: NodeId,
        offset: i64,
        known: &mut Map<(NodeId, i64), bool>,
    ) -> bool {
        if let Some(&answer) = known.get(&(node, offset)) {
            return answer;
        }
        known.insert((node, offset), false);
        let analysis = self.analysis;
        let mut is_anchored = |node, offset| self.is_anchored(node, offset, known);
        let answer = match *analysis.net.kind(node) {
            _ if self.sampled(node).is_some() => offset == 0,
            _ if !analysis.varies(node) || offset.abs() > FURTHEST => false,
            Kind::Apply(_, ref operands) => {
                // An operand that reads another input must keep its turn.
                let is_passed = |&&operand: &&NodeId| {
                    self.chooser.lasts(analysis, operand)
                        && (analysis.demand.sole_input || !analysis.demand.reads_directly[operand])
                };
                let is_reached =
                    |at: usize| operands[..at].iter().all(|operand| is_passed(&operand));
                (0..operands.len()).any(|at| is_reached(at) && is_anchored(operands[at], offset))
            }
            Kind::If(first, ..)
            | Kind::Connect(_, first, _)
            | Kind::Report { value: first, .. } => is_anchored(first, offset),
            Kind::Update(ref update) => is_anchored(update.place, offset),
            Kind::Next(operand) => is_anchored(operand, offset + 1),
            Kind::Fby(_, rest) if offset > 0 => is_anchored(rest, offset - 1),
            Kind::Fby(first, rest) if offset == 0 => {
                matches!(*analysis.net.kind(first), Kind::First(start) if is_anchored(start, 0))
                    && is_anchored(rest, -1)
            }
            _ => false,
        };
        known.insert((node, offset), answer);
        answer
    }

    /// The operands within the sub-history and their offsets, if the node can be part of a machine.
    pub fn steps(&self, node: NodeId) -> Option<Vec<(NodeId, i64)>> {
        let (net, kind) = (self.analysis.net, self.analysis.net.kind(node));
        let present = || {
            kind.operands()
                .into_iter()
                .map(|operand| (operand, 0))
                .collect()
        };
        Some(match *kind {
            _ if self.is_outer(node) || self.sampled(node).is_some() => Vec::new(),
            _ if self.analysis.dimensions[node].space != 0 => return None,
            _ if let Some(nested) = self.nested_loop(node) => nested
                .frozen
                .iter()
                .map(|&(_, stream)| (stream, 0))
                .collect(),
            _ if self.key().is_some() && net.as_soon_as(node).is_some() => Vec::new(),
            Kind::Index | Kind::First(_) => present(),
            Kind::Next(operand) => vec![(operand, 1)],
            Kind::Fby(first, rest) => vec![(first, 0), (rest, -1)],
            Kind::At { stream, time } => vec![(stream, -steps_back(net, time)?)],
            Kind::Report { .. } | Kind::ReportAll(_) => present(),
            _ if self.is_pointwise(node) => present(),
            _ => return None,
        })
    }

    /// How many rows ahead each node under `roots` may look. It is more than [`FURTHEST`] for a
    /// node that is no state machine.
    pub fn lookahead(&self, roots: &[NodeId]) -> Map<NodeId, i64> {
        let mut users = Map::<NodeId, Vec<(NodeId, i64)>>::default();
        let (mut ahead, mut raised) = (Map::default(), Vec::new());
        let (mut waiting, mut seen) = (roots.to_vec(), Set::default());
        while let Some(node) = waiting.pop() {
            if seen.insert(node) {
                let steps = self.steps(node);
                ahead.insert(node, if steps.is_some() { 0 } else { i64::MAX });
                raised.push(node);
                for (operand, offset) in steps.unwrap_or_default() {
                    users.entry(operand).or_default().push((node, offset));
                    waiting.push(operand);
                }
            }
        }
        while let Some(node) = raised.pop() {
            for &(user, offset) in users.get(&node).into_iter().flatten() {
                let further = match ahead[&node] {
                    rows if rows > FURTHEST => i64::MAX,
                    rows => rows + offset,
                };
                if further > ahead[&user] {
                    ahead.insert(user, further);
                    raised.push(user);
                }
            }
        }
        ahead
    }
}
