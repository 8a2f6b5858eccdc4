//! Deliveries on their way to one shard, and its records on their way back.

use std::collections::VecDeque;
use std::fmt::{Display, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::Delivery;
use super::gather::Records;
use crate::stop;

/// The main thread waits while so many deliveries do.
const ROOM: usize = 8;

/// A delivery, and the position of its first row among all that have been sent.
pub type Post = (Arc<Delivery>, i64);

struct Contents {
    waiting: VecDeque<Post>,
    is_closed: bool,
    records: Option<Records>,
    has_failed: bool,
    /// Why the shard cannot go on. It has its room from the start, since that may be a lack of memory.
    failure: String,
}

pub struct Inbox {
    contents: Mutex<Contents>,
    changed: Condvar,
    /// How many bytes the shard holds.
    taken: AtomicUsize,
}

impl Inbox {
    pub fn new() -> Inbox {
        Inbox {
            contents: Mutex::new(Contents {
                waiting: VecDeque::with_capacity(ROOM),
                is_closed: false,
                records: None,
                has_failed: false,
                failure: String::with_capacity(1 << 16),
            }),
            changed: Condvar::new(),
            taken: 0.into(),
        }
    }

    fn once(&self, is_ready: impl Fn(&Contents) -> bool) -> MutexGuard<'_, Contents> {
        let contents = self.contents.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.changed.wait_while(contents, |own| !is_ready(own));
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Contents)) {
        change(&mut self.once(|_| true));
        self.changed.notify_all();
    }

    /// Waits on the main thread. What has stopped the shard would have stopped that too.
    fn unless_failed(&self, is_ready: impl Fn(&Contents) -> bool) -> MutexGuard<'_, Contents> {
        let contents = self.once(|own| own.has_failed || is_ready(own));
        if contents.has_failed {
            stop::fatal(&contents.failure);
        }
        contents
    }

    pub fn send(&self, post: Post) {
        let mut contents = self.unless_failed(|own| own.waiting.len() < ROOM);
        contents.waiting.push_back(post);
        drop(contents);
        self.changed.notify_all();
    }

    pub fn close(&self) {
        self.change(|own| own.is_closed = true);
    }

    /// Waits for the records. The inbox must have been closed.
    pub fn records(&self) -> Records {
        let mut contents = self.unless_failed(|own| own.records.is_some());
        contents.records.take().expect("they have come")
    }

    pub fn taken(&self) -> usize {
        self.taken.load(Relaxed)
    }

    /// Waits on the shard's thread for the next delivery, if there is to be one.
    pub fn receive(&self) -> Option<Post> {
        self.taken.store(stop::taken(), Relaxed);
        let mut contents = self.once(|own| own.is_closed || !own.waiting.is_empty());
        let post = contents.waiting.pop_front();
        drop(contents);
        self.changed.notify_all();
        post
    }

    pub fn hand_back(&self, records: Records) {
        self.taken.store(stop::taken(), Relaxed);
        self.change(|own| own.records = Some(records));
    }
}

impl stop::Resign for Inbox {
    fn explain(&self, message: &dyn Display) {
        self.change(|own| _ = write!(own.failure, "{message}"));
    }

    fn resign(&self) {
        self.change(|own| {
            own.has_failed = true;
            if own.failure.is_empty() {
                (own.failure).push_str("internal error: a thread has left its keys");
            }
        });
    }
}
