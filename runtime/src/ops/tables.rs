//! Operators on tables.

use super::{Outcome, lists::items};
use crate::value::{Fault, Value};

#[inline(always)]
fn checked(table: &Value) -> Result<&Value, Box<Fault>> {
    match table.is_table() {
        true => Ok(table),
        false => Err(Fault::about("needs a table", table)),
    }
}

pub fn table(pairs: &Value) -> Outcome {
    items(pairs)?.try_fold(Value::empty_table(), |table, pair| {
        let mut parts = pair.as_list().into_iter().flatten();
        match (parts.next(), parts.next(), parts.next()) {
            (Some(key), Some(value), None) => put(table, key, value),
            _ => Err(Fault::about("needs pairs of a key and a value", pair)),
        }
    })
}

#[inline(always)]
pub fn get(table: &Value, key: &Value, default: &Value) -> Outcome {
    let found = checked(table)?.table_get(key);
    Ok(found.unwrap_or_else(|| default.clone()))
}

#[inline(always)]
pub fn has(table: &Value, key: &Value) -> Outcome {
    Ok(Value::boolean(checked(table)?.table_get(key).is_some()))
}

#[inline(always)]
pub fn put(table: Value, key: &Value, value: &Value) -> Outcome {
    checked(&table)?;
    Ok(table.table_with(key, value.owned()))
}

pub fn entries(table: &Value) -> Outcome {
    Ok(checked(table)?.table_entries())
}

/// `t.name`, which is `"null"` if the key or the table itself is absent.
pub fn member(table: &Value, key: &Value) -> Outcome {
    if table.as_word() == Some(b"null") {
        return Ok(table.clone());
    }
    Ok((checked(table)?.table_get(key)).unwrap_or_else(|| Value::word(b"null")))
}

/// `{a: e, b: f}`, from the list of its keys and the list of its values.
pub fn of(keys: &Value, values: &Value) -> Outcome {
    let values = items(values)?.cloned();
    // The compiler refuses a key that is given twice.
    Ok(Value::table_of_distinct(
        values.len(),
        items(keys)?.cloned().zip(values),
    ))
}
