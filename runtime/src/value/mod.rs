//! Values: a tagged pair of words, with reference counts for what lives on the heap.
//!
//! Generated code reads and writes this layout directly. Every heap object starts with its
//! count. Nothing here recurses on the machine stack for a long or deeply nested value, but for
//! the order of tables that are keys of tables, which checks its room.

mod cursor;
mod dense;
mod fault;
mod groups;
mod handle;
mod handover;
mod index;
mod joined;
mod key;
mod list;
mod literal;
mod lookahead;
mod numbers;
mod order;
pub(crate) mod packed;
mod row;
mod slot;
mod table;
mod text;
mod vector;
mod verbatim;

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, offset_of};

use dashu_int::IBig;

use crate::checking;

pub use cursor::{BLANKS, CURSOR_PADDING};
pub use dense::{Dense, Piece};
pub use fault::{Fault, FilePlace, Origin, Site};
pub use groups::{FIELDS_OFFSET, PROBE_OFFSET, WIDTH_OFFSET, record_bytes};
pub(crate) use handle::{LAST_HANDLE, Shared};
pub(crate) use handover::Share;
pub(crate) use index::KeyIndex;
pub use index::{EMPTY_SLOT, Probe};
pub use key::Digest;
pub(crate) use key::Shares;
pub use list::{COUNT_SHIFT, HEAD_OFFSET, Items, TAIL_OFFSET};
pub use literal::Literal;
pub(crate) use lookahead::fetch_records;
pub(crate) use numbers::Rank;
pub use order::Nulls;
pub(crate) use order::{STACK_LIMIT, same_bytes};
pub use slot::Slot;
pub use table::{DIRECTORY_OFFSETS, NO_ENTRY};
pub(crate) use text::Parts;
pub use text::{
    BYTES_OFFSET, CAPACITY_OFFSET, LENGTH_SHIFT, LONGEST_TEXT, START_SHIFT, USED_OFFSET,
};
pub use vector::{LONGEST_VECTOR, Lent, Packed, RunningSum, Vector};

/// The low byte of [`Value::meta`].
pub mod tag {
    /// No value: a warehouse slot not yet computed, or a variable not yet set.
    pub const EMPTY: u8 = 0;
    /// A warehouse slot that is being computed.
    pub const PENDING: u8 = 1;
    /// An argument not yet demanded: a cell and the frame that holds it.
    pub const THUNK: u8 = 2;
    /// A demand given up because a read would block while a subprocess may have an answer.
    pub const SUSPENDED: u8 = 3;
    pub const INT: u8 = 4;
    pub const REAL: u8 = 5;
    pub const BOOL: u8 = 6;
    /// A string of one byte.
    pub const CHAR: u8 = 7;
    pub const NIL: u8 = 8;
    /// A string that borrows the input buffer, or the empty string.
    pub const SLICE: u8 = 9;
    /// A row of record input that borrows its cells. Its word is the address of the first.
    pub const ROW: u8 = 10;
    /// A pointer to data that all threads share, such as a record of a loaded file.
    pub const HANDLE: u8 = 14;
    /// The bit that marks a counted pointer.
    pub const HEAP: u8 = 0x10;
    pub const STRING: u8 = HEAP;
    pub const WORD: u8 = HEAP | 1;
    pub const CONS: u8 = HEAP | 2;
    pub const BIG: u8 = HEAP | 3;
    pub const TABLE: u8 = HEAP | 4;
    /// A row of values that only the library sees.
    pub const VECTOR: u8 = HEAP | 5;
    pub const GROUPS: u8 = HEAP | 7;
    /// A row that has outlived its batch.
    pub const OWNED_ROW: u8 = HEAP | 6;
    /// A ferd as arrays, which only the compiler's own operators see.
    pub const DENSE: u8 = HEAP | 15;
    /// The bit that marks `eod` and `error`.
    pub const FAULT: u8 = 0x20;
    pub const EOD: u8 = FAULT;
    pub const ERROR: u8 = FAULT | HEAP;
}

