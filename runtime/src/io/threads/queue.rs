//! Blocks of input on their way to the workers, and results on their way back.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use super::rows::PlainRows;
use crate::affinity;
use crate::formats::{Fork, PADDING, Passed};
use crate::io::gap::Gap;
use crate::ops::partial::Partial;
use crate::ops::shards::Delivery;

/// What a worker has made of a block. Its buffers are used again for later blocks.
#[derive(Default)]
pub struct Product {
    pub passed: Passed,
    /// The text of the output, how many values that is, and what its writer took for granted.
    pub text: Vec<u8>,
    pub outputs: u64,
    pub premise: Vec<u8>,
    pub rows: PlainRows,
    pub summaries: Partial,
    pub delivery: Delivery,
}

enum Stage {
    /// With the buffers for the worker to fill.
    Waiting(Product),
    Taken,
    Done(Product),
    GivenUp,
}

/// A block. Once read, its bytes never change, so the main thread may use them while a worker still does.
pub struct Job {
    /// The bytes, until their gap has been filled. Padding follows the first `length`.
    unread: Mutex<(Vec<u8>, Option<Gap>)>,
    read: OnceLock<io::Result<Vec<u8>>>,
    pub length: usize,
    /// The bytes at the front that are left to the main thread.
    pub lead: Vec<u8>,
    pub fork: Fork,
    stage: Mutex<Stage>,
    ended: Condvar,
}

/// Nothing allocates under these locks, so a worker that runs out of memory holds none.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Job {
    /// The bytes for the worker are those from `start` to `end`. Any gap lies between the two.
    pub fn new(
        (bytes, gap): (Vec<u8>, Option<Gap>),
        [start, end]: [usize; 2],
        fork: Fork,
        buffers: Product,
    ) -> Job {
        Job {
            lead: bytes[..start].into(),
            unread: (bytes, gap).into(),
            read: OnceLock::new(),
            length: end,
            fork,
            stage: Stage::Waiting(buffers).into(),
            ended: Condvar::new(),
        }
    }

    /// All the bytes, with their padding. The first thread to ask fills the gap.
    pub fn bytes(&self) -> Result<&[u8], &io::Error> {
        let read = || {
            let (mut bytes, gap) = std::mem::take(&mut *lock(&self.unread));
            gap.map_or(Ok(()), |gap| gap.fill(&mut bytes))?;
            Ok(bytes)
        };
        self.read.get_or_init(read).as_deref()
    }

    /// Puts all the bytes, and padding, in a worker's own buffer, if the gap is still to be filled.
    /// The block's room for them then stays untouched, and takes no memory.
    pub fn read_into(&self, own: &mut Vec<u8>) -> Option<()> {
        lock(&self.unread).1.as_ref()?;
        own.resize(own.len().max(self.length + PADDING), 0);
        let unread = lock(&self.unread);
        let gap = unread.1.clone()?;
        for end in [0..gap.place.start, gap.place.end..self.length] {
            own[end.clone()].copy_from_slice(&unread.0[end]);
        }
        drop(unread);
        gap.fill(own).ok()
    }

    /// The bytes for the worker.
    pub fn text(&self) -> Result<&[u8], &io::Error> {
        Ok(&self.bytes()?[self.lead.len()..self.length])
    }

    /// The buffer, for a later block.
    pub fn into_bytes(self) -> Option<Vec<u8>> {
        match self.read.into_inner() {
            Some(read) => read.ok(),
            None => Some(self.unread.into_inner().ok()?.0),
        }
    }

    /// Takes the job on, unless the main thread has withdrawn it.
    pub fn claim(&self) -> Option<Product> {
        match std::mem::replace(&mut *lock(&self.stage), Stage::Taken) {
            Stage::Waiting(buffers) => Some(buffers),
            _ => None,
        }
    }

    pub fn end(&self, product: Option<Product>) {
        *lock(&self.stage) = product.map_or(Stage::GivenUp, Stage::Done);
        self.ended.notify_one();
    }

    /// Keeps any worker from starting on the job.
    pub fn withdraw(&self) {
        self.claim();
    }

    /// The product, if a worker has made one within this time. Otherwise the job is withdrawn.
    pub fn result(&self, limit: Duration, queue: &Queue) -> Option<Product> {
        let goes_on = |stage: &mut Stage| {
            matches!(stage, Stage::Taken)
                || matches!(stage, Stage::Waiting(_)) && queue.workers() > 0
        };
        if goes_on(&mut lock(&self.stage)) {
            queue.wake(None);
        }
        let waited = self
            .ended
            .wait_timeout_while(lock(&self.stage), limit, goes_on);
        let (mut stage, _) = waited.unwrap_or_else(PoisonError::into_inner);
        match std::mem::replace(&mut *stage, Stage::GivenUp) {
            Stage::Done(product) => Some(product),
            _ => None,
        }
    }
}

struct Waiting {
    jobs: VecDeque<Arc<Job>>,
    /// The workers that are asleep, and the processor that each was on.
    idle: Vec<(Thread, Option<usize>)>,
}

/// A worker that shares a processor with the busiest thread would only take turns with it. So that one is
/// left asleep until the main thread has to wait.
pub struct Queue {
    waiting: Mutex<Waiting>,
    /// How many workers have been started and have not left.
    workers: AtomicUsize,
}

impl Queue {
    pub fn new(room: usize) -> Queue {
        Queue {
            waiting: Mutex::new(Waiting {
                jobs: VecDeque::with_capacity(room),
                idle: Vec::with_capacity(room),
            }),
            workers: 0.into(),
        }
    }

    pub fn workers(&self) -> usize {
        self.workers.load(Relaxed)
    }

    pub fn join(&self) {
        self.workers.fetch_add(1, Relaxed);
    }

    pub fn leave(&self) {
        self.workers.fetch_sub(1, Relaxed);
    }

    /// A full queue can only begin with a job that has been withdrawn, which makes way.
    pub fn add(&self, job: Arc<Job>) {
        let mut waiting = lock(&self.waiting);
        if waiting.jobs.len() == waiting.jobs.capacity() {
            waiting.jobs.pop_front();
        }
        waiting.jobs.push_back(job);
        drop(waiting);
        self.wake(affinity::busiest());
    }

    /// Wakes a worker that was not on the `busy` processor, if there is a job for it.
    fn wake(&self, busy: Option<usize>) {
        let mut waiting = lock(&self.waiting);
        let Waiting { jobs, idle } = &mut *waiting;
        let found = (idle.iter()).rposition(|worker| busy.is_none() || worker.1 != busy);
        if let Some(at) = found.filter(|_| !jobs.is_empty()) {
            let (worker, _) = idle.remove(at);
            drop(waiting);
            worker.unpark();
        }
    }

    /// Waits for a job.
    pub fn take(&self) -> Arc<Job> {
        let this = thread::current();
        loop {
            let mut waiting = lock(&self.waiting);
            // A thread may wake for no reason.
            waiting.idle.retain(|worker| worker.0.id() != this.id());
            if let Some(job) = waiting.jobs.pop_front() {
                return job;
            }
            (waiting.idle).push((this.clone(), affinity::present_processor()));
            drop(waiting);
            thread::park();
        }
    }
}
