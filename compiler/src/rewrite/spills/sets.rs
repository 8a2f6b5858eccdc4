//! Lets a table or groups shed their keys, if those are only added and asked about.
//!
//! ```text
//! has(s, x)       if tight then Holds(s, x) else has(s, x) fi
//! put(s, x, v)    put(if tight then Shed(s, x) else s fi, x, v)
//! ```
//!
//! Such a set may be a delay, or a field of a record.

use pellucid_runtime::ops::Op;

use super::{Records, by_memory, delays};
use crate::analysis::Analysis;
use crate::net::{Kind, Net, NodeId};
use crate::rewrite::editor::Editor;
use crate::rewrite::flows::Flows;

/// The set and the member, if a node adds one to the other.
fn added(net: &Net, node: NodeId) -> Option<[NodeId; 2]> {
    match net.kind(node) {
        Kind::Apply(Op::Put, all) if !all[1..].contains(&all[0]) => Some([all[0], all[1]]),
        Kind::Update(update) if update.writes.is_empty() => Some([update.records, update.key]),
        _ => None,
    }
}

/// The set and the member, if a node asks whether one is in the other.
fn asked(net: &Net, node: NodeId) -> Option<[NodeId; 2]> {
    let by_place = || {
        let [set, place] = net.applied(node, Op::IsKnown)?;
        net.applied(place, Op::Lookup).filter(|pair| pair[0] == set)
    };
    (net.applied(node, Op::Has).or_else(by_place)).filter(|[set, member]| set != member)
}

/// The nodes that add to the set which these hold, or ask about it, unless it has other uses.
/// `stores` says whether a user only puts it back where it is kept.
fn uses_of_set(
    flows: &Flows,
    starts: &[NodeId],
    stores: impl Fn(NodeId, NodeId) -> bool,
) -> Option<Vec<NodeId>> {
    let net = flows.net;
    let is_of = |pair: Option<[NodeId; 2]>, holder| pair.is_some_and(|pair| pair[0] == holder);
    let flow = flows.from(starts, |user, holder| is_of(added(net, user), holder))?;
    let is_fit = |&[user, holder]: &[NodeId; 2]| {
        is_of(asked(net, user), holder)
            || is_of(net.applied(user, Op::Lookup), holder)
            || stores(user, holder)
    };
    (flow.uses.iter().all(is_fit) && !flow.holders.contains(&net.output)).then_some(())?;
    let mut uses = Vec::from_iter(flow.holders);
    uses.retain(|&node| added(net, node).is_some());
    (!uses.is_empty()).then_some(())?;
    let questions = flow.uses.iter().map(|pair| pair[0]);
    uses.extend(questions.filter(|&node| asked(net, node).is_some()));
    Some(uses)
}

fn uses_of_fields(flows: &Flows, records: &Records) -> Vec<NodeId> {
    let (net, writes) = (flows.net, &records.update.writes);
    if writes.iter().any(|write| write.turn.is_some()) {
        return Vec::new();
    }
    let of_field = |field: i64| {
        let is_load = |&node: &NodeId| {
            let place = net.applied(node, Op::Load).map(|[_, place]| place);
            let sum = place.and_then(|place| net.applied::<2>(place, Op::Add));
            sum.is_some_and(|sum| net.integer(sum[1]) == Some(field))
        };
        let loads = Vec::from_iter(records.flow.uses.iter().map(|pair| pair[0]).filter(is_load));
        uses_of_set(flows, &loads, |user, holder| {
            let mut stored = writes.iter().filter(|write| write.value == holder);
            user == records.step
                && holder != records.update.key
                && stored.all(|write| write.field == field)
        })
    };
    (writes.iter().filter_map(|write| of_field(write.field)))
        .flatten()
        .collect()
}

pub fn rewrite(analysis: &Analysis, flows: &Flows, editor: &mut Editor) {
    let (net, mut uses) = (flows.net, Vec::new());
    for delay in delays(analysis) {
        if let Some(own) = uses_of_set(flows, &[delay], |_, _| false) {
            editor.net.sharing.spilled.push(net.nodes[delay].span);
            uses.extend(own);
        } else if let Some(records) = Records::of(flows, delay) {
            uses.extend(uses_of_fields(flows, &records));
        }
    }
    uses.sort();
    uses.dedup();
    for node in uses {
        editor.span = net.nodes[node].span;
        let mut kind = net.kind(node).clone();
        if let Some(pair @ [set, member]) = added(net, node) {
            // A key that is `error` leaves groups as they are.
            let (is_bad, shed) = (
                editor.apply(Op::IsError, [member]),
                editor.apply(Op::Shed, pair),
            );
            let shed = editor.choose(is_bad, set, shed);
            let choice = by_memory(editor, set, shed, set);
            match &mut kind {
                Kind::Update(update) => update.records = editor.add(choice),
                Kind::Apply(_, operands) => operands[0] = editor.add(choice),
                _ => unreachable!("nothing else adds a member"),
            }
        } else if let Some(pair @ [set, _]) = asked(net, node) {
            let (holds, plain) = (
                editor.apply(Op::Holds, pair),
                editor.net.add(kind, editor.span),
            );
            kind = by_memory(editor, set, holds, plain);
        }
        editor.define(node, kind);
    }
}
