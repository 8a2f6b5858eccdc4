//! The life of a compiled program: how it starts, what it was given, and how it ends.

mod allocator;
mod report;
mod start;

use std::cell::UnsafeCell;
use std::fmt::Display;
use std::io::Write;
use std::sync::OnceLock;

pub use report::located;
pub use start::{check_stack, out_of_stack, start};

/// The status when some output was `error`.
pub const SOME_ERROR: i32 = 1;
/// The status for bad usage, a failed read or write, a limit, or a value that depends on itself.
pub const FAILURE: i32 = 2;

/// The program's name, then its arguments.
static WORDS: OnceLock<(String, Vec<Vec<u8>>)> = OnceLock::new();

/// State of the one thread that runs a compiled program.
#[repr(transparent)]
pub struct Global<T>(UnsafeCell<T>);

// SAFETY: only a running program touches these, and it computes on one thread.
unsafe impl<T> Sync for Global<T> {}

impl<T> Global<T> {
    pub const fn new(value: T) -> Global<T> {
        Global(UnsafeCell::new(value))
    }

    /// # Safety
    /// No earlier borrow may be used again while this one lives.
    #[expect(clippy::mut_from_ref, reason = "the caller keeps borrows apart")]
    #[inline(always)]
    pub unsafe fn get(&self) -> &mut T {
        // SAFETY: the caller keeps borrows apart.
        unsafe { &mut *self.0.get() }
    }
}

pub fn argument(index: usize) -> Option<&'static [u8]> {
    WORDS.get()?.1.get(index).map(Vec::as_slice)
}

/// Writes to standard error. There is nowhere to report a failure to do so.
pub fn tell(text: impl Display) {
    let _ = write!(std::io::stderr().lock(), "{text}");
}

/// Writes a line to standard error under the program's name.
pub fn complain(message: impl Display) {
    let name = WORDS.get().map_or("lucid", |words| &words.0);
    tell(format_args!("{name}: {message}\n"));
}

/// The system's words for a failure, without its number.
pub fn cause(problem: &std::io::Error) -> String {
    let text = problem.to_string();
    text.split(" (os error").next().unwrap_or_default().into()
}

/// Ends the program, with all its output written and its subprocesses reaped.
pub fn finish(status: i32) -> ! {
    crate::io::output::flush();
    crate::eduction::close_subprocesses();
    // SAFETY: nothing is buffered any more.
    unsafe { libc::_exit(status) }
}

#[cold]
pub fn fatal(message: impl Display) -> ! {
    crate::io::output::flush();
    complain(message);
    finish(FAILURE)
}
