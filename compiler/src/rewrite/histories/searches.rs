//! Finds the searches that the value of a key is sure to make, and so how long that must wait.
//!
//! A summary of a selection is for the end of the input, but an `error` may end it sooner. So that
//! it can share one pass with the summaries of the other keys, it is made to wait for that end even
//! then. This is part of the meaning, since it decides which bad rows are reported first.
//!
//! ```text
//! t by k        if atend(true, k) then t else t fi by k        where t = total(x wvr p)
//! ```

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;

use super::history::History;
use crate::analysis::{Analysis, Assume, Type};
use crate::net::{Keying, Kind, Net, NodeId};
use crate::rewrite::editor::Editor;
use crate::rewrite::simplify;

/// What a demand for the first value of a node is sure to demand in turn, within the sub-history.
fn certain_parts(history: &History, node: NodeId) -> Vec<NodeId> {
    let analysis = history.analysis;
    match *analysis.net.kind(node) {
        _ if history.is_outer(node) => Vec::new(),
        _ if let Some([_, test]) = analysis.net.as_soon_as(node) => vec![test],
        Kind::Apply(op, ref operands) => {
            let is_passed =
                |&&operand: &&NodeId| op.keeps_faults() || history.chooser.lasts(analysis, operand);
            let reached = operands.iter().take_while(is_passed).count() + 1;
            operands.iter().copied().take(reached).collect()
        }
        Kind::If(first, ..) | Kind::Connect(_, first, _) | Kind::Fby(first, _) => vec![first],
        Kind::First(only) | Kind::ReportAll(only) => vec![only],
        Kind::Call {
            function,
            ref arguments,
            ..
        } => {
            let is_strict =
                |&index: &usize| analysis.demand.is_strict(function, index, Assume::Nothing);
            (0..arguments.len())
                .filter(is_strict)
                .map(|index| arguments[index])
                .collect()
        }
        _ => Vec::new(),
    }
}

/// Each `asa` on the sub-history that the first value of `subject` is sure to demand, and its test.
pub fn certain_searches(history: &History, subject: NodeId) -> Vec<[NodeId; 2]> {
    let net = history.analysis.net;
    let certain = net
        .reached([subject], |node| certain_parts(history, node))
        .into_iter();
    let own = certain.filter(|&node| !history.is_outer(node));
    own.filter_map(|node| Some([node, net.as_soon_as(node)?[1]]))
        .collect()
}

/// Whether a key's value is sure to ask for the end of a stream that ends only once the input has,
/// and does not plainly ask for the end of the key.
fn must_be_made_to_wait(history: &History, subject: NodeId) -> bool {
    let analysis = history.analysis;
    let ends_with_input = |test| {
        let stream = analysis.net.applied(test, Op::IsEod);
        stream.is_some_and(|[stream]| analysis.types[stream] & Type::EOD == Type::END_OF_INPUT)
    };
    let searches = certain_searches(history, subject);
    analysis.demand.sole_input
        && history.chooser.input(analysis.net).is_some()
        && searches.iter().any(|&[_, test]| ends_with_input(test))
        && searches
            .iter()
            .all(|&[_, test]| history.ending(test).is_none())
}

pub fn wait_for_the_end(net: Net, mode: Option<InputMode>) -> Net {
    let is_by = |&node: &NodeId| {
        matches!(
            net.kind(node),
            Kind::Keyed {
                keying: Keying::By,
                ..
            }
        )
    };
    let nodes = Vec::from_iter(net.nodes.ids().filter(is_by));
    if nodes.is_empty() {
        return net;
    }
    let (analysis, members) = (Analysis::of(&net, mode), super::members(&net));
    let mut editor = Editor::new(net.clone());
    for node in nodes {
        let (Some(history), subject) = (
            History::of_key(&analysis, node, &members),
            net.kind(node).operands()[1],
        ) else {
            continue;
        };
        if let Some((key, _)) = history
            .key()
            .filter(|_| must_be_made_to_wait(&history, subject))
        {
            editor.span = net.nodes[node].span;
            let (sample, yes) = (editor.at(key, history.times), editor.boolean(true));
            let (has_ended, first) = (editor.at_end(yes, sample), editor.add(Kind::First(subject)));
            let waiting = editor.choose(has_ended, first, first);
            if let Kind::Keyed { subject, .. } = &mut editor.net.nodes[node].kind {
                *subject = waiting;
            }
        }
    }
    simplify(&editor.net, false)
}
