//! The files that one `writefile` or `writefiles` writes, or that `into` does.
//!
//! A file is emptied when it is first named. Its text is gathered in memory, and it is open only
//! while that is added to it, so the limit on descriptors does not limit the number of files.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{File, OpenOptions};
use std::io::Error;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::{Rc, Weak};

use foldhash::fast::RandomState;

use super::Io;
use super::claims::{self, Identity};
use super::into::Outputs;
use crate::stop::{self, cause, complain};
use crate::value::{Value, tag};

/// The most text that waits for one file, and for all of them.
const LIMITS: [usize; 2] = [1 << 16, 8 << 20];
const SHRUNK_LIMITS: [usize; 2] = [8, 20];

/// Compresses a piece of text.
pub type Packer = fn(&[u8]) -> Result<Vec<u8>, Error>;

struct Destination {
    path: PathBuf,
    /// A pipe, a device or one of our own descriptors, which could not be opened again.
    kept_open: Option<File>,
    is_output: bool,
    packer: Option<Packer>,
    waiting: Vec<u8>,
    has_failed: bool,
}

pub fn fail_at_end() {
    stop::at_end(|_| stop::FAILURE);
}

fn open_to_append(path: &Path) -> Result<File, Error> {
    OpenOptions::new().append(true).create(true).open(path)
}

fn duplicate(descriptor: RawFd) -> Result<File, Error> {
    // SAFETY: the call takes no pointers, and gives a new descriptor that nothing else owns.
    match unsafe { libc::fcntl(descriptor, libc::F_DUPFD_CLOEXEC, 3) } {
        -1 => Err(Error::last_os_error()),
        // SAFETY: as above.
        new => Ok(unsafe { File::from_raw_fd(new) }),
    }
}

/// Opening such a name would give a second position in the file, or fail for a socket.
fn descriptor_named(name: &[u8]) -> Option<RawFd> {
    match str::from_utf8(name).ok()? {
        "/dev/stdout" => Some(1),
        "/dev/stderr" => Some(2),
        name => (name.strip_prefix("/dev/fd/"))
            .or(name.strip_prefix("/proc/self/fd/"))?
            .parse()
            .ok(),
    }
}

fn identity(file: &File) -> Result<Identity, Error> {
    file.metadata().map(|about| claims::identity(&about))
}

impl Destination {
    fn fail(&mut self, problem: &Error) {
        if self.is_output {
            stop::cannot_write(problem);
        }
        self.has_failed = true;
        let path = self.path.to_string_lossy();
        complain(format_args!(
            "cannot write {}: {}",
            path.escape_debug(),
            cause(problem)
        ));
    }

    fn write(&self, text: Vec<u8>) -> Result<(), Error> {
        let text = match self.packer {
            Some(pack) => pack(&text)?,
            None => text,
        };
        let write = |file: &File| stop::write_all(file.as_raw_fd(), &text);
        match &self.kept_open {
            Some(file) => write(file),
            None => write(&open_to_append(&self.path)?),
        }
    }

    /// Writes the text that waits, and says whether all has gone well so far.
    fn flush(&mut self) -> bool {
        let text = std::mem::take(&mut self.waiting);
        if !self.has_failed
            && let Err(problem) = self.write(text)
        {
            self.fail(&problem);
        }
        !self.has_failed
    }
}

#[derive(Default)]
pub struct Destinations {
    all: Vec<Destination>,
    by_name: HashMap<Vec<u8>, usize, RandomState>,
    /// Two names may lead to one file, which must be emptied only once.
    by_identity: HashMap<Identity, usize, RandomState>,
    /// The destinations that have been given text since the last flush, and how much.
    touched: Vec<usize>,
    /// The archives that are new since then. One that has no text must still be an archive.
    unpacked: Vec<usize>,
    waiting: usize,
    limits: [usize; 2],
    has_failed: bool,
}

impl Destinations {
    pub fn new(io: &Io) -> Rc<RefCell<Destinations>> {
        // A named pipe whose reader has gone is a failure to write, and must not end the program.
        // SAFETY: the call takes no pointers.
        unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
        let files = Rc::new(RefCell::new(Destinations::default()));
        files.borrow_mut().limits = if io.shrunk { SHRUNK_LIMITS } else { LIMITS };
        let mut all = io.file_writers.all.borrow_mut();
        all.retain(|writer| writer.strong_count() > 0);
        all.push(Rc::downgrade(&files));
        files
    }

