//! Turns a `by` into the stream of its keys' values, from the records or from the rows.
//!
//! | the value of a key is known | so the values are |
//! |---|---|
//! | at its first row | those rows |
//! | at the end of the input | a walk over the last records |
//! | when its searches are over | a walk over batches of the records that are finished |
//!
//! Each leaves out the keys whose value is `eod`, if its scope says so.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::records::Record;
use crate::net::{Gaps, Keying, Kind, NodeId, Rule};
use crate::rewrite::editor::Editor;

fn has_value(editor: &mut Editor, value: NodeId) -> NodeId {
    let has_ended = editor.apply(Op::IsEod, [value]);
    editor.apply(Op::Not, [has_ended])
}

/// `value` for as long as `exists` is true, and then `eod`.
pub fn while_keys_last(editor: &mut Editor, exists: NodeId, value: NodeId, gaps: Gaps) -> NodeId {
    let end = editor.constant(Value::EOD);
    if gaps == Gaps::End {
        return editor.choose(exists, value, end);
    }
    let has_value = has_value(editor, value);
    let test = editor.choose(exists, has_value, end);
    editor.whenever(value, test)
}

/// Whether a row is the first of a key that has a value. It is `eod` or `error` where `is_known` is.
fn is_wanted(editor: &mut Editor, is_known: NodeId, value: NodeId, gaps: Gaps) -> NodeId {
    if gaps == Gaps::End {
        return editor.apply(Op::Not, [is_known]);
    }
    let (no, has_value) = (editor.boolean(false), has_value(editor, value));
    editor.choose(is_known, no, has_value)
}

/// `value` at the first row of each key. `rows` is `error` for a row that has none.
pub fn first_rows(
    editor: &mut Editor,
    [rows, is_known]: [NodeId; 2],
    value: NodeId,
    gaps: Gaps,
) -> NodeId {
    let (is_bad, no) = (editor.apply(Op::IsError, [rows]), editor.boolean(false));
    let is_wanted = is_wanted(editor, is_known, value, gaps);
    let test = editor.choose(is_bad, no, is_wanted);
    editor.whenever(value, test)
}

/// The same within an outer key's machine, as a `when`: the summaries of that are moved next, and
/// report their bad rows only when they are demanded.
pub fn first_rows_within(
    editor: &mut Editor,
    depth: u32,
    record: Record,
    value: NodeId,
    gaps: Gaps,
) -> NodeId {
    let condition = is_wanted(editor, record.is_known, value, gaps);
    let times = editor.add(Kind::Admitted {
        rule: Rule::Condition,
        condition,
        depth,
    });
    let value = editor.unless_fault(record.place, value);
    editor.at(value, times)
}

/// Each record in turn, as soon as its field `finished` is true or the input has ended.
///
/// The records that are ready at a row are copied, since an old version of all the records would
/// hold on to every later change. `records` are those before each row, and `after` those after it.
pub fn finished_records(
    editor: &mut Editor,
    [records, after]: [NodeId; 2],
    finished: i64,
    key: NodeId,
) -> Record {
    let [zero, one, finished] = [0, 1, finished].map(|n| editor.integer(n));
    let from = editor.placeholder();
    let to = editor.apply(Op::Unfinished, [after, from, finished]);
    editor.define(from, Kind::Fby(one, to));

    let (has_ended, spare) = (
        editor.apply(Op::IsEod, [key]),
        editor.apply(Op::LoadCount, [records, zero]),
    );
    let [last, early] =
        [[records, from, spare], [after, from, to]].map(|all| editor.apply(Op::Excerpt, all));
    let (nil, ready) = (
        editor.constant(Value::NIL),
        editor.choose(has_ended, last, early),
    );
    let batch = [ready, has_ended]
        .into_iter()
        .fold(nil, |rest, item| editor.apply(Op::Cons, [item, rest]));
    let has_moved = editor.apply(Op::Greater, [to, from]);
    let is_due = editor.add(Kind::Connect(Op::Or, has_ended, has_moved));
    let batches = editor.whenever(batch, is_due);

    // Only the last batch may be empty, and the walk never leaves that.
    let [count, number] = [(); 2].map(|()| editor.placeholder());
    let batch = editor.at(batches, count);
    let (is_last, rest) = (
        editor.apply(Op::Head, [batch]),
        editor.apply(Op::Tail, [batch]),
    );
    let excerpt = editor.apply(Op::Head, [rest]);
    let [next_count, next_number] = [count, number].map(|n| editor.apply(Op::Add, [n, one]));
    let has_next = Record::numbered(editor, excerpt, next_number).is_known;
    let stays = editor.add(Kind::Connect(Op::Or, is_last, has_next));
    let steps = [
        editor.choose(stays, count, next_count),
        editor.choose(stays, next_number, zero),
    ];
    editor.define(count, Kind::Fby(zero, steps[0]));
    editor.define(number, Kind::Fby(zero, steps[1]));
    Record::numbered(editor, excerpt, number)
}

/// Makes a `by` that is left to the fallback leave out its keys that have no value.
pub fn skip_gaps(editor: &mut Editor, node: NodeId) {
    let kind = editor.net.kind(node).clone();
    if let Kind::Keyed {
        keying: keying @ Keying::By,
        scope,
        key,
        ..
    } = kind
        && editor.net.scopes[scope].gaps != Gaps::End
    {
        editor.span = editor.net.nodes[node].span;
        let (value, subject) = (editor.net.add(kind, editor.span), editor.boolean(true));
        let exists = editor.net.add(
            Kind::Keyed {
                keying,
                scope,
                key,
                subject,
            },
            editor.span,
        );
        let values = while_keys_last(editor, exists, value, Gaps::Skip);
        editor.define(node, Kind::Alias(values));
    }
}
