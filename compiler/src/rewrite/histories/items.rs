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

use crate::analysis::{Analysis, Assume, Type, Types};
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

/// Whether a condition is that of a `for`, which stays `eod` once it is.
pub fn asks_for_item(net: &Net, condition: NodeId) -> bool {
    let asked = match *net.kind(condition) {
        Kind::If(is_bad, ..) => net.applied(is_bad, Op::IsError).map(|[left]| left),
        _ => (net.applied(condition, Op::Unequal))
            .and_then(|[left, nil]| net.constant(nil).and(Some(left))),
    };
    asked.is_some_and(|left| steps_of(net, left).is_some())
}

/// Whether the present step is the last of its row, given the items from the present one on. It
/// is `eod` where they are.
pub fn ends_row(editor: &mut Editor, left: NodeId) -> NodeId {
    let (later, nil) = (later_items(editor, left), editor.constant(Value::NIL));
    editor.apply(Op::Equal, [later, nil])
}

/// The same, but true from the end on.
pub fn is_last_of_row(editor: &mut Editor, left: NodeId) -> NodeId {
    let ends_row = ends_row(editor, left);
    editor.apply(Op::Admits, [ends_row])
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
/// own, whose loop keeps that state in registers. A list that `once` has ended has none to keep.
pub fn needs_a_search(net: &Net, steps: NodeId, lists: NodeId) -> bool {
    let is_alone = net.samples_at(steps).iter().all(|one| one.1 == lists);
    let is_once = matches!(*net.kind(lists), Kind::Fby(_, rest) if net.constant(rest).is_some());
    is_alone && !is_once && has_state(net, &[lists])
}

fn lists_to_walk(editor: &mut Editor, steps: NodeId, lists: NodeId) -> NodeId {
    if !needs_a_search(&editor.net, steps, lists) {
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

/// A test of each row that demands the streams which its list is sure to be computed from.
fn sources_of(analysis: &Analysis, editor: &mut Editor, lists: NodeId) -> Option<NodeId> {
    // After an end of its own, the list is demanded no more.
    (!analysis.types[lists].may_be(Type::OWN_END)).then_some(())?;
    let facts = analysis.must(lists, Assume::Nothing);
    let is_selection = |node| matches!(analysis.net.kind(node), Kind::At { .. });
    let inputs = facts.reads.iter().filter(|read| read.1 >= 0);
    let selections = (facts.nodes.iter()).filter(|fact| fact.1 == 0 && is_selection(fact.0));
    let sources = Vec::from_iter(inputs.chain(selections).map(|fact| fact.0));
    let [source] = sources[..] else {
        return None;
    };
    Some(editor.apply(Op::IsEod, [source]))
}

/// `value`, once the present row is at hand. A step is then known to have its row even when it does
/// not take a new list, so state may use the row's other values before it is demanded.
pub fn with_row(analysis: &Analysis, editor: &mut Editor, steps: NodeId, value: NodeId) -> NodeId {
    let Some((_, lists)) = analysis.net.rule(steps) else {
        return value;
    };
    sources_of(analysis, editor, lists).map_or(value, |test| {
        let test = editor.at(test, steps);
        editor.choose(test, value, value)
    })
}

/// Makes `steps` count the rows, given whether each step is the last of its own.
pub fn count_rows(editor: &mut Editor, steps: NodeId, is_last: NodeId) {
    for (sample, stream) in editor.net.samples_at(steps) {
        if *editor.net.kind(stream) == Kind::Index {
            editor.define(sample, Kind::Alias(steps));
        }
    }
    let next_row = editor.with_integer(Op::Add, steps, 1);
    let (zero, step) = (editor.integer(0), editor.choose(is_last, next_row, steps));
    editor.define(steps, Kind::Fby(zero, step));
}

fn lower(analysis: &Analysis, editor: &mut Editor, steps: NodeId, lists: NodeId) {
    editor.span = editor.net.nodes[steps].span;
    let walked = lists_to_walk(editor, steps, lists);
    let (left, nil) = (editor.placeholder(), editor.constant(Value::NIL));
    let later = later_items(editor, left);
    let rest = editor.add(Kind::Fby(nil, later));
    let (is_new_row, list) = (
        editor.apply(Op::Equal, [rest, nil]),
        editor.at(walked, steps),
    );
    let is_own = |&(_, stream): &(NodeId, NodeId)| {
        stream == lists || *analysis.net.kind(stream) == Kind::Index
    };
    let is_new_row = match analysis.net.samples_at(steps).iter().all(is_own) {
        true => is_new_row,
        false => with_row(analysis, editor, steps, is_new_row),
    };
    editor.define(left, Kind::If(is_new_row, list, rest));
    for node in editor.net.nodes.ids() {
        if steps_of(&editor.net, node) == Some(steps) {
            editor.define(node, Kind::Alias(left));
        }
    }
    let is_last = is_last_of_row(editor, left);
    count_rows(editor, steps, is_last);
}

/// Leaves out the checks that something is a list, where it is sure to be. Only then can a cursor
/// or a count stand for it.
pub fn without_checks(mut net: Net, mode: Option<InputMode>) -> Net {
    let types = Types::of(&net, mode);
    for node in net.nodes.ids() {
        let checked = match *net.kind(node) {
            Kind::If(test, list, _) => net.applied(test, Op::IsList).filter(|&one| one == [list]),
            _ => net.applied(node, Op::Items),
        };
        if let Some([list]) = checked
            && types[list].is_within(Type::LIST | Type::FAULT)
        {
            net.nodes[node].kind = Kind::Alias(list);
        } else if let Kind::Aggregate(aggregate) = &mut net.nodes[node].kind {
            aggregate.items = None;
        }
    }
    simplify(&net, false)
}

pub fn walk_items(net: Net, mode: Option<InputMode>) -> Net {
    if !(net.operators()).any(|op| matches!(op, Op::Items | Op::Remaining)) {
        return net;
    }
    let net = without_checks(net, mode);
    let (analysis, mut editor) = (Analysis::of(&net, mode), Editor::new(net.clone()));
    for node in net.nodes.ids() {
        if let Some((Rule::Items, lists)) = net.rule(node) {
            lower(&analysis, &mut editor, node, lists);
        }
    }
    simplify(&editor.net, false)
}
