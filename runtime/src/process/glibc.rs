//! Gives the C library's heap huge pages once it has proved large.
//!
//! The heap holds the blocks of middle size, such as a vector for each key. A program that has many
//! reads them at random, and with small pages most of those reads also miss in the page tables.

use std::cell::Cell;

use crate::allowance;
use crate::pager;

const LEAST_HEAP: usize = 4 << 20;
/// Only a page that lies whole within one step of growth can be huge.
const STEP: usize = 16 << 20;

thread_local! {
    /// Where the heap ended when it was first seen, and when it was last advised.
    static ENDS: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// Follows each allocation from the C library. Small blocks have taken `pooled` bytes so far.
pub fn tend_heap(pooled: usize) {
    if !allowance::is_ample() {
        return;
    }
    // SAFETY: with 0 this only reads the address. If another thread is moving it, either will do.
    let end = unsafe { libc::sbrk(0) }.addr();
    let (start, advised) = ENDS.get();
    if start == 0 {
        return ENDS.set((end, 0));
    } else if end == advised || end.saturating_sub(start) + pooled < LEAST_HEAP {
        return;
    }
    ENDS.set((start, end));
    // SAFETY: these settings and this advice change no contents, and may be refused.
    unsafe {
        if advised == 0 {
            libc::mallopt(libc::M_TOP_PAD, STEP as i32);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * STEP as i32);
            // Any setting stops the library from raising this by itself.
            libc::mallopt(libc::M_MMAP_THRESHOLD, (pager::LEAST_BLOCK / 4) as i32);
        }
        let first = start.next_multiple_of(libc::sysconf(libc::_SC_PAGESIZE) as usize);
        libc::madvise(first as _, end.saturating_sub(first), libc::MADV_HUGEPAGE);
    }
}
