//! Finds which rows of the input each value depends on.
//!
//! ```text
//! toupper(line) wvr length line > 3         each value comes from one row
//! total(qty) by town when qty > 0           each value comes from the rows of one key
//! line ^ (line fby line)                    state, carried by the `fby`
//! ```
//!
//! A clause, a function or a sub-history may do what it likes with the values that it is handed, so
//! inside it those count as free of the input. The node that enters it answers for them.

use std::ops::Index;

use super::{Dimensions, fixed_point};
use crate::arena::{Arena, Map};
use crate::net::{Keying, Kind, Net, NodeId, Rule, ScopeId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    /// No row of the input matters.
    Free,
    Rows {
        /// The search or the key that numbers the values, unless they are numbered as the input is.
        clock: Option<NodeId>,
        /// With none, a value depends on one row. Otherwise on the rows that agree in this key.
        key: Option<NodeId>,
    },
    /// This node carries something from row to row, or has an effect.
    State(NodeId),
}

impl Reach {
    /// A function of the present row of the input.
    pub const ROW: Reach = Reach::Rows {
        clock: None,
        key: None,
    };
}

pub struct Reaches(Arena<NodeId, Reach>);

impl Index<NodeId> for Reaches {
    type Output = Reach;

    fn index(&self, node: NodeId) -> &Reach {
        &self.0[node]
    }
}

struct Rules<'a> {
    net: &'a Net,
    dimensions: &'a Dimensions,
    /// The streams that each `per` or `by` takes samples of.
    sampled: Map<ScopeId, Vec<NodeId>>,
    /// What an earlier run has found, which is right about the nodes that are free.
    earlier: Option<Reaches>,
}

impl Rules<'_> {
    /// What a clause or a sub-history is handed, or the test of a selection.
    fn handed(&self, node: NodeId) -> Vec<NodeId> {
        match *self.net.kind(node) {
            Kind::Nest(scope, _) => self.dimensions.frozen[scope].clone(),
            // A sub-history that samples its own result stays within its key.
            Kind::Keyed { scope, .. } => {
                let sampled = self.sampled.get(&scope).into_iter().flatten();
                sampled.copied().filter(|&other| other != node).collect()
            }
            Kind::At { time, .. } => self.net.kind(time).operands(),
            _ => Vec::new(),
        }
    }

    /// The reach of a node that takes its parts at one time.
    fn pointwise(&self, node: NodeId, parts: &[NodeId], all: &Arena<NodeId, Reach>) -> Reach {
        let reach = parts.iter().fold(Reach::Free, |reach, &part| {
            joined(reach, all[part]).unwrap_or(Reach::State(node))
        });
        let known = self.earlier.as_ref().map_or(all, |earlier| &earlier.0);
        let counts = |&&part: &&NodeId| known[part] == Reach::Free && self.dimensions[part].time;
        match (reach, parts.iter().find(counts)) {
            (Reach::Rows { .. }, Some(&counter)) => Reach::State(self.source_of_time(counter)),
            _ => reach,
        }
    }

    /// The operator that makes a node vary, which is the one to show to a user.
    fn source_of_time(&self, mut node: NodeId) -> NodeId {
        while let kind @ (Kind::Apply(..) | Kind::Connect(..) | Kind::If(..)) = self.net.kind(node)
            && let Some(operand) = (kind.operands().into_iter())
                .find(|&operand| operand < node && self.dimensions[operand].time)
        {
            node = operand;
        }
        node
    }

    fn of(&self, node: NodeId, all: &Arena<NodeId, Reach>) -> Reach {
        let (net, handed) = (self.net, self.handed(node));
        let with = |others: &[NodeId]| self.pointwise(node, &[others, &handed].concat(), all);
        let dependencies = net.dependencies(node);
        let carries = || {
            let mut reaches = dependencies.iter().map(|&part| all[part]);
            match reaches.find(|&reach| reach != Reach::Free) {
                Some(Reach::Rows { .. }) => Reach::State(node),
                reach => reach.unwrap_or(Reach::Free),
            }
        };
        match *net.kind(node) {
            Kind::Input(_) => Reach::ROW,
            Kind::Filter { .. } | Kind::Trace(..) => Reach::State(node),
            Kind::Current(..) | Kind::Members(..) => Reach::Free,
            Kind::Call { function, .. } if self.dimensions.over_streams[function] => carries(),
            ref kind if kind.is_pointwise() => with(&dependencies),
            Kind::Call { .. } => with(&dependencies),
            Kind::Nest(_, part) | Kind::Alias(part) | Kind::Report { value: part, .. } => {
                with(&[part])
            }
            Kind::At { stream, time } => match (net.kind(time), with(&[stream])) {
                (Kind::Members(..), _) => Reach::Free,
                (
                    Kind::Admitted {
                        rule: Rule::Order, ..
                    },
                    Reach::Rows { .. },
                ) => Reach::State(node),
                (Kind::Search(_) | Kind::Admitted { .. }, Reach::Rows { key, .. }) => Reach::Rows {
                    clock: Some(time),
                    key,
                },
                (Kind::Search(_) | Kind::Admitted { .. }, reach) => reach,
                _ => carries(),
            },
            Kind::Keyed { scope, key, .. } if net.scopes[scope].closing.is_some() => {
                match with(&[key]) {
                    Reach::Rows { .. } => Reach::State(node),
                    Reach::Free => carries(),
                    state => state,
                }
            }
            Kind::Keyed {
                keying,
                key,
                subject,
                ..
            } if all[subject] == Reach::Free => match (with(&[key]), unreported(net, key)) {
                (Reach::Rows { clock, key: other }, key)
                    if other.is_none_or(|other| other == key) =>
                {
                    Reach::Rows {
                        clock: (keying == Keying::By).then_some(key).or(clock),
                        key: Some(key),
                    }
                }
                (Reach::Rows { .. }, _) => Reach::State(node),
                (reach, _) => reach,
            },
            _ => carries(),
        }
    }
}

