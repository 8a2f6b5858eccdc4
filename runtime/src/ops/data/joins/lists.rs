//! `matching` and `asof` on an ordinary list. Its index is an ordinary value too, so one that does
//! not vary is made once on each thread.

use super::order::{not_above, rank};
use super::request::{key_column, key_parts};
use crate::formats::json;
use crate::ops::data::records;
use crate::ops::lists::parts;
use crate::ops::strings::text;
use crate::ops::{Outcome, State};
use crate::value::{Fault, Value};

fn items(list: &Value) -> Result<Vec<&Value>, Box<Fault>> {
    let fault = || Fault::about("a join needs a list of records", list);
    match list.is_null() {
        true => Ok(Vec::new()),
        false => Ok(list.as_list().ok_or_else(fault)?.collect()),
    }
}

/// A column of a record, found as that of a file would be.
fn column(state: &State, record: &Value, name: &Value) -> Outcome {
    key_column(name)?;
    match name.as_string() {
        Some(name) => at_path(record, name.split(|&byte| byte == b'.')),
        None => records::index(state, record, name),
    }
}

/// The value at a path of a table, or else that of the key which is the path with dots in it.
pub fn at_path<'a>(record: &Value, path: impl Iterator<Item = &'a [u8]> + Clone) -> Outcome {
    let nested = path.clone().try_fold(Some(record.clone()), |within, name| {
        within.map_or(Ok(None), |within| json::member(&within, name))
    });
    if !matches!(nested, Ok(Some(_))) && path.clone().nth(1).is_some() && record.is_table() {
        let dotted = Vec::from_iter(path).join(&b'.');
        if let Some(found) = record.table_get(&Value::string(&dotted)) {
            return Ok(found);
        }
    }
    Ok(nested?.unwrap_or_else(Value::null))
}

/// The `text` of each part of a key, unless one is missing.
pub fn texts<'a>(
    state: &State,
    parts: impl Iterator<Item = &'a Value>,
) -> Result<Option<Vec<Value>>, Box<Fault>> {
    let text = |part: &Value| (!part.is_null()).then(|| text(state, &part.owned()));
    parts.map(text).collect::<Option<_>>().transpose()
}

/// The parts of a key that is sought in so many columns.
pub fn sought(key: &Value, columns: usize) -> Result<impl Iterator<Item = &Value>, Box<Fault>> {
    match key_parts(key).count() == columns || key.is_null() {
        true => Ok(key_parts(key)),
        false => Err(Fault::about(
            "`matching` needs a key with one part for each column",
            key,
        )),
    }
}

/// The number of the columns, and then a table of the records that have each key.
pub fn keyed(state: &State, list: &Value, names: &Value) -> Outcome {
    let mut groups = Value::empty_table();
    for record in items(list)?.into_iter().rev() {
        let cells = key_parts(names).map(|name| column(state, record, name));
        let cells = cells.collect::<Result<Vec<_>, _>>()?;
        if let Some(key) = texts(state, cells.iter())?.map(Value::list) {
            let later = groups.table_get(&key).unwrap_or(Value::NIL);
            groups = groups.table_with(&key, Value::cons(record.clone(), later));
        }
    }
    Ok(Value::list([
        Value::int(key_parts(names).count() as i64),
        groups,
    ]))
}

pub fn matching(state: &State, index: &Value, key: &Value) -> Outcome {
    let (columns, rest) = parts(index)?;
    let groups = parts(rest)?.0;
    let key = texts(state, sought(key, columns.as_int().unwrap_or(0) as usize)?)?;
    let found = key.and_then(|key| groups.table_get(&Value::list(key)));
    Ok(found.unwrap_or(Value::NIL))
}

/// A vector that has each rank and then its record, in order.
pub fn ordered(state: &State, list: &Value, name: &Value) -> Outcome {
    let mut ranked = Vec::new();
    for record in items(list)? {
        let rank = rank(state, column(state, record, name)?);
        ranked.extend(rank.map(|rank| [rank, record.clone()]));
    }
    ranked.sort_by(|a, b| a[0].compare(&b[0]));
    Ok(Value::vector(ranked.into_flattened()))
}

pub fn as_of(order: &[Value], limit: &Value) -> Outcome {
    let count = not_above(limit, order.len() / 2, |at| Ok(order[2 * at].clone()))?;
    Ok(order[..2 * count]
        .last()
        .cloned()
        .unwrap_or_else(Value::null))
}
