//! The allocator of the checking build. It lists the live blocks, and poisons the freed ones and
//! holds them back.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{POISON, fail};

/// How many freed bytes are held back.
const QUARANTINE: usize = 16 << 20;

/// What lies just before each block.
#[repr(C, align(16))]
struct Header {
    /// The neighbours among the live blocks, or the next block in quarantine.
    older: *mut Header,
    newer: *mut Header,
    layout: Layout,
    /// The thread whose value the block is, or 0.
    owner: usize,
    is_free: bool,
}

struct Heap {
    newest: *mut Header,
    /// The ends of the queue of freed blocks.
    first_freed: *mut Header,
    last_freed: *mut Header,
    held: usize,
}

// SAFETY: the headers are reached only through the lock.
unsafe impl Send for Heap {}

static HEAP: Mutex<Heap> = Mutex::new(Heap {
    newest: null_mut(),
    first_freed: null_mut(),
    last_freed: null_mut(),
    held: 0,
});

fn heap() -> MutexGuard<'static, Heap> {
    HEAP.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Checked;

#[global_allocator]
static ALLOCATOR: Checked = Checked;

/// The layout of a block with its header, and where the block begins in that.
fn with_header(layout: Layout) -> (Layout, usize) {
    let whole = Layout::new::<Header>().extend(layout);
    whole.unwrap_or_else(|_| fail(format_args!("a block is too large")))
}

pub fn this_thread() -> usize {
    // SAFETY: the call takes no pointers.
    unsafe { libc::pthread_self() as usize }
}

impl Heap {
    /// Gives the block that was freed first back to the system.
    fn release(&mut self) {
        // SAFETY: the queue holds blocks that `alloc` made and that nobody else may use.
        unsafe {
            let header = self.first_freed;
            let Header { layout, newer, .. } = *header;
            let block = header.add(1).cast::<u8>();
            if std::slice::from_raw_parts(block, layout.size())
                .iter()
                .fold(false, |any, &byte| any | (byte != POISON))
            {
                fail(format_args!(
                    "a block of {} bytes was changed after it was freed",
                    layout.size()
                ));
            }
            let (whole, offset) = with_header(layout);
            (self.first_freed, self.held) = (newer, self.held - whole.size());
            System.dealloc(block.sub(offset), whole);
        }
    }
}

// SAFETY: each block is the tail of one from the system, which gets that back with its own layout.
unsafe impl GlobalAlloc for Checked {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (whole, offset) = with_header(layout);
        // SAFETY: there is room for a header just before the block, and the list is of live headers.
        unsafe {
            // Zeros keep old addresses from hiding leaks.
            let start = System.alloc_zeroed(whole);
            if start.is_null() {
                super::end(
                    2,
                    format_args!(
                        "out of memory: the program has reached the limit that the system sets\n"
                    ),
                );
            }
            let (header, mut heap) = (start.add(offset).cast::<Header>().sub(1), heap());
            let older = std::mem::replace(&mut heap.newest, header);
            header.write(Header {
                older,
                newer: null_mut(),
                layout,
                owner: 0,
                is_free: false,
            });
            if !older.is_null() {
                (*older).newer = header;
            }
            start.add(offset)
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let mut heap = heap();
        // SAFETY: `alloc` made the block, so its header is before it.
        unsafe {
            let header = block.cast::<Header>().sub(1);
            let Header {
                older,
                newer,
                is_free,
                ..
            } = *header;
            if is_free || (*header).layout != layout {
                fail(format_args!(
                    "a block was freed twice, or as one of another size"
                ));
            }
            *newer
                .as_mut()
                .map_or(&mut heap.newest, |newer| &mut newer.older) = older;
            if !older.is_null() {
                (*older).newer = newer;
            }
            block.write_bytes(POISON, layout.size());
            ((*header).is_free, (*header).newer) = (true, null_mut());
            match heap.first_freed.is_null() {
                true => heap.first_freed = header,
                false => (*heap.last_freed).newer = header,
            }
            heap.last_freed = header;
        }
        heap.held += with_header(layout).0.size();
        while heap.held > QUARANTINE {
            heap.release();
        }
    }
}

/// Notes that the block at this address is a value's, and so must not leak.
///
/// # Safety
/// The block must be a live one from the global allocator.
pub unsafe fn mark_value(block: *mut u8) {
    let _lock = heap();
    // SAFETY: `alloc` made the block, so its header is before it.
    unsafe { (*block.cast::<Header>().sub(1)).owner = this_thread() };
}

pub struct Block {
    pub bytes: std::ops::Range<usize>,
    pub owner: usize,
}

/// Checks the freed blocks, and lists the live ones.
pub fn live_blocks() -> Vec<Block> {
    let walk = |visit: &mut dyn FnMut(Block)| {
        let mut heap = heap();
        while heap.held > 0 {
            heap.release();
        }
        let mut header = heap.newest;
        // SAFETY: the list is of live headers, and the lock is held.
        while let Some(live) = unsafe { header.as_ref() } {
            let start = header.wrapping_add(1).expose_provenance();
            visit(Block {
                bytes: start..start + live.layout.size(),
                owner: live.owner,
            });
            header = live.older;
        }
    };
    let mut count = 0;
    walk(&mut |_| count += 1);
    // Nothing may be allocated while the lock is held.
    let mut blocks = Vec::with_capacity(count + 1);
    let own = blocks.as_ptr() as usize;
    walk(&mut |block| {
        if blocks.len() < blocks.capacity() && block.bytes.start != own {
            blocks.push(block);
        }
    });
    blocks
}
