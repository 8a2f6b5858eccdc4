//! Lets other threads summarise blocks of rows for an `Aggregate`.
//!
//! ```text
//! state = empty fby step      state = empty fby if is_offered then Absorb(index, step) else step fi
//!                             and the prelude  [% key, each fold's input %] wvr filter
//! ```
//!
//! The runtime offers a block's summaries after the row before that block, and skips the block's
//! rows only if `Absorb` took them. Several delays take theirs together, as a list.

use pellucid_runtime::image::Folding;
use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::partial::Shape;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::histories::{is_last_of_row, steps_of};
use super::prelude::is_prepared;
use super::simplify;
use crate::net::{Kind, Net, NodeId};

/// The program that gives the list of some items for each row that passes a filter. A row that is
/// unusual, or whose tests are not true or false, gives `nil` or a fault, and so sends its block back
/// to the main thread.
pub(super) fn prelude(
    mut editor: Editor,
    items: &[NodeId],
    is_unusual: NodeId,
    filter: NodeId,
) -> Net {
    let (nil, yes) = (editor.constant(Value::NIL), editor.boolean(true));
    let list = (items.iter()).rfold(nil, |rest, &item| editor.apply(Op::Cons, [item, rest]));
    let matters = editor.choose(is_unusual, yes, filter);
    let list = editor.choose(is_unusual, nil, list);
    let stream = editor.choose(matters, list, nil);
    let is_written = [Op::IsError, Op::IsEod]
        .into_iter()
        .fold(matters, |otherwise, op| {
            let is_fault = editor.apply(op, [matters]);
            editor.choose(is_fault, yes, otherwise)
        });
    editor.net.output = editor.whenever(stream, is_written);
    simplify(&editor.net, false)
}

/// The time of the present step's row. With `items`, the steps are those of a `for`.
pub(super) fn time_of_row(editor: &mut Editor, items: Option<NodeId>) -> NodeId {
    let index = editor.add(Kind::Index);
    let steps = items.and_then(|items| steps_of(&editor.net, items));
    steps.map_or(index, |steps| editor.at(index, steps))
}

/// Whether a block is offered after the present step, and the time of its row.
fn offer(editor: &mut Editor, items: Option<NodeId>) -> [NodeId; 2] {
    let row = time_of_row(editor, items);
    let Some(items) = items.filter(|&items| steps_of(&editor.net, items).is_some()) else {
        return [is_prepared(&mut editor.net, editor.span), row];
    };
    let no_row = editor.integer(-1);
    let is_last = is_last_of_row(editor, items);
    let (has_ended, finished) = (
        editor.apply(Op::IsEod, [items]),
        editor.choose(is_last, row, no_row),
    );
    [editor.apply(Op::IsPrepared, [has_ended, finished]), row]
}

/// The net in which some delays take the blocks that are offered.
pub(super) fn absorbing(
    mut editor: Editor,
    states: &[NodeId],
    items: Option<NodeId>,
    shape: Shape,
) -> Net {
    let [is_prepared, index] = offer(&mut editor, items);
    let is_offered = editor.apply(Op::Seldom, [is_prepared]);
    let with_operands = |&state: &NodeId| (state, editor.net.kind(state).operands());
    let delays = Vec::from_iter(states.iter().map(with_operands));
    let state = match shape {
        Shape::Delays => {
            delays
                .iter()
                .rfold(editor.constant(Value::NIL), |rest, (state, delay)| {
                    // A delay that did not depend on itself would be computed late, or never.
                    let step = editor.after(*state, delay[1]);
                    editor.apply(Op::Pack, [step, rest])
                })
        }
        _ => delays[0].1[1],
    };
    let absorbed = editor.apply(Op::Absorb, [index, state]);
    for (position, (state, delay)) in (1..).zip(delays) {
        let own = match shape {
            Shape::Delays => editor.with_integer(Op::Component, absorbed, position),
            _ => absorbed,
        };
        let step = editor.choose(is_offered, own, delay[1]);
        editor.define(state, Kind::Fby(delay[0], step));
    }
    editor.net
}

/// Gives the changed program, its prelude and the folds, if the program has an aggregate.
pub fn split_off_summaries(net: &Net) -> Option<(Net, Net, Folding)> {
    let (span, aggregate) = net.nodes.values().find_map(|node| match &node.kind {
        Kind::Aggregate(aggregate) => Some((node.span, aggregate)),
        _ => None,
    })?;
    let editor = || {
        let mut editor = Editor::new(net.clone());
        editor.span = span;
        editor
    };
    let (folding, items) = (
        aggregate.folding.clone(),
        [&[aggregate.key], &aggregate.inputs[..]].concat(),
    );
    Some((
        absorbing(editor(), &aggregate.states, aggregate.items, folding.shape),
        prelude(editor(), &items, aggregate.is_unusual, aggregate.filter),
        folding,
    ))
}
