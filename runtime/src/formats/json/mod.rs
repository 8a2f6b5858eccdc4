//! JSON. An object is a table, an array a list, and `null` the word `"null"`.

mod columns;
mod cursor;
mod reader;
mod write;

pub use reader::Json;
pub use write::write;

use super::names;
use crate::value::{Fault, Value};
use cursor::{Cursor, Flaw};

pub fn null() -> Value {
    Value::word(b"null")
}

fn is_null(value: &Value) -> bool {
    value.as_word() == Some(b"null")
}

/// The one value that is the whole of `text`.
pub fn parse(text: &[u8]) -> Result<Value, Box<Fault>> {
    let mut cursor = Cursor::new(text);
    let value = cursor.build(0).and_then(|value| match cursor.peek() {
        Ok(_) => Err(Flaw::Trailing),
        Err(_) => Ok(value),
    });
    value.map_err(|flaw| Fault::new(format!("needs JSON, but {}", cursor.explain(flaw, 1))))
}

/// The value of the key that `name` means, if the object has one.
pub(crate) fn member(object: &Value, name: &[u8]) -> Result<Option<Value>, Box<Fault>> {
    if is_null(object) {
        return Ok(None);
    } else if !object.is_table() {
        let name = names::shown(name);
        let mut fault = Fault::new(format!("only an object has a key {name}"));
        fault.offender = Some(object.clone());
        return Err(fault);
    } else if let Some(value) = object.table_get(&Value::string(name)) {
        return Ok(Some(value));
    }
    let pairs = object.table_pairs();
    let keys = pairs.iter().filter_map(|[key, _]| key.as_string());
    Ok(match names::matching(keys, name)[..] {
        [only] => Some(pairs[only][1].clone()),
        _ => None,
    })
}

/// The item of an array or the value of an object at a position from 1, or from the end.
pub(super) fn item(record: &Value, position: i64) -> Value {
    let items: Vec<Value> = match record.as_list() {
        Some(items) => items.cloned().collect(),
        None if record.is_table() => record
            .table_pairs()
            .into_iter()
            .map(|[_, value]| value)
            .collect(),
        None => vec![record.clone()],
    };
    let index = if position > 0 {
        position - 1
    } else {
        position.saturating_add(items.len() as i64)
    };
    items
        .get(index as usize)
        .cloned()
        .unwrap_or_else(|| Value::string(b""))
}
