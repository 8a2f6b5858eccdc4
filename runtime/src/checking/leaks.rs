//! Finds the values that were never freed and that nothing can reach.
//!
//! A program ends in the middle of its loops, which still hold values. So this searches as a
//! conservative collector does: any word on the stack, in a register or in a reached block that
//! points into a block reaches that block.

use std::cell::Cell;
use std::ops::Range;

use super::fail;
use super::heap::{Block, live_blocks, this_thread};

thread_local! {
    /// The address of this thread's context.
    static CONTEXT: Cell<usize> = const { Cell::new(0) };
}

#[inline(never)]
fn stack_pointer() -> usize {
    let marker = 0usize;
    std::hint::black_box(&raw const marker).expose_provenance()
}

/// Notes the context of this thread's run, which is about to begin.
pub fn note_root(context: usize) {
    CONTEXT.set(context);
}

/// Notes that this thread has started workers, whose blocks may go during a search.
pub fn note_threads() {
    CONTEXT.set(0);
}

/// The part of this thread's stack that is in use.
fn used_stack() -> Option<Range<usize>> {
    let (maps, start) = (
        std::fs::read_to_string("/proc/self/maps").ok()?,
        stack_pointer(),
    );
    let end = |line: &str| usize::from_str_radix(line.split(['-', ' ']).nth(1)?, 16).ok();
    Some(start..maps.lines().filter_map(end).find(|&end| end > start)?)
}

fn search(context: usize, stack: Range<usize>) {
    let mut blocks = live_blocks();
    // The stacks of other threads are not searched, and their blocks may go at any moment.
    if blocks
        .iter()
        .any(|block| ![0, this_thread()].contains(&block.owner))
    {
        return;
    }
    blocks.sort_unstable_by_key(|block| block.bytes.start);
    let mut reached = vec![false; blocks.len()];
    let (mut waiting, mut words) = (vec![stack], vec![context]);
    while let Some(range) = waiting.pop() {
        let addresses = (range.start.next_multiple_of(8)..range.end.saturating_sub(7)).step_by(8);
        // SAFETY: the words are on this thread's stack or in a live block. A volatile read takes
        // whatever they hold.
        words.extend(
            addresses.map(|at| unsafe {
                std::ptr::with_exposed_provenance::<usize>(at).read_volatile()
            }),
        );
        for word in words.drain(..) {
            let at = blocks.partition_point(|block| block.bytes.end < word);
            if blocks
                .get(at)
                .is_some_and(|block| block.bytes.start <= word)
                && !std::mem::replace(&mut reached[at], true)
            {
                waiting.push(blocks[at].bytes.clone());
            }
        }
    }
    let is_leaked = |(block, reached): &(&Block, bool)| block.owner != 0 && !reached;
    let leaked: Vec<usize> = blocks
        .iter()
        .zip(reached)
        .filter(is_leaked)
        .map(|(block, _)| block.bytes.len())
        .collect();
    if let Some(size) = leaked.first() {
        fail(format_args!(
            "{} values have leaked; one has {size} bytes",
            leaked.len()
        ));
    }
}

pub fn find_leaks() {
    extern "C" fn handler(_: libc::c_int) {
        if let Some(stack) = used_stack().filter(|_| CONTEXT.get() != 0) {
            search(CONTEXT.get(), stack);
        }
    }
    // A signal is the portable way to have every register saved on the stack.
    // SAFETY: the handler runs within `raise`, where nothing else is under way.
    unsafe {
        libc::signal(libc::SIGUSR2, handler as *const () as libc::sighandler_t);
        libc::raise(libc::SIGUSR2);
    }
}