/// A pLucid value.
#[repr(C)]
pub struct Value {
    /// The tag, under a length or an index for the kinds that have one.
    meta: u64,
    word: u64,
    /// Counts are not atomic, so a value must stay on the thread that made it.
    thread: PhantomData<*const ()>,
}

pub const META_OFFSET: usize = offset_of!(Value, meta);
pub const WORD_OFFSET: usize = offset_of!(Value, word);

#[repr(C)]
struct Counted<T> {
    count: usize,
    body: T,
}

impl Value {
    pub const EMPTY: Value = Value::plain(tag::EMPTY, 0);
    pub const PENDING: Value = Value::plain(tag::PENDING, 0);
    pub const SUSPENDED: Value = Value::plain(tag::SUSPENDED, 0);
    pub const EOD: Value = Value::plain(tag::EOD, 0);
    pub const NIL: Value = Value::plain(tag::NIL, 0);

    const fn of_words(meta: u64, word: u64) -> Value {
        let thread = PhantomData;
        Value { meta, word, thread }
    }

    const fn plain(tag: u8, word: u64) -> Value {
        Value::of_words(tag as u64, word)
    }

    #[inline(always)]
    fn boxed<T>(meta: u64, body: T) -> Value {
        let block = Box::into_raw(Box::new(Counted { count: 1, body }));
        // SAFETY: the block has just been allocated.
        unsafe { checking::mark_value(block.cast()) };
        Value::of_words(meta, block as u64)
    }

    /// # Safety
    /// The value must have been made by [`Value::boxed`] from a `T`.
    unsafe fn body<T>(&self) -> *mut T {
        // SAFETY: the caller vouches for the type, and the count keeps the box alive.
        unsafe { &raw mut (*(self.word as *mut Counted<T>)).body }
    }

    /// # Safety
    /// As for [`Value::body`], and no reference may be left.
    #[inline(always)]
    unsafe fn unbox<T>(&self) -> T {
        // SAFETY: the caller vouches for the type and owns the box.
        unsafe { Box::from_raw(self.word as *mut Counted<T>).body }
    }

    pub const fn int(n: i64) -> Value {
        Value::plain(tag::INT, n as u64)
    }

    /// The real `x`, which must be finite.
    pub const fn real(x: f64) -> Value {
        Value::plain(tag::REAL, x.to_bits())
    }

    /// A real or a small integer, from its bits.
    pub(crate) const fn number(is_real: bool, bits: u64) -> Value {
        Value::plain(if is_real { tag::REAL } else { tag::INT }, bits)
    }

    /// What [`Value::number`] would make this from.
    #[inline(always)]
    pub(crate) fn as_small_number(&self) -> Option<(bool, u64)> {
        matches!(self.tag(), tag::INT | tag::REAL).then_some((self.tag() == tag::REAL, self.word))
    }

    pub const fn boolean(truth: bool) -> Value {
        Value::plain(tag::BOOL, truth as u64)
    }

    pub const fn char(byte: u8) -> Value {
        Value::plain(tag::CHAR, byte as u64)
    }

    /// The integer `n`, unboxed if it fits.
    pub fn big(n: IBig) -> Value {
        match i64::try_from(&n) {
            Ok(small) => Value::int(small),
            Err(_) => Value::boxed(tag::BIG.into(), n),
        }
    }

    pub(crate) fn thunk(cell: u32, frame: usize) -> Value {
        Value::of_words(thunk_meta(cell), frame as u64)
    }

    pub(crate) fn as_thunk(&self) -> Option<(u32, usize)> {
        (self.tag() == tag::THUNK).then_some(((self.meta >> 8) as u32, self.word as usize))
    }

    #[inline]
    pub fn tag(&self) -> u8 {
        self.meta as u8
    }

    /// The two words of a value that owns nothing and borrows nothing.
    pub fn immediate(&self) -> Option<(u64, u64)> {
        (!self.is_counted() && !matches!(self.tag(), tag::SLICE | tag::ROW))
            .then_some((self.meta, self.word))
    }

