//! Finds the searches that cannot each have a pass over the input to themselves.
//!
//! A search that is a loop of its own starts when it is demanded, and until then all its input is
//! kept. If another loop reads that input first, the search goes to the warehouse instead, where
//! the runtime can move it on as the input goes by.

use pellucid_runtime::ops::Op;

use crate::analysis::{Analysis, Reads};
use crate::arena::Set;
use crate::net::{Kind, Net, NodeId, ROOT};

/// Whether a condition asks first if something has ended, so that its search is likely to read all.
fn asks_for_end(net: &Net, test: NodeId) -> bool {
    match *net.kind(test) {
        Kind::Connect(Op::Or, left, _) => left < test && asks_for_end(net, left),
        Kind::Apply(op, _) => op == Op::IsEod,
        _ => false,
    }
}

/// The `Search` of each `asa` of the whole program that reads input.
fn searches(analysis: &Analysis) -> Vec<(NodeId, NodeId)> {
    let net = analysis.net;
    let search = |node| {
        let Kind::First(selected) = *net.kind(node) else {
            return None;
        };
        let Kind::At { time, .. } = *net.kind(selected) else {
            return None;
        };
        let Kind::Search(test) = *net.kind(time) else {
            return None;
        };
        let is_global = analysis.dimensions[node].home == ROOT;
        (is_global && !inputs_of(analysis, test).is_empty()).then_some((time, test))
    };
    net.nodes.ids().filter_map(search).collect()
}

/// The inputs that a stream reads as time goes on, rather than through a constant.
fn inputs_of(analysis: &Analysis, stream: NodeId) -> Set<NodeId> {
    let (mut seen, mut waiting) = (Set::default(), vec![stream]);
    while let Some(node) = waiting.pop() {
        if analysis.demand.reads[node] != Reads::Nothing && seen.insert(node) {
            waiting.extend(analysis.offsets.edges[node].iter().map(|edge| edge.0));
        }
    }
    seen.retain(|&node| matches!(analysis.net.kind(node), Kind::Input(_)));
    seen
}

pub fn concurrent_searches(analysis: &Analysis) -> Vec<NodeId> {
    let net = analysis.net;
    let searches: Vec<_> = searches(analysis)
        .into_iter()
        .map(|(search, test)| (search, asks_for_end(net, test), inputs_of(analysis, test)))
        .collect();
    let output = inputs_of(analysis, net.output);
    // One search for the end keeps its loop. Whatever else reads that input has to wait for it, or
    // would have kept the input for it in any case.
    let is_concurrent = |at: usize| {
        let (_, is_for_end, inputs) = &searches[at];
        let mut others = (0..searches.len()).filter(|&other| other != at);
        let competes = |other: usize| {
            !searches[other].2.is_disjoint(inputs) && (searches[other].1 || !is_for_end)
        };
        others.any(competes) || !is_for_end && !output.is_disjoint(inputs)
    };
    let concurrent = (0..searches.len()).filter(|&at| is_concurrent(at));
    concurrent.map(|at| searches[at].0).collect()
}
