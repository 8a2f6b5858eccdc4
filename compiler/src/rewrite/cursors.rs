//! Leaves unbuilt a list of fields that goes from one time to the next only to be walked, as in
//! `scatter(fields(s))`.
//!
//! ```text
//! fields(s)    hd l             tl l              isnull l
//! become
//! FieldCursor  FirstField(l)    LaterFields(l)    l eq nil
//! ```
//!
//! A cursor is a string, so every use of it must be changed, and no real string may reach those
//! uses. A real list may.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::simplify::simplify;
use crate::analysis::{Analysis, Type};
use crate::arena::{Arena, Set};
use crate::net::{Kind, Net, NodeId};

/// The operands whose value a node takes as its own, at some time, and the others.
fn passed_on(kind: &Kind) -> Option<(Vec<NodeId>, Option<NodeId>)> {
    Some(match *kind {
        Kind::If(test, yes, no) => (vec![yes, no], Some(test)),
        Kind::Fby(first, rest) => (vec![first, rest], None),
        Kind::At { stream, time } => (vec![stream], Some(time)),
        Kind::First(stream) | Kind::Next(stream) => (vec![stream], None),
        Kind::Apply(Op::Tail, ref list) => (list.clone(), None),
        _ => return None,
    })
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
            match passed_on(net.kind(user)) {
                Some((_, other)) if other != Some(holder) => waiting.push(user),
                _ => only_looks(net, users, user).then_some(())?,
            }
        }
    }
    let is_delay = |&holder: &NodeId| matches!(net.kind(holder), Kind::Fby(..));
    holders.iter().any(is_delay).then_some(holders)
}

pub fn walk_fields_in_place(mut net: Net, mode: Option<InputMode>) -> Net {
    let is_list = |&node: &NodeId| matches!(net.kind(node), Kind::Apply(Op::Fields, _));
    let lists: Vec<NodeId> = net.nodes.ids().filter(is_list).collect();
    if lists.is_empty() {
        return net;
    }
    let (analysis, mut users) = (Analysis::of(&net, mode), net.nodes.table(Vec::new()));
    for (user, node) in net.nodes.iter() {
        (node.kind.operands().into_iter()).for_each(|operand| users[operand].push(user));
    }
    let holders = lists
        .iter()
        .filter_map(|&list| holders(&analysis, &users, list));
    let cursors: Set<NodeId> = holders.flatten().collect();
    for node in net.nodes.ids() {
        let Kind::Apply(op, mut operands) = net.kind(node).clone() else {
            continue;
        };
        let op = match op {
            Op::Fields if cursors.contains(&node) => Op::FieldCursor,
            _ if !operands.first().is_some_and(|list| cursors.contains(list)) => continue,
            Op::Head => Op::FirstField,
            Op::Tail => Op::LaterFields,
            Op::IsNull => {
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
        applies(source, &[Op::Fields])
    }

    #[test]
    fn fields_that_are_only_walked_are_no_list() {
        assert!(!builds_list("counts(scatter(fields(s)))"));
        assert!(!builds_list(
            "scatter(if s eq '' then [''] else fields(s) fi)"
        ));
    }

    #[test]
    fn a_cursor_meets_no_string_and_is_never_seen() {
        assert!(builds_list("scatter(if s eq '' then s else fields(s) fi)"));
        assert!(builds_list("nil fby tl fields(s)"));
        assert!(builds_list("scatter(l) :: l where l = fields(s); end"));
    }
}