    /// Whether this is a value at all, not the mark of a missing one.
    #[inline]
    pub fn is_present(&self) -> bool {
        self.tag() >= tag::INT
    }

    #[inline]
    pub fn is_eod(&self) -> bool {
        self.tag() == tag::EOD
    }

    #[inline]
    pub fn is_error(&self) -> bool {
        self.tag() == tag::ERROR
    }

    /// Whether this is `eod` or `error`.
    #[inline]
    pub fn is_fault(&self) -> bool {
        self.tag() & tag::FAULT != 0
    }

    #[inline]
    pub(crate) fn is_counted(&self) -> bool {
        self.tag() & tag::HEAP != 0
    }

    pub fn is_number(&self) -> bool {
        matches!(self.tag(), tag::INT | tag::REAL | tag::BIG)
    }

    #[inline]
    pub fn as_int(&self) -> Option<i64> {
        (self.tag() == tag::INT).then_some(self.word as i64)
    }

    #[inline]
    pub fn as_real(&self) -> Option<f64> {
        (self.tag() == tag::REAL).then(|| f64::from_bits(self.word))
    }

    #[inline]
    pub fn as_bool(&self) -> Option<bool> {
        (self.tag() == tag::BOOL).then_some(self.word != 0)
    }

    pub fn as_big(&self) -> Option<&IBig> {
        // SAFETY: the tag says what the box holds.
        (self.tag() == tag::BIG).then(|| unsafe { &*self.body() })
    }

