//! Keeps the registers of all the machines over one key in one record for each key.
//!
//! The records are a single value, which an ordinary delay carries from row to row, so the rest of
//! the compiler sees a state machine like any other. The runtime changes it in place.
//!
//! ```text
//! place   = Lookup(records, key)
//! records = Groups(initial values) fby
//!   if iserror place then records
//!   else Store(value, place + 1, if started then records else AddKey(key, records) fi) fi
//! ```
//!
//! A new key's place is that of a spare record, which holds the initial values. Field 0 of a
//! record is its key, and place 0 holds the place of the spare record.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::machine::{Keeps, Machine, Reading, View};
use crate::arena::Map;
use crate::net::{Kind, NodeId, ScopeId};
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

/// One record, at each time.
#[derive(Clone, Copy)]
pub struct Record {
    records: NodeId,
    pub place: NodeId,
    /// Whether it is a key's, and not the spare one.
    pub started: NodeId,
}

impl Record {
    fn at(editor: &mut Editor, records: NodeId, place: NodeId) -> Record {
        let spare = editor.with_integer(Op::LoadCount, records, 0);
        let started = editor.apply(Op::Less, [place, spare]);
        Record {
            records,
            place,
            started,
        }
    }

    fn of_key(editor: &mut Editor, records: NodeId, key: NodeId) -> Record {
        let place = editor.apply(Op::Lookup, [records, key]);
        Record::at(editor, records, place)
    }

    fn field(self, editor: &mut Editor, field: i64, turn: Option<NodeId>) -> NodeId {
        let start = editor.with_integer(Op::Add, self.place, field);
        turn.map_or(start, |turn| editor.apply(Op::Add, [start, turn]))
    }
}

struct Table {
    source: Grouping,
    span: Span,
    /// Placeholders for the records at each row, and for the number of fields in one.
    records: NodeId,
    width: NodeId,
    /// The initial value of each field after the key.
    initial: Vec<Value>,
    /// Each place that a row writes and its value: for every row, and for the first of a key.
    stores: Vec<(NodeId, NodeId)>,
    first_stores: Vec<(NodeId, NodeId)>,
    /// The field of each register, so that machines share those that they have in common.
    fields: Map<(Keeps, NodeId), i64>,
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
                width: editor.placeholder(),
                initial: Vec::new(),
                stores: Vec::new(),
                first_stores: Vec::new(),
                fields: Map::default(),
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

    /// The records as they are at the end, one at each time.
    pub fn walk(&mut self, editor: &mut Editor, source: Grouping) -> Record {
        let (width, index) = (self.table(editor, source).width, editor.add(Kind::Index));
        let before = editor.apply(Op::Multiply, [index, width]);
        let place = editor.with_integer(Op::Add, before, 1);
        let records = self.last_records(editor, source);
        Record::at(editor, records, place)
    }

    /// Gives a machine's registers their fields. If it `walks`, its result is for each record in
    /// turn, and not for the key of each row.
    pub fn add(
        &mut self,
        editor: &mut Editor,
        machine: &Machine,
        source: &dyn Fn(u8) -> Grouping,
        walks: bool,
    ) {
        let mut fields = Vec::new();
        for register in &machine.registers {
            let record = self.rows(editor, source(register.pass));
            let table = self.table(editor, source(register.pass));
            let next = table.initial.len() as i64 + 1;
            let field = *table
                .fields
                .entry((register.keeps, register.value))
                .or_insert(next);
            fields.push(field);
            if field != next {
                continue;
            }
            let store = (record.field(editor, field, register.turn), register.value);
            let (initial, count) = match register.keeps {
                Keeps::Previous(Some(initial)) => (editor.net.constant(initial).cloned(), 1),
                Keeps::Ring(size) => (None, size as usize),
                _ => (None, 1),
            };
            table
                .initial
                .extend(vec![initial.unwrap_or(Value::int(0)); count]);
            match register.keeps {
                Keeps::First => table.first_stores.push(store),
                _ => table.stores.push(store),
            }
        }
        for read in &machine.reads {
            let source = source(read.view.pass);
            let record = match read.view {
                View::END if walks => self.walk(editor, source),
                View { at_end: true, .. } => {
                    let records = self.last_records(editor, source);
                    Record::of_key(editor, records, source.key)
                }
                _ => self.rows(editor, source),
            };
            let load = |op, place| Kind::Apply(op, vec![record.records, place]);
            let kind = match read.reading {
                Reading::Started => Kind::Alias(record.started),
                Reading::Key => load(Op::Load, record.place),
                Reading::Register(number, turn) => {
                    let op = if machine.registers[number].counts_rows {
                        Op::LoadCount
                    } else {
                        Op::Load
                    };
                    load(op, record.field(editor, fields[number], turn))
                }
            };
            editor.define(read.placeholder, kind);
        }
    }

    /// Defines each table's delay, now that all its fields are known.
    pub fn finish(self, editor: &mut Editor) {
        for table in self.tables {
            editor.span = table.span;
            let Table {
                records, source, ..
            } = table;
            let record = Record::of_key(editor, records, source.key);
            // Each value is computed before the records that it is stored in, so every load is
            // done before the first store, which then finds the records unshared.
            let store_all = |editor: &mut Editor, stores: &[(NodeId, NodeId)], records| {
                let store =
                    |records, &(place, value): &_| editor.apply(Op::Store, [value, place, records]);
                stores.iter().rfold(records, store)
            };
            let added = editor.apply(Op::AddKey, [source.key, records]);
            let added = store_all(editor, &table.first_stores, added);
            let present = editor.choose(record.started, records, added);
            let stepped = store_all(editor, &table.stores, present);
            let is_bad = editor.apply(Op::IsError, [record.place]);
            let next = editor.choose(is_bad, records, stepped);
            let width = editor.integer(table.initial.len() as i64 + 1);
            let initial = editor.constant(Value::list(table.initial));
            let empty = editor.apply(Op::Groups, [initial]);
            editor.define(table.width, Kind::Alias(width));
            editor.define(records, Kind::Fby(empty, next));
        }
    }
}
