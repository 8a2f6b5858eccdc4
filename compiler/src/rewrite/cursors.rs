//! Leaves unbuilt a list that goes from one time to the next only to be walked. The operator that
//! would make it gives a *cursor* instead, from which each item is found when it is wanted.
//!
//! ```text
//! fields(s)    hd l             tl l              isnull l
//! become
//! FieldCursor  FirstField(l)    LaterFields(l)    l eq nil
//! ```
//!
//! A cursor is a string or a vector, so every use of it must be changed, and no real string or
//! vector may reach those uses, nor a cursor of another kind. A real list may. An empty cursor is `nil`.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify::simplify;
use crate::analysis::{Analysis, Type};
use crate::arena::{Arena, Map, Set};
use crate::net::{Kind, Net, NodeId};

/// An operator that makes a list, and those that stand for it, for `hd` and for `tl` on a cursor.
#[derive(PartialEq)]
struct Producer {
    list: Op,
    cursor: Op,
    head: Op,
    tail: Op,
}

#[rustfmt::skip]
const PRODUCERS: &[Producer] = &[
    Producer { list: Op::Fields, cursor: Op::FieldCursor, head: Op::FirstField, tail: Op::LaterFields },
    Producer { list: Op::Split,  cursor: Op::PartCursor,  head: Op::FirstField, tail: Op::LaterParts },
    Producer { list: Op::ToList, cursor: Op::ItemCursor,  head: Op::FirstItem,  tail: Op::LaterItems },
];

fn producer(kind: &Kind) -> Option<&'static Producer> {
    let makes = |producer: &&Producer| matches!(kind, Kind::Apply(op, _) if *op == producer.list);
    PRODUCERS.iter().find(makes)
}

/// Whether a node takes an operand, or a rest of it, as its own value at some time, and has no other
/// use for it.
fn passes_on(kind: &Kind, operand: NodeId) -> bool {
    match *kind {
        Kind::If(other, ..) | Kind::At { time: other, .. } => other != operand,
        Kind::Fby(..) | Kind::First(_) | Kind::Next(_) | Kind::Current(..) => true,
        Kind::Apply(op, _) => op == Op::Tail,
        _ => false,
    }
}

fn only_looks(net: &Net, users: &Arena<NodeId, Vec<NodeId>>, user: NodeId) -> bool {
    let is_nil = |&node: &NodeId| {
        net.constant(node)
            .is_some_and(|value| value.equals(&Value::NIL))
    };
    match net.kind(user) {
        Kind::Apply(Op::Head | Op::IsNull | Op::IsEod | Op::IsError, _) => true,
        Kind::Apply(Op::Equal | Op::Unequal, pair) => pair.iter().any(is_nil),
        // This is how the checks for a stuck search look at an `error`.
        Kind::Apply(Op::Pack, pair) if is_nil(&pair[1]) => {
            let checks = |&one: &NodeId| {
                matches!(
                    net.kind(one),
                    Kind::Apply(Op::MarkPassing | Op::IsPassing, _)
                )
            };
            !users[user].is_empty() && users[user].iter().all(checks)
        }
        _ => false,
    }
}

/// The nodes that may hold this list or a rest of it, if it is delayed and is only walked.
fn holders(
    analysis: &Analysis,
    users: &Arena<NodeId, Vec<NodeId>>,
    list: NodeId,
) -> Option<Set<NodeId>> {
    let (net, mut holders, mut waiting) = (analysis.net, Set::default(), vec![list]);
    while let Some(holder) = waiting.pop() {
        if !holders.insert(holder) {
            continue;
        }
        // Any further use is as the output, or as a function's result.
        let is_plain = analysis.uses[holder] as usize == users[holder].len()
            && analysis.types[holder].is_within(Type::LIST | Type::FAULT);
        is_plain.then_some(())?;
        for &user in &users[holder] {
            match passes_on(net.kind(user), holder) {
                true => waiting.push(user),
                false => only_looks(net, users, user).then_some(())?,
            }
        }
    }
    let is_delay = |&holder: &NodeId| matches!(net.kind(holder), Kind::Fby(..));
    holders.iter().any(is_delay).then_some(holders)
}

pub fn walk_in_place(mut net: Net, mode: Option<InputMode>) -> Net {
    let made = |node| Some((node, producer(net.kind(node))?));
    let lists: Vec<(NodeId, &Producer)> = net.nodes.ids().filter_map(made).collect();
    if lists.is_empty() {
        return net;
    }
    let (analysis, mut users) = (Analysis::of(&net, mode), net.nodes.table(Vec::new()));
    for (user, node) in net.nodes.iter() {
        (node.kind.operands().into_iter()).for_each(|operand| users[operand].push(user));
    }
    let mut cursors: Map<NodeId, &Producer> = Map::default();
    for (list, producer) in lists {
        let is_free = |holder: &NodeId| cursors.get(holder).is_none_or(|&held| held == producer);
        let holders = holders(&analysis, &users, list).filter(|all| all.iter().all(is_free));
        cursors.extend(
            holders
                .into_iter()
                .flatten()
                .map(|holder| (holder, producer)),
        );
    }
    for node in net.nodes.ids() {
        let Kind::Apply(op, mut operands) = net.kind(node).clone() else {
            continue;
        };
        let walked = operands.first().and_then(|list| cursors.get(list));
        let op = match (op, cursors.get(&node), walked) {
            (_, Some(own), _) if op == own.list => own.cursor,
            (Op::Head, _, Some(walked)) => walked.head,
            (Op::Tail, _, Some(walked)) => walked.tail,
            (Op::IsNull, _, Some(_)) => {
                operands.push(net.add_constant(Value::NIL, net.nodes[node].span));
                Op::Equal
            }
            _ => continue,
        };
        net.nodes[node].kind = Kind::Apply(op, operands);
    }
    simplify(&net, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    fn builds_list(source: &str) -> bool {
        applies(source, &[Op::Fields, Op::Split, Op::ToList])
    }

    #[test]
    fn a_list_that_is_only_walked_is_never_built() {
        assert!(!builds_list("elements(sort(gather(x)))"));
        assert!(!builds_list("scatter(split(s, t))"));
        assert!(!builds_list("scatter(windows(3, x))"));
        assert!(!builds_list("counts(scatter(fields(s)))"));
        assert!(!builds_list(
            "scatter(if s eq '' then [''] else fields(s) fi)"
        ));
    }

    #[test]
    fn a_cursor_meets_no_string_and_is_never_seen() {
        assert!(builds_list("scatter(if s eq '' then s else fields(s) fi)"));
        assert!(builds_list("elements(l) :: l where l = gather(x); end"));
        assert!(builds_list(
            "scatter(if p then split(s, ',') else fields(s) fi)"
        ));
        assert!(builds_list("nil fby tl fields(s)"));
        assert!(builds_list("scatter(l) :: l where l = fields(s); end"));
    }
}
