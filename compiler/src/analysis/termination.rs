//! Finds functions that are sure to end, so that a call of one can be harmless.
//!
//! The proof is by induction on a list or a count: the function looks at a parameter first, and on
//! any path calls itself at most once, with a part of that list or with one less. A count must start
//! as a small constant.

use pellucid_runtime::ops::Op;

use crate::arena::Map;
use crate::net::{Kind, Net, NodeId, ScopeId};

/// The most rounds that a function may count down.
const MOST_ROUNDS: i64 = 1000;

/// The parameter that gets smaller, by its position.
#[derive(Clone, Copy, PartialEq)]
enum Measure {
    List(usize),
    Count(usize),
}

/// The functions that end, each with whether it counts down or calls one that does.
#[derive(Default)]
pub struct Ending(Map<ScopeId, (Measure, bool)>);

impl Ending {
    /// Whether a node is a call that is sure to end soon.
    pub fn has(&self, net: &Net, node: NodeId) -> bool {
        let Kind::Call {
            function,
            arguments,
            ..
        } = net.kind(node)
        else {
            return false;
        };
        self.0
            .get(function)
            .is_some_and(|&(measure, _)| match measure {
                Measure::List(_) => true,
                Measure::Count(at) => is_small(net, arguments[at]),
            })
    }
}

fn is_small(net: &Net, node: NodeId) -> bool {
    (net.integer(node)).is_some_and(|n| (0..=MOST_ROUNDS).contains(&n))
}

struct Walk<'a> {
    net: &'a Net,
    is_harmless: &'a dyn Fn(NodeId) -> bool,
    ending: &'a Ending,
    function: ScopeId,
    measure: Measure,
    counts: bool,
    calls: Map<NodeId, Option<u32>>,
}

impl Walk<'_> {
    fn position(&self) -> usize {
        let (Measure::List(at) | Measure::Count(at)) = self.measure;
        at
    }

    fn is_measure(&self, node: NodeId) -> bool {
        *self.net.kind(node) == Kind::Parameter(self.function, self.position())
    }

    fn is_smaller(&self, mut node: NodeId) -> bool {
        if let Measure::Count(_) = self.measure {
            return (self.net.applied(node, Op::Subtract)).is_some_and(|[count, one]| {
                self.is_measure(count) && self.net.integer(one) == Some(1)
            });
        }
        // An operand comes before its user, unless the two are on a cycle.
        while let Kind::Apply(Op::Head | Op::Tail, whole) = self.net.kind(node)
            && whole[0] < node
        {
            node = whole[0];
            if self.is_measure(node) {
                return true;
            }
        }
        false
    }

    /// Whether the test cannot be false once the list has run out and become `error`.
    fn notices_end(&self, test: NodeId) -> bool {
        match self.net.kind(test) {
            Kind::Apply(op, operands) => {
                op.propagates_faults() && operands.iter().any(|&operand| self.is_measure(operand))
            }
            Kind::Connect(Op::Or, left, _) => self.notices_end(*left),
            _ => false,
        }
    }

    /// What the test is when the count has come down to 0, if it compares that with a constant.
    fn at_zero(&self, test: NodeId) -> Option<bool> {
        let (op, [count, limit]) = match self.net.kind(test) {
            Kind::Apply(op, pair) => (op.on_numbers().unwrap_or(*op), pair[..].try_into().ok()?),
            _ => return None,
        };
        let limit = self.net.integer(limit).filter(|_| self.is_measure(count))?;
        match op {
            Op::Equal | Op::LooseEqual => Some(limit == 0),
            Op::Unequal | Op::LooseUnequal => Some(limit != 0),
            Op::Less => Some(0 < limit),
            Op::AtMost => Some(0 <= limit),
            Op::Greater => Some(0 > limit),
            Op::AtLeast => Some(0 >= limit),
            _ => None,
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
            } if *function == self.function => {
                self.is_smaller(arguments[self.position()]).then_some(1)?
            }
            // The rounds of one count within another would multiply.
            Kind::Call { function, .. } if self.ending.has(self.net, node) => {
                let (_, counts) = self.ending.0[function];
                self.counts |= counts;
                (!counts || matches!(self.measure, Measure::List(_))).then_some(0)?
            }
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
            (Some(_), &Kind::If(test, yes, no)) if matches!(self.measure, Measure::Count(_)) => {
                let last = self.at_zero(test).map(|truth| if truth { yes } else { no });
                last.is_some_and(|last| self.calls(last) == Some(0))
            }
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
pub fn ending_functions(net: &Net, is_harmless: &dyn Fn(NodeId) -> bool) -> Ending {
    let mut ending = Ending::default();
    loop {
        let with_measure = |function: ScopeId| {
            let scope = &net.scopes[function];
            (scope.results.len() == 1 && !ending.0.contains_key(&function)).then_some(())?;
            let walks = |measure: Measure| {
                let mut walk = Walk {
                    net,
                    is_harmless,
                    ending: &ending,
                    function,
                    measure,
                    counts: matches!(measure, Measure::Count(_)),
                    calls: Map::default(),
                };
                (walk.ends(scope.results[0])).then_some((measure, walk.counts))
            };
            let lists = (0..scope.parameters).map(Measure::List);
            let mut measures = lists.chain((0..scope.parameters).map(Measure::Count));
            Some((function, measures.find_map(walks)?))
        };
        let found = Vec::from_iter(net.scopes.ids().filter_map(with_measure));
        if found.is_empty() {
            return ending;
        }
        ending.0.extend(found);
    }
}
