//! Keeps the registers of all the machines over one key in one record for each key.
//!
//! The records are a single value, which an ordinary delay carries from row to row, so the rest of
//! the compiler sees a state machine like any other.
//!
//! ```text
//! place   = Lookup(records, key)
//! records = Groups(initial values) fby Update(records, key, each field's next value)
//! ```
//!
//! A new key's place is that of a spare record, which holds the initial values. Field 0 of a
//! record is its key.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::machine::{Keeps, Machine, Reading, Register, View};
use super::results;
use crate::arena::Map;
use crate::net::{ConstantId, Kind, NodeId, ScopeId, Update, Write, Writing};
use crate::rewrite::editor::Editor;
use crate::rewrite::sums;
use crate::source::Span;

/// Machines that agree in all of this share their records.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Grouping {
    pub key: NodeId,
    /// The key with the reports that a search for its end makes.
    pub scanned: NodeId,
    pub pass: u8,
    /// The activations that the machine depends on, and the innermost.
    pub scopes: u64,
    pub home: ScopeId,
    /// An input that the step may read although the key does not.
    pub also_read: Option<NodeId>,
    /// The only `per` or `by` that may use them, if it needs other summaries to be finished first,
    /// or relies on its own demands.
    pub owner: Option<NodeId>,
}

/// Which record a machine's result is computed from, at each time.
#[derive(Clone, Copy, PartialEq)]
pub enum Visit {
    /// That of the row's key.
    Rows,
    /// Each in turn, once the input has ended.
    AtEnd,
    /// Each in turn, as soon as it is finished.
    WhenFinished,
}

/// One record, at each time.
#[derive(Clone, Copy)]
pub struct Record {
    records: NodeId,
    pub place: NodeId,
    /// Whether it is a key's, and not the spare one.
    pub is_known: NodeId,
}

impl Record {
    fn found(editor: &mut Editor, op: Op, records: NodeId, operand: NodeId) -> Record {
        let place = editor.apply(op, [records, operand]);
        Record {
            records,
            place,
            is_known: editor.apply(Op::IsKnown, [records, place]),
        }
    }

    fn of_key(editor: &mut Editor, records: NodeId, key: NodeId) -> Record {
        Record::found(editor, Op::Lookup, records, key)
    }

    /// The record with this number, from 0.
    pub fn numbered(editor: &mut Editor, records: NodeId, number: NodeId) -> Record {
        Record::found(editor, Op::RecordAt, records, number)
    }

    fn load(self, editor: &mut Editor, op: Op, field: i64, turn: Option<NodeId>) -> NodeId {
        let place = editor.field_place(self.place, field, turn);
        editor.apply(op, [self.records, place])
    }
}

struct Table {
    source: Grouping,
    span: Span,
    /// Placeholders for the records before each row, and after it.
    records: NodeId,
    after: NodeId,
    layout: Layout,
}

/// Which fields of a record each register has.
#[derive(Default)]
pub struct Layout {
    /// How many fields come between the key and these.
    skipped: i64,
    /// The initial value of each field, if it needs one.
    initial: Vec<Option<ConstantId>>,
    writes: Vec<Write>,
    /// For what a register keeps and is given, its write, so that registers that are alike share it.
    known: Map<(Keeps, NodeId), usize>,
}

impl Layout {
    pub fn after(skipped: i64) -> Layout {
        Layout {
            skipped,
            ..Layout::default()
        }
    }

    /// The initial value of each field, and the writes of a row.
    pub fn finish(self, editor: &Editor) -> (Vec<Value>, Vec<Write>) {
        let value_of = |constant| editor.net.constants.all()[constant].clone();
        let initial = (self.initial.into_iter()).map(|own| own.map_or(Value::int(0), value_of));
        (initial.collect(), self.writes)
    }

    /// The value of a register, given how to load a field with an operator.
    pub fn read(
        editor: &mut Editor,
        write: &Write,
        register: &Register,
        load: impl Fn(&mut Editor, Op, i64) -> NodeId,
    ) -> NodeId {
        match write.writing {
            Writing::Exact => {
                let parts = [0, 1, 2].map(|part| load(editor, Op::Load, write.field + part));
                editor.apply(Op::Settled, parts)
            }
            _ if register.counts_rows => load(editor, Op::LoadCount, write.field),
            _ => load(editor, Op::Load, write.field),
        }
    }

