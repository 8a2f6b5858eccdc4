//! The allocator of compiled programs: each thread has a free list for each small size, so there
//! are no locks. Running out of memory is reported like any other limit.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr::null_mut;

#[cfg(not(all(target_env = "musl", feature = "executable")))]
use std::alloc::System;

#[cfg(all(target_env = "musl", feature = "executable"))]
use super::musl::heap::Heap as System;
use crate::allowance;
use crate::pager;
use crate::stop;

const GRAIN: usize = 8;
const LARGEST: usize = 256;
const CHUNK: usize = 1 << 18;
/// A block, or a thread's pools, get huge pages from this size on. Those save most of the time that
/// goes on page faults and on misses in the page tables, but each must be cleared whole.
const LEAST_FOR_HUGE_PAGES: usize = pager::LEAST_BLOCK;

struct Pools {
    free: [Cell<*mut u8>; LARGEST / GRAIN + 1],
    fresh: Cell<*mut u8>,
    left: Cell<usize>,
    /// The size of all the chunks so far.
    size: Cell<usize>,
}

thread_local! {
    static POOLS: Pools = const {
        Pools {
            free: [const { Cell::new(null_mut()) }; _],
            fresh: Cell::new(null_mut()),
            left: Cell::new(0),
            size: Cell::new(0),
        }
    };
}

pub struct Allocator;

#[cfg_attr(
    all(feature = "executable", not(feature = "checking")),
    global_allocator
)]
#[cfg_attr(
    any(not(feature = "executable"), feature = "checking"),
    expect(dead_code, reason = "only programs install it")
)]
static ALLOCATOR: Allocator = Allocator;

#[inline(always)]
fn class(layout: Layout) -> Option<usize> {
    (layout.size() <= LARGEST && layout.align() <= GRAIN).then(|| layout.size().div_ceil(GRAIN))
}

/// What to ask the system for. Linux aligns a mapping to huge pages only if its length is a multiple
/// of them, and a block that moves out of line as it grows loses those that it had.
#[inline(always)]
fn rounded(size: usize) -> usize {
    const HUGE_PAGE: usize = 2 << 20;
    /// The C library adds a few words, and rounds up to a page.
    const HEADER: usize = 64;
    match size {
        LEAST_FOR_HUGE_PAGES..=0xffff_ffff_ffff => {
            (size + HEADER).next_multiple_of(HUGE_PAGE) - HEADER
        }
        _ => size,
    }
}

/// Checks a block that the system has given, and asks for huge pages if it is large.
#[inline(never)]
fn granted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        stop::out_of_memory();
    } else if size >= LEAST_FOR_HUGE_PAGES {
        // SAFETY: the block is from `malloc`. Advice changes no contents, and may be refused.
        unsafe {
            // Advice for only part of the block's mapping would keep that from growing in place.
            let before = block.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            let length = before + libc::malloc_usable_size(block.cast());
            libc::madvise(
                block.wrapping_sub(before).cast(),
                length,
                libc::MADV_HUGEPAGE,
            );
        }
    }
    #[cfg(target_env = "gnu")]
    super::glibc::tend_heap(POOLS.with(|pools| pools.size.get()));
    block
}

impl Pools {
    #[cold]
    fn add_chunk(&self) {
        let size = match self.size.get() {
            ..LEAST_FOR_HUGE_PAGES => CHUNK,
            _ if allowance::asked().is_some_and(|all| all < 32 * LEAST_FOR_HUGE_PAGES) => CHUNK,
            _ => LEAST_FOR_HUGE_PAGES,
        };
        stop::charge(size as isize);
        // SAFETY: the size is neither zero nor enormous, and the alignment is a power of two.
        let chunk = unsafe { System.alloc(Layout::from_size_align_unchecked(size, GRAIN)) };
        self.fresh.set(granted(chunk, size));
        self.left.set(size);
        self.size.update(|all| all + size);
    }

    #[inline(never)]
    fn carve(&self, size: usize) -> *mut u8 {
        if self.left.get() < size {
            self.add_chunk();
        }
        let start = self.fresh.get().addr();
        pager::note_filled(start..start + size, start + self.left.get());
        self.left.update(|left| left - size);
        self.fresh.replace(self.fresh.get().wrapping_add(size))
    }
}

// SAFETY: a block is either the system's, or carved once from a chunk that is never freed and
// from then on owned by the caller or linked into one thread's free list of its size.
unsafe impl GlobalAlloc for Allocator {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: a free block holds the address of the next.
        unsafe {
            let Some(class) = class(layout) else {
                stop::charge(layout.size() as isize);
                return granted(System.alloc(layout), layout.size());
            };
            POOLS.with(|pools| {
                let block = pools.free[class].get();
                if block.is_null() {
                    return pools.carve(class * GRAIN);
                }
                pools.free[class].set(*block.cast());
                block
            })
        }
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is ours again, and has room for an address.
        unsafe {
            let Some(class) = class(layout) else {
                stop::charge(-(layout.size() as isize));
                return System.dealloc(block, layout);
            };
            *block.cast() = POOLS.with(|pools| pools.free[class].replace(block));
        }
    }

    /// The pages of a large block are not touched until they are used.
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract, and a new block has room for its size.
        unsafe {
            if class(layout).is_none() {
                stop::charge(layout.size() as isize);
                return granted(System.alloc_zeroed(layout), layout.size());
            }
            let block = self.alloc(layout);
            block.write_bytes(0, layout.size());
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `realloc`.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            if class(old).is_none() && class(new).is_none() {
                stop::charge(size as isize - old.size() as isize);
                return granted(System.realloc(block, old, rounded(size)), size);
            }
            let moved = self.alloc(new);
            moved.copy_from_nonoverlapping(block, old.size().min(size));
            self.dealloc(block, old);
            moved
        }
    }
}
