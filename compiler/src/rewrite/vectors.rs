//! Leaves unbuilt the lists that are made from vectors only to be measured, picked from or sorted.
//!
//! ```text
//! nth(sort(ToList(v)), 3)    becomes    Item(SortVector(v), 3)
//! ```
//!
//! So `length`, `hd`, `tl` and `nth` take constant time on a window of any width, and `nth` on a list
//! that `sort` or `gather` has made. Both engines get this pass, since the library's costs rest
//! on it.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::Dimensions;
use crate::net::{Kind, Net, NodeId, Rule};
use crate::source::Span;

/// The vector that a node is the list of.
fn vector_of(net: &Net, node: NodeId) -> Option<NodeId> {
    match net.kind(node) {
        Kind::Apply(Op::ToList, vector) => Some(vector[0]),
        _ => None,
    }
}

fn visits_once(times: &Kind) -> bool {
    matches!(
        times,
        Kind::Search(_)
            | Kind::Admitted {
                rule: Rule::Condition,
                ..
            }
            | Kind::Members(..)
    )
}

/// The same as [`vector_of`], after making one for a list that is sorted.
fn indexable(net: &mut Net, node: NodeId) -> Option<NodeId> {
    if let Kind::Apply(Op::Sort, list) = net.kind(node).clone() {
        let span = net.nodes[node].span;
        let vector = net.add(Kind::Apply(Op::ToVector, list), span);
        let sorted = net.add(Kind::Apply(Op::SortVector, vec![vector]), span);
        net.nodes[node].kind = Kind::Apply(Op::ToList, vec![sorted]);
    }
    vector_of(net, node)
}

/// The vector without its first item, or the `error` that `tl` gives for an empty list.
fn without_first(net: &mut Net, vector: NodeId, span: Span) -> Kind {
    let [zero, one, nil] =
        [Value::int(0), Value::int(1), Value::NIL].map(|value| net.add_constant(value, span));
    let mut apply = |op, operands: &[NodeId]| net.add(Kind::Apply(op, operands.into()), span);
    let size = apply(Op::Size, &[vector]);
    let fewer = apply(Op::Subtract, &[size, one]);
    Kind::If(
        apply(Op::Equal, &[size, zero]),
        apply(Op::Tail, &[nil]),
        apply(Op::Last, &[vector, fewer]),
    )
}

/// `varies` says whether a list is new at each time, so that making it later repeats no work.
fn rewritten(net: &mut Net, node: NodeId, varies: impl Fn(NodeId) -> bool) -> Option<Kind> {
    let span = net.nodes[node].span;
    let listed = |net: &mut Net, vector| Kind::Apply(Op::ToList, vec![net.add(vector, span)]);
    Some(match net.kind(node).clone() {
        Kind::Apply(Op::Nth, pair) => {
            Kind::Apply(Op::Item, vec![indexable(net, pair[0])?, pair[1]])
        }
        Kind::Apply(Op::Index, pair) => {
            Kind::Apply(Op::Index, vec![indexable(net, pair[0])?, pair[1]])
        }
        Kind::Apply(Op::Head, list) => {
            let vector = vector_of(net, list[0])?;
            Kind::Apply(
                Op::Item,
                vec![vector, net.add_constant(Value::int(1), span)],
            )
        }
        Kind::Apply(Op::Length, list) => Kind::Apply(Op::Size, vec![vector_of(net, list[0])?]),
        Kind::Apply(op @ (Op::IsEod | Op::IsError), list) => {
            Kind::Apply(op, vec![vector_of(net, list[0])?])
        }
        Kind::Apply(Op::Sort, list) => {
            let sorted = Kind::Apply(Op::SortVector, vec![vector_of(net, list[0])?]);
            listed(net, sorted)
        }
        Kind::Apply(Op::IsNull, list) => {
            let size = net.add(Kind::Apply(Op::Size, vec![vector_of(net, list[0])?]), span);
            Kind::Apply(Op::Equal, vec![size, net.add_constant(Value::int(0), span)])
        }
        Kind::Apply(Op::Tail, list) if varies(list[0]) => {
            let rest = without_first(net, vector_of(net, list[0])?, span);
            listed(net, rest)
        }
        Kind::Next(list) if varies(list) => {
            let later = Kind::Next(vector_of(net, list)?);
            listed(net, later)
        }
        Kind::At { stream, time } if varies(stream) && visits_once(net.kind(time)) => {
            let stream = vector_of(net, stream)?;
            listed(net, Kind::At { stream, time })
        }
        // A register holds the vector, so the list is made only if its old value is wanted.
        Kind::Fby(first, rest) if net.constant(first).is_some_and(Value::is_eod) => {
            let delayed = Kind::Fby(first, vector_of(net, rest)?);
            listed(net, delayed)
        }
        _ => return None,
    })
}

/// Takes a net whose operands come before their users, and leaves unused nodes in it.
pub fn read_vectors_in_place(net: &mut Net) {
    let makes_list = |kind: &Kind| matches!(kind, Kind::Apply(Op::ToList | Op::Sort, _));
    if !net.nodes.values().any(|node| makes_list(&node.kind)) {
        return;
    }
    let dimensions = Dimensions::of(net);
    for node in net.nodes.ids() {
        if let Some(kind) = rewritten(net, node, |list| dimensions[list].time) {
            net.nodes[node].kind = kind;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    fn builds_list(source: &str) -> bool {
        applies(
            &format!("{source} where w = windows(9, x); end"),
            &[Op::ToList, Op::Sort],
        )
    }

    #[test]
    fn a_window_that_is_only_picked_from_is_never_built() {
        assert!(!builds_list(
            "[% length w, final(w), second(w), isnull w, hd next w %]"
        ));
        assert!(!builds_list("nth(sort(w), 5) + hd (w wvr x > 0)"));
        assert!(builds_list("1 :: w"));
    }
}
