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
    /// The initial value of each field after the key, if it needs one.
    initial: Vec<Option<ConstantId>>,
    writes: Vec<Write>,
    /// For what a register keeps and is given, its write, so that registers that are alike share it.
    known: Map<(Keeps, NodeId), usize>,
}

impl Table {
    /// Gives a register its fields. `old` reads it at a row.
    fn write(&mut self, editor: &Editor, register: &Register, old: Option<NodeId>) -> Write {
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
            let own = &mut self.initial[self.writes[known].field as usize - 1];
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
        let field = self.initial.len() as i64 + 1;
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
                initial: Vec::new(),
                writes: Vec::new(),
                known: Map::default(),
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
            let own = (
                View {
                    pass: register.pass,
                    at_end: false,
                },
                Reading::Register(number, None),
            );
            let old = machine
                .reads
                .iter()
                .find(|read| (read.view, read.reading) == own);
            let table = self.table(editor, source(register.pass));
            writes.push(table.write(editor, register, old.map(|read| read.placeholder)));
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
                Reading::Register(number, turn) => match writes[number] {
                    Write {
                        field,
                        writing: Writing::Exact,
                        ..
                    } => {
                        let parts =
                            [0, 1, 2].map(|part| record.load(editor, Op::Load, field + part, None));
                        editor.apply(Op::Settled, parts)
                    }
                    Write { field, .. } if machine.registers[number].counts_rows => {
                        record.load(editor, Op::LoadCount, field, turn)
                    }
                    Write { field, .. } => record.load(editor, Op::Load, field, turn),
                },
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
            initial,
            writes,
            ..
        } in self.tables
        {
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
            let value_of = |constant| editor.net.constants.all()[constant].clone();
            let initial = Value::list(
                initial
                    .into_iter()
                    .map(|own| own.map_or(Value::int(0), value_of)),
            );
            let initial = editor.constant(initial);
            let empty = editor.apply(Op::Groups, [initial]);
            editor.define(records, Kind::Fby(empty, after));
        }
    }
}
