//! The operators behind `load`, `matching` and `asof`.
//!
//! A loaded file is a [`Relation`], which all threads share, as they do its indexes. Its parts pass
//! from operator to operator as handles:
//!
//! | a handle to | with the number | stands for |
//! |---|---|---|
//! | a relation | [`ALL`] | the list of its records |
//! | a relation | a place | one record |
//! | an index | [`ALL`] | the index |
//! | an index | a group | the list of those records |
//! | an order | a group | those records, ready for `asof` |
//!
//! The library makes ordinary lists and tables of them at once. The compiler's pass `loads` leaves
//! that out where only these operators would see the difference, so each takes either form.

mod index;
mod lists;
mod order;
mod partition;
mod preview;
mod relation;
mod request;
mod shelf;

use std::cell::RefCell;
use std::collections::HashMap;
use std::convert::Infallible;

use super::records;
use crate::formats::{Column, names};
use crate::linked::Linked;
use crate::ops::{Cores, Outcome, State};
use crate::stop::{self, complain};
use crate::value::{Fault, LAST_HANDLE as ALL, Value};
use index::Index;
use order::{Order, not_above, rank};
use partition::Group;
pub(crate) use relation::Relation;
pub use request::Format;
pub(crate) use request::{Request, fatal, file_name};
use request::{key_column, key_parts};
use shelf::Shelf;

/// The list of a group that is longer than this is kept, so that asking again takes constant time.
const LONGEST_REBUILT: usize = 16;

/// The threads that help to read a file never end, so only so many files get them.
const MOST_WITH_THREADS: usize = 8;

/// Adds a file's records to a relation, with threads or without. Reading belongs to a higher layer.
type Read = fn(&State, &mut Relation, bool) -> Result<(), Box<Fault>>;

static READ: Linked<Read> = Linked::new();
static RELATIONS: Shelf<Relation> = Shelf::new();

/// The long lists that a thread has made, by the address of the index, the group and their form.
#[derive(Default)]
pub struct KeptLists(RefCell<HashMap<(usize, usize, bool), Value, foldhash::fast::RandomState>>);

pub(crate) fn install(read: Read) {
    READ.install(read);
}

pub fn open(state: &State, description: &Value) -> Outcome {
    let request = Request::new(description)?;
    let load = || {
        let mut relation = Relation::new(request.clone());
        let earlier = RELATIONS.items().count();
        READ.get()(state, &mut relation, earlier < MOST_WITH_THREADS)?;
        relation.seal();
        if earlier == 0 {
            stop::at_end(warn_of_idle_joins);
        }
        Ok::<_, Box<Fault>>(relation)
    };
    let relation = RELATIONS.find_or_build(|known| known.request == request, load)?;
    Ok(Value::handle(relation, ALL))
}

