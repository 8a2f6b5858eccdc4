//! Groups whose records close: the sessions of `idle`, and the windows of `every`, which are the
//! sessions of one key with no time to spare.
//!
//! The open records are linked in the order of their last rows, so the next to close is always at
//! hand. A closed record is emptied, and serves its key again or goes when most are closed.
//!
//! The first record is no key's. It is both ends of the list, and holds what a row has led to.

use super::editing::{Editing, FIRST_RECORD};
use super::{TICK, compare_span};
use crate::value::Value;

// The fields of a record, after its key. The last row's time is `nil` while it is closed.
const OLDER: usize = 1;
const NEWER: usize = 2;
const LAST_TIME: usize = 3;
/// How many fields come between a record's key and those of its machine.
pub const OWN_FIELDS: usize = 3;

/// The record that is both ends of the list, and so must be wide enough for these too.
const HEAD: usize = FIRST_RECORD;
/// The place of the list of the records that the last row closed, each as the list of its fields.
pub const CLOSED: usize = HEAD + LAST_TIME;
/// The place of the place of the last row's record.
pub const PRESENT: usize = HEAD + 4;
/// The place of whether that record was open before.
pub const WAS_OPEN: usize = HEAD + 5;
const CLOSED_COUNT: usize = HEAD + 6;
/// The fewest fields that a record may have after its key.
pub const FEWEST_FIELDS: usize = 6;

/// So few closed records are not worth removing.
const FEW: usize = 32;

/// The initial fields of a record but the first, given those of its machine. The first is how long a key may
/// be idle: the spare record keeps that.
pub fn later_initial_fields(machine: impl Iterator<Item = Value>) -> Value {
    let mut fields = vec![Value::int(0), Value::NIL];
    fields.extend(machine);
    fields.resize(fields.len().max(FEWEST_FIELDS - 1), Value::int(0));
    Value::list(fields)
}

struct Sessions {
    records: Editing,
    width: usize,
}

impl Sessions {
    #[inline(always)]
    fn of(groups: Value) -> Sessions {
        let mut sessions = Sessions {
            width: groups.groups_width(),
            records: Editing(groups),
        };
        if sessions.records.is_new() {
            sessions.add_head();
        }
        sessions
    }

    #[cold]
    fn add_head(&mut self) {
        self.records.add(&Value::word(b"$ head"));
        self.link(HEAD, HEAD);
        self.records.set_number(CLOSED_COUNT, 0);
    }

    #[inline(always)]
    fn link(&mut self, older: usize, newer: usize) {
        self.records.set_number(older + NEWER, newer);
        self.records.set_number(newer + OLDER, older);
    }

    #[inline(always)]
    fn unlink(&mut self, place: usize) {
        let [older, newer] = [OLDER, NEWER].map(|field| self.records.number(place + field));
        self.link(older, newer);
    }

    #[inline(always)]
    fn make_newest(&mut self, place: usize) {
        self.link(self.records.number(HEAD + OLDER), place);
        self.link(place, HEAD);
    }

    /// The oldest record, if it is due to close. All are if the time is `nil`.
    #[inline(always)]
    fn due(&self, now: &Value) -> Option<usize> {
        let oldest = self.records.number(HEAD + NEWER);
        let is_idle = || {
            let gap = self
                .records
                .get(self.records.0.groups_spare_place() + OLDER);
            compare_span(&self.records.get(oldest + LAST_TIME), now, &gap).is_gt()
        };
        (oldest != HEAD && (now.is_list() || is_idle())).then_some(oldest)
    }

    /// Closes the records that are due, and gives their list.
    #[inline(never)]
    fn close(&mut self, now: &Value) -> Value {
        let (mut closed, spare) = (Vec::new(), self.records.0.groups_spare_place());
        let mut count = self.records.number(CLOSED_COUNT);
        while let Some(place) = self.due(now) {
            self.unlink(place);
            let mut fields = Value::NIL;
            for field in (LAST_TIME + 1..self.width).rev() {
                fields = Value::cons(self.records.get(place + field), fields);
                self.records
                    .set(place + field, self.records.get(spare + field));
            }
            self.records.set(place + LAST_TIME, Value::NIL);
            if self.records.get(place).as_word() != Some(TICK) {
                closed.push(fields);
            }
            count += 1;
        }
        self.records.set_number(CLOSED_COUNT, count);
        if count > FEW && 2 * count * self.width > spare {
            self.remove_closed();
        }
        Value::list(closed)
    }

