//! The buffer of standard output.
//!
//! It never moves and is never lent, so it can be written out at any moment, even when memory
//! runs out in the middle of formatting a value. Generated code stores bytes in it directly.

use std::cell::{Cell, RefCell};
use std::mem::offset_of;
use std::ptr::null_mut;

use crate::stop;

const LARGEST: usize = 1 << 16;
/// Room past a full block, so that most values need no flush in their middle.
const SLACK: usize = 1 << 13;

/// A worker gives a block up if its output is longer than this.
const MOST_CAPTURED: usize = 8 << 20;

#[repr(C)]
pub struct Block {
    /// The next free byte. It lies from `start` to `LARGEST + SLACK` after that, and the bytes
    /// before it are set.
    at: Cell<*mut u8>,
    /// Generated code may store a byte at `at` and advance it, while that is below this.
    limit: Cell<*mut u8>,
    /// Where `at` was when `limit` was set.
    lent_from: Cell<*mut u8>,
    start: *mut u8,
    /// How many bytes make the block full, at most `LARGEST`.
    size: usize,
    /// Where a worker's bytes go, in place of standard output.
    pub captured: RefCell<Option<Vec<u8>>>,
}

pub const AT_OFFSET: usize = offset_of!(Block, at);
pub const LIMIT_OFFSET: usize = offset_of!(Block, limit);

impl Block {
    /// The memory is never freed, since the output lasts as long as the process.
    pub fn new(shrunk: bool) -> Block {
        let start = vec![0u8; LARGEST + SLACK].leak().as_mut_ptr();
        Block {
            at: start.into(),
            limit: null_mut::<u8>().into(),
            lent_from: start.into(),
            start,
            size: if shrunk { 13 } else { LARGEST },
            captured: RefCell::default(),
        }
    }

    #[inline(always)]
    fn length(&self) -> usize {
        self.at.get().addr() - self.start.addr()
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.length() >= self.size
    }

    /// Lets generated code store up to `most` bytes.
    #[inline]
    pub fn lend(&self, most: u64) {
        let room = (self.size.saturating_sub(self.length()) as u64).min(most);
        self.lent_from.set(self.at.get());
        self.limit.set(self.at.get().wrapping_add(room as usize));
    }

    /// Stops generated code from storing bytes, and gives how many it has stored.
    #[inline(always)]
    pub fn take_back(&self) -> usize {
        if self.limit.get().is_null() {
            return 0;
        }
        self.limit.set(null_mut());
        self.at.get().addr() - self.lent_from.get().addr()
    }

    #[inline(always)]
    pub fn append(&self, bytes: &[u8]) {
        if self.length() + bytes.len() > LARGEST + SLACK {
            self.flush();
            return self.send(bytes);
        }
        // SAFETY: there is room for the bytes, and they are not the block's, which is never lent.
        unsafe { (self.at.get()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        self.at.set(self.at.get().wrapping_add(bytes.len()));
    }

    /// Appends the first `length` of `bytes` with one store, unless the block is full.
    #[inline(always)]
    pub fn append_short(&self, bytes: [u8; 16], length: usize) -> bool {
        if self.is_full() || length > bytes.len() {
            return false;
        }
        // SAFETY: a block that is not full has its slack left.
        unsafe { self.at.get().cast::<[u8; 16]>().write(bytes) };
        self.at.set(self.at.get().wrapping_add(length));
        true
    }

    pub fn flush(&self) {
        let length = self.length();
        self.at.set(self.start);
        // SAFETY: these bytes are set, and `send` is done with them before any more are appended.
        self.send(unsafe { std::slice::from_raw_parts(self.start, length) });
    }

    fn send(&self, bytes: &[u8]) {
        let outcome = match &mut *self.captured.borrow_mut() {
            Some(text) if text.len() + bytes.len() > MOST_CAPTURED => return stop::note_unusual(),
            Some(text) => return text.extend_from_slice(bytes),
            None if bytes.is_empty() => Ok(()),
            None => super::claims::check(1).and_then(|()| stop::write_all(1, bytes)),
        };
        outcome.unwrap_or_else(|problem| stop::cannot_write(&problem));
    }
}
