//! Vectors: the rows of values that the library keeps for windows, sorts and percentiles.
//!
//! A vector is a view (start and length, kept in the value) of a counted store whose items never
//! change. A view that ends where the store ends grows in place, whoever else holds the store, so
//! a step takes constant time even while the warehouse keeps the older versions. Programs never
//! see a vector and no vector holds one, so stores cannot form a cycle.
//!
//! A store may keep its items as [`Number`]s, or in some [`Packed`] form. Whatever needs them side by side
//! unpacks them all for good, so the form changes only the cost.

use std::any::Any;
use std::cell::{Cell, OnceCell, Ref, RefCell, RefMut};
use std::ops::Range;
use std::rc::Rc;

use super::numbers::{Number, Rank};
use super::{Dead, Value, tag};
use crate::simd::prefetch;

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
/// A store of numbers that has never been read is narrowed once it has so many.
const LEAST_NARROWED: usize = 8;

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

/// What few stores need.
#[derive(Default)]
struct Extras {
    packed: RefCell<Option<Rc<dyn Packed>>>,
    /// The positions of the items that are `error`, in order.
    errors: RefCell<Vec<usize>>,
    sum: RefCell<RunningSum>,
}

/// There is one for each key of a `median` or a `top`, so what a row needs comes first.
#[repr(C)]
pub(super) struct Store {
    /// Only one of these two has anything, and neither does for as long as the items are packed.
    numbers: RefCell<Vec<Number>>,
    items: RefCell<Vec<Value>>,
    /// The rank of the first item, once that has been asked for.
    first: Cell<Rank>,
    has_been_read: Cell<bool>,
    extras: OnceCell<Box<Extras>>,
}

impl Store {
    fn new(items: Vec<Value>) -> Store {
        Store {
            numbers: RefCell::default(),
            items: items.into(),
            first: Rank::UNKNOWN.into(),
            has_been_read: false.into(),
            extras: OnceCell::new(),
        }
    }

    pub(super) fn dismantle(self, dead: &mut Dead) {
        for item in self.items.into_inner() {
            dead.add(item);
        }
    }

    fn extras(&self) -> &Extras {
        self.extras.get_or_init(Box::default)
    }