    /// Starts to load the cell of a list, the store of a vector, or the first two cache lines of anything
    /// else that is counted.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        if self.is_counted() {
            crate::simd::prefetch(self.word as usize);
            let last = match self.tag() {
                tag::CONS => size_of::<Counted<list::Cons>>() - 1,
                tag::VECTOR => {
                    crate::simd::prefetch(self.word as usize + 64);
                    size_of::<Counted<vector::Store>>() - 1
                }
                _ => 64,
            };
            crate::simd::prefetch(self.word as usize + last);
        }
    }

    /// Moves the value out and leaves [`Value::EMPTY`].
    #[inline]
    pub fn take(&mut self) -> Value {
        std::mem::replace(self, Value::EMPTY)
    }

    /// Whether the two are one and the same, and not only equal.
    #[inline(always)]
    pub(crate) fn is_identical(&self, other: &Value) -> bool {
        (self.meta, self.word) == (other.meta, other.word)
    }

    /// How many references there are to what the value points to, or 0.
    #[inline(always)]
    fn count(&self) -> usize {
        match self.is_counted() {
            // SAFETY: every heap object starts with its count.
            true => unsafe { *(self.word as *const usize) },
            false => 0,
        }
    }

    pub(crate) fn is_unique(&self) -> bool {
        // SAFETY: every heap object starts with its count.
        self.is_counted() && unsafe { *(self.word as *const usize) } == 1
    }

    /// In the checking build, ends the program if the value or what it points to has gone.
    #[inline(always)]
    fn assert_live(&self) {
        if !checking::IS_ON {
            return;
        }
        checking::assert_live(&self.meta.to_ne_bytes(), "a retired value");
        let length = self.meta >> LENGTH_SHIFT;
        // SAFETY: an object starts with its count, a slice is padded, and a row has a cell. Freed
        // blocks are held back, so these can be read for long after they are stale.
        unsafe {
            if self.is_counted() {
                // Generated code may have changed the low bytes of a freed count.
                let count = (self.word as *const u64).read().to_be_bytes();
                checking::assert_live(&count[..4], "a counted value");
            } else if matches!(self.tag(), tag::SLICE | tag::ROW) && length > 0 {
                let start = (self.word as *const [u8; 16]).read();
                checking::assert_live(&start, "a slice of the input");
            }
        }
    }

    /// Gives up one reference, and says whether it was the last.
    #[inline(always)]
    fn release(&self) -> bool {
        // A slice that is only dropped may be stale.
        if self.is_counted() {
            self.assert_live();
        }
        // SAFETY: every heap object starts with its count.
        self.is_counted()
            && unsafe {
                let count = self.word as *mut usize;
                *count -= 1;
                *count == 0
            }
    }

    /// Drops the value, in line wherever it is called.
    #[inline(always)]
    pub(crate) fn discard(self) {
        let value = ManuallyDrop::new(self);
        if value.release() {
            // SAFETY: that was the last reference.
            unsafe { value.free() }
        }
    }

    /// Frees an object whose count has reached zero, and all that only it kept alive.
    ///
    /// # Safety
    /// The value must be counted, its count zero, and it must not be used again.
    #[inline(never)]
    pub(crate) unsafe fn free(&self) {
        // SAFETY: the caller keeps the contract, and the tag says what the box holds.
        unsafe {
            match self.tag() {
                tag::STRING => text::free(self),
                tag::CONS => self.free_list(),
                _ => self.free_all(),
            }
        }
    }

    /// # Safety
    /// As for [`Value::free`], and the value must be a list that has a cell.
    #[inline(never)]
    unsafe fn free_list(&self) {
        let mut rest = ManuallyDrop::new(Value { ..*self });
        // SAFETY: the caller keeps the contract, and what remains has no reference either.
        unsafe {
            if !rest.free_flat_cells() {
                rest.free_all();
            }
        }
    }

    /// # Safety
    /// As for [`Value::free`].
    #[inline(never)]
    unsafe fn free_all(&self) {
        let mut dead = Dead::default();
        let mut object = ManuallyDrop::new(Value { ..*self });
        loop {
            // SAFETY: the tag says what the box holds, and nothing else refers to it.
            unsafe {
                match object.tag() {
                    tag::STRING | tag::WORD => text::free(&object),
                    tag::CONS => object.unbox::<list::Cons>().dismantle(&mut dead),
                    tag::OWNED_ROW => drop(object.unbox::<row::Cells>()),
                    tag::BIG => drop(object.unbox::<IBig>()),
                    tag::GROUPS => object.unbox::<groups::Version>().dismantle(&mut dead),
                    tag::DENSE => object.unbox::<Dense>().dismantle(&mut dead),
                    tag::VECTOR => object.unbox::<vector::Store>().dismantle(&mut dead),
                    tag::TABLE => object.unbox::<table::Version>().dismantle(&mut dead),
                    _ => drop(object.unbox::<Fault>()),
                }
            }
            match dead.next.take().or_else(|| dead.rest.pop()) {
                Some(next) => object = next,
                None => return,
            }
        }
    }
}

/// The first word of a thunk for `cell`.
pub const fn thunk_meta(cell: u32) -> u64 {
    tag::THUNK as u64 | (cell as u64) << 8
}

/// Objects waiting to be freed. The first needs no allocation, which covers flat lists.
#[derive(Default)]
struct Dead {
    next: Option<ManuallyDrop<Value>>,
    rest: Vec<ManuallyDrop<Value>>,
}

impl Dead {
    #[inline(always)]
    fn add(&mut self, value: Value) {
        let value = ManuallyDrop::new(value);
        if !value.release() {
            return;
        }
        if matches!(value.tag(), tag::STRING | tag::WORD) {
            // SAFETY: that was the last reference to the text.
            unsafe { text::free(&value) }
        } else if let Some(earlier) = self.next.replace(value) {
            self.rest.push(earlier);
        }
    }
}

impl Clone for Value {
    /// A slice stays a slice: use [`Value::owned`] for a copy that is kept.
    #[inline]
    fn clone(&self) -> Value {
        self.assert_live();
        if self.is_counted() {
            // SAFETY: every heap object starts with its count.
            unsafe { *(self.word as *mut usize) += 1 }
        }
        Value { ..*self }
    }
}

impl Drop for Value {
    #[inline]
    fn drop(&mut self) {
        if self.release() {
            // SAFETY: that was the last reference.
            unsafe { self.free() }
        }
    }
}
