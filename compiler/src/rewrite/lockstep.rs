//! Runs by turns the searches that read one input to its end and cannot be fused, so that none
//! keeps all the input for the next.
//!
//! ```text
//! (a asa p) + (b asa q)        Component(s, 1) + Component(t, 1) asa islist s and islist t
//!                                where s = (if p then [% a %] else ReadSoFar fi) upon s <= t
//! ```
//!
//! `ReadSoFar` is not a function of its operand, but only whose turn it is depends on it. The searches
//! must all be sure to be demanded, so that nothing is computed which would not have been.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::fusion::changes_clock;
use super::simplify;
use crate::analysis::{Analysis, Reads, Type};
use crate::net::{Kind, Net, NodeId, Rule};

/// How many rows a search on the input's own clock takes in one turn.
const ROWS_IN_A_TURN: i64 = 256;

/// The searches for an end that the first value of the output is sure to make.
fn certain_searches(analysis: &Analysis) -> Vec<NodeId> {
    let net = analysis.net;
    let parts = |node| match *net.kind(node) {
        _ if net.as_soon_as(node).is_some() => Vec::new(),
        Kind::Apply(op, ref operands) => {
            let is_passed =
                |&&one: &&NodeId| op.keeps_faults() || !analysis.types[one].may_be(Type::EOD);
            let reached = operands.iter().take_while(is_passed).count() + 1;
            operands.iter().copied().take(reached).collect()
        }
        Kind::If(first, ..) | Kind::Connect(_, first, _) | Kind::Fby(first, _) => vec![first],
        Kind::First(only) => vec![only],
        _ => Vec::new(),
    };
    let reads_to_end = |[_, test]: [NodeId; 2]| {
        analysis.demand.reads[test] != Reads::Nothing && asks_for_end(net, test)
    };
    let mut searches = net.reached([net.output], parts);
    searches.retain(|&node| {
        net.as_soon_as(node).is_some_and(reads_to_end) && analysis.dimensions[node].space == 0
    });
    searches.sort();
    searches
}

/// Whether a test is `iseod`, or is that for the rows which a condition admits.
fn asks_for_end(net: &Net, test: NodeId) -> bool {
    match *net.kind(test) {
        Kind::If(_, admitted, _) => admitted < test && asks_for_end(net, admitted),
        _ => net.applied::<1>(test, Op::IsEod).is_some(),
    }
}

/// A value for each turn: how far the input has been read, and at last the list of the result.
fn turns(editor: &mut Editor, search: NodeId) -> Option<NodeId> {
    let [value, test] = editor.net.as_soon_as(search)?;
    let (index, nil) = (editor.add(Kind::Index), editor.constant(Value::NIL));
    let (result, position) = (
        editor.apply(Op::Pack, [value, nil]),
        editor.apply(Op::ReadSoFar, [index]),
    );
    let yes = editor.boolean(true);
    let is_due = match changes_clock(&editor.net, test) {
        true => yes,
        false => {
            let taken = editor.with_integer(Op::Mod, index, ROWS_IN_A_TURN);
            editor.with_integer(Op::Equal, taken, 0)
        }
    };
    let (state, ends_turn) = (
        editor.choose(test, result, position),
        editor.choose(test, yes, is_due),
    );
    Some(editor.whenever(state, ends_turn))
}

fn by_turns(mut editor: Editor, searches: &[NodeId]) -> Option<Net> {
    editor.span = editor.net.nodes[searches[0]].span;
    let [zero, nowhere] = [0, i64::MAX].map(|n| editor.integer(n));
    let (mut counts, mut states, mut positions) = (Vec::new(), Vec::new(), Vec::new());
    for &search in searches {
        let (turns, count) = (turns(&mut editor, search)?, editor.placeholder());
        let state = editor.at(turns, count);
        let is_number = editor.apply(Op::IsNumber, [state]);
        let [has_ended, goes_on] =
            [(Op::IsEod, state), (Op::Admits, is_number)].map(|(op, one)| editor.apply(op, [one]));
        let position = editor.choose(goes_on, state, nowhere);
        positions.push(editor.choose(has_ended, nowhere, position));
        counts.push(count);
        states.push(state);
    }
    let least = positions.iter().copied().reduce(|least, position| {
        let is_less = editor.apply(Op::Less, [position, least]);
        editor.choose(is_less, position, least)
    })?;
    for (count, position) in counts.into_iter().zip(positions) {
        let (is_behind, more) = (
            editor.apply(Op::Equal, [position, least]),
            editor.with_integer(Op::Add, count, 1),
        );
        let step = editor.choose(is_behind, more, count);
        editor.define(count, Kind::Fby(zero, step));
    }
    let (are_over, nil) = (
        editor.apply(Op::Equal, [least, nowhere]),
        editor.constant(Value::NIL),
    );
    let results = states.into_iter().rfold(nil, |rest, state| {
        let result = editor.with_integer(Op::Component, state, 1);
        editor.apply(Op::Pack, [result, rest])
    });
    let found = editor.whenever(results, are_over);
    let results = editor.add(Kind::First(found));
    for (position, &search) in (1..).zip(searches) {
        let result = editor.with_integer(Op::Component, results, position);
        editor.define(search, Kind::Alias(result));
    }
    Some(simplify(&editor.net, false))
}

/// Only for a program that has a `for`, a window or a session, whose searches the runtime could
/// run ahead only slowly.
pub fn take_turns(net: Net, mode: Option<InputMode>) -> Net {
    let is_loop = |node| matches!(net.rule(node), Some((Rule::Items, _)));
    if net.inputs().len() != 1 || !net.nodes.ids().any(is_loop) {
        return net;
    }
    let searches = certain_searches(&Analysis::of(&net, mode));
    let needs_another = |&search: &NodeId| {
        let needed = net.reached(net.dependencies(search), |node| net.dependencies(node));
        needed.iter().any(|node| searches.contains(node))
    };
    if searches.len() < 2 || searches.iter().any(needs_another) {
        return net;
    }
    by_turns(Editor::new(net.clone()), &searches).unwrap_or(net)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::applies;

    #[test]
    fn only_searches_that_are_certain_and_independent_take_turns() {
        let take_turns = |source: &str| {
            let source = format!("{source} where windows = count(count(x) every x); end");
            applies(&source, &[Op::ReadSoFar])
        };
        assert!(take_turns("windows + count(x)"));
        assert!(!take_turns("if windows > 3 then count(x) else 0 fi"));
        assert!(!take_turns("windows + total(x - windows)"));
    }
}
