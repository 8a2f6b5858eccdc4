//! The heap under our allocator. musl's own is slow, and gives pages back as soon as they are free.
//! It keeps the large blocks, which it can grow without copying.

use std::alloc::{GlobalAlloc, Layout, System};

use dlmalloc::GlobalDlmalloc;

const LEAST_LARGE: usize = 1 << 22;

pub struct Heap;

fn heap_for(size: usize) -> &'static dyn GlobalAlloc {
    match size {
        ..LEAST_LARGE => &GlobalDlmalloc,
        _ => &System,
    }
}

// SAFETY: a block's size says which heap it is from. Each call passes on its caller's contract.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { heap_for(layout.size()).alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { heap_for(layout.size()).dealloc(block, layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { heap_for(layout.size()).alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above, and both blocks have room for what is copied.
        unsafe {
            if (old.size() < LEAST_LARGE) == (size < LEAST_LARGE) {
                return heap_for(size).realloc(block, old, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, old.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, old.size().min(size));
                self.dealloc(block, old);
            }
            moved
        }
    }
}
