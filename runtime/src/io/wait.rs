//! Waiting for descriptors.
//!
//! While the next value for a subprocess is being computed, nothing may block: the subprocess may
//! have an answer ready. A read that would block notes its descriptor and suspends the demand,
//! and whoever began it waits for all the descriptors at once.

use std::cell::{Cell, RefCell};
use std::io::ErrorKind;
use std::os::fd::RawFd;

pub type Event = libc::pollfd;

thread_local! {
    static PATIENT: Cell<bool> = const { Cell::new(true) };
    static WANTED: RefCell<Vec<Event>> = const { RefCell::new(Vec::new()) };
}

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
    loop {
        // SAFETY: the pointer and the length describe one slice.
        let ready =
            unsafe { libc::poll(events.as_mut_ptr(), events.len() as _, -i32::from(block)) };
        if ready >= 0 || std::io::Error::last_os_error().kind() != ErrorKind::Interrupted {
            return ready != 0;
        }
    }
}

pub fn is_patient() -> bool {
    PATIENT.get()
}

/// Runs `work` with blocking allowed or forbidden.
pub fn with_patience<T>(patient: bool, work: impl FnOnce() -> T) -> T {
    let before = PATIENT.replace(patient);
    let result = work();
    PATIENT.set(before);
    result
}

/// Waits for one of `events`, or for one that suspended a demand. Where blocking is forbidden it
/// gives false, and the caller must suspend.
pub fn until_any(events: &[Event]) -> bool {
    let mut all = WANTED.take();
    all.extend_from_slice(events);
    if is_patient() {
        super::output::flush();
    }
    let ready = poll(&mut all, is_patient());
    if !ready {
        WANTED.set(all);
    }
    ready
}
