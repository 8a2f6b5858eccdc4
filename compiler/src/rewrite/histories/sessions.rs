//! Lowers each `every`, and each `per` and `by` with `idle`, to records that close.
//!
//! ```text
//! attended = Attend(key, time, records)
//! records  = Groups(initial values) fby Update(attended, each field's next value)
//! e by k idle g on t      e' for fields in the records that `attended` has closed
//! ```
//!
//! A subject that is a state machine keeps its registers there. `replays` deals with any other.

use pellucid_runtime::ops::Op;
use pellucid_runtime::ops::histories::{NO_TIME, sessions};
use pellucid_runtime::value::Value;

use super::clock::{Clock, Lateness};
use super::items::each_item;
use super::machine::{Machine, Reading};
use super::records::Layout;
use crate::analysis::unreported;
use crate::net::{Closing, Gaps, Keying, Kind, NodeId, ScopeId, Update, Writing};
use crate::rewrite::editor::Editor;

/// The open records of one `every`, `per` or `by`, at each row.
pub struct Open {
    pub clock: Clock,
    pub depth: u32,
    /// What a bad row gives in place of a list of closed records.
    pub closed_by_bad_row: NodeId,
    /// Whether bad rows are reported, as `by` does.
    reports: bool,
    /// Placeholder for the records after the row.
    after: NodeId,
    /// Placeholder for the records before the row.
    before: NodeId,
    /// The same once the row has closed some and opened its own.
    attended: NodeId,
    /// Whether the row leaves the records as they were.
    is_same_window: NodeId,
    /// The place of the row's record, which is `error` for a bad row and at the end.
    place: NodeId,
    pub started: NodeId,
}

fn noted(editor: &mut Editor, op: Op, records: NodeId, place: usize) -> NodeId {
    editor.with_integer(op, records, place as i64)
}

impl Open {
    pub fn new(editor: &mut Editor, scope: ScopeId, key: NodeId) -> Open {
        editor.span = editor.net.scopes[scope].span;
        let clock = Clock::of(editor, unreported(&editor.net, key), |_| Lateness::None);
        let (before, nil) = (editor.placeholder(), editor.constant(Value::NIL));
        let [no, yes] = [false, true].map(|truth| editor.boolean(truth));
        let is_same_window = match editor.net.scopes[scope].closing {
            Some(Closing::Window) => {
                let is_first = editor.with_integer(Op::Equal, clock.latest, NO_TIME);
                let is_same = editor.apply(Op::Equal, [clock.time, clock.latest]);
                editor.choose(is_first, no, is_same)
            }
            _ => no,
        };
        let [row, end] = [[clock.key, clock.time], [nil, nil]]
            .map(|[key, time]| editor.apply(Op::Attend, [key, time, before]));
        let row = editor.choose(is_same_window, before, row);
        let attended = clock.choose(editor, false, [row, before, end]);
        let place = noted(editor, Op::LoadCount, attended, sessions::PRESENT);
        let was_open = noted(editor, Op::Load, attended, sessions::WAS_OPEN);
        let was_open = editor.apply(Op::Admits, [was_open]);
        let nowhere = editor.apply(Op::Fail, []);
        let place = clock.choose(editor, false, [place, nowhere, nowhere]);
        Open {
            depth: editor.net.scopes[scope].keyed.unwrap_or(0),
            // Once `attended` is sure to have been computed, nothing holds the records before it.
            place: editor.after(attended, place),
            started: editor.choose(is_same_window, yes, was_open),
            reports: unreported(&editor.net, key) != key,
            after: editor.placeholder(),
            closed_by_bad_row: nil,
            clock,
            before,
            attended,
            is_same_window,
        }
    }

    /// The list of the fields of each record, as it closes.
    fn closed(&self, editor: &mut Editor) -> NodeId {
        let [nil, end] = [Value::NIL, Value::EOD].map(|value| editor.constant(value));
        let closed = noted(editor, Op::Load, self.after, sessions::CLOSED);
        let row = editor.choose(self.is_same_window, nil, closed);
        // Only the first `eod` closes anything, and only if there has been a row.
        let is_empty = editor.with_integer(Op::Equal, self.clock.latest, NO_TIME);
        let has_rows = editor.apply(Op::Not, [is_empty]);
        let last = editor.choose(has_rows, closed, end);
        let lists = [row, self.closed_by_bad_row, last];
        let lists = self.clock.choose(editor, self.reports, lists);
        // Each row's step is made before the next row is read, so no row is kept for it.
        let lists = editor.after(self.after, lists);

        each_item(editor, lists, self.depth)
    }

