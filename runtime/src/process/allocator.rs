//! The allocator of compiled programs: a free list for each small size, with no locks, since a
//! program computes on one thread. Running out of memory is reported like any other limit.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;

use super::Global;

const GRAIN: usize = 8;
const LARGEST: usize = 256;
const CHUNK: usize = 1 << 18;

struct Pools {
    free: [*mut u8; LARGEST / GRAIN + 1],
    fresh: *mut u8,
    left: usize,
}

pub struct Allocator(Global<Pools>);

#[cfg_attr(feature = "executable", global_allocator)]
#[cfg_attr(
    not(feature = "executable"),
    expect(dead_code, reason = "only programs install it")
)]
static ALLOCATOR: Allocator = Allocator(Global::new(Pools {
    free: [null_mut(); LARGEST / GRAIN + 1],
    fresh: null_mut(),
    left: 0,
}));

#[inline(always)]
fn class(layout: Layout) -> Option<usize> {
    (layout.size() <= LARGEST && layout.align() <= GRAIN).then(|| layout.size().div_ceil(GRAIN))
}

fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        super::fatal("out of memory: the program has reached the limit that the system sets");
    }
    block
}

impl Pools {
    #[inline(never)]
    fn carve(&mut self, size: usize) -> *mut u8 {
        if self.left < size {
            // SAFETY: the size is not zero.
            self.fresh = granted(unsafe { System.alloc(Layout::new::<[u64; CHUNK / 8]>()) });
            self.left = CHUNK;
        }
        let block = self.fresh;
        self.fresh = block.wrapping_add(size);
        self.left -= size;
        block
    }
}

// SAFETY: a block is either the system's, or carved once from a chunk that is never freed and
// from then on owned by the caller or linked into the free list of its size.
unsafe impl GlobalAlloc for Allocator {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: a free block holds the address of the next.
        unsafe {
            let Some(class) = class(layout) else {
                return granted(System.alloc(layout));
            };
            let pools = self.0.get();
            let block = pools.free[class];
            if block.is_null() {
                return pools.carve(class * GRAIN);
            }
            pools.free[class] = *block.cast();
            block
        }
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is ours again, and has room for an address.
        unsafe {
            let Some(class) = class(layout) else {
                return System.dealloc(block, layout);
            };
            let head = &mut self.0.get().free[class];
            *block.cast() = std::mem::replace(head, block);
        }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `realloc`.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            if class(old).is_none() && class(new).is_none() {
                return granted(System.realloc(block, old, size));
            }
            let moved = self.alloc(new);
            moved.copy_from_nonoverlapping(block, old.size().min(size));
            self.dealloc(block, old);
            moved
        }
    }
}
