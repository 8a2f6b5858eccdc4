//! Lowers the windows and sessions whose subjects cannot be kept as state machines.
//!
//! | a record keeps | for | and then |
//! |---|---|---|
//! | its rows | `every` and `by` | a loop runs the subject over them when it closes |
//! | its rows and their numbers | a `per` that looks ahead | the same, and the values are put back in order |
//! | the time of its first row | any other `per` | that is the key of a plain `per` |

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::history::History;
use super::keys::keyed_under;
use super::machine::{Keeps, Machine, Read, Reading, Register, View};
use super::order::{in_order_of_numbers, pack_samples};
use super::sessions::Open;
use crate::analysis::Analysis;
use crate::arena::Map;
use crate::net::{Keying, Kind, NodeId, ScopeId};
use crate::rewrite::editor::Editor;

/// A machine of one register, with placeholders for its value at a row and at the close.
fn one_register(keeps: Keeps, value: NodeId, reads: &[(View, NodeId)]) -> Machine {
    let mut machine = Machine::default();
    machine.registers.push(Register {
        pass: reads[0].0.pass,
        keeps,
        value,
        turn: None,
        counts_rows: false,
        changes_seldom: false,
    });
    let read = |&(view, placeholder)| Read {
        placeholder,
        view,
        reading: Reading::Register(0, None),
    };
    machine.reads.extend(reads.iter().map(read));
    machine
}

/// Makes a loop of the scope, which takes these samples from the rows of each record that closes.
/// Gives those records.
fn keep_rows(
    editor: &mut Editor,
    open: &Open,
    scope: ScopeId,
    samples: &[(NodeId, NodeId)],
) -> NodeId {
    editor.net.scopes[scope].keyed = None;
    let [earlier, all] = [(); 2].map(|()| editor.placeholder());
    let in_order = editor.apply(Op::Reverse, [all]);
    let rows = editor.apply(Op::ToVector, [in_order]);
    let (rows, index) = (
        editor.add(Kind::Current(scope, rows)),
        editor.add(Kind::Index),
    );
    let (size, position) = (
        editor.apply(Op::Size, [rows]),
        editor.with_integer(Op::Add, index, 1),
    );
    let (has_row, row) = (
        editor.apply(Op::Less, [index, size]),
        editor.apply(Op::Item, [rows, position]),
    );
    let [nil, end] = [Value::NIL, Value::EOD].map(|value| editor.constant(value));
    let pack = pack_samples(editor, samples, |editor, position| {
        let part = editor.with_integer(Op::Component, row, position);
        editor.choose(has_row, part, end)
    });
    let more = editor.apply(Op::Cons, [pack, earlier]);
    let reads = [(View::END.row(), earlier), (View::END, all)];
    let machine = one_register(Keeps::Previous(Some(nil)), more, &reads);
    (open.keep(editor, &machine)).expect("the machine reads the closed records")
}

/// What a bad row closes in place of records: one list that has nothing but its number and its `error`.
fn bad_row_as_pairs(editor: &mut Editor, open: &Open) -> NodeId {
    let (index, nil) = (editor.add(Kind::Index), editor.constant(Value::NIL));
    let error = editor.apply(Op::Pack, [open.clock.time, nil]);
    let pair = editor.apply(Op::Cons, [index, error]);
    let pairs = editor.apply(Op::Cons, [pair, nil]);
    editor.apply(Op::Cons, [pairs, nil])
}

/// A `per` whose scope has been made a loop, in which `number` is the sample of `index`.
fn value_of_each_row(
    editor: &mut Editor,
    open: &Open,
    (scope, closed): (ScopeId, NodeId),
    number: NodeId,
    subject: NodeId,
) -> NodeId {
    let (earlier, nil) = (editor.placeholder(), editor.constant(Value::NIL));
    let value = editor.apply(Op::Pack, [subject, nil]);
    let pair = editor.apply(Op::Cons, [number, value]);
    let more = editor.apply(Op::Cons, [pair, earlier]);
    editor.define(earlier, Kind::Fby(nil, more));
    // The pair ends with its number, but a test that demands it lets the list stay in a register.
    let [is_over, has_ended] = [number, pair].map(|one| editor.apply(Op::IsEod, [one]));
    let stops = editor.add(Kind::Connect(Op::Or, is_over, has_ended));
    let found = editor.whenever(earlier, stops);
    let pairs = editor.add(Kind::First(found));
    let pairs = editor.add(Kind::Nest(scope, pairs));
    let fields = editor.apply(Op::Length, [closed]);
    let is_bad_row = editor.with_integer(Op::Equal, fields, 1);
    let pairs = editor.choose(is_bad_row, closed, pairs);
    in_order_of_numbers(editor, pairs, open.depth)
}

