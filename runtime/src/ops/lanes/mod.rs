//! Splits the keys of a machine among threads, by their hashes. The compiler's pass `lanes` uses these.
//!
//! A *lane* is a thread with a copy of the records of its own keys, and a program that is only the
//! machine's step. At the first row of a block the main thread has every lane go through the block,
//! and waits. They hand back the records that have changed, and for each row what the rest of the
//! program reads of the machine. The main thread thus always has all the state, and can take the
//! steps itself if any lane meets something unusual.
//!
//! | file | job |
//! |---|---|
//! | `crew` | the main thread's side |
//! | `lane` | a lane's side |
//! | `trials` | whether splitting is faster |

pub(super) mod crew;
pub(super) mod lane;
mod trials;

use std::cell::{Cell, OnceCell};
use std::time::Duration;

use super::feed::Hire;
use crate::value::Value;
use crate::value::packed::Packer;

/// A record crosses in every block, so a large field would cost more than splitting saves.
fn packer() -> Packer {
    Packer::for_threads(4096)
}

/// The rows of a block, and the values that have been prepared for them.
#[derive(Clone, Copy)]
pub struct Block {
    /// The time of the first row.
    pub first: i64,
    pub count: usize,
    pub cells: *const [Value],
    pub prepared: *const [Value],
    /// Whether each row is its only cell, and whether any cell has a count.
    pub are_lines: bool,
    pub has_counts: bool,
    pub threads: usize,
    /// How long a thread may take over it.
    pub patience: Duration,
}

// SAFETY: a lane only reads the values, and copies those that have counts without touching the
// counts. The main thread keeps them in place until each lane has answered, or else for ever.
unsafe impl Send for Block {}

/// What the input tells the operators. Only a program that has lanes has a way to hire them.
#[derive(Default)]
pub struct Lanes {
    pub hire: OnceCell<Hire>,
    /// Whether any block has been shown. That is so before its first row can be read.
    has_begun: Cell<bool>,
    /// The block that is being read, until it has been split or has been passed over.
    block: Cell<Option<Block>>,
    /// The earliest row that may still be read.
    pub wanted: Cell<i64>,
    /// Whether a lane may still be reading the block.
    is_held: Cell<bool>,
    /// How many blocks have been split.
    pub used: Cell<u64>,
}

impl Lanes {
    /// # Safety
    /// The block must stay in place until [`Lanes::withdraw`] allows otherwise.
    pub unsafe fn show(&self, block: Block) {
        if self.hire.get().is_some() {
            self.has_begun.set(true);
            self.block.set(Some(block));
        }
    }

    /// Says whether the block may be freed, or used again.
    pub fn withdraw(&self) -> bool {
        self.block.set(None);
        !self.is_held.take()
    }

    #[inline]
    pub(super) fn have_begun(&self) -> bool {
        self.has_begun.get()
    }
}

/// A block for a lane.
struct Job {
    block: Block,
    /// The lane's records, packed, unless it has them from the block before.
    records: Option<Vec<u8>>,
    /// The most memory that the work may add.
    budget: isize,
}

/// What a lane has made of a block.
#[derive(Default)]
struct Product {
    /// For each of its rows, the number and then `width` values. It is empty if that is 0.
    results: Vec<u8>,
    width: usize,
    /// For each of its keys that has had a row, the number of the first and then the record.
    records: Vec<u8>,
}

enum Answer {
    Done(Product),
    GivenUp,
    /// The lane cannot go on.
    Resigned,
}
