//! Lowers the history of a `for`, which has each row once for each of its items.
//!
//! ```text
//! At(v, items of l)     v attime row        where row  = 0 fby if later eq nil then row + 1 else row fi
//! Remaining(...)        left                      left = if rest eq nil then l attime row else rest fi
//!                                                 rest = nil fby later
//!                                                 later = tl left, or nil
//! ```
//!
//! A row with no items takes one step too, so the loop has no search within it.

use pellucid_runtime::image::InputMode;
use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use crate::analysis::{Type, Types};
use crate::net::{Kind, Net, NodeId, Rule};
use crate::rewrite::editor::Editor;
use crate::rewrite::simplify;

/// The item of a `for` over these lists, as a rewrite makes one. `depth` is that of what it replaces.
pub fn each_item(editor: &mut Editor, lists: NodeId, depth: u32) -> NodeId {
    let admitted = |editor: &mut Editor, rule, condition| {
        editor.add(Kind::Admitted {
            rule,
            condition,
            depth,
        })
    };
    let steps = admitted(editor, Rule::Items, lists);
    let sample = editor.at(lists, steps);
    let (left, nil) = (
        editor.apply(Op::Remaining, [sample]),
        editor.constant(Value::NIL),
    );
    let has_item = editor.apply(Op::Unequal, [left, nil]);
    let times = admitted(editor, Rule::Condition, has_item);
    let left = editor.at(left, times);
    editor.apply(Op::Head, [left])
}

/// The times of the `for` whose remaining items a node is, if it is that.
pub fn steps_of(net: &Net, node: NodeId) -> Option<NodeId> {
    let [sample] = net.applied(node, Op::Remaining)?;
    match *net.kind(sample) {
        Kind::At { time, .. } => Some(time),
        _ => None,
    }
}

/// Whether the present step is the last of its row, given the items from the present one on.
pub fn is_last_of_row(editor: &mut Editor, left: NodeId) -> NodeId {
    let (later, nil) = (later_items(editor, left), editor.constant(Value::NIL));
    let is_empty = editor.apply(Op::Equal, [later, nil]);
    editor.apply(Op::Admits, [is_empty])
}

/// An `eod` stays, so the history never has items again.
fn later_items(editor: &mut Editor, left: NodeId) -> NodeId {
    let (nil, tail) = (editor.constant(Value::NIL), editor.apply(Op::Tail, [left]));
    let is_empty = editor.apply(Op::Equal, [left, nil]);
    let later = editor.choose(is_empty, nil, tail);
    let is_bad = editor.apply(Op::IsError, [left]);
    editor.choose(is_bad, nil, later)
}

/// Whether a delay or a `for` is among what these streams take at their own times, or as samples.
pub fn has_state(net: &Net, streams: &[NodeId]) -> bool {
    let parts = net.reached(streams.iter().copied(), |node| match *net.kind(node) {
        Kind::Report { value, .. } | Kind::Alias(value) => vec![value],
        _ if let Some([stream, _]) = net.sampled(node) => vec![stream],
        ref kind => kind.pointwise_operands(),
    });
    let is_state = |node| {
        matches!(
            net.kind(node),
            Kind::Fby(..) | Kind::Apply(Op::Remaining, _)
        )
    };
    parts.into_iter().any(is_state)
}

/// If nothing else is taken from their rows, lists that have state are found by a search of their
/// own, whose loop keeps that state in registers.
fn lists_to_walk(editor: &mut Editor, steps: NodeId, lists: NodeId) -> NodeId {
    let net = &editor.net;

    let is_alone = net.samples_at(steps).iter().all(|one| one.1 == lists);
    if !is_alone || !has_state(net, &[lists]) {
        return lists;
    }
    let (nil, yes) = (editor.constant(Value::NIL), editor.boolean(true));
    let (is_bad, has_items) = (
        editor.apply(Op::IsError, [lists]),
        editor.apply(Op::Unequal, [lists, nil]),
    );
    let matters = editor.choose(is_bad, yes, has_items);
    editor.whenever(lists, matters)
}

fn lower(editor: &mut Editor, steps: NodeId, lists: NodeId) {
    editor.span = editor.net.nodes[steps].span;
    let walked = lists_to_walk(editor, steps, lists);
    let (left, nil) = (editor.placeholder(), editor.constant(Value::NIL));
    let later = later_items(editor, left);
    let rest = editor.add(Kind::Fby(nil, later));
    let (is_new_row, list) = (
        editor.apply(Op::Equal, [rest, nil]),
        editor.at(walked, steps),
    );
    editor.define(left, Kind::If(is_new_row, list, rest));
    for node in editor.net.nodes.ids() {
        if steps_of(&editor.net, node) == Some(steps) {
            editor.define(node, Kind::Alias(left));
        }
    }
    let (is_last, next_row) = (
        is_last_of_row(editor, left),
        editor.with_integer(Op::Add, steps, 1),
    );
    let (zero, step) = (editor.integer(0), editor.choose(is_last, next_row, steps));
    editor.define(steps, Kind::Fby(zero, step));
}

pub fn walk_items(mut net: Net, mode: Option<InputMode>) -> Net {
    if !(net.operators()).any(|op| matches!(op, Op::Items | Op::Remaining)) {
        return net;
    }
    // A list is its own items, and only then can a cursor stand for it.
    let types = Types::of(&net, mode);
    for node in net.nodes.ids() {
        if let Some([list]) = net.applied(node, Op::Items)
            && types[list].is_within(Type::LIST | Type::FAULT)
        {
            net.nodes[node].kind = Kind::Alias(list);
        } else if let Kind::Aggregate(aggregate) = &mut net.nodes[node].kind {
            aggregate.items = None;
        }
    }
    let mut editor = Editor::new(net);
    for node in editor.net.nodes.ids() {
        if let Some((Rule::Items, lists)) = editor.net.rule(node) {
            lower(&mut editor, node, lists);
        }
    }
    simplify(&editor.net, false)
}
