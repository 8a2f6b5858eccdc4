//! Vectors: the rows of values that the library keeps for windows, sorts and percentiles.
//!
//! A vector is a view (start and length, kept in the value) of a counted store whose items never
//! change. A view that ends where the store ends grows in place, whoever else holds the store, so
//! a step takes constant time even while the warehouse keeps the older versions. Programs never
//! see a vector and no vector holds one, so stores cannot form a cycle.
//!
//! A store may keep its items in some [`Packed`] form instead. Whatever needs them side by side
//! unpacks them all for good, so the form changes only the cost.

use std::any::Any;
use std::cell::{Ref, RefCell, RefMut};
use std::ops::Range;
use std::rc::Rc;

use super::{Dead, Value, tag};

const START_SHIFT: u32 = 8;
const LENGTH_SHIFT: u32 = 32;
const LAST_START: usize = (1 << (LENGTH_SHIFT - START_SHIFT)) - 1;
/// The most items that a vector may have.
pub const LONGEST_VECTOR: usize = u32::MAX as usize;
/// A cursor holds a position and a number of items, each in so many bits, since a view could not
/// start far enough into a long store.
const CURSOR_BITS: u32 = 28;
/// Items are mostly taken in order, and sorted ones lie anywhere, so one this far on is prefetched.
const AHEAD: usize = 12;
/// A store is renewed once the items that have left the view outnumber those in it by this many.
const SLACK: usize = 16;

/// The exact sum of a stretch of a store's items, which follows a window as that moves.
#[derive(Default)]
pub struct RunningSum {
    pub stretch: Range<usize>,
    /// Reals that do not overlap, smallest first.
    pub parts: Vec<f64>,
    /// How many items are left out of `parts`, since their sum might not be finite.
    pub enormous: isize,
}

/// A value whose strings may be slices that last only as long as the loan.
pub enum Lent<'a> {
    Whole(&'a Value),
    List(&'a [&'a Value]),
}

/// Items that are made only when they are asked for.
pub trait Packed: Any {
    fn count(&self) -> usize;

    fn item(&self, at: usize) -> Value;

    /// Adds an item if `at` is the count. Says whether the item at that position is now this one.
    fn put(&self, at: usize, item: &Value) -> bool;

    /// Lends an item, for whose parts no room need be taken.
    fn lend(&self, at: usize, borrower: &dyn Fn(Lent)) {
        borrower(Lent::Whole(&self.item(at)));
    }

    /// Moves what it can to the disk.
    fn spill(&self) {}
}

pub(super) struct Store {
    /// This is empty for as long as the items are packed.
    items: RefCell<Vec<Value>>,
    packed: RefCell<Option<Rc<dyn Packed>>>,
    /// The positions of the items that are `error`, in order.
    errors: RefCell<Vec<usize>>,
    sum: RefCell<Option<Box<RunningSum>>>,
}

impl Store {
    pub(super) fn dismantle(self, dead: &mut Dead) {
        for item in self.items.into_inner() {
            dead.add(item);
        }
    }

    #[cold]
    fn unpack(&self) {
        if let Some(packed) = self.packed.take() {
            *self.items.borrow_mut() = (0..packed.count()).map(|at| packed.item(at)).collect();
        }
    }

    #[inline(always)]
    fn item(&self, at: usize) -> Option<Value> {
        item_at(&self.items.borrow(), at).or_else(|| Some(self.packed.borrow().as_ref()?.item(at)))
    }
}

fn meta(range: Range<usize>) -> u64 {
    u64::from(tag::VECTOR)
        | (range.start as u64) << START_SHIFT
        | (range.len() as u64) << LENGTH_SHIFT
}

#[inline(always)]
fn item_at(items: &[Value], at: usize) -> Option<Value> {
    if let Some(later) = items.get(at + AHEAD) {
        later.prefetch();
    }
    items.get(at).cloned()
}

/// A borrowed vector.
#[derive(Clone, Copy)]
pub struct Vector<'a> {
    value: &'a Value,
    store: &'a Store,
}

impl Value {
    /// A vector of at most [`LONGEST_VECTOR`] items, none of them a slice of the input.
    pub fn vector(items: Vec<Value>) -> Value {
        let errors = (0..items.len())
            .filter(|&at| items[at].is_error())
            .collect();
        let meta = meta(0..items.len());
        let store = Store {
            items: RefCell::new(items),
            packed: RefCell::new(None),
            errors: RefCell::new(errors),
            sum: RefCell::new(None),
        };
        Value::boxed(meta, store)
    }

