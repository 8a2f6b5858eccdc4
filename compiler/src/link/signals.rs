//! Keeps signals from leaving scratch files behind, or from hiding how a tool ended.

use std::ffi::c_int;
use std::io;
use std::process::{Command, Output, Stdio};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

const ENDING: [c_int; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

static CAUGHT: AtomicI32 = AtomicI32::new(0);
static CHILD: AtomicI32 = AtomicI32::new(0);

/// Children cannot be waited for while `SIGCHLD` is ignored, and a parent may have left it so.
pub fn allow_waiting() {
    // SAFETY: the call takes no pointers.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
}

extern "C" fn catch(signal: c_int) {
    CAUGHT.store(signal, SeqCst);
    pass_on();
}

fn pass_on() {
    if let (signal @ 1.., child @ 1..) = (CAUGHT.load(SeqCst), CHILD.load(SeqCst)) {
        // SAFETY: the call takes no pointers, and may be made in a handler.
        unsafe { libc::kill(child, signal) };
    }
}

/// While this lives, a signal that would end the process waits. Make it before the scratch files,
/// so that they are dropped first.
pub struct Deferred([libc::sighandler_t; ENDING.len()]);

impl Deferred {
    pub fn new() -> Deferred {
        // SAFETY: the handler uses only atomics and `kill`.
        Deferred(ENDING.map(|signal| unsafe {
            let before = libc::signal(signal, catch as *const () as libc::sighandler_t);
            if before == libc::SIG_IGN {
                libc::signal(signal, before);
            }
            before
        }))
    }

    /// Runs a tool, which gets the signal at once.
    pub fn output_of(&self, command: &mut Command) -> io::Result<Output> {
        allow_waiting();
        let child = command
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()?;
        CHILD.store(child.id() as i32, SeqCst);
        pass_on();
        let output = child.wait_with_output();
        CHILD.store(0, SeqCst);
        output
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        for (signal, before) in ENDING.into_iter().zip(self.0) {
            // SAFETY: this is the action that the signal had.
            unsafe { libc::signal(signal, before) };
        }
        if let signal @ 1.. = CAUGHT.swap(0, SeqCst) {
            // SAFETY: the call takes no pointers.
            unsafe { libc::raise(signal) };
        }
    }
}
