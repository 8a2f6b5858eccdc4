//! The rows that `along ... late` holds back: a binary heap by time and then arrival, kept in groups.
//!
//! The first record is no row's. It holds the queue's own numbers, and what a row has released.

use super::compare_span;
use super::editing::{Editing, FIRST_RECORD};
use crate::value::Value;

// The fields of a record, after its key, which is only its number.
const TIME: usize = 1;
const ARRIVAL: usize = 2;
const ROW: usize = 3;
/// How many fields a record has after its key. The spare one's first is how late a row may be.
pub const FIELDS: usize = 4;

const LATEST: usize = FIRST_RECORD + 1;
const ARRIVALS: usize = FIRST_RECORD + 2;
/// The place of the list of the rows that the last one released.
pub const RELEASED: usize = FIRST_RECORD + 3;
const LENGTH: usize = FIRST_RECORD + 4;

/// A row's time and its number in the order of arrival.
struct Rank(Value, usize);

impl Rank {
    #[inline(always)]
    fn precedes(&self, other: &Rank) -> bool {
        let order = match (self.0.as_int(), other.0.as_int()) {
            (Some(own), Some(other)) => own.cmp(&other),
            _ => self.0.compare(&other.0),
        };
        order.then(self.1.cmp(&other.1)).is_lt()
    }
}

/// The place of the heap's n-th entry, from 1.
#[inline(always)]
fn place(entry: usize) -> usize {
    FIRST_RECORD + entry * (1 + FIELDS)
}

struct Heap {
    records: Editing,
    length: usize,
}

impl Heap {
    #[inline(always)]
    fn rank(&self, entry: usize) -> Rank {
        let place = place(entry);
        Rank(
            self.records.get(place + TIME),
            self.records.number(place + ARRIVAL),
        )
    }

    #[inline(always)]
    fn row(&self, entry: usize) -> Value {
        self.records.get(place(entry) + ROW)
    }

    #[inline(always)]
    fn put(&mut self, entry: usize, Rank(time, arrival): Rank, row: Value) {
        self.records.set(place(entry) + TIME, time);
        self.records.set_number(place(entry) + ARRIVAL, arrival);
        self.records.set(place(entry) + ROW, row);
    }

    fn push(&mut self, rank: Rank, row: Value) {
        self.length += 1;
        let mut hole = self.length;
        if place(hole) == self.records.0.groups_spare_place() {
            self.records.add(&Value::int(hole as i64));
        }
        while hole > 1
            && let parent = self.rank(hole / 2)
            && rank.precedes(&parent)
        {
            self.put(hole, parent, self.row(hole / 2));
            hole /= 2;
        }
        self.put(hole, rank, row);
    }

    fn pop(&mut self) -> Value {
        let (first, rank, row) = (self.row(1), self.rank(self.length), self.row(self.length));
        self.records.set(place(self.length) + ROW, Value::NIL);
        self.length -= 1;
        let mut hole = 1;
        while 2 * hole <= self.length {
            let (mut child, mut least) = (2 * hole, self.rank(2 * hole));
            if child < self.length
                && let sibling = self.rank(child + 1)
                && sibling.precedes(&least)
            {
                (child, least) = (child + 1, sibling);
            }
            if rank.precedes(&least) {
                break;
            }
            self.put(hole, least, self.row(child));
            hole = child;
        }
        if self.length > 0 {
            self.put(hole, rank, row);
        }
        first
    }
}

/// Takes a row, and releases those that can no longer be overtaken. At the end of the rows the time
/// is `nil`, and the row follows all the others out.
pub fn enqueue(groups: Value, row: &Value, time: &Value) -> Value {
    if groups.is_fault() {
        return groups;
    }
    let mut records = Editing(groups);
    if records.is_new() {
        records.add(&Value::int(0));
        records.set(LATEST, time.clone());
    }
    let mut heap = Heap {
        length: records.number(LENGTH),
        records,
    };
    let mut released = Vec::new();
    if time.is_list() {
        while heap.length > 0 {
            released.push(heap.pop());
        }
        released.push(row.owned());
    } else {
        let arrival = heap.records.number(ARRIVALS);
        heap.records.set_number(ARRIVALS, arrival + 1);
        heap.push(Rank(time.clone(), arrival), row.owned());
        if time.compare(&heap.records.get(LATEST)).is_gt() {
            heap.records.set(LATEST, time.clone());
        }
        let [latest, allowed] =
            [LATEST, heap.records.0.groups_spare_place() + TIME].map(|at| heap.records.get(at));
        while heap.length > 0 && compare_span(&heap.rank(1).0, &latest, &allowed).is_ge() {
            released.push(heap.pop());
        }
    }
    heap.records.set_number(LENGTH, heap.length);
    heap.records.set(RELEASED, Value::list(released));
    heap.records.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_leave_by_time_and_then_as_they_came() {
        let time_of = |row: i64| row / 3 + row * 7 % 10;
        let mut queue = Value::groups([10, 0, 0, 0].map(Value::int).into_iter());
        let mut left = Vec::new();
        for row in 0..=300 {
            let time = match row {
                300 => Value::NIL,
                _ => Value::int(time_of(row)),
            };
            queue = enqueue(queue, &Value::int(row), &time);
            let released = queue.groups_field(RELEASED);
            left.extend(released.as_list().unwrap().filter_map(Value::as_int));
            assert!(row - (left.len() as i64) < 60);
        }
        let mut expected = Vec::from_iter(0..300);
        expected.sort_by_key(|&row| time_of(row));
        expected.push(300);
        assert_eq!(left, expected);
    }
}