    /// The same for packed items, of which there must be some, and the positions of their errors.
    pub(crate) fn packed_vector(packed: Rc<dyn Packed>, errors: Vec<usize>) -> Value {
        let meta = meta(0..packed.count());
        let store = Store {
            items: RefCell::default(),
            packed: RefCell::new(Some(packed)),
            errors: RefCell::new(errors),
            sum: RefCell::new(None),
        };
        Value::boxed(meta, store)
    }

    #[inline(always)]
    pub fn as_vector(&self) -> Option<Vector<'_>> {
        // SAFETY: the tag says what the box holds, and a store is only ever shared.
        let store = (self.tag() == tag::VECTOR).then(|| unsafe { &*self.body() })?;
        Some(Vector { value: self, store })
    }

    /// The store and what is left to walk of it, if this is a cursor from [`Vector::cursor`].
    #[inline(always)]
    fn as_cursor(&self) -> Option<(Vector<'_>, Range<usize>)> {
        let both = (self.meta >> START_SHIFT) as usize;
        let (start, length) = (both & ((1 << CURSOR_BITS) - 1), both >> CURSOR_BITS);
        Some((self.as_vector()?, start..start + length))
    }

    /// The first item, if this is a cursor.
    #[inline(always)]
    pub(crate) fn first_item(&self) -> Option<Value> {
        let (vector, left) = self.as_cursor()?;
        vector.store.item(left.start)
    }

    /// Lends the first item, if this is a cursor from [`Vector::promise`].
    #[inline]
    pub(crate) fn lend_item(&self, borrower: &dyn Fn(Lent)) -> Option<()> {
        let (vector, left) = self.as_cursor()?;
        match &*vector.store.packed.borrow() {
            Some(packed) => packed.lend(left.start, borrower),
            None => borrower(Lent::Whole(&vector.store.item(left.start)?)),
        }
        Some(())
    }

    /// What follows the first item, if this is a cursor.
    #[inline(always)]
    pub(crate) fn later_items(&self) -> Option<Value> {
        let (vector, left) = self.as_cursor()?;
        Some(vector.cursor_over(left.start + 1..left.end))
    }

    /// Whether one value can stand for the other, as far as that is quick to tell.
    pub(crate) fn is_same_as(&self, other: &Value) -> bool {
        (self.meta, self.word) == (other.meta, other.word)
            || self
                .as_string()
                .is_some_and(|text| other.as_string() == Some(text))
    }
}

impl<'a> Vector<'a> {
    #[inline(always)]
    pub fn size(self) -> usize {
        (self.value.meta >> LENGTH_SHIFT) as usize
    }

