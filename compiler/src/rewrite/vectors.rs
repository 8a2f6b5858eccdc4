//! Leaves unbuilt the lists that are made from vectors only to be measured, picked from or sorted.
//!
//! ```text
//! nth(sort(ToList(v)), 3)    becomes    Item(SortVector(v), 3)
//! ```
//!
//! So `length`, `hd` and `nth` take constant time on a window of any width, and on a list that
//! `sort` or `gather` has made. Both engines get this pass, since the library's costs rest on it.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::net::{Kind, Net, NodeId};

/// The vector that a node is the list of.
fn vector_of(net: &Net, node: NodeId) -> Option<NodeId> {
    match net.kind(node) {
        Kind::Apply(Op::ToList, vector) => Some(vector[0]),
        _ => None,
    }
}

/// The same, after making one for a list that is sorted.
fn indexable(net: &mut Net, node: NodeId) -> Option<NodeId> {
    if let Kind::Apply(Op::Sort, list) = net.kind(node).clone() {
        let span = net.nodes[node].span;
        let vector = net.add(Kind::Apply(Op::ToVector, list), span);
        let sorted = net.add(Kind::Apply(Op::SortVector, vec![vector]), span);
        net.nodes[node].kind = Kind::Apply(Op::ToList, vec![sorted]);
    }
    vector_of(net, node)
}

fn rewritten(net: &mut Net, node: NodeId) -> Option<Kind> {
    let span = net.nodes[node].span;
    let listed = |net: &mut Net, vector| Kind::Apply(Op::ToList, vec![net.add(vector, span)]);
    Some(match net.kind(node).clone() {
        Kind::Apply(Op::Nth, pair) => {
            Kind::Apply(Op::Item, vec![indexable(net, pair[0])?, pair[1]])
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
    for node in net.nodes.ids() {
        if let Some(kind) = rewritten(net, node) {
            net.nodes[node].kind = kind;
        }
    }
}
