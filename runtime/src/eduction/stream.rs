//! One variable's part of the warehouse: its values, indexed densely by time from the first
//! that has not retired. All zeros is an empty stream.
//!
//! Any demand may grow or trim a stream, so a stream never lends its values: they are cloned out
//! and moved in.

use std::cell::Cell;
use std::collections::HashMap;
use std::mem::offset_of;
use std::ops::Range;
use std::ptr::NonNull;

use foldhash::fast::RandomState;

use super::keyed::SharedScan;
use super::{Frame, Point};
use crate::io::input::Window;
use crate::value::{Slot, Value, tag};

/// How long a stream gets before it is worth looking for values to retire.
pub const CROWDED: usize = 128;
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
    /// The same variable at other points in space. Each is a box that this stream owns.
    elsewhere: HashMap<Point, NonNull<Stream>, RandomState>,
    /// The latest value to retire, for a stream of times that never decrease.
    floor: i64,
    /// Times that were found present, so that they are not scanned again.
    present: Range<i64>,
    /// What a cell that scans a key has found.
    scan: Option<SharedScan>,
}

#[derive(Default)]
#[repr(C)]
pub struct Stream {
    /// With a capacity, the parts of a vector of values. An input's stream has none: it only
    /// shows generated code the input's window, and is never read or grown from here.
    window: Cell<Window>,
    capacity: Cell<usize>,
    /// The next time that a search will look at, or that a subprocess will be sent. For a
    /// recurrence that is catching up, it is the time to start from.
    pub progress: Cell<i64>,
    /// No time before this will be computed again. For a stream that is filled forward, it is
    /// the first that is missing.
    pub filled: Cell<i64>,
    /// The number of a filter's subprocess, from 1.
    pub subprocess: Cell<u32>,
    rare: Cell<Option<Box<Rare>>>,
}

pub const PROGRESS_OFFSET: usize = offset_of!(Stream, progress);

impl Stream {
    /// The times that are kept densely.
    #[inline]
    pub fn times(&self) -> Range<i64> {
        let Window { base, length, .. } = self.window.get();
        base..base + length as i64
    }

    /// Shows generated code where an input's values are.
    ///
    /// # Safety
    /// The stream must be an input's, whose values are never asked for through it.
    #[inline]
    pub unsafe fn show(&self, window: Window) {
        self.window.set(window);
    }

    fn change(&self, work: impl FnOnce(&mut Vec<Value>)) {
        let Window {
            items,
            length,
            base,
        } = self.window.take();
        let mut values = match self.capacity.take() {
            0 => Vec::new(),
            // SAFETY: these are the parts of the vector that the last change left.
            capacity => unsafe { Vec::from_raw_parts(items.cast(), length, capacity) },
        };
        work(&mut values);
        let (items, length, capacity) = values.into_raw_parts();
        let items = items.cast();
        self.window.set(Window {
            base,
            length,
            items,
        });
        self.capacity.set(capacity);
    }

    #[inline]
    fn with_rare<T>(&self, work: impl FnOnce(&mut Rare) -> T) -> T {
        let mut rare = self.rare.take().unwrap_or_default();
        let result = work(&mut rare);
        self.rare.set(Some(rare));
        result
    }

    #[inline(always)]
    fn index(&self, time: i64) -> usize {
        time.wrapping_sub(self.window.get().base) as usize
    }

    /// The slot of a time that is kept densely. It must not be held across a `change`.
    #[inline(always)]
    fn dense(&self, time: i64) -> Option<NonNull<Slot>> {
        let (index, window) = (self.index(time), self.window.get());
        // SAFETY: the index is within the vector, whose address is not null.
        (index < window.length)
            .then(|| unsafe { NonNull::new_unchecked(window.items.cast::<Slot>().add(index)) })
    }

    /// Whether a value for `time` is among those kept densely.
    #[inline(always)]
    fn has(&self, time: i64) -> bool {
        // SAFETY: the stream does not change while the slot is borrowed.
        (self.dense(time)).is_some_and(|slot| unsafe { slot.as_ref() }.is_present())
    }

