//! What has become of each `per` and `by`: its records and their size, or what it keeps instead.

use std::fmt::Write;

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::record_bytes;

use super::Explainer;
use crate::net::{Kind, Net, NodeId};

/// How many bytes each key takes, if the node is the delay that holds the records.
pub fn bytes_for_each_key(net: &Net, node: NodeId) -> Option<usize> {
    let Kind::Fby(first, _) = *net.kind(node) else {
        return None;
    };
    let Kind::Apply(Op::Groups, initial) = net.kind(first) else {
        return None;
    };
    Some(record_bytes(net.constant(initial[0])?.as_list()?.len()))
}

/// What the delay keeps and what frees it, if it holds open windows, open sessions or early rows.
pub fn held_while_open(explainer: &Explainer, node: NodeId) -> Option<String> {
    let (analysis, net) = (explainer.analysis, explainer.analysis.net);
    let bytes = bytes_for_each_key(net, node)?;
    let takes_row = |&member: &NodeId| match net.kind(member) {
        Kind::Apply(op @ (Op::Attend | Op::Enqueue | Op::Reorder), operands)
            if operands.last() == Some(&node) =>
        {
            Some(*op)
        }
        _ => None,
    };
    let op = (analysis.offsets.group(node).members.iter()).find_map(takes_row)?;
    Some(match (op, explainer.sources.text(net.nodes[node].span)) {
        (Op::Attend, "every") => {
            format!("has a record of {bytes} bytes for the open window, until the next one opens")
        }
        (Op::Attend, _) => {
            format!("has a record of {bytes} bytes for each open session, until its key is idle")
        }
        (_, "along") => "keeps each row until a time comes that is `late` past its own".into(),
        _ => "keeps each value until the sessions of the rows before it have closed".into(),
    })
}

/// What a drawing calls a node that the rewrites of `per`, `by` and `when` have made.
pub fn caption(net: &Net, node: NodeId) -> Option<&'static str> {
    Some(match *net.kind(node) {
        _ if bytes_for_each_key(net, node).is_some() => "records",
        Kind::Apply(Op::Groups, _) => "no keys",
        Kind::Apply(Op::Lookup, _) => "find the key",
        Kind::Apply(Op::AddKey, _) => "add the key",
        Kind::Apply(Op::IsKnown, _) => "seen before",
        Kind::Apply(Op::JoinKey | Op::ExtendKey, _) => "join the parts",
        Kind::Apply(Op::KeyPart, _) => "part of the key",
        Kind::Apply(Op::RecordAt, _) => "next record",
        Kind::Apply(Op::Unfinished | Op::Excerpt, _) => "finished records",
        Kind::Apply(Op::Filled, _) => "fill gaps",
        Kind::Apply(Op::Load | Op::LoadCount, _) => "load",
        Kind::Apply(Op::Absorb, _) => "merge a block",
        Kind::Apply(Op::Store, _) => "store",
        Kind::Apply(Op::Defer, _) => "bad rows",
        Kind::Apply(Op::Attend, _) => "close and open",
        Kind::Apply(Op::Enqueue | Op::Reorder, _) => "put in order",
        Kind::Apply(Op::InTime | Op::Duration, _) => "check the time",
        Kind::Apply(Op::Items, _) => "items",
        Kind::Report { .. } | Kind::ReportAll(_) => "report bad rows",
        Kind::Members(..) => "rows of the key",
        Kind::Successor(_) => "next row of the key",
        Kind::Predecessor(_) => "last row of the key",
        Kind::At { time, .. } if net.kind(time).scans_rows() => "sample",
        _ => return None,
    })
}

/// The names of the variables whose values the records keep.
fn held(explainer: &Explainer, records: NodeId) -> Vec<String> {
    let (net, members) = (
        explainer.analysis.net,
        &explainer.analysis.offsets.group(records).members,
    );
    let mut names = Vec::new();
    for &member in members {
        let Kind::Apply(Op::Store, operands) = net.kind(member) else {
            continue;
        };
        let is_load = |&node: &NodeId| matches!(net.kind(node), Kind::Apply(Op::Load | Op::LoadCount, at) if at[1] == operands[1]);
        let mut same = members.iter().copied().filter(is_load).chain([operands[0]]);
        let is_named = |&node: &NodeId| {
            explainer.names[node].is_some() || matches!(net.kind(node), Kind::Input(_))
        };
        names.extend(same.find(is_named).map(|node| explainer.name(node)));
    }
    names.sort();
    names.dedup();
    names
}

pub fn describe(explainer: &Explainer, out: &mut String) {
    let net = explainer.analysis.net;
    let mut lines = String::new();
    for (id, node) in net.nodes.iter() {
        let what = match node.kind {
            _ if let Some(held) = held_while_open(explainer, id) => held,
            Kind::Apply(Op::ToVector, ref rows)
                if net.applied::<1>(rows[0], Op::Reverse).is_some()
                    && ["every", "by", "per"].contains(&explainer.sources.text(node.span)) =>
            {
                "keeps the rows in that record, and runs a loop over them when it closes".into()
            }
            Kind::Apply(Op::SortBy, _) if explainer.sources.text(node.span) == "along" => {
                "keeps all the rows until the input ends, since it has no `late`".into()
            }
            _ if let Some(bytes) = bytes_for_each_key(net, id) => match held(explainer, id)[..] {
                [] => format!("has a record of {bytes} bytes for each key"),
                ref names => format!(
                    "has a record of {bytes} bytes for each key, with {}",
                    names.join(", ")
                ),
            },
            Kind::Successor(_) => "reads on to the next row of each key".into(),
            Kind::Predecessor(_) => {
                "goes back to the key's last row on demand, since its step may not end \
                or reads input that the key does not"
                    .into()
            }
            Kind::Nest(..) if explainer.sources.text(node.span) == "by" => {
                "runs a loop for each key".into()
            }
            _ => continue,
        };
        let (operator, place) = (
            explainer.sources.text(node.span),
            explainer.sources.place(node.span),
        );
        let _ = writeln!(lines, "  the `{operator}` at {place} {what}");
    }
    if !lines.is_empty() {
        let _ = write!(out, "\nSub-histories\n{lines}");
    }
}
