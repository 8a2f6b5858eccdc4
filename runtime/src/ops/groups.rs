//! The operators that the compiler writes for `per`, `by` and `when`. It also sees to it that their
//! operands are of the right kinds.

use super::{Op, Outcome, State, first_fault};
use crate::formats::{self, Previewer};
use crate::linked::Linked;
use crate::value::{Value, fetch_records};

/// Has other threads write the results of the records after the first, and gives how many they have.
/// Writing belongs to a higher layer.
pub static WRITE_RESULTS: Linked<fn(&State, &Value) -> usize> = Linked::new();

pub fn empty(initial: &Value) -> Outcome {
    Ok(Value::groups(
        initial.as_list().into_iter().flatten().cloned(),
    ))
}

#[inline(always)]
fn place(place: &Value) -> usize {
    place.as_int().expect("a place is a small integer") as usize
}

#[inline(always)]
pub fn lookup(groups: &Value, key: &Value) -> Outcome {
    Ok(Value::int(groups.groups_place(key) as i64))
}

#[inline(always)]
pub fn load(groups: &Value, at: &Value) -> Outcome {
    Ok(groups.groups_field(place(at)))
}

/// Whether the record at a place is a key's, and not the spare one.
#[inline(always)]
pub fn is_known(groups: &Value, at: &Value) -> bool {
    place(at) < groups.groups_spare_place()
}

/// The place of the record with this number, from 0.
pub fn record_at(groups: &Value, number: &Value) -> Outcome {
    Ok(Value::int(
        (1 + place(number) * groups.groups_width()) as i64,
    ))
}

/// The first place from `from` on whose record is the spare one, or is not `true` in this field.
#[inline]
pub fn unfinished(groups: &Value, from: &Value, field: &Value) -> Outcome {
    let (mut at, spare) = (place(from), groups.groups_spare_place());
    while at < spare && groups.groups_field(at + place(field)).as_bool() == Some(true) {
        at += groups.groups_width();
    }
    Ok(Value::int(at as i64))
}

pub fn excerpt(groups: &Value, from: &Value, to: &Value) -> Outcome {
    Ok(groups.groups_excerpt(place(from)..place(to)))
}

/// `Store` or `AddKey`. A field may hold `eod` or `error` like any other value.
#[inline(always)]
pub fn update(op: Op, groups: Value, first: &Value, second: &Value) -> Value {
    match op {
        _ if groups.is_fault() => groups,
        Op::Store if second.is_fault() => first_fault(&[second]),
        Op::Store => groups.groups_with_field(place(second), first.owned()),
        _ if first.is_fault() => first_fault(&[first]),
        _ => with_key(groups, first, second),
    }
}

/// If the parts of the key are cells of the input's rows, `cells` lists them.
#[inline(always)]
fn with_key(groups: Value, key: &Value, cells: &Value) -> Value {
    let groups = groups.groups_with_key(key);
    if cells.as_cons().is_some() && groups.groups_look_ahead(cells, 256) {
        formats::set_preview(Previewer::Groups, fetch_records);
    }
    groups
}

/// An empty table whose entries are fetched ahead of the rows, as the records of a `by` are.
pub fn table_for(cells: &Value) -> Outcome {
    formats::set_preview(Previewer::Groups, fetch_records);
    Ok(Value::table_for_cells(cells))
}

/// It is `nil` for the spare record, which has no key.
#[inline(always)]
pub fn key_part(key: &Value, skipped: &Value) -> Outcome {
    Ok(key.key_part(place(skipped)).unwrap_or(Value::NIL))
}

/// Whether a row with this condition belongs to the sub-history of a `when`.
#[inline(always)]
pub fn admits(condition: &Value) -> Outcome {
    Ok(Value::boolean(
        condition.as_bool().unwrap_or(condition.is_eod()),
    ))
}

/// Adds an error to those that wait to be reported, unless they are enough to end the program.
pub fn defer(state: &State, error: &Value, waiting: &Value) -> Outcome {
    Ok(match waiting.as_list().map(|errors| errors.len() as u64) {
        Some(count) if state.max_errors == 0 || count < state.max_errors => {
            Value::cons(error.owned(), waiting.clone())
        }
        _ => waiting.clone(),
    })
}
