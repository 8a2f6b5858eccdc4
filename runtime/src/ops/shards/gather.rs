//! Merges the records of the shards into one array, in the order of their first rows.
//!
//! Fields are moved as bits and no count changes, so each thread can fill a stretch of the array.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::mem::{ManuallyDrop, MaybeUninit};

use crate::ops::cores::{Cores, join};
use crate::pager;
use crate::value::Value;

/// The pages of records that have been moved are given back after about so many fields.
const RELEASED_TOGETHER: usize = 1 << 17;

#[repr(transparent)]
struct Field(ManuallyDrop<Value>);

// SAFETY: whoever makes `Records` gives up all that they reach, and only the main thread's groups
// treat them as values again.
unsafe impl Send for Field {}

/// The fields of a shard's groups, and the position of each record's first row.
pub struct Records {
    fields: Vec<Field>,
    positions: Vec<usize>,
}

impl Records {
    /// # Safety
    /// This thread must never again touch a value.
    pub unsafe fn new(fields: Vec<Value>, positions: Vec<usize>) -> Records {
        let fields = fields.into_iter().map(ManuallyDrop::new).map(Field);
        Records {
            fields: fields.collect(),
            positions,
        }
    }

    /// Without the field before the records, and the spare one after them.
    fn run(&mut self, width: usize) -> Run<'_> {
        Run {
            fields: &mut self.fields[1..][..width * self.positions.len()],
            positions: &self.positions,
        }
    }
}

/// Some records whose positions rise.
struct Run<'a> {
    fields: &'a mut [Field],
    positions: &'a [usize],
}

impl<'a> Run<'a> {
    fn count(&self) -> usize {
        self.positions.len()
    }

    #[inline(always)]
    fn position(&self, number: usize) -> Option<usize> {
        self.positions.get(number).copied()
    }

    /// The records before a position, and the others.
    fn split(self, position: usize, width: usize) -> (Run<'a>, Run<'a>) {
        let count = self.positions.partition_point(|&own| own < position);
        let ((low, high), (early, late)) = (
            self.fields.split_at_mut(count * width),
            self.positions.split_at(count),
        );
        let runs = [(low, early), (high, late)];
        runs.map(|(fields, positions)| Run { fields, positions })
            .into()
    }
}

/// Moves the records to `room`, which is `width` fields for each.
fn merge(runs: &mut [Run], room: &mut [MaybeUninit<Field>], width: usize) {
    let first = |(at, run): (usize, &Run)| Some(Reverse((run.position(0)?, at)));
    let mut next = BinaryHeap::from_iter(runs.iter().enumerate().filter_map(first));
    let (mut moved, mut released) = (vec![0; runs.len()], vec![0; runs.len()]);
    for record in room.chunks_exact_mut(width) {
        let mut least = next.peek_mut().expect("there is room for just the records");
        let at = least.0.1;
        let (run, start) = (&mut runs[at], moved[at] * width);
        for (place, field) in record.iter_mut().zip(&run.fields[start..]) {
            // SAFETY: a field is never dropped where it was, and is read only once.
            place.write(unsafe { std::ptr::read(field) });
        }
        if start - released[at] >= RELEASED_TOGETHER {
            // SAFETY: zeros are empty values, and these have been moved.
            unsafe { pager::release(&mut run.fields[..start]) };
            released[at] = start;
        }
        moved[at] += 1;
        match run.position(moved[at]) {
            Some(position) => least.0.0 = position,
            None => _ = PeekMut::pop(least),
        }
    }
}

fn merge_on(threads: usize, mut runs: Vec<Run>, room: &mut [MaybeUninit<Field>], width: usize) {
    let longest = runs.iter().max_by_key(|run| run.count());
    let middle = longest.and_then(|run| run.position(run.count() * (threads / 2) / threads));
    let Some(middle) = middle.filter(|_| threads > 1) else {
        return merge(&mut runs, room, width);
    };
    let (mut low, mut high): (Vec<_>, Vec<_>) =
        runs.into_iter().map(|run| run.split(middle, width)).unzip();
    let (before, after) = room.split_at_mut(width * low.iter().map(Run::count).sum::<usize>());
    join(
        &mut || merge_on(threads / 2, std::mem::take(&mut low), before, width),
        &mut || merge_on(threads.div_ceil(2), std::mem::take(&mut high), after, width),
    );
}

/// Groups like `like` with all the records. No key can be looked up in them yet.
pub fn gathered(mut all: Vec<Records>, like: &Value, cores: Cores) -> Value {
    let width = like.groups_width();
    let runs = Vec::from_iter(all.iter_mut().map(|records| records.run(width)));
    let count: usize = runs.iter().map(Run::count).sum();
    let mut fields = Vec::with_capacity(1 + (count + 1) * width);
    fields.push(Value::NIL);
    let room = std::ptr::from_mut(&mut fields.spare_capacity_mut()[..count * width]);
    // SAFETY: a field has the layout of a value, and the merge fills the room.
    unsafe {
        let room = &mut *(room as *mut [MaybeUninit<Field>]);
        merge_on(cores.for_items(count), runs, room, width);
        fields.set_len(1 + count * width);
    }
    like.groups_with_only(fields)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_in_the_order_of_their_first_rows_on_any_number_of_threads() {
        for threads in [1, 2, 5] {
            let shard = |number: i64| {
                let own = (0..200).filter(|position| position * position % 7 == number);
                let records = own.clone().flat_map(|position| [-position, 2 * position]);
                let fields = [0].into_iter().chain(records).chain([0; 2]).map(Value::int);
                // SAFETY: integers have no counts.
                unsafe { Records::new(fields.collect(), own.map(|at| at as usize).collect()) }
            };
            let like = Value::groups([Value::int(0)].into_iter());
            let cores = Cores::new(threads.try_into().ok(), true);
            let groups = gathered((0..7).map(shard).collect(), &like, cores).groups_indexed();
            for position in 0..200 {
                let place = groups.groups_place(&Value::int(-position));
                assert_eq!(place as i64, 1 + 2 * position);
                assert_eq!(groups.groups_field(place + 1).as_int(), Some(2 * position));
            }
        }
    }
}
