//! Finds functions that are sure to end, so that a call of one can be harmless.
//!
//! The proof is by induction on a list: the function looks at a parameter first, and on any path
//! calls itself at most once, with a part of that parameter.

use pellucid_runtime::ops::Op;

use crate::arena::{Map, Set};
use crate::net::{Kind, Net, NodeId, ScopeId};

struct Walk<'a> {
    net: &'a Net,
    is_harmless: &'a dyn Fn(NodeId) -> bool,
    ending: &'a Set<ScopeId>,
    function: ScopeId,
    /// The position of the parameter that gets smaller.
    list: usize,
    calls: Map<NodeId, Option<u32>>,
}

impl Walk<'_> {
    fn is_list(&self, node: NodeId) -> bool {
        *self.net.kind(node) == Kind::Parameter(self.function, self.list)
    }

    fn is_part(&self, mut node: NodeId) -> bool {
        // An operand comes before its user, unless the two are on a cycle.
        while let Kind::Apply(Op::Head | Op::Tail, whole) = self.net.kind(node)
            && whole[0] < node
        {
            node = whole[0];
            if self.is_list(node) {
                return true;
            }
        }
        false
    }

    /// Whether the test cannot be false once the list has run out and become `error`.
    fn notices_end(&self, test: NodeId) -> bool {
        match self.net.kind(test) {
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
        let kind = self.net.kind(node);
        let own = match kind {
            Kind::Parameter(function, _) if *function == self.function => 0,
            Kind::Call {
                function,
                arguments,
                ..
            } if *function == self.function => self.is_part(arguments[self.list]).then_some(1)?,
            Kind::Call { function, .. } if self.ending.contains(function) => 0,
            _ => (self.is_harmless)(node).then_some(0)?,
        };
        let counts = kind.operands().into_iter().map(|part| self.calls(part));
        let counts = counts.collect::<Option<Vec<u32>>>()?;
        let calls = match kind {
            Kind::If(..) => counts[0] + counts[1].max(counts[2]),
            _ => own + counts.iter().sum::<u32>(),
        };
        let calls = Some(calls).filter(|&calls| calls <= 1);
        self.calls.insert(node, calls);
        calls
    }

    fn ends(&mut self, result: NodeId) -> bool {
        match (self.calls(result), self.net.kind(result)) {
            (Some(0), _) => true,
            (Some(_), &Kind::If(test, yes, _)) => {
                let stops_if_true =
                    self.calls(yes) == Some(0) || matches!(self.net.kind(test), Kind::Apply(..));
                self.calls(test) == Some(0) && self.notices_end(test) && stops_if_true
            }
            _ => false,
        }
    }
}

/// `is_harmless` says which nodes, calls and parameters apart, such a function may contain.
pub fn ending_functions(net: &Net, is_harmless: &dyn Fn(NodeId) -> bool) -> Set<ScopeId> {
    let mut ending = Set::default();
    loop {
        let ends = |&function: &ScopeId| {
            let scope = &net.scopes[function];
            let walks = |list| {
                let mut walk = Walk {
                    net,
                    is_harmless,
                    ending: &ending,
                    function,
                    list,
                    calls: Map::default(),
                };
                walk.ends(scope.results[0])
            };
            scope.results.len() == 1
                && !ending.contains(&function)
                && (0..scope.parameters).any(walks)
        };
        let found: Vec<ScopeId> = net.scopes.ids().filter(ends).collect();
        if found.is_empty() {
            return ending;
        }
        ending.extend(found);
    }
}
