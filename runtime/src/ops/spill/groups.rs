//! The records of a `by` whose keys do not fit in memory. The compiler's pass `spills` uses these.
//!
//! Once memory is tight, the records and then all later rows are put on a tape. At the end that is
//! sorted by key, so the program can take its own step over the rows of a few keys at a time. The
//! finished records are then sorted back into the order of their first rows.
//!
//! An item of the tape is a list. A row's is its position on the tape, its key and what the step
//! takes from it. A record's is the complement of its position, its key and its fields. Groups
//! keep a list of two vectors where the spare record would have its key: keys, and their items.

use super::sort::sort;
use super::tape::Tape;
use crate::allowance;
use crate::ops::vectors::{push, sort_by, vector};
use crate::ops::{Outcome, State, lists};
use crate::value::{Fault, Nulls, Value, record_bytes};

/// So many finished records are put away together.
const BATCH: usize = 128;

/// Each record as a list, with its key first.
fn records(groups: &Value) -> impl Iterator<Item = Value> {
    let width = groups.groups_width();
    let places = (1..groups.groups_spare_place()).step_by(width);
    places.map(move |place| Value::list((place..place + width).map(|at| groups.groups_field(at))))
}

/// The keys and the items that a link holds, once there are any.
struct Tapes(Option<[Value; 2]>);

impl Tapes {
    fn of(groups: &Value) -> Tapes {
        let link = groups.groups_link();
        let mut both = link.as_list().into_iter().flatten().cloned();
        Tapes(both.next().zip(both.next()).map(Into::into))
    }

    fn count(&self) -> i64 {
        let keys = self.0.as_ref().and_then(|both| both[0].as_vector());
        keys.map_or(0, |keys| keys.size() as i64)
    }

    fn push(&mut self, key: &Value, item: &Value) -> Result<(), Box<Fault>> {
        self.0 = Some(match &self.0 {
            Some([keys, items]) => [push(keys, key)?, push(items, item)?],
            None => [key, item].map(Tape::for_copies),
        });
        Ok(())
    }

    fn link(self) -> Value {
        Value::list(self.0.into_iter().flatten())
    }

    fn sorted(self, state: &State) -> Outcome {
        let Some([keys, items]) = self.0 else {
            return Ok(Value::vector(Vec::new()));
        };
        let packed = sort(
            vector(&keys)?,
            vector(&items)?,
            Nulls::AmongWords,
            state.cores,
        );
        packed.map_or_else(|| sort_by(state, &keys, &items, &Value::boolean(false)), Ok)
    }
}

/// Whether rows are to be put off: they have been, or memory is tight and these keys may be why.
pub fn defers(groups: &Value, grows: &Value) -> bool {
    let is_large = || match (groups.groups_count(), grows.as_bool() == Some(true)) {
        (count, _) if allowance::is_forced() => count > 2,
        (count @ ..2, _) | (count, true) => count > 1,
        (count, false) => {
            let (width, spare) = (groups.groups_width(), groups.groups_spare_place());
            let text = |at| groups.groups_field(at).as_string().map_or(0, <[u8]>::len);
            let each = record_bytes(width - 1) + (spare - width..spare).map(text).sum::<usize>();
            count * each >= allowance::bytes() / 64
        }
    };
    let defers = has_deferred(groups) || super::may_shed() && is_large();
    if !defers {
        allowance::note_idle_look();
    }
    defers
}

pub fn has_deferred(groups: &Value) -> bool {
    groups.groups_link().as_cons().is_some()
}

/// Puts off a row, which is a list that starts with its key.
pub fn defer(row: &Value, groups: &Value) -> Outcome {
    allowance::note_shed_keys();
    let mut tapes = Tapes::of(groups);
    for record in records(groups) {
        let key = lists::parts(&record)?.0.clone();
        tapes.push(&key, &Value::cons(Value::int(!tapes.count()), record))?;
    }
    let item = Value::cons(Value::int(tapes.count()), row.clone());
    tapes.push(lists::parts(row)?.0, &item)?;
    Ok(groups.groups_with_link(tapes.link()))
}

/// The vector of what has been put off, with the items of each key together and in order.
pub fn deferred(state: &State, groups: &Value) -> Outcome {
    Tapes::of(groups).sorted(state)
}

/// Puts away records whose last field is the position of their first item.
fn finished(groups: &Value) -> Result<Tapes, Box<Fault>> {
    let mut tapes = Tapes::of(groups);
    for record in records(groups) {
        let position = lists::items(&record)?.last().unwrap_or(&record);
        tapes.push(position, &record)?;
    }
    Ok(tapes)
}

/// Makes the records ready for the step of the next item. An item that is a record needs no step.
pub fn resume(item: &Value, groups: &Value) -> Outcome {
    let (position, record) = lists::parts(item)?;
    let (key, fields) = lists::parts(record)?;
    let (mut groups, width) = (groups.clone(), groups.groups_width());
    let spare = groups.groups_spare_place();
    if groups.groups_place(key) != spare {
        return Ok(groups);
    }
    let is_large = |at: usize| {
        let field = groups.groups_field(at);
        field.is_counted() && field.as_string().is_none_or(|text| text.len() > 1024)
    };
    let most = if allowance::is_shrunk() { 2 } else { BATCH };
    if groups.groups_count() >= most
        || groups.groups_count() > 0 && (spare - width..spare).any(is_large)
    {
        groups = groups.groups_with_link(finished(&groups)?.link());
    }
    if let Some(complement @ ..0) = position.as_int() {
        let place = groups.groups_spare_place();
        groups = groups.groups_with_key(key);
        let fields = lists::items(fields)?
            .cloned()
            .chain([Value::int(!complement)]);
        for (at, field) in (place + 1..).zip(fields) {
            groups = groups.groups_with_field(at, field);
        }
    }
    Ok(groups)
}

/// The vector of all the finished records, in the order of their first rows.
pub fn regrouped(state: &State, groups: &Value) -> Outcome {
    finished(groups)?.sorted(state)
}

/// Groups like `like` whose only record is the one with this number, if there is one.
pub fn page(records: &Value, number: &Value, like: &Value) -> Outcome {
    let (records, number) = (vector(records)?, number.as_int().unwrap_or(0) as usize);
    let Some(record) = records.item(number) else {
        return Ok(like.clone());
    };
    let (key, fields) = lists::parts(&record)?;
    Ok(Value::groups(lists::items(fields)?.cloned()).groups_with_key(key))
}