/// Gives the scope a plain key, which is the time of the first row of each session.
fn number_sessions(
    editor: &mut Editor,
    open: &Open,
    scope: ScopeId,
    samples: &[(NodeId, NodeId)],
) -> NodeId {
    let (kept, index) = (editor.placeholder(), editor.add(Kind::Index));
    let number = editor.choose(open.started, kept, index);
    let machine = one_register(Keeps::Previous(None), number, &[(View::ROW, kept)]);
    open.keep(editor, &machine);
    let key = open.at_row(editor, number);
    let times = editor.add(Kind::Members(scope, key));
    let (own_key, end) = (editor.at(key, times), editor.constant(Value::EOD));
    let is_over = editor.apply(Op::IsEod, [own_key]);
    for &(sample, stream) in samples {
        let value = editor.at(stream, times);
        editor.define(sample, Kind::If(is_over, end, value));
    }
    key
}

/// Whether a `per` may need later rows of its session, and no row needs the `per` itself.
fn waits_for_close(history: &History, node: NodeId, subject: NodeId) -> bool {
    let net = history.analysis.net;
    let is_inside =
        |&part: &NodeId| history.depends_on_key(part) && history.sampled(part).is_none();
    let parts = net.reached([subject], |part| {
        net.kind(part).operands().into_iter().filter(is_inside)
    });
    let has_summary = parts.iter().any(|&part| net.as_soon_as(part).is_some());
    (has_summary || history.lookahead(&[subject])[&subject] > 0)
        && !keyed_under(net, node).contains(&node)
}

/// Lowers an `every`, `per` or `by`, with the other components of its tuple that are still there.
pub fn lower(
    analysis: &Analysis,
    editor: &mut Editor,
    node: NodeId,
    members: &Map<ScopeId, NodeId>,
) -> Option<()> {
    let Kind::Keyed {
        keying, scope, key, ..
    } = *editor.net.kind(node)
    else {
        return None;
    };
    editor.net.scopes[scope].closing?;
    let component = |node| match *editor.net.kind(node) {
        Kind::Keyed {
            scope: own,
            subject,
            ..
        } if own == scope => Some((node, subject)),
        _ => None,
    };
    let components = Vec::from_iter(editor.net.nodes.ids().filter_map(component));
    let history = History::of_key(analysis, node, members)?;
    let mut samples = (members.get(&scope)).map_or(Vec::new(), |&at| editor.net.samples_at(at));
    let mut open = Open::new(editor, scope, key);
    editor.net.scopes[scope].closing = None;
    let waits = |&(node, subject): &(NodeId, NodeId)| waits_for_close(&history, node, subject);
    if keying == Keying::By {
        let closed = keep_rows(editor, &open, scope, &samples);
        for (node, subject) in components {
            let first = editor.add(Kind::First(subject));
            let value = editor.add(Kind::Nest(scope, first));
            let results = open.results(editor, closed, value, editor.net.scopes[scope].gaps);
            editor.define(node, Kind::Alias(results));
        }
    } else if components.iter().all(waits) {
        let number = editor.placeholder();
        samples.push((number, editor.add(Kind::Index)));
        open.closed_by_bad_row = bad_row_as_pairs(editor, &open);
        let closed = keep_rows(editor, &open, scope, &samples);
        for (node, subject) in components {
            let values = value_of_each_row(editor, &open, (scope, closed), number, subject);
            editor.define(node, Kind::Alias(values));
        }
    } else {
        let key = number_sessions(editor, &open, scope, &samples);
        for (node, subject) in components {
            let plain = Kind::Keyed {
                keying,
                scope,
                key,
                subject,
            };
            editor.define(node, plain);
        }
    }
    Some(())
}
