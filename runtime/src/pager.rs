//! Has another thread fault in the pages that a large block is about to grow into.
//!
//! The system clears each new page, which can be a third of the work of a program that keeps much.
//! This changes no contents, so a block may have moved by the time that its turn comes.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::{self, Thread};

use crate::affinity;

const HUGE_PAGE: usize = 2 << 20;
/// Smaller blocks have no huge pages, and small pages cost too little each.
pub const LEAST_BLOCK: usize = 1 << 24;
/// How many pages lie between the one that is being filled and the one that is asked for.
const LEAD: usize = 1;

static PAGER: OnceLock<Option<Thread>> = OnceLock::new();
/// The addresses of pages, or 0. One that is written over is left to whoever touches it.
static WANTED: [AtomicUsize; 8] = [const { AtomicUsize::new(0) }; _];
static ASKED: AtomicUsize = AtomicUsize::new(0);
/// The processor of the thread that asked last.
static BUSY: AtomicUsize = AtomicUsize::new(0);

pub fn start() {
    let serve = || {
        loop {
            thread::park();
            affinity::leave(Some(BUSY.load(Relaxed)));
            for page in WANTED
                .iter()
                .map(|own| own.swap(0, Relaxed))
                .filter(|&page| page != 0)
            {
                // SAFETY: this advice changes no contents, and fails where nothing is mapped.
                unsafe { libc::madvise(page as _, HUGE_PAGE, libc::MADV_POPULATE_WRITE) };
            }
        }
    };
    PAGER.get_or_init(|| {
        crate::checking::note_threads();
        let started = thread::Builder::new().stack_size(1 << 16).spawn(serve);
        Some(started.ok()?.thread().clone())
    });
}

/// The allocator calls this, so it must not allocate.
#[cold]
fn ask(end: usize, limit: usize) {
    let page = end.next_multiple_of(HUGE_PAGE) + LEAD * HUGE_PAGE;
    if let (Some(Some(pager)), true) = (PAGER.get(), page + HUGE_PAGE <= limit) {
        WANTED[ASKED.fetch_add(1, Relaxed) % WANTED.len()].store(page, Relaxed);
        BUSY.store(affinity::present_processor().unwrap_or(0), Relaxed);
        pager.unpark();
    }
}

/// Takes the addresses of a block that have just been filled, and that of the block's end.
#[inline(always)]
pub fn note_filled(filled: Range<usize>, limit: usize) {
    if (filled.start ^ filled.end) >= HUGE_PAGE {
        ask(filled.end, limit);
    }
}

/// The same for a vector that has just been given so many items.
#[inline(always)]
pub fn note_growth<T>(items: &Vec<T>, added: usize) {
    let address = |at: usize| items.as_ptr().wrapping_add(at).addr();
    if size_of::<T>() * items.capacity() >= LEAST_BLOCK {
        let filled = address(items.len().saturating_sub(added))..address(items.len());
        note_filled(filled, address(items.capacity()));
    }
}

/// Gives back the huge pages that lie within some items.
///
/// # Safety
/// Zeros must be a valid item, and the items must own nothing.
pub unsafe fn release<T>(items: &mut [T]) {
    let Range { start, end } = items.as_mut_ptr_range();
    let (start, end) = (
        start.addr().next_multiple_of(HUGE_PAGE),
        end.addr() / HUGE_PAGE * HUGE_PAGE,
    );
    // SAFETY: the pages are the caller's, and read as zeros from now on.
    unsafe { libc::madvise(start as _, end.saturating_sub(start), libc::MADV_DONTNEED) };
}
