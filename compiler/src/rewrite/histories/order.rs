//! Lowers the history of an `along` to a `for` over the rows that each row releases.
//!
//! A row waits as a *pack*: the list of its values of all that the subject takes from outside.
//!
//! ```text
//! x + y along t late s      Component(r, 1) + Component(r, 2) for r in released
//!                             where queue = empty fby Enqueue(Pack(x, y), t, queue)
//! ```
//!
//! Without `late`, the end releases all the rows, which are then sorted at once.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::histories::{queue, ring};
use pellucid_runtime::value::Value;

use super::clock::{Clock, Lateness};
use super::items::each_item;
use crate::net::{Kind, NodeId, Rule};
use crate::rewrite::editor::Editor;

/// The pack of these samples' streams. Each sample becomes a part of the pack that `unpacked` gives.
pub fn pack_samples(
    editor: &mut Editor,
    samples: &[(NodeId, NodeId)],
    unpacked: impl Fn(&mut Editor, i64) -> NodeId,
) -> NodeId {
    for (position, &(sample, _)) in (1..).zip(samples) {
        let part = unpacked(editor, position);
        editor.define(sample, Kind::Alias(part));
    }
    let nil = editor.constant(Value::NIL);
    let pack = |rest, &(_, stream): &(NodeId, NodeId)| editor.apply(Op::Pack, [stream, rest]);
    samples.iter().rfold(nil, pack)
}

fn empty_queue(editor: &mut Editor, lateness: NodeId) -> NodeId {
    let zeros = editor.constant(Value::list(vec![Value::int(0); queue::FIELDS - 1]));
    let initial = editor.apply(Op::Cons, [lateness, zeros]);
    editor.apply(Op::Groups, [initial])
}

/// The values of a stream of lists of pairs, in the order of their numbers, which are 0, 1, 2 and so on.
pub fn in_order_of_numbers(editor: &mut Editor, pairs: NodeId, depth: u32) -> NodeId {
    let fields = editor.constant(Value::list([Value::NIL; ring::FIELDS]));
    let (empty, before) = (editor.apply(Op::Groups, [fields]), editor.placeholder());
    let after = editor.apply(Op::Reorder, [pairs, before]);
    let after = editor.unless_fault(pairs, after);
    editor.define(before, Kind::Fby(empty, after));
    let released = editor.with_integer(Op::Load, after, ring::RELEASED as i64);
    each_item(editor, released, depth)
}

fn released_in_time(editor: &mut Editor, clock: Clock, pack: NodeId) -> NodeId {
    let (nil, before) = (editor.constant(Value::NIL), editor.placeholder());
    let time = clock.choose(editor, false, [clock.time, nil, nil]);
    let taken = editor.apply(Op::Enqueue, [pack, time, before]);
    let (empty, after) = (
        empty_queue(editor, clock.gap),
        clock.choose(editor, false, [taken, before, taken]),
    );
    editor.define(before, Kind::Fby(empty, after));
    let place = editor.integer(queue::RELEASED as i64);
    let released = editor.apply(Op::Load, [after, place]);
    // A lateness that is `error` has spoilt the queue, and every row.
    let (is_spoilt, alone) = (
        editor.apply(Op::IsError, [clock.gap]),
        editor.apply(Op::Cons, [pack, nil]),
    );
    let is_spoilt = editor.apply(Op::Admits, [is_spoilt]);
    let last = editor.choose(is_spoilt, alone, released);
    let lists = clock.choose(editor, true, [released, nil, last]);
    // Once this is sure to have been computed, nothing holds the queue as it was before.
    editor.after(after, lists)
}

fn released_at_end(editor: &mut Editor, clock: Clock, pack: NodeId) -> NodeId {
    let (empty, nil) = (editor.empty_vector(), editor.constant(Value::NIL));
    let [times, packs] = [clock.time, pack].map(|value| {
        let kept = editor.placeholder();
        let more = editor.apply(Op::Push, [kept, value]);
        let step = clock.choose(editor, false, [more, kept, empty]);
        editor.define(kept, Kind::Fby(empty, step));
        kept
    });
    let has_gaps = editor.boolean(false);
    let sorted = editor.apply(Op::SortBy, [times, packs, has_gaps]);
    let all = editor.apply(Op::Push, [sorted, pack]);
    let all = editor.apply(Op::ToList, [all]);
    clock.choose(editor, true, [nil, nil, all])
}

pub fn lower(editor: &mut Editor, times: NodeId) {
    let Kind::Admitted {
        rule: Rule::Order,
        condition: timed,
        depth,
    } = *editor.net.kind(times)
    else {
        return;
    };
    editor.span = editor.net.nodes[times].span;
    let gap = editor.net.kind(timed).operands()[2];
    let waits_for_end = editor.net.constant(gap).is_some_and(Value::is_list);
    let clock = Clock::of(editor, timed, |gap| match waits_for_end {
        true => Lateness::Any,
        false => Lateness::UpTo(gap),
    });
    let (samples, row) = (editor.net.samples_at(times), editor.placeholder());
    let pack = pack_samples(editor, &samples, |editor, position| {
        editor.with_integer(Op::Component, row, position)
    });
    let released = match waits_for_end {
        true => released_at_end(editor, clock, pack),
        false => released_in_time(editor, clock, pack),
    };
    let item = each_item(editor, released, depth);
    editor.define(row, Kind::Alias(item));
}
