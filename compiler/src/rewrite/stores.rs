//! Lowers the nodes that have kept the meaning of records and aggregates.
//!
//! ```text
//! Update(records, key, field 1: value)
//! becomes
//! if iserror place then records
//! else Store(value, place + 1, if is_known then records else AddKey(key, cells, records) fi) fi
//! ```
//!
//! Records are a value like any other, which the runtime changes in place if nothing else holds it.
//! `Store` demands its value before its records, so every load is done before the first store.
//! `cells` says where a row has its key, so that the runtime can fetch records ahead of the rows.

use pellucid_runtime::ops::Op;
use pellucid_runtime::value::Value;

use super::editor::Editor;
use super::lookahead::cells_of_update;
use super::{simplify, sums};
use crate::arena::Map;
use crate::net::{Kind, Net, NodeId, Update, Write, Writing};
use crate::source::Span;

/// A value, and the place that it is stored at.
type Store = [NodeId; 2];

/// The stores of one row, in the order in which they are made.
#[derive(Default)]
struct Stores {
    once: Vec<Store>,
    always: Vec<Store>,
    /// Tables, which are changed after their fields have let go of them, and so in place.
    afterwards: Vec<Store>,
    /// For each exact sum, its field, what is added to it, and the place that its reports name.
    terms: Vec<(i64, NodeId, Span)>,
    /// These change nothing unless one of the tests is true.
    seldom: Vec<Store>,
    tests: Vec<NodeId>,
}

/// The old value of the field, if the write changes it as a table or as records.
fn changed_in_place(net: &Net, update: &Update, write: &Write) -> Option<NodeId> {
    let choices = |root| net.reached([root], |node| net.kind(node).branches());
    let changed = |node| match *net.kind(node) {
        Kind::Apply(Op::Put | Op::Remove, ref operands) => Some(operands[0]),
        Kind::Update(ref inner) => Some(inner.records),
        _ => None,
    };
    let is_old = |node| update.field_read_by(net, node) == Some(write.field);
    let mut tables = choices(write.value).into_iter().filter_map(changed);
    tables.find(|&table| choices(table).into_iter().any(is_old))
}

/// The tests, keys and entries of a table's step. They may load other fields, or look in the table.
fn lookups(net: &Net, value: NodeId) -> Vec<NodeId> {
    match *net.kind(value) {
        Kind::If(test, ..) => vec![test],
        Kind::Apply(Op::Put | Op::Remove, ref operands) => operands[1..].to_vec(),
        _ => Vec::new(),
    }
}

impl Stores {
    fn add(&mut self, editor: &mut Editor, old: &Net, update: &Update, write: &Write) {
        let place = editor.field_place(update.place, write.field, write.turn);
        match (write.writing, old.kind(write.value)) {
            (Writing::Once, _) => self.once.push([write.value, place]),
            (Writing::Seldom, &Kind::If(changes, ..)) => {
                self.seldom.push([write.value, place]);
                self.tests.push(changes);
            }
            (Writing::Exact, _) => {
                let term = sums::term_of(editor, write.value, &mut Map::default());
                self.terms.push((write.field, term, editor.span));
            }
            _ if let Some(table) = changed_in_place(old, update, write) => {
                let nil = editor.constant(Value::NIL);
                let needed = [table].into_iter().chain(lookups(old, write.value));
                let vacant = needed.rfold(nil, |vacant, first| editor.after(first, vacant));
                self.always.push([vacant, place]);
                self.afterwards.push([write.value, place]);
            }
            _ => self.always.push([write.value, place]),
        }
    }
}

fn store_all(editor: &mut Editor, stores: &[Store], records: NodeId) -> NodeId {
    let store = |records, &[value, place]: &Store| editor.apply(Op::Store, [value, place, records]);
    stores.iter().rfold(records, store)
}

