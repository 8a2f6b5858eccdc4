//! Messages on standard error, and the end of the process.
//!
//! This lies below the values, since even an allocation can fail. What has to be done before the
//! process ends belongs to higher layers, and reaches here through [`on_exit`].

use std::cell::Cell;
use std::fmt::{self, Display, Write};
use std::io::{Error, ErrorKind};
use std::os::fd::RawFd;
use std::sync::OnceLock;

use crate::checking;

/// The status when some output was `error`.
pub const SOME_ERROR: i32 = 1;
/// The status for bad usage, a failed read or write, a limit, or a value that depends on itself.
pub const FAILURE: i32 = 2;

/// What a running program must do before its process ends. Either method may be called in the
/// middle of any other work, and more than once.
pub trait Cleanup {
    /// Writes all the output that has been produced.
    fn flush(&self);
    /// Lets go of inputs and subprocesses.
    fn close(&self);
    /// Ends the program as if its output had ended.
    fn end(&self) -> !;
}

/// What a worker must do when it cannot go on. It has no say in how the process ends.
pub trait Resign {
    fn resign(&self);

    /// Comes first, with what the main thread would have said in the worker's place.
    fn explain(&self, _message: &dyn Display) {}
}

thread_local! {
    static WORKER: Cell<Option<&'static dyn Resign>> = const { Cell::new(None) };
    /// Whether a worker has met something that only the main thread may deal with.
    static UNUSUAL: Cell<bool> = const { Cell::new(false) };
    /// How many more bytes this thread may take from the system.
    static BUDGET: Cell<isize> = const { Cell::new(isize::MAX / 2) };
    /// How many the main thread will then have taken, and what it is to do about that.
    static ALARM: Cell<(isize, fn())> = const { Cell::new((isize::MAX / 2, || ())) };
}

/// From now on this thread's messages only count as unusual, and what would end the process
/// only puts the thread to sleep for good.
pub fn become_worker(post: &'static dyn Resign) {
    WORKER.set(Some(post));
}

pub fn begin_job(budget: isize) {
    UNUSUAL.set(false);
    BUDGET.set(budget);
}

pub fn note_unusual() {
    UNUSUAL.set(true);
}

pub fn has_met_unusual() -> bool {
    UNUSUAL.get()
}

/// Counts bytes that this thread is about to take from the system, or has given back.
#[inline]
pub fn charge(bytes: isize) {
    BUDGET.set(BUDGET.get().saturating_sub(bytes));
    if bytes > 0 && BUDGET.get() < 0 {
        sound_alarm();
    }
}

#[cold]
fn sound_alarm() {
    resign_if_worker();
    let (_, alarm) = ALARM.get();
    set_alarm(isize::MAX as usize / 2, || ());
    alarm();
}

/// How many bytes the main thread holds.
pub fn taken() -> usize {
    (ALARM.get().0 - BUDGET.get()).max(0) as usize
}

/// Has the allocator call this once, when the main thread is about to hold more than so many bytes.
pub fn set_alarm(bytes: usize, alarm: fn()) {
    let (old, _) = ALARM.replace((bytes as isize, alarm));
    BUDGET.set(bytes as isize - (old - BUDGET.get()));
}

/// Generated code cannot be unwound, so the thread stays where it is.
pub fn resign_if_worker() {
    if let Some(post) = WORKER.get() {
        BUDGET.set(isize::MAX / 2);
        post.resign();
        sleep_for_ever();
    }
}

pub fn sleep_for_ever() -> ! {
    loop {
        // SAFETY: the call takes no pointers.
        unsafe { libc::pause() };
    }
}

thread_local!(
    /// What may grow and cannot spill, as lines of a message.
    pub static UNSPILLED: Cell<&'static str> = const { Cell::new("") }
);

static NAME: OnceLock<String> = OnceLock::new();

thread_local!(
    /// How many columns of standard error a status line has taken.
    static STATUS: Cell<usize> = const { Cell::new(0) }
);
thread_local!(static CLEANUP: Cell<Option<&'static dyn Cleanup>> = const { Cell::new(None) });

/// Does what is left until the end, and gives the exit status in place of the one that it is given.
type LastWord = fn(i32) -> i32;
thread_local!(static LAST_WORDS: Cell<[Option<LastWord>; 3]> = const { Cell::new([None; 3]) });

/// Has [`finish`] call this once. There is room for one each on joins, written files and state.
pub fn at_end(word: LastWord) {
    let mut words = LAST_WORDS.get();
    let is_free =
        |place: &&mut Option<LastWord>| place.is_none_or(|own| std::ptr::fn_addr_eq(own, word));
    if let Some(place) = words.iter_mut().find(is_free) {
        *place = Some(word);
    }
    LAST_WORDS.set(words);
}

thread_local!(static IS_COMPLETE: Cell<bool> = const { Cell::new(false) });

/// Notes that the program has come to its own end, so that its files may be marked as whole.
pub fn note_complete() {
    IS_COMPLETE.set(true);
}

#[cfg(feature = "columnar")]
pub fn is_complete() -> bool {
    IS_COMPLETE.get()
}

/// Sets the name that messages begin with.
pub fn set_name(name: String) {
    NAME.get_or_init(|| name);
}

pub fn name() -> &'static str {
    NAME.get().map_or("lucid", String::as_str)
}

