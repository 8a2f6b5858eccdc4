//! Decodes the row groups of a file in order, with other threads working ahead.
//!
//! The groups are dealt out in turn. A thread that meets anything unusual gives up, and the main
//! thread then decodes that group and the thread's later ones itself. So what a damaged file gives
//! does not depend on the threads.

use std::collections::VecDeque;
use std::io::Result;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::framer::CHUNK;
use crate::affinity;
use crate::checking;
use crate::stop;

/// How many chunks a thread may be ahead.
const AHEAD: usize = 256;
const STACK: usize = 4 << 20;

/// Appends the next frames of one group, and says whether it may have more.
pub type Fill = Box<dyn FnMut(&mut Vec<u8>) -> Result<bool>>;
/// Begins the group of this number.
pub type Open = Arc<dyn Fn(usize) -> Result<Fill> + Send + Sync>;

struct Chunks {
    /// Each with whether its group has more.
    waiting: VecDeque<(Vec<u8>, bool)>,
    /// Whether either side has left.
    is_closed: bool,
}

/// What passes from one thread to the main one.
struct Lane {
    chunks: Mutex<Chunks>,
    changed: Condvar,
}

impl Lane {
    /// Nothing allocates under the lock, so a thread that runs out of memory does not hold it.
    fn when(&self, is_ready: fn(&Chunks) -> bool) -> MutexGuard<'_, Chunks> {
        let chunks = self.chunks.lock().unwrap_or_else(PoisonError::into_inner);
        let must_wait = |chunks: &mut Chunks| !chunks.is_closed && !is_ready(chunks);
        (self.changed.wait_while(chunks, must_wait)).unwrap_or_else(PoisonError::into_inner)
    }

    fn close(&self) {
        self.when(|_| true).is_closed = true;
        self.changed.notify_all();
    }

    fn send(&self, chunk: (Vec<u8>, bool)) -> Option<()> {
        let mut chunks = self.when(|chunks| chunks.waiting.len() < AHEAD);
        (!chunks.is_closed).then(|| chunks.waiting.push_back(chunk))?;
        drop(chunks);
        self.changed.notify_all();
        Some(())
    }

    fn receive(&self) -> Option<(Vec<u8>, bool)> {
        let mut chunks = self.when(|chunks| !chunks.waiting.is_empty());
        // A thread that has filled its lane sleeps until there is room for a run of chunks.
        if chunks.waiting.len() == AHEAD * 3 / 4 {
            self.changed.notify_all();
        }
        chunks.waiting.pop_front()
    }

    fn serve(&self, open: &Open, groups: impl Iterator<Item = usize>) -> Option<()> {
        for group in groups {
            let (mut fill, mut has_more) = (open(group).ok()?, true);
            while has_more {
                let mut chunk = Vec::with_capacity(CHUNK + CHUNK / 2);
                has_more = fill(&mut chunk).ok()?;
                self.send((chunk, has_more))?;
            }
        }
        Some(())
    }
}

impl stop::Resign for Arc<Lane> {
    fn resign(&self) {
        self.close();
    }
}

pub struct Crew {
    open: Open,
    count: usize,
    /// The present group, and how many of its chunks another thread has given.
    pub group: usize,
    received: usize,
    own: Option<Fill>,
    lanes: Vec<Arc<Lane>>,
}

impl Crew {
    /// The first group is the main thread's, which has nothing else to do yet.
    pub fn new(open: Open, count: usize, threads: usize) -> Crew {
        let (threads, busy) = (threads.min(count.max(1) - 1), affinity::present_processor());
        let start = |number: usize| {
            checking::note_threads();
            let lane = Arc::new(Lane {
                chunks: Mutex::new(Chunks {
                    waiting: VecDeque::with_capacity(AHEAD),
                    is_closed: false,
                }),
                changed: Condvar::new(),
            });
            let (own, open) = (&*Box::leak(Box::new(lane.clone())), open.clone());
            let work = move || {
                stop::become_worker(own);
                if number == 0 {
                    affinity::leave(busy);
                }
                own.serve(&open, (1 + number..count).step_by(threads));
                own.close();
            };
            if (std::thread::Builder::new().stack_size(STACK).spawn(work)).is_err() {
                lane.close();
            }
            lane
        };
        Crew {
            lanes: (0..threads).map(start).collect(),
            open,
            count,
            group: 0,
            received: 0,
            own: None,
        }
    }

    fn receive(&self) -> Option<(Vec<u8>, bool)> {
        let lane = self.group.checked_sub(1)?.checked_rem(self.lanes.len())?;
        self.lanes[lane].receive()
    }

    /// Appends some frames, and says whether there may be more.
    pub fn fill(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        let has_more = if self.group == self.count {
            return Ok(false);
        } else if let Some(fill) = &mut self.own {
            fill(out)?
        } else if let Some((mut chunk, has_more)) = self.receive() {
            self.received += 1;
            match out.is_empty() {
                true => *out = chunk,
                false => out.append(&mut chunk),
            }
            has_more
        } else {
            let fill = self.own.insert((self.open)(self.group)?);
            for _ in 0..self.received {
                fill(&mut Vec::new())?;
            }
            fill(out)?
        };
        if !has_more {
            (self.group, self.received, self.own) = (self.group + 1, 0, None);
        }
        Ok(true)
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.lanes.iter().for_each(|lane| lane.close());
    }
}
