//! One variable's part of the warehouse: its values, indexed densely by time from the first
//! that has not retired. All zeros is an empty stream.

use std::collections::HashMap;
use std::mem::{ManuallyDrop, offset_of};
use std::ops::Range;

use foldhash::fast::RandomState;

use super::Point;
use crate::io::input::Window;
use crate::value::Value;

/// A stream shorter than this grows without looking for values to retire.
const CROWDED: usize = 128;
/// Demands far past the end are kept apart, so that the gap takes no memory: until they would fill
/// one place in `SPARSE` of it, and always beyond the widest gap.
const SPARSE: usize = 8;
const WIDEST_GAP: usize = 1 << 25;

#[derive(Default)]
struct Rare {
    scattered: HashMap<i64, Value, RandomState>,
    /// A bound below the scattered times past the end, which saves looking for earlier ones.
    scattered_from: i64,
    /// How many were left by the last sweep. The next waits for twice as many.
    survivors: usize,
    /// The same variable at other points in space.
    elsewhere: HashMap<Point, Box<Stream>, RandomState>,
    /// The latest value to retire, for a stream of times that never decrease.
    floor: i64,
    /// Times that were found present, so that they are not scanned again.
    present: Range<i64>,
}

#[repr(C)]
pub struct Stream {
    /// An input only lends its window, and is never grown or cleared from here.
    pub window: Window,
    capacity: usize,
    /// The next time that a search will look at, or that a subprocess will be sent.
    pub progress: i64,
    /// The first missing time of a stream that is filled forward.
    pub filled: i64,
    /// How many demands are under way, or the number of a filter's subprocess from 1.
    pub depth: u32,
    rare: Option<Box<Rare>>,
}

pub const PROGRESS_OFFSET: usize = offset_of!(Stream, progress);

impl Stream {
    fn new() -> Stream {
        Stream {
            window: Window {
                base: 0,
                length: 0,
                items: std::ptr::null_mut(),
            },
            capacity: 0,
            progress: 0,
            filled: 0,
            depth: 0,
            rare: None,
        }
    }

    fn change(&mut self, work: impl FnOnce(&mut Vec<Value>)) {
        let Window { items, length, .. } = self.window;
        let mut values = ManuallyDrop::new(match self.capacity {
            0 => Vec::new(),
            // SAFETY: these are the parts of the vector that the last change left.
            capacity => unsafe { Vec::from_raw_parts(items.cast(), length, capacity) },
        });
        work(&mut values);
        self.window.items = values.as_mut_ptr().cast();
        self.window.length = values.len();
        self.capacity = values.capacity();
    }

    #[inline(always)]
    fn index(&self, time: i64) -> usize {
        time.wrapping_sub(self.window.base) as usize
    }

    #[inline(always)]
    fn dense(&self, time: i64) -> Option<*mut Value> {
        let index = self.index(time);
        (index < self.window.length).then(|| self.window.items.cast::<Value>().wrapping_add(index))
    }

    fn peek(&self, time: i64) -> Option<&Value> {
        // SAFETY: the index is within the window.
        self.dense(time).map(|value| unsafe { &*value })
    }

    /// Whether keeping a value for `time` would make a sizeable stream grow.
    #[inline(always)]
    pub fn is_full_at(&self, time: i64) -> bool {
        let index = self.index(time);
        index >= self.capacity && (CROWDED..WIDEST_GAP + self.capacity).contains(&index)
    }

    #[inline(always)]
    pub fn slot(&mut self, time: i64) -> &mut Value {
        match self.dense(time) {
            // SAFETY: the index is within the window.
            Some(value) => unsafe { &mut *value },
            None => self.new_slot(time),
        }
    }

    #[inline(never)]
    fn new_slot(&mut self, time: i64) -> &mut Value {
        let index = self.index(time);
        let gap = index - self.window.length;
        if gap >= WIDEST_GAP || gap > 2 * CROWDED && gap > SPARSE * self.rare().scattered.len() {
            let rare = self.rare();
            if rare.scattered.is_empty() || time < rare.scattered_from {
                rare.scattered_from = time;
            }
            return rare.scattered.entry(time).or_insert(Value::EMPTY);
        }
        let (from, mut rare) = (self.window.base, self.rare.take());
        self.change(|values| {
            let old = values.len();
            values.reserve(index + 1 - old);
            let end = values.capacity().min(index + 32);
            let near = rare
                .as_mut()
                .filter(|rare| rare.scattered_from < from + end as i64);
            let Some(rare) = near.filter(|rare| !rare.scattered.is_empty()) else {
                return values.resize_with(end, || Value::EMPTY);
            };
            rare.scattered_from = from + end as i64;
            let found = (old..end).map(|at| rare.scattered.remove(&(from + at as i64)));
            values.extend(found.map(|found| found.unwrap_or(Value::EMPTY)));
        });
        self.rare = rare;
        self.slot(time)
    }

    fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    #[inline(never)]
    pub fn elsewhere(&mut self, point: Point) -> &mut Stream {
        (self.rare().elsewhere.entry(point)).or_insert_with(|| Box::new(Stream::new()))
    }

    /// The first time from `wanted` on that has no value yet.
    pub fn first_missing(&mut self, wanted: i64) -> i64 {
        let known = self.rare().present.clone();
        let wanted = wanted.max(self.window.base);
        let mut run = if (known.start..=known.end).contains(&wanted) {
            known
        } else {
            wanted..wanted
        };
        while self.peek(run.end).is_some_and(Value::is_present) {
            run.end += 1;
        }
        if !run.is_empty() {
            self.rare().present = run.clone();
        }
        run.end
    }

    /// A bound below every value from time `wanted` on, if these are times that never decrease.
    pub fn least_from(&mut self, wanted: i64) -> i64 {
        let last = wanted.min(self.window.base + self.window.length as i64);
        let mut earlier = (self.window.base.max(last - CROWDED as i64)..=last).rev();
        let found = earlier.find_map(|time| self.peek(time)?.as_int());
        let searched = if self.peek(wanted).is_some_and(Value::is_present) {
            0
        } else {
            self.progress
        };
        let floor = &mut self.rare().floor;
        found.unwrap_or(0).max(*floor).max(searched)
    }

    /// Forgets the values before time `wanted`, if that is worth moving the rest.
    pub fn retire(&mut self, wanted: i64) {
        let Window { base, length, .. } = self.window;
        let count = wanted.saturating_sub(base).clamp(0, length as i64) as usize;
        if 2 * count < length - count || wanted <= base {
            return;
        }
        let latest = (base..base + count as i64)
            .rev()
            .find_map(|time| self.peek(time)?.as_int());
        let rare = self.rare();
        rare.floor = latest.unwrap_or(rare.floor);
        if rare.scattered.len() > 2 * rare.survivors {
            rare.scattered.retain(|&time, _| time >= wanted);
            rare.survivors = rare.scattered.len();
            rare.scattered.shrink_to(2 * rare.survivors + 16);
        }
        self.change(|values| {
            values.drain(..count);
            // Room for as much again keeps the search for more from coming round too soon.
            values.shrink_to(4 * values.len().max(CROWDED));
            values.reserve(values.len());
        });
        self.window.base = wanted;
    }

    pub fn clear(&mut self) {
        self.change(|values| *values = Vec::new());
        self.rare = None;
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.clear();
    }
}