/// Each `by` reports bad keys for itself, but that does not make its key another one.
pub fn unreported(net: &Net, key: NodeId) -> NodeId {
    match *net.kind(key) {
        Kind::Report { value, .. } => value,
        _ => key,
    }
}

/// What two values that are taken together depend on, unless their clocks or their keys differ.
fn joined(a: Reach, b: Reach) -> Option<Reach> {
    match (a, b) {
        (Reach::State(_), _) | (_, Reach::Free) => Some(a),
        (Reach::Free, _) | (_, Reach::State(_)) => Some(b),
        (
            Reach::Rows { clock, key },
            Reach::Rows {
                clock: same,
                key: other,
            },
        ) => {
            let agree = clock == same && key.zip(other).is_none_or(|(a, b)| a == b);
            let key = key.or(other);
            agree.then_some(Reach::Rows { clock, key })
        }
    }
}

impl Reaches {
    /// With several inputs, a row is their values at one time.
    pub fn of(net: &Net, dimensions: &Dimensions) -> Reaches {
        Reaches::after(None, net, dimensions)
    }

    /// The same for a net in which a node that is on no cycle may come before its operands.
    pub fn in_any_order(net: &Net, dimensions: &Dimensions) -> Reaches {
        Reaches::after(Some(Reaches::of(net, dimensions)), net, dimensions)
    }

    fn after(earlier: Option<Reaches>, net: &Net, dimensions: &Dimensions) -> Reaches {
        let mut sampled: Map<ScopeId, Vec<NodeId>> = Map::default();
        for node in net.nodes.values() {
            if let Kind::At { stream, time } = node.kind
                && let Kind::Members(scope, _) = *net.kind(time)
            {
                sampled.entry(scope).or_default().push(stream);
            }
        }
        let rules = Rules {
            net,
            dimensions,
            sampled,
            earlier,
        };
        Reaches(fixed_point(
            net,
            Reach::Free,
            |node| rules.handed(node),
            |node, all| joined(all[node], rules.of(node, all)).unwrap_or(Reach::State(node)),
        ))
    }
}
