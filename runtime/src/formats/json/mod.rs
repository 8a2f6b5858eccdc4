//! JSON. An object is a table, an array a list, and `null` the word `"null"`.

mod columns;
mod cursor;
mod lookup;
mod reader;
mod recovery;
mod shapes;
mod walk;
mod wrapper;
mod write;

pub(super) use lookup::keys_of;
pub use reader::Json;
pub use write::{write, write_as_spelled, write_exactly};

use super::names;
use crate::value::{Fault, Value};
use cursor::{Cursor, Flaw, Manner};

#[inline]
pub fn null() -> Value {
    Value::null()
}

fn is_null(value: &Value) -> bool {
    value.as_word() == Some(b"null")
}

/// The one value that is the whole of `text`.
pub fn parse(text: &[u8]) -> Result<Value, Box<Fault>> {
    parse_in(text, Manner::default())
}

/// The same for a record of the input, which may have `NaN`.
pub(super) fn record(text: &[u8], keeps_spelling: bool) -> Result<Value, Box<Fault>> {
    parse_in(text, Manner::of_records(keeps_spelling))
}

fn parse_in(text: &[u8], manner: Manner) -> Result<Value, Box<Fault>> {
    let mut cursor = Cursor::in_manner(text, manner);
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

/// The items of an array or the values of an object. Anything else is its own only item.
pub(super) fn items(record: &Value) -> Vec<Value> {
    match record.as_list() {
        Some(items) => items.cloned().collect(),
        None if record.is_table() => {
            (record.table_pairs().into_iter().map(|[_, value]| value)).collect()
        }
        None => vec![record.clone()],
    }
}

/// How many of `count` items come before a position from 1, or from the end, if there is one.
pub(crate) fn index_of(position: i64, count: usize) -> Option<usize> {
    let index = match position {
        1.. => position - 1,
        _ => position.saturating_add(count as i64),
    };
    usize::try_from(index).ok().filter(|&index| index < count)
}
