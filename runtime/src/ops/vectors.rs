//! The operators on vectors, from which the library builds its windows and summaries.
//!
//! Programs cannot name these, so a report gives no operator, and each cause is a whole sentence.

use super::arithmetic::{self, approximate, whole};
use super::{Cores, Outcome, State, lists, sorting};
use crate::value::{Fault, LONGEST_VECTOR, Value, Vector};

#[inline(always)]
pub(super) fn vector(value: &Value) -> Result<Vector<'_>, Box<Fault>> {
    let fault = || Fault::about("this needs a vector", value);
    value.as_vector().ok_or_else(fault)
}

#[inline(always)]
fn count(value: &Value) -> Result<usize, Box<Fault>> {
    let count = whole(value).ok().and_then(|n| usize::try_from(n).ok());
    count.ok_or_else(|| Fault::about("the count must be a whole number, 0 or more", value))
}

pub fn from_list(list: &Value) -> Outcome {
    Ok(Value::vector(lists::items(list)?.cloned().collect()))
}

/// The vector must hold no `error`.
pub fn to_list(value: &Value) -> Outcome {
    Ok(Value::list(vector(value)?.items().iter().cloned()))
}

/// The same, as a cursor.
pub fn cursor(value: &Value) -> Outcome {
    vector(value)?.cursor().map_or_else(|| to_list(value), Ok)
}

/// `hd` of such a cursor or a list.
#[inline(always)]
pub fn first(cursor: &Value) -> Outcome {
    (cursor.first_item()).map_or_else(|| Ok(lists::parts(cursor)?.0.clone()), Ok)
}

/// `tl` of such a cursor or a list.
#[inline(always)]
pub fn later(cursor: &Value) -> Outcome {
    (cursor.later_items()).map_or_else(|| Ok(lists::parts(cursor)?.1.clone()), Ok)
}

/// The first `error` in the vector, or else the vector.
#[inline(always)]
pub fn sound(value: &Value) -> Outcome {
    Ok((vector(value)?.first_error()).unwrap_or_else(|| value.clone()))
}

#[inline(always)]
pub fn size(value: &Value) -> Outcome {
    Ok(Value::int(vector(value)?.size() as i64))
}

/// As `nth` of the list of the items.
#[inline(always)]
pub fn item(value: &Value, position: &Value) -> Outcome {
    let vector = vector(value)?;
    let skipped = usize::try_from(whole(position)?.saturating_sub(1)).ok();
    let item = skipped.and_then(|skipped| vector.item(skipped));
    item.ok_or_else(|| Fault::about("this needs a position within the list", position))
}

#[inline(always)]
pub fn push(value: &Value, item: &Value) -> Outcome {
    match vector(value)? {
        full if full.size() == LONGEST_VECTOR => {
            Err(Fault::new("this would keep more than 2^32 values"))
        }
        vector => Ok(vector.pushed(item)),
    }
}

#[inline(always)]
pub fn last(value: &Value, wanted: &Value) -> Outcome {
    Ok(vector(value)?.last(count(wanted)?))
}

/// Adds a time to those of a window, and drops the ones that are `width` or more behind it.
pub fn advance(value: &Value, now: &Value, width: &Value) -> Outcome {
    approximate(now)?;
    approximate(width)?;
    let times = vector(value)?.items();
    if let Some(latest) = times.last().filter(|latest| now.compare(latest).is_lt()) {
        let cause = format!("the clock must never fall, but {now:?} follows {latest:?}");
        return Err(Fault::new(cause));
    }
    let mut kept = times.len() + 1;
    for time in times.iter().chain([now]) {
        if arithmetic::subtract(now, time)?.compare(width).is_lt() {
            break;
        }
        kept -= 1;
    }
    drop(times);
    Ok(vector(&push(value, now)?)?.last(kept))
}

/// The items in order, after any errors.
pub fn sort(state: &State, value: &Value) -> Outcome {
    let mut items = sorting::sorted(&vector(value)?.items(), state.cores);
    let sound = items.partition_point(|item| !item.is_error());
    items.rotate_left(sound);
    Ok(Value::vector(items))
}

/// `item(sort(value), position)`, mostly without the sorted vector.
#[inline(always)]
pub fn ranked(state: &State, value: &Value, position: &Value) -> Outcome {
    let skipped = position
        .as_int()
        .and_then(|n| usize::try_from(n).ok()?.checked_sub(1));
    let items = vector(value)?.items();
    match skipped.and_then(|skipped| sorting::select(&items, skipped)) {
        Some(found) => Ok(found),
        None => item(&sort(state, value)?, position),
    }
}

/// The items in the order of their keys, after the errors among either.
pub fn sort_by(state: &State, keys: &Value, value: &Value) -> Outcome {
    let (keys, items) = (vector(keys)?.items(), vector(value)?.items());
    if keys.len() != items.len() {
        return Err(Fault::new("the keys end before the values do"));
    }
    let chosen = |at: usize| {
        if keys[at].is_error() {
            &keys[at]
        } else {
            &items[at]
        }
    };
    let order = sorting::order(&keys, state.cores);
    let (errors, sound): (Vec<_>, Vec<_>) = order.map(chosen).partition(|item| item.is_error());
    Ok(Value::vector(
        errors.into_iter().chain(sound).cloned().collect(),
    ))
}

/// The greatest items, least first. An `error` is greater than any value.
fn best(vector: Vector, wanted: usize) -> Vec<Value> {
    let mut items = sorting::sorted(&vector.items(), Cores::default());
    items.split_off(items.len().saturating_sub(wanted))
}

/// Keeps a vector of contenders for the top places below twice their number. From when there are
/// enough, the first is a value that any new one must beat.
pub fn prune(value: &Value, places: &Value) -> Outcome {
    let (contenders, places) = (vector(value)?, count(places)?);
    let size = contenders.size();
    Ok(match size == places || size / 2 >= places {
        true => Value::vector(best(contenders, places)),
        false => value.clone(),
    })
}

#[inline(always)]
pub fn contend(value: &Value, places: &Value, item: &Value) -> Outcome {
    let contenders = vector(value)?.items();
    let is_beaten = contenders.len() >= count(places)?
        && (contenders.first()).is_none_or(|bar| item.compare(bar).is_le());
    drop(contenders);
    match is_beaten {
        true => Ok(value.clone()),
        false => prune(&push(value, item)?, places),
    }
}

pub fn greatest(value: &Value, places: &Value) -> Outcome {
    let mut items = best(vector(value)?, count(places)?);
    items.reverse();
    Ok(Value::vector(items))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contenders_stay_few_and_lose_no_winner() {
        for places in [0, 1, 2, 7] {
            let (mut kept, wanted) = (Value::vector(Vec::new()), Value::int(places));
            for n in 0..101 {
                kept = contend(&kept, &wanted, &Value::int(n * 37 % 101))
                    .ok()
                    .unwrap();
                assert!(kept.as_vector().unwrap().size() as i64 <= 2 * places);
            }
            let winners = to_list(&greatest(&kept, &wanted).ok().unwrap())
                .ok()
                .unwrap();
            assert!(winners.equals(&Value::list((0..places).map(|n| Value::int(100 - n)))));
        }
    }
}
