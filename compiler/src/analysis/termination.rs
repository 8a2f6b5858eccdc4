//! Finds functions that are sure to end, so that a call of one can be harmless.
//!
//! The one pattern recognised is the walk down a list: the function looks at a parameter first,
//! and on any path calls itself at most once, with a part of that parameter.

use pellucid_runtime::ops::Op;

use super::Analysis;
use crate::arena::{Map, Set};
use crate::net::{Kind, NodeId, ScopeId};

struct Walk<'a, 'n> {
    analysis: &'a Analysis<'n>,
    function: ScopeId,
    list: usize,
    ending: &'a Set<ScopeId>,
    calls: Map<NodeId, Option<u32>>,
}

impl Walk<'_, '_> {
    fn is_list(&self, node: NodeId) -> bool {
        *self.analysis.net.kind(node) == Kind::Parameter(self.function, self.list)
    }

    fn is_part(&self, node: NodeId) -> bool {
        match self.analysis.net.kind(node) {
            Kind::Apply(Op::Head | Op::Tail, whole) => {
                self.is_list(whole[0]) || self.is_part(whole[0])
            }
            _ => false,
        }
    }

    /// Whether the test cannot be false once the list has run out and become `error`.
    fn notices_end(&self, test: NodeId) -> bool {
        match self.analysis.net.kind(test) {
            Kind::Apply(op, operands) => {
                op.propagates_faults() && operands.iter().any(|&operand| self.is_list(operand))
            }
            Kind::Connect(Op::Or, left, _) => self.notices_end(*left),
            _ => false,
        }
    }

    /// The most calls of itself on any path, if all else that the node does is sure to end.
    fn calls(&mut self, node: NodeId) -> Option<u32> {
        if let Some(&known) = self.calls.get(&node) {
            return known;
        }
        self.calls.insert(node, None);
        let (analysis, kind) = (self.analysis, self.analysis.net.kind(node));
        let own = match kind {
            _ if analysis.varies(node) || analysis.placement.reasons[node].is_some() => {
                return None;
            }
            Kind::Constant(_) | Kind::If(..) | Kind::Connect(..) => 0,
            Kind::Parameter(function, _) if *function == self.function => 0,
            // A value that is joined to itself doubles in size with each call.
            Kind::Apply(Op::Multiply | Op::Concat | Op::Append, pair)
                if pair[0] == pair[1]
                    && matches!(analysis.net.kind(pair[0]), Kind::Parameter(..)) =>
            {
                return None;
            }
            Kind::Apply(..) => analysis
                .harmless_cost(node)
                .filter(|&cost| cost < pellucid_runtime::ops::Cost::Explosive)
                .map(|_| 0)?,
            Kind::Call {
                function,
                arguments,
                ..
            } if *function == self.function => self.is_part(arguments[self.list]).then_some(1)?,
            Kind::Call { function, .. } if self.ending.contains(function) => 0,
            _ => return None,
        };
        let counts = kind
            .operands()
            .into_iter()
            .map(|operand| self.calls(operand))
            .collect::<Option<Vec<u32>>>()?;
        let calls = match kind {
            Kind::If(..) => counts[0] + counts[1].max(counts[2]),
            _ => own + counts.iter().sum::<u32>(),
        };
        let calls = Some(calls).filter(|&calls| calls <= 1);
        self.calls.insert(node, calls);
        calls
    }

    fn ends(&mut self, result: NodeId) -> bool {
        match *self.analysis.net.kind(result) {
            _ if self.calls(result).is_none_or(|calls| calls == 0) => self.calls(result).is_some(),
            Kind::If(test, yes, _) => {
                let stops_if_true = self.calls(yes) == Some(0)
                    || matches!(self.analysis.net.kind(test), Kind::Apply(..));
                self.notices_end(test) && self.calls(test) == Some(0) && stops_if_true
            }
            _ => false,
        }
    }
}

impl Analysis<'_> {
    pub(super) fn ending_functions(&self) -> Set<ScopeId> {
        let mut ending = Set::default();
        loop {
            let ends = |&(function, scope): &(ScopeId, &crate::net::Scope)| {
                let walks = |list| {
                    Walk {
                        analysis: self,
                        function,
                        list,
                        ending: &ending,
                        calls: Map::default(),
                    }
                    .ends(scope.results[0])
                };
                scope.results.len() == 1
                    && !ending.contains(&function)
                    && (0..scope.parameters).any(walks)
            };
            let found: Vec<ScopeId> = self
                .net
                .scopes
                .iter()
                .filter(ends)
                .map(|(function, _)| function)
                .collect();
            if found.is_empty() {
                return ending;
            }
            ending.extend(found);
        }
    }
}
