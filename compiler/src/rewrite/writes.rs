//! The passes on the nodes that write files.
//!
//! `into` is defined as a filter, which draws all of its values before anything else is done. One
//! that is sure to be demanded becomes a summary like any other, so that several share a pass:
//!
//! ```text
//! first filter(call, x, 'I')    becomes    Close(n asa iseod x, call) where n = 0 fby Write(n, x)
//! ```
//!
//! `Write` passes for harmless, so it may run early and more than once. Early does no harm, since
//! the demand will come, and the runtime writes only once for each call and time.

use pellucid_runtime::image::{InputMode, encode_heading};
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::simplify::simplify;
use super::usage::heading;
use crate::analysis::{Analysis, Type};
use crate::net::{Kind, Net, NodeId, ROOT};

/// Whether the first value of a node may be `eod`. That of an `into` never is.
fn may_end(analysis: &Analysis, node: NodeId) -> bool {
    let net = analysis.net;
    let parts = net.reached([node], |part| match *net.kind(part) {
        Kind::Apply(op, ref operands) if !op.unpacks() && op != Op::Filled => operands.clone(),
        Kind::First(only) if net.as_soon_as(part).is_none() => vec![only],
        _ => Vec::new(),
    });
    parts.into_iter().any(|part| match *net.kind(part) {
        Kind::Apply(op, _) if !op.unpacks() && op != Op::Filled => false,
        _ if net.as_soon_as(part).is_some() => !analysis.endings().is_taken_in_time(part, true),
        Kind::First(_) => false,
        _ => !net.has_option(part, b'I') && analysis.types[part].may_be(Type::EOD),
    })
}

/// The operands that a node is sure to demand at time 0 when it is demanded then.
fn certain_operands(analysis: &Analysis, node: NodeId) -> Vec<NodeId> {
    match *analysis.net.kind(node) {
        Kind::Apply(op, ref operands) => {
            let is_passed = |&&one: &&NodeId| op.keeps_faults() || !may_end(analysis, one);
            let reached = operands.iter().take_while(is_passed).count() + 1;
            operands.iter().copied().take(reached).collect()
        }
        Kind::If(first, ..) | Kind::Connect(_, first, _) | Kind::Fby(first, _) => vec![first],
        Kind::First(same) | Kind::Alias(same) | Kind::Report { value: same, .. } => vec![same],
        _ => Vec::new(),
    }
}

pub fn write_in_step(net: Net, mode: Option<InputMode>) -> Net {
    let is_into = |filter| {
        net.has_option(filter, b'I') && matches!(net.kind(filter), Kind::Filter { scope: ROOT, .. })
    };
    if !net.nodes.ids().any(is_into) {
        return net;
    }
    let analysis = Analysis::of(&net, mode);
    let uses = &analysis.uses;
    let call = |node| match *net.kind(node) {
        Kind::First(filter) if is_into(filter) && uses[filter] == 1 => Some((node, filter)),
        _ => None,
    };
    let certain = net.reached([net.output], |node| certain_operands(&analysis, node));
    let calls: Vec<(NodeId, NodeId)> = certain.into_iter().filter_map(call).collect();
    if calls.is_empty() {
        return net;
    }
    let mut editor = Editor::new(net);
    for (number, (node, filter)) in (0..).zip(calls) {
        editor.span = editor.net.nodes[filter].span;
        let [call, feed, _] = editor.net.kind(filter).operands()[..] else {
            continue;
        };
        // The call is the list of its first name, its format and any heading.
        let call = editor.add(Kind::First(call));
        let (count, number) = (editor.placeholder(), editor.integer(number));
        let format = editor.apply(Op::Tail, [call]);
        let fixed = editor.apply(Op::Cons, [number, format]);
        let (step, time) = (
            editor.apply(Op::Pack, [feed, fixed]),
            editor.add(Kind::Index),
        );
        let (zero, more) = (
            editor.integer(0),
            editor.apply(Op::Write, [count, step, time]),
        );
        editor.define(count, Kind::Fby(zero, more));
        let total = editor.at_end(count, feed);
        editor.define(node, Kind::Apply(Op::Close, vec![total, call]));
    }
    simplify(&editor.net, false)
}

/// Adds to the call of each `into` the header that its file is to have if it gets no rows.
pub fn note_headings(mut net: Net) -> Net {
    let known = |node| {
        let operands = net
            .has_option(node, b'I')
            .then(|| net.kind(node).operands())?;
        let written = *net.written_out(operands[1]).0.get(1)?;
        Some((node, operands[0], encode_heading(&heading(&net, written)?)))
    };
    let calls: Vec<_> = net.nodes.ids().filter_map(known).collect();
    if calls.is_empty() {
        return net;
    }
    for (node, call, heading) in calls {
        let span = net.nodes[call].span;
        let more = net.add_constant(Value::list([Value::string(&heading)]), span);
        let longer = net.add(Kind::Apply(Op::Append, vec![call, more]), span);
        if let Kind::Filter { operands, .. } = &mut net.nodes[node].kind {
            operands[0] = longer;
        }
    }
    simplify(&net, false)
}

/// Marks each `writefile` whose result decides something, so that its failure is left to the program.
pub fn note_tested_writes(mut net: Net) -> Net {
    let writes = |net: &Net, node| net.has_option(node, b'w') || net.has_option(node, b'W');
    if !net.nodes.ids().any(|node| writes(&net, node)) {
        return net;
    }
    let test = |node| match *net.kind(node) {
        Kind::If(test, ..) | Kind::Search(test) | Kind::Connect(Op::Or, test, _) => Some(test),
        Kind::Admitted { condition, .. } => Some(condition),
        _ => None,
    };
    // Asking whether it has ended, as every summary does, does not look at the result.
    let looked_at = |node| match net.kind(node) {
        Kind::Apply(Op::IsEod | Op::IsError, _) | Kind::Filter { .. } => Vec::new(),
        _ => net.dependencies(node),
    };
    let given = crate::analysis::arguments(&net);
    let parts = |node| given.get(&node).cloned().unwrap_or_else(|| looked_at(node));
    let mut tested = net.reached(net.nodes.ids().filter_map(test), parts);
    tested.retain(|&node| writes(&net, node));
    for node in tested {
        let old = net.kind(node).operands()[2];
        let letters = net.constant(old).and_then(Value::as_string);
        let letters = Value::string(&[letters.unwrap_or_default(), b"t"].concat());
        let new = net.add_constant(letters, net.nodes[old].span);
        if let Kind::Filter { operands, .. } = &mut net.nodes[node].kind {
            operands[2] = new;
        }
    }
    simplify(&net, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{applies, count_nodes};

    #[test]
    fn only_a_write_that_is_sure_to_be_demanded_may_run_early() {
        let writes = |source| applies(source, &[Op::Write]);
        assert!(writes("[% into('a', x) when x > 0, total(x) %]"));
        assert!(!writes("if count(x) > 5 then into('a', x) else 0 fi"));
        assert!(!writes("into('a', x) by x"));
        assert!(writes("[% total(x), count(x) + 1, into('a', x) %]"));
        assert!(!writes("least(x) + into('a', x)"));
    }

    #[test]
    fn several_writes_and_summaries_take_one_pass() {
        let source = "[% into('a', x), into('b', [% x %]), count(x) %]";
        assert_eq!(
            count_nodes(source, |kind| matches!(kind, Kind::Search(_))),
            1
        );
    }
}
