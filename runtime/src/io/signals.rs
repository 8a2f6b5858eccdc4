//! SIGINT and SIGTERM, for a program that has something to do before it ends: `--drain`, or a writer
//! that holds rows back.
//!
//! A handler only notes the signal and wakes any wait. The main thread looks at the note when it
//! reads or writes. A second signal ends the program at once.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicI64, Ordering::SeqCst};

use super::wait::{self, Event};
use crate::stop;

const SIGNALS: [c_int; 2] = [libc::SIGINT, libc::SIGTERM];
/// `timeout` sends each signal twice. One within this many milliseconds is the same one.
const ECHO: i64 = 200;
/// A program that neither reads nor writes for this many seconds ends without its held rows.
const GRACE: u32 = 1;

/// What a handler wakes the main thread with. It is negative unless the signals are caught.
static WAKER: AtomicI32 = AtomicI32::new(-1);
static DRAINS: AtomicBool = AtomicBool::new(false);
/// The first signal, and when it came.
static CAUGHT: AtomicI32 = AtomicI32::new(0);
static CAUGHT_AT: AtomicI64 = AtomicI64::new(0);

fn milliseconds() -> i64 {
    // SAFETY: zeros are a valid time, and the call fills in that one structure.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time);
        time
    };
    time.tv_sec * 1000 + time.tv_nsec / 1_000_000
}

fn die_of(signal: c_int) {
    // SAFETY: these calls take no pointers, and suit a handler.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::kill(libc::getpid(), signal);
    }
}

extern "C" fn on_signal(signal: c_int) {
    let now = milliseconds();
    match CAUGHT_AT.compare_exchange(0, now, SeqCst, SeqCst) {
        _ if signal == libc::SIGALRM => die_of(CAUGHT.load(SeqCst)),
        Err(first) if now - first > ECHO => die_of(signal),
        Err(_) => {}
        Ok(_) => {
            CAUGHT.store(signal, SeqCst);
            // SAFETY: the pointer is to eight bytes, and the calls suit a handler.
            unsafe {
                libc::write(WAKER.load(SeqCst), 1u64.to_ne_bytes().as_ptr().cast(), 8);
                if !DRAINS.load(SeqCst) {
                    handle(libc::SIGALRM);
                    libc::alarm(GRACE);
                }
            }
        }
    }
}

/// Gives what was done about the signal before.
fn handle(signal: c_int) -> libc::sighandler_t {
    // SAFETY: zeros are a valid `sigaction`, and the handler makes only calls that suit one.
    unsafe {
        let (mut action, mut before): (libc::sigaction, libc::sigaction) = std::mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(signal, &action, &mut before);
        before.sa_sigaction
    }
}

/// From now on a signal ends the input if the program `drains`, and otherwise the program, once
/// its held rows are written.
pub fn catch(drains: bool) {
    DRAINS.store(drains, SeqCst);
    // SAFETY: the call takes no pointers.
    WAKER.store(unsafe { libc::eventfd(0, libc::EFD_CLOEXEC) }, SeqCst);
    for signal in SIGNALS.into_iter().filter(|_| event().is_some()) {
        if handle(signal) == libc::SIG_IGN && !drains {
            // SAFETY: the call takes no pointers.
            unsafe { libc::signal(signal, libc::SIG_IGN) };
        }
    }
}

/// What happens once a signal has come, if they are caught.
pub fn event() -> Option<Event> {
    Some(WAKER.load(SeqCst))
        .filter(|&waker| waker >= 0)
        .map(wait::readable)
}

#[inline]
pub fn has_come() -> bool {
    CAUGHT.load(SeqCst) != 0
}

/// Ends the program if a signal has come, unless that only ends the input.
#[inline]
pub fn obey() {
    if has_come() && !DRAINS.load(SeqCst) {
        end();
    }
}

#[cold]
fn end() -> ! {
    // SAFETY: the call takes no pointers.
    unsafe { libc::alarm(0) };
    stop::flush();
    die_of(CAUGHT.load(SeqCst));
    loop {
        // SAFETY: the call takes no pointers.
        unsafe { libc::pause() };
    }
}
