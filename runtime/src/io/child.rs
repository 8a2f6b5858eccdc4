//! The subprocess of a `filter`, or the files that it reads or writes.
//!
//! One thread serves both pipes. It never blocks on one while the other could move, so it does
//! not matter whether the child streams, holds everything back or quits early.

use std::ffi::OsStr;
use std::io::{ErrorKind, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::process::{self, ChildStdin, Command, Stdio};
use std::time::{Duration, Instant};

use super::{Io, descendants, files::Files, source::Source, wait, writefile};
use crate::image::{InputMode, Style};
use crate::linked::Linked;
use crate::pop;
use crate::stop::cause;
use crate::value::{Fault, Value, tag};

/// Values are sent in batches, but one that is slow to compute does not hold back the others.
const LARGEST_BATCH: usize = 1 << 15;
const LONGEST_BATCH: Duration = Duration::from_millis(1);

/// Gives the next value of a filter that runs no command. It may draw on the feed, and be suspended.
pub type Stream = Box<dyn FnMut(&Io, &mut dyn FnMut() -> Value) -> Value>;
type NewStream = fn(&Io, &Value) -> Result<Stream, Box<Fault>>;

/// Those of `records` and `into`, which need the formats.
pub static RECORDS: Linked<NewStream> = Linked::new();
pub static INTO: Linked<NewStream> = Linked::new();

pub struct Child {
    process: Option<process::Child>,
    source: Option<Source>,
    pipe: Option<ChildStdin>,
    stream: Option<Stream>,
    style: Style,
    pointwise: bool,
    takes_input: bool,
    /// Text that the pipe has not yet taken, from `sent` on.
    unsent: Vec<u8>,
    sent: usize,
    fed_all: bool,
    batch: usize,
    fed: u64,
    answered: u64,
}

impl Child {
    pub fn start(io: &Io, command: &Value, options: &Value) -> Result<Child, Box<Fault>> {
        let text =
            |value| Value::as_string(value).ok_or_else(|| Fault::about("needs a string", value));
        let letters = text(options)?;
        let has = |letter| letters.contains(&letter);
        // Only the library and the compiler write the others.
        let stream = match letters {
            b"fr" if command.is_list() => Some(RECORDS.get()(io, command)?),
            b"I" if command.is_list() => Some(INTO.get()(io, command)?),
            _ => None,
        };
        let command = if stream.is_some() {
            b""
        } else {
            text(command)?
        };
        let is_known = |letter: &u8| {
            b"sciplfwW ".contains(letter) || *letter == b't' && (has(b'w') || has(b'W'))
        };
        if stream.is_none() && !letters.iter().all(is_known) {
            return Err(Fault::about(
                "takes the options s, c, i, p, l, f, w and W",
                options,
            ));
        }
        let mode = match (has(b'c'), has(b'l')) {
            (true, _) => InputMode::Chars,
            (_, true) => InputMode::Lines,
            _ => InputMode::Pop,
        };
        let mut child = Child {
            process: None,
            source: None,
            pipe: None,
            stream,
            style: match (has(b's'), has(b'l')) {
                (true, _) => Style::Raw,
                (_, true) => Style::Lines,
                _ => Style::Pop,
            },
            pointwise: has(b'p'),
            takes_input: !has(b'i'),
            unsent: Vec::new(),
            sent: 0,
            fed_all: false,
            batch: 1,
            fed: 0,
            answered: 0,
        };
        if child.stream.is_some() {
            return Ok(child);
        } else if has(b'f') {
            child.source = Some(Source::new(
                Files::open(command, mode != InputMode::Chars),
                mode,
            ));
            return Ok(child);
        }
        if has(b'w') || has(b'W') {
            child.stream = Some(writefile::stream(
                io,
                has(b'w').then_some(command),
                has(b't'),
            ));
            return Ok(child);
        }
        io.output.flush();
        let problem =
            |problem| Fault::new(format!("cannot start its command: {}", cause(&problem)));
        child
            .spawn(OsStr::from_bytes(command), mode)
            .map_err(problem)?;
        Ok(child)
    }

    fn spawn(&mut self, command: &OsStr, mode: InputMode) -> std::io::Result<()> {
        // A child that quits must not take us with it. Children get the default action back.
        // A child cannot be waited for while `SIGCHLD` is ignored, and a parent may have left it so.
        // SAFETY: these calls take no pointers.
        unsafe {
            libc::signal(libc::SIGPIPE, libc::SIG_IGN);
            libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        }
        let mut process = Command::new("/bin/sh")
            .args(["-c".as_ref(), "--".as_ref(), command])
            .stdin(if self.takes_input {
                Stdio::piped()
            } else {
                Stdio::null()
            })
            .stdout(Stdio::piped())
            .spawn()?;
        let name = format!("the output of `{}`", command.display());
        let source = |pipe| Source::new(Files::of(OwnedFd::from(pipe).into(), &name, false), mode);
        self.source = process.stdout.take().map(source);
        self.pipe = process.stdin.take();
        if let Some(pipe) = &self.pipe {
            // SAFETY: the descriptor is open, and the call takes no pointers.
            unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETFL, libc::O_NONBLOCK) };
        }
        self.process = Some(process);
        Ok(())
    }

    /// The child's next value. `feed` gives the next value to send it. Either may be suspended.
    pub fn next(&mut self, io: &Io, mut feed: impl FnMut() -> Value) -> Result<Value, Box<Fault>> {
        if let Some(stream) = &mut self.stream {
            return Ok(stream(io, &mut feed));
        }
        while let Some(source) = &mut self.source {
            match source.next() {
                Some(value) if value.is_eod() => return self.conclude(io, &mut feed),
                Some(value) => {
                    self.answered += 1;
                    return Ok(value);
                }
                None if wait::poll(&mut [source.event()], false) => {
                    source.fill(io, source.unused());
                }
                None if self.exchange(io, &mut feed) => {}
                None => return Ok(Value::SUSPENDED),
            }
        }
        Ok(Value::EOD)
    }

    /// Sends what can be sent, or waits until something can move. False means suspend.
    fn exchange(&mut self, io: &Io, feed: &mut impl FnMut() -> Value) -> bool {
        let starved = self.unsent.is_empty() && !self.gather(io, feed);
        self.send();
        if !starved && self.unsent.is_empty() && self.wants_more() {
            return true;
        }
        let blocked = self.pipe.as_ref().filter(|_| !self.unsent.is_empty());
        let blocked = blocked.map(|pipe| wait::writable(pipe.as_raw_fd()));
        let events: Vec<_> = self
            .source
            .iter()
            .map(Source::event)
            .chain(blocked)
            .collect();
        events.is_empty() && !starved || io.until_any(&events)
    }

    fn wants_more(&self) -> bool {
        let owes_answer = self.pointwise && self.fed > self.answered && self.source.is_some();
        self.pipe.is_some() && !self.fed_all && !owes_answer
    }

    /// Computes a batch of values to send. False if that stopped at a read that would block.
    fn gather(&mut self, io: &Io, feed: &mut impl FnMut() -> Value) -> bool {
        let began = Instant::now();
        while self.wants_more() && self.unsent.len() < self.batch {
            let value = io.waits.with_blocking(false, &mut *feed);
            if value.tag() == tag::SUSPENDED {
                return false;
            } else if value.is_eod() {
                self.fed_all = true;
                break;
            }
            pop::write(&mut self.unsent, &value, self.style);
            self.unsent
                .extend((self.style != Style::Raw).then_some(b'\n'));
            self.fed += 1;
            if began.elapsed() > LONGEST_BATCH {
                break;
            }
        }
        self.batch = LARGEST_BATCH.min(2 * self.batch);
        true
    }

    fn send(&mut self) {
        while let Some(pipe) = self.pipe.as_mut().filter(|_| self.sent < self.unsent.len()) {
            match pipe
                .write(&self.unsent[self.sent..])
                .map_err(|problem| problem.kind())
            {
                Ok(length) => self.sent += length,
                Err(ErrorKind::Interrupted) => {}
                Err(ErrorKind::WouldBlock) => return,
                Err(_) => self.pipe = None,
            }
        }
        self.unsent.clear();
        self.sent = 0;
        self.pipe.take_if(|_| self.fed_all);
    }

    /// The child's output has ended. One that sends it elsewhere (`exec cat >file`) is still
    /// reading, so it is fed to the end before it is reaped.
    fn conclude(&mut self, io: &Io, feed: &mut impl FnMut() -> Value) -> Result<Value, Box<Fault>> {
        let source = self.source.take();
        while let Some(pipe) = &self.pipe {
            // With no events asked for, this is true only once the reader has gone.
            let closed = wait::Event {
                events: 0,
                ..wait::writable(pipe.as_raw_fd())
            };
            let moved = !wait::poll(&mut [closed], false) && {
                let starved = self.unsent.is_empty() && !self.gather(io, feed);
                self.send();
                let events = if self.unsent.is_empty() {
                    closed
                } else {
                    wait::writable(closed.fd)
                };
                let waits = self.pipe.is_some() && (starved || !self.unsent.is_empty());
                if waits && !io.until_any(&[events]) {
                    self.source = source;
                    return Ok(Value::SUSPENDED);
                }
                true
            };
            self.pipe.take_if(|_| !moved);
        }
        drop(source);
        let status = self
            .process
            .take()
            .and_then(|mut process| process.wait().ok());
        match status.and_then(|status| status.code()) {
            Some(126) if self.answered == 0 => Err(Fault::new("cannot run its command")),
            Some(127) if self.answered == 0 => Err(Fault::new("cannot find its command")),
            _ => Ok(Value::EOD),
        }
    }
}

impl Drop for Child {
    /// A child that reads is left to finish with what it was sent. One that only writes has no
    /// reader any more, and might never notice.
    fn drop(&mut self) {
        self.send();
        (self.pipe, self.source) = (None, None);
        if let Some(mut process) = self.process.take() {
            if !self.takes_input {
                descendants::terminate(process.id());
            }
            // There is nothing more to do about a child that cannot be waited for.
            let _ = process.wait();
        }
    }
}
