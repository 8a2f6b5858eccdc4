//! Finds the *answers*: the expressions that cannot vary in time, by the source alone.
//!
//! ```text
//! total(qty) * rate when qty > 0        an answer, if `rate` is one
//! f(2, qty)                             an answer, if the body of `f` is one when `2` is
//! ```
//!
//! Unlike `dimensions`, this sees through samples and judges each call by its own arguments. So
//! the result does not depend on which functions were inlined.

use std::collections::BTreeSet;

use pellucid_runtime::image::Motion;
use pellucid_runtime::ops::Op;

use super::{Dimensions, fixed_point};
use crate::arena::Arena;
use crate::net::{Kind, Net, NodeId, ScopeId};

/// What makes a node vary.
#[derive(Clone, Default, PartialEq)]
struct Causes {
    /// It varies whatever its function is given.
    itself: bool,
    /// It varies if one of these does.
    parameters: BTreeSet<(ScopeId, usize)>,
}

impl Causes {
    fn with(mut self, other: &Causes) -> Causes {
        self.itself |= other.itself;
        self.parameters.extend(&other.parameters);
        self
    }
}

pub struct Answers(Arena<NodeId, Causes>);

impl Answers {
    /// The net must still have its sub-histories.
    pub fn of(net: &Net) -> Answers {
        let dimensions = Dimensions::of(net);
        let frozen = |node| match *net.kind(node) {
            Kind::Nest(scope, _) => dimensions.frozen[scope].clone(),
            _ => Vec::new(),
        };
        let mut runs_filter = net.scopes.table(false);
        for node in net.nodes.values() {
            if let Kind::Filter { scope, .. } = node.kind {
                (1..=net.scopes[scope].depth)
                    .for_each(|depth| runs_filter[net.enclosing(scope, depth)] = true);
            }
        }
        let rule = |node, all: &Arena<NodeId, Causes>| {
            let mut causes = Causes::default();
            let followed = match *net.kind(node) {
                Kind::First(_) | Kind::Current(..) | Kind::Space(Motion::All, ..) => Vec::new(),
                Kind::Parameter(function, index) => {
                    causes.parameters.insert((function, index));
                    Vec::new()
                }
                // The compiler answers this, once and for all.
                Kind::Apply(Op::MayBeMissing, _) => Vec::new(),
                Kind::Apply(Op::Remaining, _) => {
                    causes.itself = true;
                    Vec::new()
                }
                Kind::At { stream, .. } if net.sampled(node).is_some() => vec![stream],
                Kind::At { time, .. } => vec![time],
                Kind::Nest(scope, subject) => {
                    causes.itself = runs_filter[scope];
                    [vec![subject], frozen(node)].concat()
                }
                Kind::Space(Motion::Element, dimension, ferd) => {
                    causes.itself = dimensions[ferd].space >> dimension & 1 != 0;
                    vec![ferd]
                }
                Kind::Call {
                    function,
                    component,
                    ref arguments,
                } => {
                    causes = all[net.scopes[function].results[component]].clone();
                    let own = (causes.parameters).extract_if(.., |&(owner, _)| owner == function);
                    own.map(|(_, index)| arguments[index]).collect()
                }
                ref kind => {
                    causes.itself = kind.scans_rows()
                        || matches!(kind, Kind::Input(_) | Kind::Index | Kind::Fby(..))
                        || matches!(kind, Kind::Search(_) | Kind::Filter { .. });
                    kind.operands()
                }
            };
            (followed.into_iter()).fold(causes, |causes, part| causes.with(&all[part]))
        };
        Answers(fixed_point(net, Causes::default(), frozen, rule))
    }

    /// Whether the node is the same at all times, in every call of its function.
    pub fn contains(&self, node: NodeId) -> bool {
        self.0[node] == Causes::default()
    }
}
