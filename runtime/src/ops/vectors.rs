//! The operators on vectors, from which the library builds its windows and summaries.
//!
//! Programs cannot name these, so a report gives no operator, and each cause is a whole sentence.

use super::arithmetic::{self, approximate, whole};
use super::{Cores, Outcome, State, lists, sorting, spill};
use crate::value::{Fault, LONGEST_VECTOR, Nulls, Rank, Value, Vector};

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

/// The same for an item that goes straight to the output, which alone can take a promise of one.
#[inline(always)]
pub fn promise(value: &Value, position: &Value) -> Outcome {
    let skipped = (position.as_int()).and_then(|n| usize::try_from(n).ok()?.checked_sub(1));
    let promise = skipped.and_then(|skipped| value.as_vector()?.promise(skipped));
    promise.map_or_else(|| item(value, position), Ok)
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

/// How many of the times of a window are less than `width` behind `now`.
#[inline(always)]
fn recent(value: &Value, now: &Value, width: &Value) -> Result<usize, Box<Fault>> {
    approximate(now)?;
    approximate(width)?;
    let times = vector(value)?.items();
    if let Some(latest) = times.last().filter(|latest| now.compare(latest).is_lt()) {
        let cause = format!("the clock must never fall, but {now:?} follows {latest:?}");
        return Err(Fault::new(cause));
    }
    let mut kept = times.len();
    for time in times.iter() {
        if arithmetic::subtract(now, time)?.compare(width).is_lt() {
            break;
        }
        kept -= 1;
    }
    Ok(kept)
}

/// Drops the times of a window that are `width` or more behind `now`.
pub fn expire(value: &Value, now: &Value, width: &Value) -> Outcome {
    let kept = recent(value, now, width)?;
    Ok(vector(value)?.last(kept))
}

/// The same, once `now` has been added to them.
pub fn advance(value: &Value, now: &Value, width: &Value) -> Outcome {
    let kept = recent(value, now, width)? + usize::from(Value::int(0).compare(width).is_lt());
    Ok(vector(&push(value, now)?)?.last(kept))
}

/// The items in order, after any errors.
pub fn sort(state: &State, value: &Value) -> Outcome {
    let all = vector(value)?;
    if let Some(sorted) = spill::sort(all, all, Nulls::AmongWords, state.cores) {
        return Ok(sorted);
    }
    let mut items = sorting::sorted(&all.items(), state.cores);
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
    let all = vector(value)?;
    let skipped = skipped.filter(|_| !all.is_packed());
    match skipped.and_then(|skipped| sorting::select(&all.items(), skipped)) {
        Some(found) => Ok(found),
        None => item(&sort(state, value)?, position),
    }
}

/// Where `"null"` goes, given whether it is a missing value.
fn placed(is_missing: &Value, nulls: Nulls) -> Nulls {
    match is_missing.as_bool() {
        Some(true) => nulls,
        _ => Nulls::AmongWords,
    }
}

/// The items in the order of their keys, after the errors among either.
pub fn sort_by(state: &State, keys: &Value, value: &Value, missing: &Value) -> Outcome {
    let (keys, items, nulls) = (vector(keys)?, vector(value)?, placed(missing, Nulls::Last));
    if keys.size() != items.size() {
        return Err(Fault::new("the keys end before the values do"));
    } else if let Some(sorted) = spill::sort(keys, items, nulls, state.cores) {
        return Ok(sorted);
    }
    let (keys, items) = (keys.items(), items.items());
    let chosen = |at: usize| {
        if keys[at].is_error() {
            &keys[at]
        } else {
            &items[at]
        }
    };
    let order = sorting::order_with(&keys, state.cores, nulls).into_iter();
    let (errors, sound): (Vec<_>, Vec<_>) = order.map(chosen).partition(|item| item.is_error());
    Ok(Value::vector(
        errors.into_iter().chain(sound).cloned().collect(),
    ))
}

/// The greatest items, least first. An `error` is greater than any value.
fn best(vector: Vector, wanted: usize, nulls: Nulls) -> Vec<Value> {
    let items = vector.items();
    let beaten = items.len().saturating_sub(wanted);
    // The contenders of many keys lie far apart, so their loads should overlap.
    items.iter().for_each(Value::prefetch);
    let rests = items.iter().filter_map(Value::as_cons);
    rests.for_each(|(_, rest)| rest.prefetch());
    if nulls == Nulls::AmongWords {
        return sorting::sorted(&items, Cores::default()).split_off(beaten);
    }
    let order = sorting::order_with(&items, Cores::default(), nulls);
    Vec::from_iter(order[beaten..].iter().map(|&at| items[at].clone()))
}

/// Keeps a vector of contenders for the top places below twice their number. From when there are
/// enough, the first is a value that any new one must beat.
pub fn prune(value: &Value, places: &Value, missing: &Value) -> Outcome {
    let (contenders, places) = (vector(value)?, count(places)?);
    let size = contenders.size();
    Ok(match size == places || size / 2 >= places {
        true => Value::vector(best(contenders, places, placed(missing, Nulls::First))),
        false => value.clone(),
    })
}

#[inline(always)]
pub fn contend(value: &Value, places: &Value, item: &Value, missing: bool) -> Outcome {
    let (contenders, missing) = (vector(value)?, Value::boolean(missing));
    let loses_to = |bar: &Value| {
        let nulls = placed(&missing, Nulls::First);
        item.compare_with(bar, nulls).is_le()
    };
    // Ranks mostly decide, which saves following pointers to the contender.
    let is_beaten = contenders.size() >= count(places)?
        && match (Rank::of(item), contenders.first_rank()) {
            (own, bar) if own.is_below(bar) => true,
            (own, bar) if bar.is_below(own) => false,
            _ => contenders.items().first().is_none_or(loses_to),
        };
    match is_beaten {
        true => Ok(value.clone()),
        false => prune(&push(value, item)?, places, &missing),
    }
}

pub fn greatest(value: &Value, places: &Value, missing: &Value) -> Outcome {
    let nulls = placed(missing, Nulls::First);
    let mut items = best(vector(value)?, count(places)?, nulls);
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
                kept = contend(&kept, &wanted, &Value::int(n * 37 % 101), false)
                    .ok()
                    .unwrap();
                assert!(kept.as_vector().unwrap().size() as i64 <= 2 * places);
            }
            let winners = to_list(
                &greatest(&kept, &wanted, &Value::boolean(false))
                    .ok()
                    .unwrap(),
            )
            .ok()
            .unwrap();
            assert!(winners.equals(&Value::list((0..places).map(|n| Value::int(100 - n)))));
        }
    }
}
