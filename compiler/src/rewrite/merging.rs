//! Lets other threads summarise blocks of rows for an [`Aggregate`].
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
use crate::net::{Aggregate, Kind, Net, NodeId};

/// A row that is unusual, or whose tests are not true or false, gives `nil` or a fault, and so
/// sends its block back to the main thread.
fn prelude(mut editor: Editor, aggregate: &Aggregate) -> Net {
    let (nil, yes) = (editor.constant(Value::NIL), editor.boolean(true));
    let items = [aggregate.key]
        .into_iter()
        .chain(aggregate.inputs.iter().copied());
    let list = items
        .rev()
        .fold(nil, |rest, item| editor.apply(Op::Cons, [item, rest]));
    let matters = editor.choose(aggregate.is_unusual, yes, aggregate.filter);
    let list = editor.choose(aggregate.is_unusual, nil, list);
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

/// Whether summaries are offered after the present step, and the time of its row.
fn offer(editor: &mut Editor, aggregate: &Aggregate) -> [NodeId; 2] {
    let index = editor.add(Kind::Index);
    let Some((items, steps)) =
        (aggregate.items).and_then(|one| Some((one, steps_of(&editor.net, one)?)))
    else {
        return [is_prepared(&mut editor.net, editor.span), index];
    };
    let (row, no_row) = (editor.at(index, steps), editor.integer(-1));
    let is_last = is_last_of_row(editor, items);
    let (has_ended, finished) = (
        editor.apply(Op::IsEod, [items]),
        editor.choose(is_last, row, no_row),
    );
    [editor.apply(Op::IsPrepared, [has_ended, finished]), row]
}

fn absorbing(mut editor: Editor, aggregate: &Aggregate) -> Net {
    let [is_prepared, index] = offer(&mut editor, aggregate);
    let is_offered = editor.apply(Op::Seldom, [is_prepared]);
    let delays = Vec::from_iter(
        aggregate
            .states
            .iter()
            .map(|&state| (state, editor.net.kind(state).operands())),
    );
    let state = match aggregate.folding.shape {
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
        let own = match aggregate.folding.shape {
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
    Some((
        absorbing(editor(), aggregate),
        prelude(editor(), aggregate),
        aggregate.folding.clone(),
    ))
}