pub fn on_exit(cleanup: &'static dyn Cleanup) {
    CLEANUP.set(Some(cleanup));
    checking::note_root(std::ptr::from_ref(cleanup).addr());
}

/// Writes all of `bytes`, waiting if the descriptor has been set not to block.
pub fn write_all(descriptor: RawFd, mut bytes: &[u8]) -> Result<(), Error> {
    while !bytes.is_empty() {
        // SAFETY: the pointer and the length describe one slice.
        let written = unsafe { libc::write(descriptor, bytes.as_ptr().cast(), bytes.len()) };
        if let Ok(written) = usize::try_from(written) {
            bytes = &bytes[written..];
            continue;
        }
        let problem = Error::last_os_error();
        let mut event = libc::pollfd {
            fd: descriptor,
            events: libc::POLLOUT,
            revents: 0,
        };
        match problem.kind() {
            ErrorKind::Interrupted => {}
            // SAFETY: the pointer is to one event.
            ErrorKind::WouldBlock => _ = unsafe { libc::poll(&mut event, 1, -1) },
            _ => return Err(problem),
        }
    }
    Ok(())
}

/// Gathers a message for one write, without allocating: the message may say that memory is out.
struct Message {
    bytes: [u8; 1024],
    length: usize,
}

impl Message {
    fn send(&mut self) {
        // There is nowhere to report a failure to write a report.
        let _ = write_all(2, &self.bytes[..std::mem::take(&mut self.length)]);
    }
}

impl Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for &byte in text.as_bytes() {
            if self.length == self.bytes.len() {
                self.send();
            }
            self.bytes[self.length] = byte;
            self.length += 1;
        }
        Ok(())
    }
}

/// Writes to standard error.
pub fn tell(text: impl Display) {
    if WORKER.get().is_some() {
        return note_unusual();
    }
    let mut message = Message {
        bytes: [0; _],
        length: 0,
    };
    let _ = match STATUS.take() {
        0 => write!(message, "{text}"),
        width => write!(message, "\r{:width$}\r{text}", ""),
    };
    message.send();
}

/// Shows a line that the next message replaces.
pub fn show_status(line: &str) {
    tell(line);
    STATUS.set(line.len());
}

/// Writes a line to standard error under the program's name.
pub fn complain(message: impl Display) {
    tell(format_args!("{}: {message}\n", name()));
}

/// The system's words for a failure, without its number.
pub fn cause(problem: &Error) -> String {
    let text = problem.to_string();
    text.split(" (os error").next().unwrap_or_default().into()
}

/// Writes all the output that has been produced.
pub fn flush() {
    if let Some(cleanup) = CLEANUP.get() {
        cleanup.flush();
    }
}

/// Ends the program as if its output had ended.
pub fn end() -> ! {
    CLEANUP.get().map_or_else(|| finish(0), |all| all.end())
}

fn clean_up() {
    if let Some(cleanup) = CLEANUP.get() {
        cleanup.flush();
        cleanup.close();
    }
}

/// Ends the program, with all its output written and its subprocesses reaped.
pub fn finish(status: i32) -> ! {
    resign_if_worker();
    clean_up();
    let words = LAST_WORDS.take().into_iter().flatten();
    let status = words.fold(status, |status, word| word(status));
    if status != FAILURE {
        checking::find_leaks();
    }
    // SAFETY: the call takes no pointers.
    unsafe { libc::_exit(status) }
}

#[cold]
pub fn fatal(message: impl Display) -> ! {
    WORKER.get().inspect(|post| post.explain(&message));
    resign_if_worker();
    flush();
    complain(message);
    finish(FAILURE)
}

#[cold]
pub fn out_of_memory() -> ! {
    lack_memory("the program has reached the limit that the system sets")
}

/// Ends the program with a message that names what may have taken the memory.
#[cold]
pub fn lack_memory(reason: &str) -> ! {
    fatal(format_args!("out of memory: {reason}{}", UNSPILLED.get()))
}

/// A closed pipe ends the program by SIGPIPE, even if that was being ignored.
#[cold]
pub fn cannot_write(problem: &Error) -> ! {
    if problem.kind() == ErrorKind::BrokenPipe {
        clean_up();
        // SAFETY: these calls take no pointers.
        unsafe {
            libc::signal(libc::SIGPIPE, libc::SIG_DFL);
            libc::raise(libc::SIGPIPE);
        }
    } else {
        complain(format_args!("cannot write the output: {}", cause(problem)));
    }
    finish(FAILURE)
}