    /// Gives a register its fields. `old` reads it at a row.
    pub fn write(&mut self, editor: &Editor, register: &Register, old: Option<NodeId>) -> Write {
        let (keeps, initial) = match register.keeps {
            Keeps::Previous(initial) => (
                Keeps::Previous(None),
                initial.and_then(|node| match *editor.net.kind(node) {
                    Kind::Constant(constant) => Some(constant),
                    _ => None,
                }),
            ),
            keeps => (keeps, None),
        };
        if let Some(&known) = self.known.get(&(keeps, register.value)) {
            let own = &mut self.initial[(self.writes[known].field - self.skipped) as usize - 1];
            if own.zip(initial).is_none_or(|(own, initial)| own == initial) {
                *own = own.or(initial);
                return self.writes[known].clone();
            }
        }
        let is_sum =
            sums::exact_step(&editor.net, register.value, |node| Some(node) == old).is_some();
        let (writing, width) = match keeps {
            Keeps::First => (Writing::Once, 1),
            Keeps::Ring(size) => (Writing::Always, size as usize),
            _ if register.changes_seldom => (Writing::Seldom, 1),
            _ if is_sum => (Writing::Exact, 3),
            _ => (Writing::Always, 1),
        };
        let field = self.skipped + self.initial.len() as i64 + 1;
        self.initial.push(initial);
        self.initial.extend(vec![None; width - 1]);
        self.known
            .insert((keeps, register.value), self.writes.len());
        let write = Write {
            field,
            turn: register.turn,
            writing,
            value: register.value,
        };
        self.writes.push(write.clone());
        write
    }
}

#[derive(Default)]
pub struct Tables {
    tables: Vec<Table>,
}

impl Tables {
    fn table(&mut self, editor: &mut Editor, source: Grouping) -> &mut Table {
        let known = self.tables.iter().position(|table| table.source == source);
        let index = known.unwrap_or_else(|| {
            self.tables.push(Table {
                source,
                span: editor.span,
                records: editor.placeholder(),
                after: editor.placeholder(),
                layout: Layout::default(),
            });
            self.tables.len() - 1
        });
        &mut self.tables[index]
    }

    /// The record of each row's key, as it is before that row.
    pub fn rows(&mut self, editor: &mut Editor, source: Grouping) -> Record {
        let records = self.table(editor, source).records;
        Record::of_key(editor, records, source.key)
    }

    fn last_records(&mut self, editor: &mut Editor, source: Grouping) -> NodeId {
        let records = self.table(editor, source).records;
        editor.at_end(records, source.scanned)
    }

    /// Gives a machine's registers their fields, and gives the record that its result is for.
    /// `source` gives the grouping of each pass.
    pub fn add(
        &mut self,
        editor: &mut Editor,
        machine: &Machine,
        source: &dyn Fn(u8) -> Grouping,
        visit: Visit,
    ) -> Record {
        let mut writes = Vec::new();
        for (number, register) in machine.registers.iter().enumerate() {
            let layout = &mut self.table(editor, source(register.pass)).layout;
            writes.push(layout.write(editor, register, machine.old_value(number)));
        }
        let visited = match (visit, machine.finished) {
            (Visit::Rows, _) => self.rows(editor, source(0)),
            (Visit::WhenFinished, Some(finished)) => {
                let Table { records, after, .. } = *self.table(editor, source(1));
                results::finished_records(
                    editor,
                    [records, after],
                    writes[finished].field,
                    source(1).scanned,
                )
            }
            _ => {
                let (records, index) = (
                    self.last_records(editor, source(1)),
                    editor.add(Kind::Index),
                );
                Record::numbered(editor, records, index)
            }
        };
        for read in &machine.reads {
            let source = source(read.view.pass);
            let record = match read.view {
                View::END if visit != Visit::Rows => visited,
                View { at_end: true, .. } => {
                    let records = self.last_records(editor, source);
                    Record::of_key(editor, records, source.key)
                }
                _ => self.rows(editor, source),
            };
            let value = match read.reading {
                Reading::Started => record.is_known,
                Reading::Key => editor.apply(Op::Load, [record.records, record.place]),
                Reading::Register(number, turn) => {
                    let load =
                        |editor: &mut Editor, op, field| record.load(editor, op, field, turn);
                    Layout::read(editor, &writes[number], &machine.registers[number], load)
                }
            };
            editor.define(read.placeholder, Kind::Alias(value));
        }
        visited
    }

    /// Defines each table's delay, now that all its fields are known.
    pub fn finish(self, editor: &mut Editor) {
        for Table {
            source: Grouping { key, .. },
            span,
            records,
            after,
            layout,
        } in self.tables
        {
            let (initial, writes) = layout.finish(editor);
            editor.span = span;
            let Record {
                place, is_known, ..
            } = Record::of_key(editor, records, key);
            let update = Update {
                records,
                key,
                place,
                is_known,
                writes,
            };
            editor.define(after, Kind::Update(update.into()));
            let initial = editor.constant(Value::list(initial));
            let empty = editor.apply(Op::Groups, [initial]);
            editor.define(records, Kind::Fby(empty, after));
        }
    }
}
