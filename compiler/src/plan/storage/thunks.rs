//! Foresees which arguments may be passed as thunks. A thunk has a routine of its own, so whatever
//! it shares with its caller must be in the caller's frame, or it would be computed twice.

use crate::analysis::{Analysis, Assume, Reads};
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

fn is_harmless(
    analysis: &Analysis,
    argument: NodeId,
    at_hand: &[NodeId],
    lazy_parameters: &Set<(ScopeId, usize)>,
) -> bool {
    let (mut waiting, mut budget) = (vec![argument], MOST_OPERATORS);
    while let Some(node) = waiting.pop() {
        match *analysis.net.kind(node) {
            _ if at_hand.contains(&node) => {}
            Kind::Parameter(function, index) if lazy_parameters.contains(&(function, index)) => {
                return false;
            }
            Kind::Fby(..) | Kind::Next(_) | Kind::Current(..) => {}
            ref kind if kind.is_leaf() => {}
            _ if budget == 0 || analysis.effects.repeated_work(node).is_none() => return false,
            ref kind => {
                budget -= 1;
                waiting.extend(kind.operands());
            }
        }
    }
    true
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
                if !is_harmless(analysis, argument, &at_hand[id], &lazy_parameters) {
                    lazy.insert((id, index));
                    changed |= lazy_parameters.insert((function, index));
                }
            }
        }
    }
    lazy
}
