//! Spreads threads over the processors.
//!
//! Left to itself, Linux may keep two busy threads on one processor for longer than a whole run
//! takes, above all in a virtual machine. Any failure here leaves a thread where it is.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use libc::cpu_set_t;

const SIZE: usize = size_of::<cpu_set_t>();

/// Confines this thread to those of its processors that pass a test, and gives the ones that it had.
/// The test is given a processor, and its position among how many.
fn narrow(is_chosen: impl Fn(usize, [usize; 2]) -> bool) -> cpu_set_t {
    // SAFETY: zeros are an empty set, and each call is given a set of the size that it is told.
    unsafe {
        let (mut allowed, mut chosen) = std::mem::zeroed();
        libc::sched_getaffinity(0, SIZE, &mut allowed);
        let processors = (0..8 * SIZE).filter(|&one| libc::CPU_ISSET(one, &allowed));
        let count = processors.clone().count();
        for (position, processor) in processors.enumerate() {
            if is_chosen(processor, [position, count]) {
                libc::CPU_SET(processor, &mut chosen);
            }
        }
        // An empty set is refused.
        libc::sched_setaffinity(0, SIZE, &chosen);
        allowed
    }
}

/// Gives this thread, which is worker `number` of `count`, a processor of its own, if there are
/// just enough.
pub fn bind(number: usize, count: usize) {
    narrow(|_, position| position == [number, count]);
}

pub fn present_processor() -> Option<usize> {
    // SAFETY: the call takes no pointers.
    usize::try_from(unsafe { libc::sched_getcpu() }).ok()
}

/// Moves this thread off a processor, and leaves it free to come back.
pub fn leave(busy: Option<usize>) {
    let allowed = narrow(|processor, _| Some(processor) != busy);
    // SAFETY: the set has the size that the call is told.
    unsafe { libc::sched_setaffinity(0, SIZE, &allowed) };
}

/// One more than the processor of work that all else waits for, or 0.
static URGENT: AtomicUsize = AtomicUsize::new(0);

/// Does work that cannot be shared, and that the main thread is likely to wait for.
pub fn urgently<T>(work: impl FnOnce() -> T) -> T {
    URGENT.store(present_processor().map_or(0, |own| own + 1), Relaxed);
    let result = work();
    URGENT.store(0, Relaxed);
    result
}

/// The processor that can least be spared: that of urgent work, or else this thread's.
pub fn busiest() -> Option<usize> {
    (URGENT.load(Relaxed).checked_sub(1)).or_else(present_processor)
}
