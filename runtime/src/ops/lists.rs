//! Operators on lists.

use super::arithmetic::{self, whole};
use super::{Outcome, State, sorting};
use crate::value::{Fault, Items, Value};

#[inline]
pub fn items(list: &Value) -> Result<Items<'_>, Box<Fault>> {
    list.as_list()
        .ok_or_else(|| Fault::about("needs a list", list))
}

#[inline]
pub fn parts(list: &Value) -> Result<(&Value, &Value), Box<Fault>> {
    let fault = || Fault::about("needs a list with an item in it", list);
    list.as_cons().ok_or_else(fault)
}

#[inline]
pub fn cons(head: &Value, tail: &Value) -> Outcome {
    items(tail)?;
    Ok(Value::cons(head.owned(), tail.clone()))
}

pub fn append(front: &Value, back: &Value) -> Outcome {
    let copied = items(front)?;
    if items(back)?.len() == 0 {
        return Ok(front.clone());
    }
    let copied: Vec<&Value> = copied.collect();
    let prepend = |tail, head: &Value| Value::cons(head.clone(), tail);
    Ok(copied.into_iter().rfold(back.clone(), prepend))
}

#[inline]
pub fn length(value: &Value) -> Outcome {
    let length = (value.as_string().or(value.as_word()).map(<[u8]>::len))
        .or_else(|| value.as_list().map(|items| items.len()))
        .or_else(|| value.is_table().then(|| value.table_length()))
        .ok_or_else(|| Fault::about("needs a string, word, list or table", value))?;
    Ok(Value::int(length as i64))
}

pub fn nth(list: &Value, position: &Value) -> Outcome {
    let mut items = items(list)?;
    let skipped = usize::try_from(whole(position)?.saturating_sub(1)).ok();
    let item = skipped.and_then(|skipped| items.nth(skipped).cloned());
    item.ok_or_else(|| Fault::about("needs a position within the list", position))
}

pub fn reverse(value: &Value) -> Outcome {
    if value.as_string().is_some() {
        return super::strings::map(value, <[u8]>::reverse);
    }
    let fault = || Fault::about("needs a list or a string", value);
    let prepend = |tail, head: &Value| Value::cons(head.clone(), tail);
    Ok(value.as_list().ok_or_else(fault)?.fold(Value::NIL, prepend))
}

/// The integers from one to another.
pub fn range(low: &Value, high: &Value) -> Outcome {
    if let (Some(low), Some(high)) = (low.as_int(), high.as_int()) {
        return Ok(Value::list((low..=high).map(Value::int)));
    }
    let (mut list, mut item) = (Value::NIL, high.clone());
    while item.compare(low).is_ge() {
        let lower = arithmetic::subtract(&item, &Value::int(1))?;
        (list, item) = (Value::cons(item, list), lower);
    }
    Ok(list)
}

pub fn sort(state: &State, list: &Value) -> Outcome {
    let items: Vec<Value> = items(list)?.cloned().collect();
    Ok(Value::list(sorting::sorted(&items, state.cores)))
}

/// The list of some packed values, with `"null"` for each that is `eod`, unless all are.
pub fn filled(packed: &Value) -> Outcome {
    let mut faults = items(packed)?.filter(|item| item.is_fault()).peekable();
    if faults.peek().is_none() {
        return Ok(packed.clone());
    } else if let Some(error) = faults.find(|item| item.is_error()) {
        return Ok(error.clone());
    } else if items(packed)?.all(Value::is_eod) {
        return Ok(Value::EOD);
    }
    let null = Value::word(b"null");
    let filled = items(packed)?.map(|item| if item.is_eod() { &null } else { item });
    Ok(Value::list(Vec::from_iter(filled.cloned())))
}