/// The records with a term added to the exact sum in three fields of one.
fn with_term(
    editor: &mut Editor,
    records: NodeId,
    record: NodeId,
    field: i64,
    term: NodeId,
) -> NodeId {
    let places = [0, 1, 2].map(|part| editor.field_place(record, field + part, None));
    let old = places.map(|place| editor.apply(Op::Load, [records, place]));
    let (parts, sum) = (
        sums::with_term(editor, old, term),
        editor.apply(Op::Add, [old[1], term]),
    );
    let [rest, high, low] = [0, 1, 2].map(|part| [parts[part], places[part]]);
    let [whole, usual, spilled] = [&[[sum, places[1]]][..], &[low, high], &[low, high, rest]]
        .map(|stores| store_all(editor, stores, records));
    let spills = editor.apply(Op::Not, [editor.net.kind(parts[0]).operands()[0]]);
    let [is_whole, spills] = [editor.apply(Op::AreIntegers, [old[1], term]), spills]
        .map(|test| editor.apply(Op::Admits, [test]));
    let is_rare = editor.apply(Op::Seldom, [spills]);
    let with_real = editor.choose(is_rare, spilled, usual);
    editor.choose(is_whole, whole, with_real)
}

fn lowered(editor: &mut Editor, old: &Net, node: NodeId, update: &Update) -> Kind {
    let (mut stores, span) = (Stores::default(), editor.span);
    for write in &update.writes {
        stores.add(editor, old, update, write);
        editor.span = span;
    }
    let cells = editor.constant(Value::list(
        cells_of_update(old, node, update).unwrap_or_default(),
    ));
    let added = editor.apply(Op::AddKey, [update.key, cells, update.records]);
    let added = store_all(editor, &stores.once, added);
    let present = editor.choose(update.is_known, update.records, added);
    let mut records = store_all(editor, &stores.always, present);
    stores.tests.dedup();
    if let Some(any) = stores
        .tests
        .into_iter()
        .reduce(|a, b| editor.add(Kind::Connect(Op::Or, a, b)))
    {
        // The two ways share no store, or that would be made before the rare one's loads.
        let is_new = editor.apply(Op::Not, [update.is_known]);
        let present = editor.choose(is_new, added, update.records);
        let all = store_all(editor, &[stores.always, stores.seldom].concat(), present);
        let is_rare = editor.apply(Op::Seldom, [any]);
        records = editor.choose(is_rare, all, records);
    }
    // Each sum is loaded from the records that it is stored in, so that few values are live at once.
    let loads = |node: &NodeId| editor.net.kind(*node).operands().contains(&update.records);
    let terms = Vec::from_iter(stores.terms.iter().map(|sum| sum.1));
    if editor
        .net
        .reached(terms.clone(), |node| {
            editor.net.kind(node).pointwise_operands()
        })
        .iter()
        .any(loads)
    {
        records = terms
            .into_iter()
            .rfold(records, |records, term| editor.after(term, records));
    }
    for store in stores.afterwards {
        let refilled = store_all(editor, &[store], records);
        records = editor.after(records, refilled);
    }
    for (field, term, own) in stores.terms {
        editor.span = own;
        records = with_term(editor, records, update.place, field, term);
    }
    editor.span = span;

    Kind::If(
        editor.apply(Op::IsError, [update.place]),
        update.records,
        records,
    )
}

pub fn lower_records(net: Net) -> Net {
    if !net
        .nodes
        .values()
        .any(|node| matches!(node.kind, Kind::Update(_) | Kind::Aggregate(_)))
    {
        return net;
    }
    let mut editor = Editor::new(net.clone());
    for (id, node) in net.nodes.iter() {
        editor.span = node.span;
        let kind = match &node.kind {
            Kind::Update(update) => lowered(&mut editor, &net, id, update),
            Kind::Aggregate(aggregate) => Kind::Alias(aggregate.summary),
            _ => continue,
        };
        editor.define(id, kind);
    }
    simplify(&editor.net, false)
}

#[cfg(test)]
mod tests {
    use pellucid_runtime::ops::Op;

    use crate::net::Kind;
    use crate::testing::count_nodes;

    fn stores(subject: &str) -> usize {
        let source = format!("{subject} by x mod 7");
        count_nodes(&source, |kind| matches!(kind, Kind::Apply(Op::Store, _)))
    }

    #[test]
    fn each_kind_of_field_has_its_stores() {
        assert_eq!(stores("count(x)"), 1);
        assert_eq!(stores("counts(x)"), 2);
        assert_eq!(stores("total(x)"), 6);
    }
}