    fn remove_closed(&mut self) {
        let spare = self.records.0.groups_spare_place();
        let initial = (1..self.width).map(|field| self.records.get(spare + field));
        let mut open = Sessions::of(Value::groups(initial));
        let mut old = self.records.number(HEAD + NEWER);
        while old != HEAD {
            let new = open.records.add(&self.records.get(old));
            for field in LAST_TIME..self.width {
                open.records.set(new + field, self.records.get(old + field));
            }
            open.make_newest(new);
            old = self.records.number(old + NEWER);
        }
        *self = open;
    }

    #[inline(always)]
    fn open(&mut self, key: &Value, now: &Value) {
        let place = self.records.0.groups_place(key);
        let was_open = !self.records.get(place + LAST_TIME).is_list();
        if was_open {
            self.unlink(place);
        } else if place == self.records.0.groups_spare_place() {
            self.records.add(key);
        } else {
            // An equal key may be spelt otherwise, but nothing reads this one.
            let count = self.records.number(CLOSED_COUNT);
            self.records.set_number(CLOSED_COUNT, count - 1);
        }
        self.make_newest(place);
        self.records.set(place + LAST_TIME, now.clone());
        self.records.set_number(PRESENT, place);
        self.records.set(WAS_OPEN, Value::boolean(was_open));
    }
}

/// Takes a row: closes the records that its time shows to be idle, and opens its key's. At the end
/// of the rows the time is `nil`.
#[inline]
pub fn attend(groups: Value, key: &Value, now: &Value) -> Value {
    if groups.is_fault() {
        return groups;
    }
    let mut sessions = Sessions::of(groups);
    let closed = match sessions.due(now) {
        Some(_) => sessions.close(now),
        None => Value::NIL,
    };
    sessions.records.set(CLOSED, closed);
    if !now.is_list() {
        sessions.open(key, now);
    }
    sessions.records.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn none_open(gap: i64) -> Value {
        let later = later_initial_fields([Value::int(0)].into_iter());
        let fields = Value::cons(Value::int(gap), later);
        Value::groups(fields.as_list().unwrap().cloned())
    }

    /// Takes a row whose machine keeps its key, and gives the keys that it closed.
    fn row(groups: Value, key: i64, now: i64) -> (Value, Vec<i64>) {
        let mut records = Editing(attend(groups, &Value::int(key), &Value::int(now)));
        records.set(records.number(PRESENT) + OWN_FIELDS + 1, Value::int(key));
        let key_of = |fields: &Value| fields.as_cons().unwrap().0.as_int().unwrap();
        let closed = records.get(CLOSED).as_list().unwrap().map(key_of).collect();
        (records.0, closed)
    }

    #[test]
    fn records_close_in_the_order_of_their_last_rows() {
        let rows = [(1, 0), (2, 1), (3, 2), (1, 3)].into_iter();
        let before = rows.fold(none_open(10), |groups, (key, now)| row(groups, key, now).0);
        // Each of these starts from the same version.
        assert_eq!(row(before.clone(), 4, 99).1, [2, 3, 1]);
        assert_eq!(row(before.clone(), 2, 12).1, [2]);
        assert_eq!(row(before, 2, 11).1, [0; 0]);
    }

    #[test]
    fn ever_new_keys_take_no_more_room() {
        let mut groups = none_open(5);
        for now in 0..1000 {
            let closed;
            (groups, closed) = row(groups, now, now);
            assert_eq!(closed, Vec::from_iter((now > 5).then_some(now - 6)));
            assert!(groups.groups_spare_place() < 2 * FEW * groups.groups_width());
        }
    }
}
