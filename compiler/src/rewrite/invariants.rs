//! Takes the work that depends only on the row out of the loop over its items.
//!
//! ```text
//! upper(name) ^ x for x in l        becomes        (u ^ x for x in l) where u = upper(name); end
//! ```
//!
//! A sample is computed when it is first demanded, and then serves all the steps of its row.

use pellucid_runtime::ops::{Cost, Op};

use super::simplify;
use crate::analysis::Dimensions;
use crate::net::{Kind, Net, NodeId, Rule};

/// Whether a node is a function of its operands' present values alone, and is worth a sample.
fn is_worth_hoisting(net: &Net, dimensions: &Dimensions, node: NodeId) -> bool {
    match *net.kind(node) {
        Kind::Apply(Op::Seldom | Op::Absorb, _) => false,
        Kind::Apply(op, _) if op.describe().cost == Cost::Scalar && op.arity() == 1 => false,
        Kind::Apply(op, _) => op.is_foldable() || op.uses_patterns() || op.uses_zones(),
        Kind::If(..) | Kind::Connect(..) => true,
        Kind::Call {
            function,
            component,
            ..
        } => {
            !dimensions.over_streams[function]
                && !dimensions[net.scopes[function].results[component]].time
        }
        _ => false,
    }
}

/// The times of a `for`, if each operand that varies is a sample at them.
fn common_steps(net: &Net, dimensions: &Dimensions, node: NodeId) -> Option<NodeId> {
    let mut varying = net.kind(node).operands();
    varying.retain(|&operand| dimensions[operand].time);
    let times = |&operand: &NodeId| Some(net.sampled(operand)?[1]);
    let steps = times(varying.first()?)?;
    let are_alike = varying.iter().all(|operand| times(operand) == Some(steps));
    (are_alike && net.rule(steps)?.0 == Rule::Items).then_some(steps)
}

pub fn hoist_to_rows(mut net: Net) -> Net {
    if !net.operators().any(|op| op == Op::Remaining) {
        return net;
    }
    let dimensions = Dimensions::of(&net);
    for node in net.nodes.ids() {
        if dimensions[node].space == 0
            && is_worth_hoisting(&net, &dimensions, node)
            && let Some(time) = common_steps(&net, &dimensions, node)
        {
            let of_row = |operand| match net.sampled(operand) {
                Some([stream, own]) if own == time => stream,
                _ => operand,
            };
            let kind = net.kind(node).clone().map_operands(of_row);
            let stream = net.add(kind, net.nodes[node].span);
            net.nodes[node].kind = Kind::At { stream, time };
        }
    }
    simplify(&net, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::net_after;

    fn takes_a_sample(source: &str, op: Op) -> bool {
        let net = net_after("invariants", source);
        let operand = net.nodes.ids().find_map(|node| net.applied(node, op));
        operand.is_some_and(|[operand]| net.sampled(operand).is_some())
    }

    #[test]
    fn only_what_needs_an_item_is_left_in_the_loop() {
        assert!(!takes_a_sample(
            "trim(upper(s)) ^ w for w in fields(s)",
            Op::Upper
        ));
        assert!(!takes_a_sample(
            "trim(upper(s)) ^ w for w in fields(s)",
            Op::Trim
        ));
        assert!(takes_a_sample(
            "trim(s) ^ w for w in fields(s)",
            Op::Remaining
        ));
    }
}