    /// What is kept for `time`, which is [`Value::EMPTY`] if nothing is.
    #[inline(always)]
    pub fn get(&self, time: i64) -> Value {
        match self.dense(time) {
            // SAFETY: the stream does not change while the slot is borrowed.
            Some(slot) => unsafe { slot.as_ref() }.get(),
            None => self.get_scattered(time),
        }
    }

    #[inline(always)]
    pub fn tag_at(&self, time: i64) -> u8 {
        self.get(time).tag()
    }

    #[inline(never)]
    fn get_scattered(&self, time: i64) -> Value {
        let rare = self.rare.take();
        let found = rare
            .as_ref()
            .and_then(|rare| rare.scattered.get(&time).cloned());
        self.rare.set(rare);
        found.unwrap_or(Value::EMPTY)
    }

    #[inline(always)]
    pub fn set(&self, time: i64, value: Value) {
        match self.dense(time) {
            // SAFETY: the stream does not change while the slot is borrowed.
            Some(slot) => unsafe { slot.as_ref() }.set(value),
            None => self.set_beyond(time, value),
        }
    }

    /// Whether keeping a value for `time` would make a sizeable stream grow.
    #[inline(always)]
    pub fn is_full_at(&self, time: i64, crowded: usize) -> bool {
        let (index, capacity) = (self.index(time), self.capacity.get());
        index >= capacity
            && (crowded..WIDEST_GAP + capacity).contains(&index)
            && self.would_double(time)
    }

    /// A scattered value leaves the stream as full as it was, so few of those may count.
    #[inline(never)]
    fn would_double(&self, time: i64) -> bool {
        !self.is_far(time)
            || self.with_rare(|Rare { scattered, .. }| {
                (scattered.len() + 1).is_power_of_two() && !scattered.contains_key(&time)
            })
    }

    /// Whether a time past the end is to be kept apart.
    fn is_far(&self, time: i64) -> bool {
        let gap = self.index(time) - self.window.get().length;
        let scattered = || self.with_rare(|rare| rare.scattered.len());
        gap >= WIDEST_GAP || gap > 2 * CROWDED && gap > SPARSE * scattered()
    }

    #[inline(never)]
    fn set_beyond(&self, time: i64, value: Value) {
        let (index, Window { base, length, .. }) = (self.index(time), self.window.get());
        if self.is_far(time) {
            return self.with_rare(|rare| {
                if rare.scattered.is_empty() || time < rare.scattered_from {
                    rare.scattered_from = time;
                }
                match value.tag() {
                    tag::EMPTY => rare.scattered.remove(&time),
                    _ => rare.scattered.insert(time, value),
                };
            });
        }
        let mut rare = self.rare.take();
        self.change(|values| {
            values.reserve(index + 1 - length);
            let end = values.capacity().min(index + 32);
            let is_near = |rare: &&mut Box<Rare>| {
                rare.scattered_from < base + end as i64 && !rare.scattered.is_empty()
            };
            if let Some(rare) = rare.as_mut().filter(is_near) {
                rare.scattered_from = base + end as i64;
                let found = (length..end).map(|at| rare.scattered.remove(&(base + at as i64)));
                values.extend(found.map(|found| found.unwrap_or(Value::EMPTY)));
            }
            values.resize_with(end, || Value::EMPTY);
            values[index] = value;
        });
        self.rare.set(rare);
    }

    #[inline(never)]
    pub fn elsewhere(&self, point: Point) -> &Stream {
        let new = || NonNull::from(Box::leak(Box::<Stream>::default()));
        let stream = self.with_rare(|rare| *rare.elsewhere.entry(point).or_insert_with(new));
        // SAFETY: the box is freed only when this stream is dropped.
        unsafe { stream.as_ref() }
    }

    pub fn scan(&self) -> SharedScan {
        self.with_rare(|rare| rare.scan.get_or_insert_default().clone())
    }

