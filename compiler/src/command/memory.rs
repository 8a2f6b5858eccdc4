//! The compiler's own memory: a deep stack, and a plain message when the system's limit is reached.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Mutex;

use pellucid_runtime::io::memory_limit;

use super::Failure;

/// Enough for the deepest program that the compiler accepts. It is only address space until used.
const STACK: usize = 4 << 30;
const SMALLEST_STACK: usize = 1 << 20;

fn give_up(message: &str) -> ! {
    // SAFETY: the pointer and the length describe one slice, and both calls suit a signal handler.
    unsafe {
        libc::write(2, message.as_ptr().cast(), message.len());
        libc::_exit(2)
    }
}

/// The system's allocator, but it ends the process with a message and status 2, not by a signal.
pub struct Allocator;

#[inline(always)]
fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        give_up("lucid: out of memory: the compiler has reached the limit that the system sets\n");
    }
    block
}

// SAFETY: each method passes its caller's promises on to the system's allocator.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// A smaller stack may overflow. The handler runs on the spare stack that Rust gives each thread.
fn report_overflow() {
    extern "C" fn overflowed(_: libc::c_int) {
        give_up(
            "lucid: out of memory: the program nests too deeply for the limit that the system sets\n",
        )
    }
    // SAFETY: zeros are a valid `sigaction`, and the handler makes only calls that suit one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = overflowed as *const () as usize;
        action.sa_flags = libc::SA_ONSTACK;
        libc::sigaction(libc::SIGSEGV, &action, std::ptr::null_mut());
    }
}

/// Passes recurse as deep as the program nests. Under a limit the stack takes a quarter of it.
pub fn on_deep_stack<T: Send>(
    work: impl FnOnce() -> Result<T, Failure> + Send,
) -> Result<T, Failure> {
    let work = Mutex::new(Some(work));
    let run = || Some(work.lock().ok()?.take()?());
    let bug = || Err(String::from("internal error: this is a bug in the compiler").into());
    let conclude = |ended: std::thread::Result<Option<_>>| ended.ok().flatten().unwrap_or_else(bug);
    let mut size = STACK.min(memory_limit() / 4);
    while size >= SMALLEST_STACK {
        if size < STACK {
            report_overflow();
            // Each further arena would reserve 128 MiB of address space.
            #[cfg(target_env = "gnu")]
            // SAFETY: no other thread is running.
            unsafe {
                libc::mallopt(libc::M_ARENA_MAX, 1)
            };
        }
        let joined = std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(size);
            Some(thread.spawn_scoped(scope, run).ok()?.join())
        });
        if let Some(joined) = joined {
            return conclude(joined);
        }
        size /= 4;
    }
    // No thread can be made, and the present stack will do for all but the deepest programs.
    report_overflow();
    conclude(std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)))
}