    #[inline(always)]
    fn packed(&self) -> Option<Ref<'_, Rc<dyn Packed>>> {
        Ref::filter_map(self.extras.get()?.packed.borrow(), Option::as_ref).ok()
    }

    #[inline(always)]
    fn errors(&self) -> Option<Ref<'_, Vec<usize>>> {
        Some(self.extras.get()?.errors.borrow())
    }

    #[cold]
    fn unpack(&self) {
        let numbers = self.numbers.take();
        if let Some(packed) = self.extras.get().and_then(|extras| extras.packed.take()) {
            *self.items.borrow_mut() = (0..packed.count()).map(|at| packed.item(at)).collect();
        } else if !numbers.is_empty() {
            *self.items.borrow_mut() = numbers.into_iter().map(Number::value).collect();
        }
        self.has_been_read.set(true);
    }

    /// Keeps the items as numbers from now on, if they all are.
    #[inline(never)]
    fn narrow(&self, items: &mut Vec<Value>) {
        let mut numbers = Vec::with_capacity(2 * items.len());
        numbers.extend(items.iter().map_while(Number::of));
        match numbers.len() == items.len() {
            true => (*self.numbers.borrow_mut(), *items) = (numbers, Vec::new()),
            false => self.has_been_read.set(true),
        }
    }

    #[inline(always)]
    fn item(&self, at: usize) -> Option<Value> {
        (item_at(&self.items.borrow(), at))
            .or_else(|| Some(self.numbers.borrow().get(at)?.value()))
            .or_else(|| Some(self.packed()?.item(at)))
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
        let (meta, store) = (meta(0..items.len()), Store::new(items));
        for (at, item) in store.items.borrow().iter().enumerate() {
            if item.is_error() {
                store.extras().errors.borrow_mut().push(at);
            }
        }
        Value::boxed(meta, store)
    }

    /// The same for packed items, of which there must be some, and the positions of their errors.
    pub(crate) fn packed_vector(packed: Rc<dyn Packed>, errors: Vec<usize>) -> Value {
        let (meta, store) = (meta(0..packed.count()), Store::new(Vec::new()));
        store.extras().packed.replace(Some(packed));
        store.extras().errors.replace(errors);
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
        match vector.store.packed() {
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
        self.store.packed().map(|packed| packed.clone())
    }

    #[inline(always)]
    pub(crate) fn is_packed(self) -> bool {
        self.store.packed().is_some()
    }

    /// The items, if they are kept as numbers.
    pub(crate) fn numbers(self) -> Option<Ref<'a, [Number]>> {
        let all = Some(self.store.numbers.borrow()).filter(|all| !all.is_empty())?;
        Ref::filter_map(all, |all| all.get(self.range())).ok()
    }

    /// The rank of the first item. The store remembers that of its own first.
    #[inline(always)]
    pub(crate) fn first_rank(self) -> Rank {
        let (start, known) = (self.range().start, &self.store.first);
        if start > 0 || self.size() == 0 {
            return Rank::UNKNOWN;
        } else if !known.get().is_known() {
            known.set(Rank::of(&self.items()[0]));
        }
        known.get()
    }

    #[inline(always)]
    fn all_items(self) -> Ref<'a, Vec<Value>> {
        if !self.is_plain() {
            self.store.unpack();
        }
        self.store.has_been_read.set(true);
        self.store.items.borrow()
    }

    #[inline(always)]
    pub fn items(self) -> Ref<'a, [Value]> {
        Ref::map(self.all_items(), |all| &all[self.range()])
    }

    /// Starts to load what the next row is likely to need, which is where the vector grows. Gives
    /// the first item if it is one of a few contenders, and must itself be compared with.
    #[inline(always)]
    pub(super) fn fetch(self) -> Option<*const Value> {
        const MOST_CONTENDERS: usize = 20;
        let numbers = self.store.numbers.try_borrow().ok()?;
        if !numbers.is_empty() {
            prefetch(numbers.as_ptr_range().end.addr());
        }
        numbers.is_empty().then_some(())?;
        // For a cursor the range may be any of the store's.
        let items = self.store.items.try_borrow().ok()?;
        let items = items.get(self.range())?.as_ptr_range();
        prefetch(items.end.addr());
        (1..=MOST_CONTENDERS).contains(&self.size()).then_some(())?;
        prefetch(items.start.addr());
        (!self.store.first.get().is_known()).then_some(items.start)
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
        let is_sound = (self.store.errors()).is_none_or(|errors| errors.last() < Some(&at));
        (is_sound && skipped < self.size() && at < 1 << CURSOR_BITS && self.is_packed())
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
        (self.all_items(), self.store.extras().sum.borrow_mut())
    }

    #[inline(always)]
    pub fn first_error(self) -> Option<Value> {
        let (errors, range) = (self.store.errors()?, self.range());
        let at = *errors.get(errors.partition_point(|&at| at < range.start))?;
        (at < range.end).then(|| self.store.item(at))?
    }

    /// How many items come before each that is `error`.
    pub(crate) fn errors(self) -> Vec<usize> {
        let (errors, range) = (self.store.errors(), self.range());
        let own = errors.iter().flat_map(|all| all.iter());
        let own = own.filter(|at| range.contains(at));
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
        let end = self.range().end;
        let is_put = match self.store.packed() {
            Some(all) => all.put(end, item),
            // The same step may be computed twice.
            None => (self.store.item(end)).is_some_and(|next| next.is_same_as(item)),
        };
        if !is_put {
            self.store.unpack();
        } else if item.is_error() {
            let mut errors = self.store.extras().errors.borrow_mut();
            let is_new = errors.last() < Some(&end);
            errors.extend(is_new.then_some(end));
        }
        is_put
    }

    #[inline(always)]
    fn push_number(self, item: &Value) -> Option<()> {
        let (mut numbers, range) = (self.store.numbers.borrow_mut(), self.range());
        (range.start == 0 && range.end > 0 && range.end == numbers.len()).then_some(())?;
        numbers.push(Number::of(item)?);
        Some(())
    }

    /// The vector with one more item. It must be shorter than [`LONGEST_VECTOR`].
    #[inline(always)]
    pub fn pushed(self, item: &Value) -> Value {
        let Range { start, end } = self.range();
        if self.push_number(item).is_some() || !self.is_plain() && self.push_packed(item) {
            return self.view(start..end + 1);
        }
        // An empty view is plain whatever its store holds.
        let is_narrow = end == 0 && !self.store.numbers.borrow().is_empty();
        let mut items = self.store.items.borrow_mut();
        match items.get(end) {
            None if start <= self.size() + SLACK && !is_narrow => {
                if item.is_error() {
                    self.store.extras().errors.borrow_mut().push(end);
                }
                items.push(item.owned());
                if end + 1 == LEAST_NARROWED && start == 0 && !self.store.has_been_read.get() {
                    self.store.narrow(&mut items);
                }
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
    fn numbers_take_one_word_each_until_they_are_read_or_joined_by_anything_else() {
        let mut versions = vec![Value::vector(Vec::new())];
        (0..20).for_each(|n| versions.push(pushed(&versions[n], n as i64)));
        let is_narrow = |vector: &Value| vector.as_vector().unwrap().numbers().is_some();
        assert!(is_narrow(&versions[20]) && is_narrow(&pushed(&versions[12], 12)));
        assert_eq!(numbers(&pushed(&versions[0], 7)), [7]);
        assert!(is_narrow(&versions[20]));
        assert_eq!(
            numbers(&pushed(&versions[20], i64::MAX))[19..],
            [19, i64::MAX]
        );
        assert_eq!(numbers(&pushed(&versions[3], 9)), [0, 1, 2, 9]);
        assert_eq!(numbers(&versions[20]), Vec::from_iter(0..20));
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