    /// The frames that this stream's scans have given to keys, at every point in space.
    pub fn frames_of_keys(&self) -> Vec<Frame> {
        let points: Vec<Point> = self.with_rare(|rare| rare.elsewhere.keys().copied().collect());
        let streams = points.into_iter().map(|point| self.elsewhere(point));
        let frames = |stream: &Stream| stream.scan().borrow().frames().collect::<Vec<_>>();
        streams.chain([self]).flat_map(frames).collect()
    }

    /// The first time from `wanted` on that has no value yet.
    pub fn first_missing(&self, wanted: i64) -> i64 {
        let wanted = wanted.max(self.times().start);
        self.with_rare(|rare| {
            let mut run = match (rare.present.start..=rare.present.end).contains(&wanted) {
                true => rare.present.clone(),
                false => wanted..wanted,
            };
            while self.has(run.end) {
                run.end += 1;
            }
            if !run.is_empty() {
                rare.present = run.clone();
            }
            run.end
        })
    }

    /// The first time from `start` on that has a value or is being computed, or `end` if sooner.
    pub fn first_taken(&self, Range { start, end }: Range<i64>) -> i64 {
        let mut dense = start..end.min(self.times().end);
        let end = dense
            .find(|&time| self.tag_at(time) != tag::EMPTY)
            .unwrap_or(end);
        let later = |rare: &mut Rare| {
            rare.scattered
                .keys()
                .copied()
                .filter(|&at| at >= start)
                .min()
        };
        self.with_rare(later).map_or(end, |time| time.min(end))
    }

    /// Keeps `value` for `time`, and gives up every time before it.
    pub fn skip_to(&self, time: i64, value: Value) {
        let (times, skipped) = (self.times(), self.index(time));
        self.change(|values| drop(values.drain(..skipped.min(times.count()))));
        self.window.update(|window| Window {
            base: time,
            ..window
        });
        self.set(time, value);
        self.filled.set(time + 1);
    }

    /// The last integer that is kept densely at one of these times.
    fn last_integer(&self, times: Range<i64>) -> Option<i64> {
        let present = times.rev().filter(|&time| self.has(time));
        present.into_iter().find_map(|time| self.get(time).as_int())
    }

    /// A bound below every value from time `wanted` on, if these are times that never decrease.
    pub fn least_from(&self, wanted: i64, is_search: bool) -> i64 {
        let last = wanted.min(self.times().end);
        let found = self.last_integer(self.times().start.max(last - CROWDED as i64)..last + 1);
        let searched = match is_search && !self.has(wanted) {
            true => self.progress.get(),
            false => 0,
        };
        let floor = self.with_rare(|rare| rare.floor);
        found.unwrap_or(0).max(floor).max(searched)
    }

    /// Forgets the values before time `wanted`, if that is worth moving the rest.
    pub fn retire(&self, wanted: i64) {
        let Window { base, length, .. } = self.window.get();
        let count = wanted.saturating_sub(base).clamp(0, length as i64) as usize;
        if 2 * count < length - count || wanted <= base {
            return;
        }
        let latest = self.last_integer(base..base + count as i64);
        self.with_rare(|rare| {
            rare.floor = latest.unwrap_or(rare.floor);
            if rare.scattered.len() > 2 * rare.survivors {
                rare.scattered.retain(|&time, _| time >= wanted);
                rare.survivors = rare.scattered.len();
                rare.scattered.shrink_to(2 * rare.survivors + 16);
            }
        });
        self.change(|values| {
            values.drain(..count);
            // Room for as much again keeps the search for more from coming round too soon.
            values.shrink_to(4 * values.len().max(CROWDED));
            values.reserve(values.len());
        });
        self.window.update(|window| Window {
            base: wanted,
            ..window
        });
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.change(|values| *values = Vec::new());
        for stream in self
            .rare
            .take()
            .iter()
            .flat_map(|rare| rare.elsewhere.values())
        {
            // SAFETY: `elsewhere` made the box, and lent it for no longer than this stream.
            drop(unsafe { Box::from_raw(stream.as_ptr()) });
        }
    }
}
