//! Shares one large piece of work among threads. They get plain data, and never a counted value.

use std::num::NonZeroU32;
use std::sync::Mutex;
use std::thread;

use crate::affinity;

/// A thread is worth starting for this many items.
const LEAST_SHARE: usize = 1 << 14;
const STACK: usize = 1 << 20;

/// How many threads an operator may use. By default that is one.
#[derive(Clone, Copy, Default)]
pub struct Cores {
    /// The fewest items that get a thread of their own, if any may.
    least_share: Option<usize>,
    /// Without this, it is as many as the process has cores.
    most: Option<NonZeroU32>,
}

impl Cores {
    pub fn new(most: Option<NonZeroU32>, shrunk: bool) -> Cores {
        let least_share = Some(if shrunk { 8 } else { LEAST_SHARE });
        Cores { least_share, most }
    }

    /// The system is asked only if the items are many, since that means reading its files.
    #[inline]
    pub fn for_items(self, count: usize) -> usize {
        match self.least_share.map_or(0, |share| count / share) {
            0 | 1 => 1,
            shares => shares.min(Cores::count(self.most)),
        }
    }

    /// The number that was asked for, or else that of the cores which the process may use.
    #[cold]
    pub fn count(asked: Option<NonZeroU32>) -> usize {
        let available = || thread::available_parallelism().map_or(1, usize::from);
        asked.map_or_else(available, |asked| asked.get() as usize)
    }
}

/// Runs both. The second has a thread of its own, unless none can be started.
pub fn join(first: &mut dyn FnMut(), second: &mut (dyn FnMut() + Send)) {
    let waiting = Mutex::new(Some(second));
    let run_second = || {
        let work = waiting.lock().ok().and_then(|mut work| work.take());
        work.into_iter().for_each(|work| work());
    };
    let busy = affinity::present_processor();
    let run_apart = || {
        affinity::leave(busy);
        run_second();
    };
    thread::scope(|scope| {
        drop(
            thread::Builder::new()
                .stack_size(STACK)
                .spawn_scoped(scope, run_apart),
        );
        first();
        run_second();
    });
}

/// Does the work for each item, on a thread for each.
pub fn for_each<T: Send>(items: &mut [T], work: &(dyn Fn(&mut T) + Sync)) {
    if let [] | [_] = items {
        return items.iter_mut().for_each(work);
    }
    let (low, high) = items.split_at_mut(items.len() / 2);
    join(&mut || for_each(low, work), &mut || for_each(high, work));
}
