//! The bound on the machine stack, which turns deep recursion into a report.

use crate::stop::fatal;

/// Kept free for one native frame and for the runtime's own calls.
pub const MARGIN: usize = 2 << 20;

#[repr(C)]
pub struct Stack {
    /// The lowest address at which a native function or a demand may start.
    pub limit: usize,
    size: usize,
}

#[inline(always)]
fn stack_pointer() -> usize {
    let marker = 0u8;
    (&raw const marker).addr()
}

impl Stack {
    /// The stack of this thread, which has `size` bytes and has only just started.
    pub fn of_size(size: usize) -> Stack {
        let limit = stack_pointer() - (size - MARGIN);
        crate::value::STACK_LIMIT.set(limit - MARGIN / 2);
        Stack { limit, size }
    }

    #[inline(always)]
    pub fn check(&self) {
        if stack_pointer() < self.limit {
            self.overflow();
        }
    }

    /// How many more bytes may be used.
    pub fn room(&self) -> usize {
        stack_pointer().saturating_sub(self.limit)
    }

    #[cold]
    pub fn overflow(&self) -> ! {
        let megabytes = self.size >> 20;
        fatal(format_args!(
            "recursion is too deep: the limit is {megabytes} MiB of stack"
        ))
    }
}
