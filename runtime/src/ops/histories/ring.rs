//! Puts numbered values back in order: a ring, kept in groups, in which each waits at its number.
//!
//! The first record is no value's. It holds the ring's own numbers, and what was last released.

use super::editing::{Editing, FIRST_RECORD};
use crate::value::Value;

/// How many fields a record has after its key, which is only its position. A value waits in the
/// first, as a list of that one item, and `nil` is no value.
pub const FIELDS: usize = 3;

/// The place of the list of the values that were last released.
pub const RELEASED: usize = FIRST_RECORD + 1;
/// The number of the next value to be released.
const NEXT: usize = FIRST_RECORD + 2;
/// A power of 2.
const SIZE: usize = FIRST_RECORD + 3;

#[inline(always)]
fn place(number: usize, size: usize) -> usize {
    FIRST_RECORD + (1 + (number & (size - 1))) * (1 + FIELDS) + 1
}

/// Doubles the ring, and moves each waiting value to its new place.
#[cold]
fn grow(records: &mut Editing, next: usize, size: usize) {
    (size..2 * size).for_each(|position| _ = records.add(&Value::int(position as i64)));
    for number in next..next + size {
        let waiting = records.get(place(number, size));
        records.set(place(number, size), Value::NIL);
        records.set(place(number, 2 * size), waiting);
    }
    records.set_number(SIZE, 2 * size);
}

/// Takes a list of pairs of a number and a value, and releases each value whose turn has come. The
/// numbers are 0, 1, 2 and so on, in any order.
pub fn reorder(groups: Value, pairs: &Value) -> Value {
    if groups.is_fault() {
        return groups;
    }
    let mut records = Editing(groups);
    if records.is_new() {
        [-1, 0]
            .iter()
            .for_each(|&key| _ = records.add(&Value::int(key)));
        records.set_number(NEXT, 0);
        records.set_number(SIZE, 1);
    }
    let (mut next, mut size) = (records.number(NEXT), records.number(SIZE));
    for (number, value) in pairs
        .as_list()
        .into_iter()
        .flatten()
        .filter_map(Value::as_cons)
    {
        let number = number.as_int().expect("a pair starts with its number") as usize;
        while number >= next + size {
            grow(&mut records, next, size);
            size *= 2;
        }
        records.set(place(number, size), value.clone());
    }
    let mut released = Vec::new();
    while let Some((value, _)) = records.get(place(next, size)).as_cons() {
        released.push(value.clone());
        records.set(place(next, size), Value::NIL);
        next += 1;
    }
    records.set_number(NEXT, next);
    records.set(RELEASED, Value::list(released));
    records.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_leave_in_order_as_soon_as_they_can() {
        let mut ring = Value::groups([Value::NIL; FIELDS].into_iter());
        let arrivals: [(&[i64], &[i64]); 5] = [
            (&[0], &[0]),
            (&[9, 2], &[]),
            (&[3, 1], &[1, 2, 3]),
            (&[40, 8, 7, 6, 5], &[]),
            (&[4], &[4, 5, 6, 7, 8, 9]),
        ];
        for (numbers, due) in arrivals {
            let pair = |&number: &i64| Value::list([number, -number].map(Value::int));
            ring = reorder(ring, &Value::list(numbers.iter().map(pair)));
            let released = ring.groups_field(RELEASED);
            let values = released.as_list().unwrap().filter_map(Value::as_int);
            assert_eq!(Vec::from_iter(values.map(|value| -value)), due);
        }
    }
}
