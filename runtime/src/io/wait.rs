//! Waiting for descriptors.
//!
//! While the next value for a subprocess is being computed, nothing may block: the subprocess may
//! have an answer ready. A read that would block notes its descriptor and suspends the demand,
//! and whoever began it waits for all the descriptors at once.

use std::cell::Cell;
use std::io::ErrorKind;
use std::os::fd::RawFd;
use std::time::Duration;

pub type Event = libc::pollfd;

pub fn readable(fd: RawFd) -> Event {
    Event {
        fd,
        events: libc::POLLIN,
        revents: 0,
    }
}

pub fn writable(fd: RawFd) -> Event {
    Event {
        fd,
        events: libc::POLLOUT,
        revents: 0,
    }
}

/// Whether any of the events has happened. With `block`, waits until one has.
pub fn poll(events: &mut [Event], block: bool) -> bool {
    poll_within(events, -i32::from(block))
}

/// Whether any of the events happens within this time.
pub fn poll_for(events: &mut [Event], time: Duration) -> bool {
    poll_within(events, time.as_millis() as i32 + 1)
}

fn poll_within(events: &mut [Event], milliseconds: i32) -> bool {
    loop {
        // SAFETY: the pointer and the length describe one slice.
        let ready = unsafe { libc::poll(events.as_mut_ptr(), events.len() as _, milliseconds) };
        if ready >= 0 || std::io::Error::last_os_error().kind() != ErrorKind::Interrupted {
            return ready != 0;
        }
    }
}

#[derive(Default)]
pub struct Waits {
    must_suspend: Cell<bool>,
    /// The events that suspended demands are waiting for.
    wanted: Cell<Vec<Event>>,
}

impl Waits {
    pub fn may_block(&self) -> bool {
        !self.must_suspend.get()
    }

    /// Runs `work` with blocking allowed or forbidden.
    pub fn with_blocking<T>(&self, allowed: bool, work: impl FnOnce() -> T) -> T {
        let before = self.must_suspend.replace(!allowed);
        let result = work();
        self.must_suspend.set(before);
        result
    }

    pub(super) fn until_any(&self, events: &[Event]) -> bool {
        let mut all = self.wanted.take();
        all.extend_from_slice(events);
        let ready = poll(&mut all, self.may_block());
        if !ready {
            self.wanted.set(all);
        }
        ready
    }
}