    /// The value of a `per`, which is the clock's at a bad row and at the end.
    pub fn at_row(&self, editor: &mut Editor, value: NodeId) -> NodeId {
        let value = editor.unless_fault(self.clock.time, value);
        editor.after(self.place, value)
    }

    fn field(&self, editor: &mut Editor, op: Op, field: i64) -> NodeId {
        let place = editor.field_place(self.place, field, None);
        editor.apply(op, [self.attended, place])
    }

    /// Keeps a machine's registers in the records. Gives the closed records, if it reads them.
    pub fn keep(&self, editor: &mut Editor, machine: &Machine) -> Option<NodeId> {
        let own_fields = sessions::OWN_FIELDS as i64;
        let mut layout = Layout::after(own_fields);
        let mut writes = Vec::new();
        for (number, register) in machine.registers.iter().enumerate() {
            writes.push(layout.write(editor, register, machine.old_value(number)));
        }
        let reads_end = machine.reads.iter().any(|read| read.view.at_end);
        let closed = reads_end.then(|| self.closed(editor));
        for read in &machine.reads {
            let closed = closed.filter(|_| read.view.at_end);
            let value = match (read.reading, closed) {
                (Reading::Register(number, _), _) => {
                    let (write, register) = (&writes[number], &machine.registers[number]);
                    Layout::read(editor, write, register, |editor, op, field| match closed {
                        Some(all) => editor.with_integer(Op::Component, all, field - own_fields),
                        None => self.field(editor, op, field),
                    })
                }
                (_, Some(_)) => editor.boolean(true),
                (_, None) => self.started,
            };
            editor.define(read.placeholder, Kind::Alias(value));
        }
        let (initial, mut writes) = layout.finish(editor);
        // A record may have served its key before, so a first row is not one that adds a key.
        for write in writes.iter_mut().filter(|one| one.writing == Writing::Once) {
            let (is_first, old) = (
                editor.apply(Op::Not, [self.started]),
                self.field(editor, Op::Load, write.field),
            );
            write.value = editor.choose(is_first, write.value, old);
            write.writing = Writing::Seldom;
        }
        let update = Update {
            records: self.attended,
            key: self.clock.key,
            place: self.place,
            is_known: editor.boolean(true),
            writes,
        };
        editor.define(self.after, Kind::Update(update.into()));
        let later = editor.constant(sessions::later_initial_fields(initial.into_iter()));
        let initial = editor.apply(Op::Cons, [self.clock.gap, later]);
        let empty = editor.apply(Op::Groups, [initial]);
        editor.define(self.before, Kind::Fby(empty, self.after));
        closed
    }

    /// `value` for each closed record, but for those where it is `eod` if `gaps` says so.
    pub fn results(
        &self,
        editor: &mut Editor,
        closed: NodeId,
        value: NodeId,
        gaps: Gaps,
    ) -> NodeId {
        if gaps == Gaps::End {
            return editor.unless_fault(closed, value);
        }
        let has_ended = editor.apply(Op::IsEod, [value]);
        let has_value = editor.apply(Op::Not, [has_ended]);
        let condition = editor.unless_fault(closed, has_value);
        let value = editor.unless_fault(closed, value);
        editor.whenever(value, condition)
    }
}

/// The value of an `every`, `per` or `by` whose subject has been moved.
pub fn with_machine(
    editor: &mut Editor,
    node: NodeId,
    machine: &Machine,
    result: NodeId,
    gaps: Gaps,
) -> NodeId {
    let Kind::Keyed {
        keying, scope, key, ..
    } = *editor.net.kind(node)
    else {
        unreachable!("only a key has sessions");
    };
    let open = Open::new(editor, scope, key);
    let closed = open.keep(editor, machine);
    match keying {
        Keying::Per => open.at_row(editor, result),
        Keying::By => {
            let closed = closed.unwrap_or_else(|| open.closed(editor));
            open.results(editor, closed, result, gaps)
        }
    }
}
