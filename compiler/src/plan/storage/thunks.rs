//! Foresees which arguments may be passed as thunks. A thunk has a routine of its own, so whatever
//! it shares with its caller must be in the caller's frame, or it would be computed twice.

use crate::analysis::harmless::{Harmless, Knowledge, Point, Situation};
use crate::analysis::{Analysis, Assume, Reads, Work};
use crate::arena::{Arena, Set};
use crate::net::{Kind, NodeId, ScopeId};

/// Forgetting that a value is at hand is safe, and keeps the pass linear.
const MOST_AT_HAND: usize = 64;
const MOST_OPERATORS: usize = 100;

/// A call, and the position of an argument.
pub type LazyArguments = Set<(NodeId, usize)>;

fn add_demands(analysis: &Analysis, at_hand: &mut Vec<NodeId>, node: NodeId, assume: Assume) {
    let facts = analysis.must(node, assume);
    let present = facts.nodes.iter().filter(|fact| fact.1 == 0);
    for part in std::iter::once(node).chain(present.map(|fact| fact.0)) {
        if at_hand.len() < MOST_AT_HAND && !at_hand.contains(&part) {
            at_hand.push(part);
        }
    }
}

fn is_computed_first(analysis: &Analysis, call: NodeId, function: ScopeId, index: usize) -> bool {
    analysis.demand.is_strict(function, index, Assume::Nothing)
        && analysis.demand.reads[call] != Reads::Several
}

/// For each node, values that have been computed on every path by which it is demanded.
fn at_hand(analysis: &Analysis) -> Arena<NodeId, Vec<NodeId>> {
    let net = analysis.net;
    let mut all: Arena<NodeId, Option<Vec<NodeId>>> = net.nodes.table(None);
    // Users have higher numbers than their operands, cycles apart.
    for node in net.nodes.ids().rev() {
        let (kind, mut known) = (net.kind(node), all[node].take().unwrap_or_default());
        if let Kind::Call {
            function,
            arguments,
            ..
        } = kind
        {
            for (index, &argument) in arguments.iter().enumerate() {
                if is_computed_first(analysis, node, *function, index) {
                    add_demands(analysis, &mut known, argument, Assume::Nothing);
                }
            }
        }
        all[node] = Some(known.clone());
        let is_pointwise = matches!(
            kind,
            Kind::Apply(..) | Kind::Connect(..) | Kind::If(..) | Kind::Call { .. }
        );
        known.retain(|&part| is_pointwise || !analysis.varies(part));
        for (position, operand) in kind.operands().into_iter().enumerate() {
            let shared = all[operand].get_or_insert_with(|| known.clone());
            shared.retain(|part| known.contains(part));
            match kind {
                Kind::If(..) if position == 0 => {
                    add_demands(analysis, &mut known, operand, Assume::Sound)
                }
                Kind::Apply(..) | Kind::Connect(..) => {
                    add_demands(analysis, &mut known, operand, Assume::Nothing)
                }
                _ => {}
            }
        }
    }
    all.values()
        .map(|known| known.clone().unwrap_or_default())
        .collect()
}

/// What a call is likely to have when it is lowered.
struct AtCall<'a> {
    analysis: &'a Analysis<'a>,
    at_hand: &'a [NodeId],
    lazy_parameters: &'a Set<(ScopeId, usize)>,
}

impl Situation for AtCall<'_> {
    fn knows(&mut self, at: &Point) -> Knowledge {
        match *self.analysis.net.kind(at.node) {
            _ if self.at_hand.contains(&at.node) => Knowledge::AtHand,
            Kind::Parameter(function, index)
                if self.lazy_parameters.contains(&(function, index)) =>
            {
                Knowledge::OutOfReach
            }
            // These are mostly in registers, but a first value is in a cell.
            Kind::Fby(..) | Kind::Next(_) | Kind::Current(..) => Knowledge::AtHand,
            Kind::First(_) => Knowledge::OutOfReach,
            ref kind if kind.is_leaf() => Knowledge::AtHand,
            _ => Knowledge::Nothing,
        }
    }

    fn bears(&self, at: &Point) -> Option<Work> {
        self.analysis.effects.repeated_work(at.node)
    }
}

pub fn lazy_arguments(analysis: &Analysis) -> LazyArguments {
    let (net, mut lazy) = (analysis.net, LazyArguments::default());
    if net.scopes.values().all(|scope| scope.results.is_empty()) {
        return lazy;
    }
    let (at_hand, mut lazy_parameters) = (at_hand(analysis), Set::default());
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (id, node) in net.nodes.iter() {
            let Kind::Call {
                function,
                ref arguments,
                ..
            } = node.kind
            else {
                continue;
            };
            for (index, &argument) in arguments.iter().enumerate() {
                let mut call = AtCall {
                    analysis,
                    at_hand: &at_hand[id],
                    lazy_parameters: &lazy_parameters,
                };
                let mut harmless = Harmless::within(net, MOST_OPERATORS);
                if harmless
                    .work(&mut call, Point::now(argument, (), 0))
                    .is_none()
                {
                    lazy.insert((id, index));
                    changed |= lazy_parameters.insert((function, index));
                }
            }
        }
    }
    lazy
}
