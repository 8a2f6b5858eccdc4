//! Unrolls a recursion over streams whose depth is a constant, so that it is native.
//!
//! ```text
//! delay(2, x) where delay(n, s) = if n eq 0 then s else 0 fby delay(n - 1, s) fi; end
//!   =>  0 fby 0 fby x
//! ```
//!
//! Calls with a constant argument are inlined and folded, again and again. If that does not get
//! rid of the function within a budget, the net is left as it was.

use super::simplify;
use crate::analysis::Dimensions;
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId, ScopeId};

/// How many nodes all the rounds for one function may go through together.
const BUDGET: usize = 200_000;
const MOST_ROUNDS: usize = 256;

fn calls_of(net: &Net, callee: ScopeId) -> impl Iterator<Item = (NodeId, usize, &Vec<NodeId>)> {
    net.nodes
        .iter()
        .filter_map(move |(id, node)| match &node.kind {
            Kind::Call {
                function,
                component,
                arguments,
            } if *function == callee => Some((id, *component, arguments)),
            _ => None,
        })
}

/// Adds a copy of a function's body with these arguments, and gives its results.
fn instantiate(net: &mut Net, function: ScopeId, body: &[NodeId], given: &[NodeId]) -> Vec<NodeId> {
    let placeholder = |&node: &NodeId| (node, net.add_placeholder(net.nodes[node].span));
    let copies: Map<NodeId, NodeId> = body.iter().map(placeholder).collect();
    let copy_of = |node| copies.get(&node).copied().unwrap_or(node);
    for &node in body {
        net.nodes[copies[&node]].kind = match *net.kind(node) {
            Kind::Parameter(_, index) => Kind::Alias(given[index]),
            ref kind => kind.clone().map_operands(copy_of),
        };
    }
    let results = net.scopes[function].results.iter();
    results.map(|&result| copy_of(result)).collect()
}

/// Inlines each call from outside the function, unless one has no constant argument.
fn inline_once(old: &Net, function: ScopeId) -> Option<Net> {
    let (dimensions, mut net) = (Dimensions::of(old), old.clone());
    let home = |node| dimensions[node].home;
    let body: Vec<NodeId> = old
        .nodes
        .ids()
        .filter(|&node| home(node) == function)
        .collect();
    // An inner scope or a subprocess would need a copy of its own.
    let is_inner =
        |scope| scope != function && old.enclosing(scope, old.scopes[function].depth) == function;
    let has_identity = |node| match *old.kind(node) {
        Kind::Filter { .. } | Kind::Report { .. } | Kind::ReportAll(_)
            if home(node) == function =>
        {
            true
        }
        Kind::Call {
            function: scope, ..
        }
        | Kind::Nest(scope, _)
        | Kind::Keyed { scope, .. }
            if is_inner(scope) =>
        {
            true
        }
        _ => is_inner(home(node)),
    };
    (!old.nodes.ids().any(has_identity)).then_some(())?;
    let mut instances: Map<&Vec<NodeId>, Vec<NodeId>> = Map::default();
    for (call, component, given) in calls_of(old, function).filter(|call| home(call.0) != function)
    {
        given.iter().find(|&&one| old.constant(one).is_some())?;
        let results = instances.entry(given);
        let results = results.or_insert_with(|| instantiate(&mut net, function, &body, given));
        net.nodes[call].kind = Kind::Alias(results[component]);
    }
    (!instances.is_empty()).then(|| simplify(&net, false))
}

fn unrolled(net: &Net, function: ScopeId) -> Option<Net> {
    let (mut net, mut budget) = (inline_once(net, function)?, BUDGET);
    for _ in 0..MOST_ROUNDS {
        if calls_of(&net, function).next().is_none() {
            return Some(simplify(&net, true));
        }
        budget = budget.checked_sub(net.nodes.len())?;
        net = inline_once(&net, function)?;
    }
    None
}

pub fn unroll(mut net: Net) -> Net {
    if net.scopes.values().all(|scope| scope.results.is_empty()) {
        return net;
    }
    let over_streams = Dimensions::of(&net).over_streams;
    for function in over_streams.ids().filter(|&id| over_streams[id]) {
        net = unrolled(&net, function).unwrap_or(net);
    }
    net
}

#[cfg(test)]
mod tests {
    use crate::net::Kind;
    use crate::testing::net_of;

    fn has_calls(call: &str) -> bool {
        let function = "delay(n, s) = if n eq 0 then s else 0 fby delay(n - 1, s) fi;";
        let net = net_of(&format!("{call} where {function} end"));
        (net.nodes.values()).any(|node| matches!(node.kind, Kind::Call { .. }))
    }

    #[test]
    fn a_constant_depth_is_unrolled() {
        assert!(!has_calls("delay(20, x)"));
    }

    #[test]
    fn a_depth_that_is_unknown_or_endless_is_not() {
        assert!(has_calls("delay(first x, x)"));
        assert!(has_calls("delay(-1, x)"));
    }
}