    /// Gives the number of the destination that a name leads to. If it is new, empties its file.
    fn open(&mut self, name: &[u8], new: &mut Destination) -> Result<usize, Error> {
        let named = descriptor_named(name);
        let file = named.map_or_else(|| open_to_append(&new.path), duplicate)?;
        let own = identity(&file)?;
        if let Some(&known) = self.by_identity.get(&own) {
            return Ok(known);
        }
        claims::check(file.as_raw_fd()).inspect_err(|_| fail_at_end())?;
        let mut standard = [1, 2].into_iter().flat_map(duplicate);
        new.kept_open = match standard.find(|other| identity(other).ok() == Some(own)) {
            Some(shared) if named.is_none() => Some(shared),
            _ if named.is_some() || !file.metadata()?.is_file() => Some(file),
            _ => file.set_len(0).map(|()| None)?,
        };
        new.is_output = named == Some(1);
        self.by_identity.insert(own, self.all.len());
        self.unpacked.extend(new.packer.map(|_| self.all.len()));
        Ok(self.all.len())
    }

    pub fn known(&self, name: &[u8]) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// The destinations are numbered from 0 as they are found.
    pub fn find(&mut self, name: &[u8], packer: Option<Packer>) -> usize {
        if let Some(known) = self.known(name) {
            return known;
        }
        let mut new = Destination {
            path: OsStr::from_bytes(name).into(),
            kept_open: None,
            is_output: false,
            packer,
            waiting: Vec::new(),
            has_failed: false,
        };
        let number = self.open(name, &mut new).unwrap_or_else(|problem| {
            new.fail(&problem);
            self.has_failed = true;
            self.all.len()
        });
        self.all.extend((number == self.all.len()).then_some(new));
        self.by_name.insert(name.into(), number);
        number
    }

    #[inline]
    pub fn add(&mut self, number: usize, append: impl FnOnce(&mut Vec<u8>)) {
        let (destination, [each, total]) = (&mut self.all[number], self.limits);
        let before = destination.waiting.len();
        append(&mut destination.waiting);
        let after = destination.waiting.len();
        self.touched
            .extend((before == 0 && after > 0).then_some(number));
        self.waiting += after - before;
        if after >= each {
            self.has_failed |= !destination.flush();
        }
        if self.waiting >= total {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        self.waiting = 0;
        for number in self.unpacked.drain(..) {
            self.has_failed |= !self.all[number].flush();
        }
        for number in self.touched.drain(..) {
            let destination = &mut self.all[number];
            self.has_failed |= !destination.waiting.is_empty() && !destination.flush();
        }
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }
}

impl Drop for Destinations {
    fn drop(&mut self) {
        self.flush();
    }
}

/// The writers at work, so that a program which has to wait or stop holds back none of their text.
#[derive(Default)]
pub struct FileWriters {
    all: RefCell<Vec<Weak<RefCell<Destinations>>>>,
    pub(super) outputs: RefCell<Box<Outputs>>,
}

impl FileWriters {
    pub fn flush_waiting(&self) {
        let Ok(writers) = self.all.try_borrow() else {
            return;
        };
        for files in writers.iter().filter_map(Weak::upgrade) {
            if let Ok(mut files) = files.try_borrow_mut() {
                files.flush();
            }
        }
    }

    /// Writes the rows that have been held back too, since the program is ending.
    pub fn flush(&self) {
        if let Ok(mut outputs) = self.outputs.try_borrow_mut() {
            outputs.finish();
        }
        self.flush_waiting();
    }
}

/// Hands on all that `feed` gives, for as long as `each` is true. False means suspend.
pub fn feed_all(
    io: &Io,
    feed: &mut dyn FnMut() -> Value,
    mut each: impl FnMut(&Value) -> bool,
) -> bool {
    // One of the files may be the output itself.
    io.output.flush();
    loop {
        let value = io.waits.with_blocking(false, &mut *feed);
        if value.tag() == tag::SUSPENDED {
            if !io.until_any(&[]) {
                return false;
            }
        } else if value.is_eod() || !each(&value) {
            return true;
        }
    }
}