fn index_of(relation: &'static Relation, columns: &[usize], cores: Cores) -> &'static Index {
    let build = || Ok::<_, Infallible>(Index::new(relation, columns.into(), cores));
    let Ok(index) = (relation.indexes).find_or_build(|known| known.columns == columns, build);
    index
}

/// The records that a handle to some stands for. There are none for `nil`.
#[inline(always)]
fn group_of(records: &Value) -> Option<(&'static Index, Group)> {
    if let Some((index, group)) = records.as_handle::<Index>() {
        return Some((index, Group(group)));
    }
    let index = index_of(records.as_handle::<Relation>()?.0, &[], Cores::default());
    Some((index, index.find(&[])?))
}

fn is_shared(records: &Value) -> bool {
    records.as_handle::<Index>().is_some() || records.as_handle::<Relation>().is_some()
}

/// The list of some records, as tables or as handles.
#[inline]
pub fn listed(state: &State, records: &Value, as_tables: bool) -> Outcome {
    let Some((index, group)) = group_of(records) else {
        return Ok(if is_shared(records) {
            Value::NIL
        } else {
            records.clone()
        });
    };
    let length = group.length(&index.members);
    let build = || {
        let mut places = (0..length).map(|at| group.place(&index.members, at));
        if !as_tables {
            return Ok(Value::list(
                places.map(|place| Value::handle(index.relation, place)),
            ));
        }
        let table = index.relation.tables();
        places.try_rfold(Value::NIL, |later, place| {
            Ok(Value::cons(table(place)?, later))
        })
    };
    if length <= LONGEST_REBUILT {
        return build();
    }
    let mut kept = state.kept_lists.0.borrow_mut();
    let key = (std::ptr::from_ref(index).addr(), group.0, as_tables);
    if let Some(list) = kept.get(&key) {
        return Ok(list.clone());
    }
    build().inspect(|list| _ = kept.insert(key, list.clone()))
}

/// The table of a record.
pub fn built(record: &Value) -> Outcome {
    match record.as_handle::<Relation>() {
        Some((relation, place)) => relation.tables()(place),
        None => Ok(record.clone()),
    }
}

#[inline]
pub fn count(records: &Value) -> Outcome {
    let count = group_of(records).map_or(0, |(index, group)| group.length(&index.members));
    Ok(Value::int(count as i64))
}

/// `records[position]`.
#[inline]
pub fn pick(state: &State, records: &Value, position: &Value) -> Outcome {
    let Some((index, group)) = group_of(records) else {
        return records::index(state, &Value::NIL, position);
    };
    let skipped = records::skipped(state, position, group.length(&index.members))?;
    let record = |skipped| Value::handle(index.relation, group.place(&index.members, skipped));
    Ok(skipped.map_or_else(Value::null, record))
}

/// The value at a path of a record. If that is a handle or a row, it is the cell with this number.
#[inline(always)]
pub fn cell(record: &Value, number: &Value, path: &Value) -> Outcome {
    match (record.as_handle::<Relation>(), number.as_int()) {
        (Some((relation, place)), Some(column)) => relation.cell(place, column as usize),
        _ => other_cell(record, number, path),
    }
}

/// The same, if the record is a handle and the cell is text.
#[inline(always)]
pub fn text_cell(record: &Value, number: &Value) -> Option<Value> {
    let (relation, place) = record.as_handle::<Relation>()?;
    relation.text_cell(place, number.as_int()? as usize)
}

#[inline(never)]
fn other_cell(record: &Value, number: &Value, path: &Value) -> Outcome {
    match record.as_row() {
        Some(_) => crate::ops::rows::cell(record, number).cloned(),
        None if record.is_null() => Ok(record.clone()),
        None => lists::at_path(record, key_parts(path).flat_map(Value::as_string)),
    }
}

/// Where a relation keeps a column of a key. It is asked for each row, so it allocates nothing.
fn position(relation: &Relation, name: &Value) -> Result<usize, Box<Fault>> {
    let is_it = |column: &Column| match (column, name.as_string()) {
        (Column::Named(path), Some(name)) => {
            (name.split(|&byte| byte == b'.')).eq(path.iter().map(Vec::as_slice))
        }
        _ => key_column(name).is_ok_and(|own| own == *column),
    };
    let found = relation.request.columns.iter().position(is_it);
    found.ok_or_else(|| Fault::about("a column is named by a string", name))
}

pub fn keyed(state: &State, records: &Value, names: &Value) -> Outcome {
    let Some((relation, _)) = records.as_handle::<Relation>() else {
        return lists::keyed(state, records, names);
    };
    let columns = key_parts(names).map(|name| position(relation, name));
    let columns = columns.collect::<Result<Vec<_>, _>>()?;
    Ok(Value::handle(
        index_of(relation, &columns, state.cores),
        ALL,
    ))
}

/// If the key is a cell of the input's rows, `column` is its number.
#[inline(always)]
pub fn matching(state: &State, index: &Value, key: &Value, column: &Value) -> Outcome {
    let Some((index, _)) = index.as_handle::<Index>() else {
        return lists::matching(state, index, key);
    };
    let group = match key.as_string() {
        Some(text) if index.columns.len() == 1 => index.find(&[text]),
        _ => find_other(state, index, key)?,
    };
    index.luck.note(group.is_some());
    if let Some(column) = column.as_int().filter(|_| index.is_large()) {
        preview::note_lookup(index, column as usize);
    }
    Ok(group.map_or(Value::NIL, |group| Value::handle(index, group.0)))
}

#[inline(never)]
fn find_other(state: &State, index: &Index, key: &Value) -> Result<Option<Group>, Box<Fault>> {
    if let (Some(n), [_]) = (key.as_int(), &index.columns[..]) {
        return Ok(index.find(&[itoa::Buffer::new().format(n).as_bytes()]));
    }
    let texts = lists::texts(state, lists::sought(key, index.columns.len())?)?;
    Ok(
        texts
            .and_then(|texts| index.find(&Vec::from_iter(texts.iter().flat_map(Value::as_string)))),
    )
}

pub fn ordered(state: &State, records: &Value, name: &Value) -> Outcome {
    let Some((index, group)) = group_of(records) else {
        let is_empty = is_shared(records) || records.as_list().is_some_and(|all| all.len() == 0);
        return if is_empty {
            Ok(Value::NIL)
        } else {
            lists::ordered(state, records, name)
        };
    };
    let column = position(index.relation, name)?;
    let build = || Order::new(state, index, column);
    let order = (index.orders).find_or_build(|known| known.column == column, build)?;
    Ok(Value::handle(order, group.0))
}

pub fn as_of(state: &State, order: &Value, limit: &Value) -> Outcome {
    let Some(limit) = rank(state, limit.clone()) else {
        return Ok(Value::null());
    };
    let Some((order, group)) = order.as_handle::<Order>() else {
        let vector = order.as_vector();
        return vector.map_or_else(
            || Ok(Value::null()),
            |order| lists::as_of(&order.items(), &limit),
        );
    };
    let (relation, group) = (order.index.relation, Group(group));
    let place = |skipped| group.place(&order.members, skipped);
    let rank_at = |at| Ok::<_, Box<Fault>>(rank(state, relation.cell(place(at), order.column)?));
    // A record that is alone in its group has not been looked at yet.
    let length = match group.length(&order.members) {
        1 => usize::from(rank_at(0)?.is_some()),
        length => length,
    };
    let count = not_above(&limit, length, |at| Ok(rank_at(at)?.unwrap_or(Value::NIL)))?;
    order.luck.note(count > 0);
    Ok(
        (count.checked_sub(1))
            .map_or_else(Value::null, |last| Value::handle(relation, place(last))),
    )
}

fn warn_of_idle_join(relation: &Relation, columns: &[usize]) {
    let name = |&column: &usize| match &relation.request.columns[column] {
        Column::Named(path) => names::shown(&path.join(&b'.')),
        Column::Position(position) => format!("column {position}"),
        _ => String::new(),
    };
    let key = |place| {
        let part = |&column: &usize| Some(names::shown(&relation.key(place, column)?));
        columns.iter().map(part).collect::<Option<Vec<_>>>()
    };
    let example = match relation.places(0..relation.count).find_map(key) {
        Some(key) => format!("whose first key is {}", key.join(" and ")),
        None => "which has no keys".into(),
    };
    let file = String::from_utf8_lossy(&relation.request.name);
    complain(format_args!(
        "warning: no row matched {} of {}, {example}",
        Vec::from_iter(columns.iter().map(name)).join(" and "),
        file.escape_debug(),
    ));
}

fn warn_of_idle_joins(status: i32) -> i32 {
    let indexes = RELATIONS.items().flat_map(|one| one.indexes.items());
    for index in indexes.filter(|_| status != stop::FAILURE) {
        if index.luck.has_never_matched() {
            warn_of_idle_join(index.relation, &index.columns);
        }
        for order in (index.orders.items()).filter(|order| order.luck.has_never_matched()) {
            warn_of_idle_join(index.relation, &[order.column]);
        }
    }
    status
}
