//! The files that a program loads, and the indexes of its joins.

use std::fmt::Write;

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::{Explainer, parallel};
use crate::net::{Kind, Net, NodeId};

/// A name, or those of a list with something between them.
fn spelled(names: &Value, between: &str) -> String {
    let text = |name: &Value| match name.as_string() {
        Some(text) => String::from_utf8_lossy(text).escape_debug().to_string(),
        None => format!("{name:?}"),
    };
    match names.as_list() {
        Some(items) => Vec::from_iter(items.map(text)).join(between),
        None => text(names),
    }
}

/// The items of a list, each if it is a constant.
fn known_items(net: &Net, list: NodeId) -> Vec<Option<&Value>> {
    let (front, rest) = net.written_out(list);
    let rest = net.constant(rest).and_then(Value::as_list);
    let front = front.into_iter().map(|item| net.constant(item));
    front.chain(rest.into_iter().flatten().map(Some)).collect()
}

/// What is kept of the file that a list describes.
fn kept(net: &Net, description: NodeId) -> Option<String> {
    let wanted = match net.applied(description, Op::Append) {
        Some([_, wanted]) => known_items(net, wanted),
        None => known_items(net, description).get(2..)?.into(),
    };
    let [Some(is_whole), Some(paths), ref keys @ ..] = wanted[..] else {
        return None;
    };
    let mut columns = Vec::from_iter(paths.as_list()?.map(|path| spelled(path, ".")));
    for key in keys.iter().map(|&names| key(names)) {
        if !columns.contains(&key) {
            columns.push(key);
        }
    }
    Some(match (is_whole.as_bool()?, columns.is_empty()) {
        (true, _) => "whole records".into(),
        (_, true) => "no column".into(),
        _ => format!("only {}", columns.join(", ")),
    })
}

fn key(names: Option<&Value>) -> String {
    names.map_or_else(|| "a computed key".into(), |names| spelled(names, ", "))
}

pub fn describe(explainer: &Explainer, out: &mut String) {
    let net = explainer.analysis.net;
    let mut lines = Vec::new();
    for (id, node) in net.nodes.iter() {
        let call = || parallel::operator(explainer, node.span.reported());
        let file = |description| Some(format!("{} keeps {}", call(), kept(net, description)?));
        let line = match node.kind {
            Kind::Apply(Op::Open, ref description) => file(description[0]),
            Kind::Filter { operands, .. } if net.has_option(id, b'r') => file(operands[0]),
            Kind::Apply(op @ (Op::Keyed | Op::Ordered), ref operands) => {
                let kind = if op == Op::Keyed { "hash" } else { "sorted" };
                let rank = explainer.analysis.dimensions[operands[0]];
                let built = match (net.is_handle(operands[0]), rank.time || rank.scopes != 0) {
                    (true, _) => "once and shared by the threads",
                    (_, true) => "anew whenever its list may have changed",
                    (_, false) => "once on each thread",
                };
                let key = key(net.constant(operands[1]));
                Some(format!(
                    "{} has a {kind} index on {key}, built {built}",
                    call()
                ))
            }
            _ => None,
        };
        let line = line.filter(|line| !lines.contains(line));
        lines.extend(line);
    }
    if !lines.is_empty() {
        let _ = writeln!(out, "\nOther files and joins\n  {}", lines.join("\n  "));
    }
}
