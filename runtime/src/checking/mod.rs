//! The checking build, for tests: the Cargo feature `checking`.
//!
//! Freed memory is poisoned and held back, and buffers move whenever they might, so a stale slice,
//! row or count is seen when it is used. At the end, any value that is neither freed nor reachable
//! is a leak. Each finding ends the program with a line that says "internal", and status 70.
//! Without the feature, every function here is empty.

#[cfg(feature = "checking")]
mod heap;
#[cfg(feature = "checking")]
mod leaks;

#[cfg(feature = "checking")]
pub use {heap::mark_value, leaks::find_leaks, leaks::note_root, leaks::note_threads};

use std::fmt::Arguments;

pub const IS_ON: bool = cfg!(feature = "checking");
/// What freed memory is filled with. It is no tag, and as a count or an address it is absurd.
pub const POISON: u8 = 0xdb;

#[cold]
pub fn fail(finding: Arguments) -> ! {
    end(70, format_args!("internal error: {finding}\n"))
}

/// Ends the process without allocating, since the heap may be locked or damaged.
fn end(status: i32, message: Arguments) -> ! {
    let mut text = [0; 256];
    let mut rest = &mut text[..];
    let _ = std::io::Write::write_fmt(&mut rest, message);
    let length = 256 - rest.len();
    // SAFETY: the pointer and the length describe part of `text`.
    unsafe {
        libc::write(2, text.as_ptr().cast(), length);
        libc::_exit(status)
    }
}

/// Ends the program if these bytes of a `thing` are poison.
#[inline(always)]
pub fn assert_live(bytes: &[u8], thing: &str) {
    if IS_ON && bytes.iter().all(|&byte| byte == POISON) {
        fail(format_args!(
            "{thing} was used after it was freed or had moved"
        ));
    }
}

/// Moves a vector that is about to change, so that whatever still points into it finds poison.
#[inline(always)]
pub fn relocate<T>(items: &mut Vec<T>) {
    // A large one is left alone, since moving it each time would take quadratic time.
    if IS_ON && size_of_val(&items[..]) <= 1 << 18 {
        let mut moved = Vec::with_capacity(items.capacity());
        moved.append(items);
        *items = moved;
    }
}

/// # Safety
/// As with the feature, the block must be a live one from the global allocator.
#[cfg(not(feature = "checking"))]
#[inline(always)]
pub unsafe fn mark_value(_block: *mut u8) {}

#[cfg(not(feature = "checking"))]
pub fn note_root(_context: usize) {}

#[cfg(not(feature = "checking"))]
pub fn find_leaks() {}

#[cfg(not(feature = "checking"))]
pub fn note_threads() {}
