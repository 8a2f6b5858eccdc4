//! Operators that pick from a record, or give it with some changes.
//!
//! `"null"` stands for a record that is absent, so each of them takes it.

use crate::ops::arithmetic::whole;
use crate::ops::lists::items;
use crate::ops::loose::loosely_equal;
use crate::ops::strings::number_in;
use crate::ops::{Outcome, State};
use crate::value::{Fault, Value};

/// Up to so many keys are compared in turn, which costs less than indexing them.
const FEW_KEYS: usize = 8;
/// A table up to this size is copied to be changed. A larger one shares its store.
const WIDEST_RECORD: usize = 256;

fn pairs(table: &Value) -> Result<Vec<[Value; 2]>, Box<Fault>> {
    match table.is_table() {
        true => Ok(table.table_pairs()),
        false if table.is_null() => Ok(Vec::new()),
        false => Err(Fault::about("needs a table", table)),
    }
}

fn of_distinct(pairs: Vec<[Value; 2]>) -> Value {
    Value::table_of_distinct(pairs.len(), pairs.into_iter().map(Into::into))
}

/// How many of `length` items come before the one at a position, if there is one.
#[inline]
pub fn skipped(
    state: &State,
    position: &Value,
    length: usize,
) -> Result<Option<usize>, Box<Fault>> {
    let position = match position.as_int() {
        Some(position) => position,
        None if position.is_null() => return Ok(None),
        None => whole(&number_in(state, position).unwrap_or_else(|| position.clone()))?,
    };
    let skipped = match position {
        0.. => position - 1,
        _ => position + length as i64,
    };
    Ok(usize::try_from(skipped).ok().filter(|&at| at < length))
}

/// `l[n]` or `t[k]`. A vector stands for the list of its items.
#[inline]
pub fn index(state: &State, within: &Value, key: &Value) -> Outcome {
    let found = if within.is_table() {
        within.table_get(key)
    } else if let Some(mut items) = within.as_list() {
        skipped(state, key, items.len())?.and_then(|at| items.nth(at).cloned())
    } else if let Some(vector) = within.as_vector() {
        skipped(state, key, vector.size())?.and_then(|at| vector.item(at))
    } else if within.is_null() {
        None
    } else {
        return Err(Fault::about("needs a list or a table", within));
    };
    Ok(found.unwrap_or_else(Value::null))
}

/// Where a value first is in a list, or 0. With record input `eq` `is_loose`, and so is this.
#[inline]
pub fn position(state: &State, value: &Value, list: &Value, is_loose: &Value) -> Outcome {
    let found = items(list)?.position(|item| match is_loose.as_bool() {
        Some(true) => loosely_equal(state, item, value),
        _ => item.equals(value),
    });
    Ok(Value::int(found.map_or(0, |skipped| skipped as i64 + 1)))
}

/// `{...under, ...over}`.
pub fn overlay(under: &Value, over: &Value) -> Outcome {
    let changes = pairs(over)?;
    if under.is_table() && (changes.len() > FEW_KEYS || under.table_length() > WIDEST_RECORD) {
        let change = |table: Value, [key, value]: [Value; 2]| table.table_with(&key, value);
        return Ok(changes.into_iter().fold(under.clone(), change));
    }
    let mut all = pairs(under)?;
    let old = all.len();
    for change in changes {
        match all[..old].iter_mut().find(|one| one[0].equals(&change[0])) {
            Some(place) => *place = change,
            None => all.push(change),
        }
    }
    Ok(of_distinct(all))
}

/// `only` if the keys are `wanted`, and otherwise `without`.
pub fn filtered(table: &Value, keys: &Value, wanted: bool) -> Outcome {
    let mut kept = pairs(table)?;
    match keys.as_list() {
        Some(keys) if keys.len() > FEW_KEYS => {
            let add = |set: Value, key| set.table_with(key, Value::NIL);
            let set = keys.fold(Value::empty_table(), add);
            kept.retain(|[key, _]| set.table_get(key).is_some() == wanted);
        }
        Some(keys) => kept.retain(|[key, _]| keys.clone().any(|one| one.equals(key)) == wanted),
        None if keys.as_string().is_some() => kept.retain(|[key, _]| keys.equals(key) == wanted),
        None => return Err(Fault::about("needs a string or a list of keys", keys)),
    }
    Ok(unless_null(table, kept))
}

fn unless_null(old: &Value, pairs: Vec<[Value; 2]>) -> Value {
    match old.is_null() {
        true => old.clone(),
        false => of_distinct(pairs),
    }
}

/// All the keys change at once, so two may be swapped. An entry gives way to one that takes its key.
pub fn rename(table: &Value, names: &Value) -> Outcome {
    if !names.is_table() {
        return Err(Fault::about("needs a table of the new names", names));
    }
    let (mut all, mut renamed) = (pairs(table)?, Vec::new());
    for (at, [key, _]) in all.iter_mut().enumerate() {
        if let Some(name) = names.table_get(key) {
            *key = name;
            renamed.push(at);
        }
    }
    for &at in renamed.iter().rev() {
        let [key, value] = all[at].clone();
        for (other, pair) in all.iter_mut().enumerate() {
            if other != at && value.is_present() && pair[0].equals(&key) {
                pair[1] = Value::EMPTY;
            }
        }
    }
    all.retain(|[_, value]| value.is_present());
    Ok(unless_null(table, all))
}