    /// Where the view lies in the store.
    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        let start = (self.value.meta >> START_SHIFT) as usize & LAST_START;
        start..start + self.size()
    }

    /// Whether its items are at hand as values.
    #[inline(always)]
    pub(crate) fn is_plain(self) -> bool {
        self.range().end <= self.store.items.borrow().len()
    }

    pub(crate) fn packed(self) -> Option<Rc<dyn Packed>> {
        self.store.packed.borrow().clone()
    }

    #[inline(always)]
    fn all_items(self) -> Ref<'a, Vec<Value>> {
        if !self.is_plain() {
            self.store.unpack();
        }
        self.store.items.borrow()
    }

    #[inline(always)]
    pub fn items(self) -> Ref<'a, [Value]> {
        Ref::map(self.all_items(), |all| &all[self.range()])
    }

    /// Where the items lie, unless they are packed. For a cursor this may be any of the store's.
    #[inline(always)]
    pub(super) fn place(self) -> Option<Range<*const Value>> {
        let all = self.store.items.try_borrow().ok()?;
        Some(all.get(self.range())?.as_ptr_range())
    }

    /// The item that has so many before it.
    #[inline(always)]
    pub(crate) fn item(self, skipped: usize) -> Option<Value> {
        (skipped < self.size()).then(|| self.store.item(self.range().start + skipped))?
    }

    /// What stands for the list of the items where that is only walked, unless the store is too long.
    /// It is `nil` if there are none.
    pub(crate) fn cursor(self) -> Option<Value> {
        (self.range().end < 1 << CURSOR_BITS).then(|| self.cursor_over(self.range()))
    }

    /// What stands for an item that is only to be written, if that is packed and is no `error`.
    #[inline(always)]
    pub(crate) fn promise(self, skipped: usize) -> Option<Value> {
        let at = self.range().start.saturating_add(skipped);
        let is_sound = self.store.errors.borrow().last() < Some(&at);
        (is_sound && skipped < self.size() && at < 1 << CURSOR_BITS && !self.is_plain())
            .then(|| self.cursor_over(at..at + 1))
    }

    #[inline(always)]
    fn cursor_over(self, left: Range<usize>) -> Value {
        if left.is_empty() {
            return Value::NIL;
        }
        let (mut cursor, both) = (self.value.clone(), left.len() << CURSOR_BITS | left.start);
        cursor.meta = u64::from(tag::VECTOR) | (both as u64) << START_SHIFT;
        cursor
    }

    /// All the store's items, and the sum that it remembers.
    pub fn running_sum(self) -> (Ref<'a, Vec<Value>>, RefMut<'a, RunningSum>) {
        let sum = RefMut::map(self.store.sum.borrow_mut(), |sum| {
            &mut **sum.get_or_insert_default()
        });
        (self.all_items(), sum)
    }

    #[inline(always)]
    pub fn first_error(self) -> Option<Value> {
        let (errors, range) = (self.store.errors.borrow(), self.range());
        let at = *errors.get(errors.partition_point(|&at| at < range.start))?;
        (at < range.end).then(|| self.store.item(at))?
    }

    /// How many items come before each that is `error`.
    pub(crate) fn errors(self) -> Vec<usize> {
        let (errors, range) = (self.store.errors.borrow(), self.range());
        let own = errors.iter().filter(|at| range.contains(at));
        own.map(|at| at - range.start).collect()
    }

    #[inline(always)]
    fn view(self, range: Range<usize>) -> Value {
        let mut view = self.value.clone();
        view.meta = meta(range);
        view
    }

    /// Puts an item after those of the view, and says so. If it cannot, the items are unpacked.
    #[inline(never)]
    fn push_packed(self, item: &Value) -> bool {
        let (end, packed) = (self.range().end, self.store.packed.borrow());
        let is_put = packed.as_ref().is_some_and(|all| all.put(end, item));
        drop(packed);
        if !is_put {
            self.store.unpack();
        } else if item.is_error() && self.store.errors.borrow().last() < Some(&end) {
            self.store.errors.borrow_mut().push(end);
        }
        is_put
    }

    /// The vector with one more item. It must be shorter than [`LONGEST_VECTOR`].
    #[inline(always)]
    pub fn pushed(self, item: &Value) -> Value {
        let Range { start, end } = self.range();
        if !self.is_plain() && self.push_packed(item) {
            return self.view(start..end + 1);
        }
        let mut items = self.store.items.borrow_mut();
        match items.get(end) {
            None if start <= self.size() + SLACK => {
                if item.is_error() {
                    self.store.errors.borrow_mut().push(end);
                }
                items.push(item.owned());
            }
            // The same step may be computed twice, and must not cost a copy each time.
            Some(next) if next.is_same_as(item) => {}
            _ => {
                let room = if start > 0 { start + self.size() } else { 0 };
                let mut copy = Vec::with_capacity(room.max(self.size()) + 1);
                copy.extend_from_slice(&items[start..end]);
                copy.push(item.owned());
                return Value::vector(copy);
            }
        }
        self.view(start..end + 1)
    }

    /// The last `count` items, or all if there are fewer.
    #[inline(always)]
    pub fn last(self, count: usize) -> Value {
        let end = self.range().end;
        let kept = end - count.min(self.size())..end;
        match kept.start <= LAST_START {
            true => self.view(kept),
            false => Value::vector(self.all_items()[kept].to_vec()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(vector: &Value) -> Vec<i64> {
        let items = vector.as_vector().unwrap().items();
        items.iter().filter_map(Value::as_int).collect()
    }

    fn pushed(vector: &Value, n: i64) -> Value {
        vector.as_vector().unwrap().pushed(&Value::int(n))
    }

    #[test]
    fn a_cursor_stays_within_its_view_as_the_store_grows() {
        let all = Value::vector((1..=4).map(Value::int).collect());
        let window = all.as_vector().unwrap().last(2);
        let first = window.as_vector().unwrap().cursor();
        pushed(&window, 5);
        let cursors = std::iter::successors(first, Value::later_items);
        assert!(
            cursors
                .filter_map(|one| one.first_item()?.as_int())
                .eq([3, 4])
        );
    }

    #[test]
    fn an_old_version_stays_as_it_was() {
        let one = pushed(&Value::vector(Vec::new()), 1);
        let (two, other) = (pushed(&one, 2), pushed(&one, 3));
        assert_eq!(numbers(&one), [1]);
        assert_eq!(numbers(&two), [1, 2]);
        assert_eq!(numbers(&other), [1, 3]);
    }

    #[test]
    fn a_sliding_window_keeps_little_more_than_itself() {
        let mut window = Value::vector(Vec::new());
        for n in 0..1000 {
            window = pushed(&window, n).as_vector().unwrap().last(3);
            assert!(window.as_vector().unwrap().range().end <= 8 + SLACK);
        }
        assert_eq!(numbers(&window), [997, 998, 999]);
    }
}
