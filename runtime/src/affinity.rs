//! Gives each worker a processor of its own, where there are just enough.
//!
//! Left to itself, Linux may keep two workers on one processor for longer than a whole run takes,
//! above all in a virtual machine.

const SIZE: usize = size_of::<libc::cpu_set_t>();

/// Binds this thread, which is worker `number` of `count`. A failure leaves it free.
pub fn bind(number: usize, count: usize) {
    // SAFETY: zeros are an empty set, and each call is given a set of the size that it is told.
    unsafe {
        let (mut allowed, mut chosen) = std::mem::zeroed();
        libc::sched_getaffinity(0, SIZE, &mut allowed);
        let mut processors = (0..8 * SIZE).filter(|&one| libc::CPU_ISSET(one, &allowed));
        if processors.clone().count() == count
            && let Some(processor) = processors.nth(number)
        {
            libc::CPU_SET(processor, &mut chosen);
            libc::sched_setaffinity(0, SIZE, &chosen);
        }
    }
}
