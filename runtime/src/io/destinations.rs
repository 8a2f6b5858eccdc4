//! The files that one `writefile` or `writefiles` writes.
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
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::{Rc, Weak};

use foldhash::fast::RandomState;

use super::Io;
use crate::pop::{self, Style};
use crate::stop::{self, cause, complain};
use crate::value::{Fault, Value, tag};

/// The most text that waits for one file, and for all of them.
const LIMITS: [usize; 2] = [1 << 16, 8 << 20];
const SHRUNK_LIMITS: [usize; 2] = [8, 20];

struct Destination {
    path: PathBuf,
    /// A pipe, a device or one of our own descriptors, which could not be opened again.
    kept_open: Option<File>,
    is_output: bool,
    waiting: Vec<u8>,
    has_failed: bool,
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

type Identity = (u64, u64);

fn identity(file: &File) -> Result<Identity, Error> {
    file.metadata().map(|about| (about.dev(), about.ino()))
}

impl Destination {
    fn fail(&mut self, problem: &Error) {
        if self.is_output {
            stop::cannot_write(problem);
        }
        self.has_failed = true;
        let path = self.path.display();
        complain(format_args!("cannot write {path}: {}", cause(problem)));
    }

    fn flush(&mut self) {
        let text = std::mem::take(&mut self.waiting);
        let write = |file: &File| stop::write_all(file.as_raw_fd(), &text);
        let outcome = match &self.kept_open {
            _ if self.has_failed || text.is_empty() => Ok(()),
            Some(file) => write(file),
            None => open_to_append(&self.path).and_then(|file| write(&file)),
        };
        outcome.unwrap_or_else(|problem| self.fail(&problem));
    }
}

#[derive(Default)]
struct Destinations {
    all: Vec<Destination>,
    by_name: HashMap<Vec<u8>, usize, RandomState>,
    /// Two names may lead to one file, which must be emptied only once.
    by_identity: HashMap<Identity, usize, RandomState>,
    /// The destinations that have been given text since the last flush, and how much.
    touched: Vec<usize>,
    waiting: usize,
}

impl Destinations {
    /// Gives the number of the destination that a name leads to. If it is new, empties its file.
    fn open(&mut self, name: &[u8], new: &mut Destination) -> Result<usize, Error> {
        let named = descriptor_named(name);
        let file = named.map_or_else(|| open_to_append(&new.path), duplicate)?;
        let own = identity(&file)?;
        if let Some(&known) = self.by_identity.get(&own) {
            return Ok(known);
        }
        let mut standard = [1, 2].into_iter().flat_map(duplicate);
        new.kept_open = match standard.find(|other| identity(other).ok() == Some(own)) {
            Some(shared) if named.is_none() => Some(shared),
            _ if named.is_some() || !file.metadata()?.is_file() => Some(file),
            _ => file.set_len(0).map(|()| None)?,
        };
        new.is_output = named == Some(1);
        self.by_identity.insert(own, self.all.len());
        Ok(self.all.len())
    }

    fn find(&mut self, name: &[u8]) -> usize {
        if let Some(&known) = self.by_name.get(name) {
            return known;
        }
        let mut new = Destination {
            path: OsStr::from_bytes(name).into(),
            kept_open: None,
            is_output: false,
            waiting: Vec::new(),
            has_failed: false,
        };
        let number = self.open(name, &mut new).unwrap_or_else(|problem| {
            new.fail(&problem);
            self.all.len()
        });
        self.all.extend((number == self.all.len()).then_some(new));
        self.by_name.insert(name.into(), number);
        number
    }

    fn add(&mut self, number: usize, value: &Value, [each, total]: [usize; 2]) {
        let destination = &mut self.all[number];
        let before = destination.waiting.len();
        pop::write(&mut destination.waiting, value, Style::Raw);
        let after = destination.waiting.len();
        self.touched
            .extend((before == 0 && after > 0).then_some(number));
        self.waiting += after - before;
        if after >= each {
            destination.flush();
        }
        if self.waiting >= total {
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.waiting = 0;
        for number in self.touched.drain(..) {
            self.all[number].flush();
        }
    }
}

impl Drop for Destinations {
    fn drop(&mut self) {
        self.flush();
    }
}

/// The writers at work, so that a program which has to stop loses none of their text.
#[derive(Default)]
pub struct FileWriters(RefCell<Vec<Weak<RefCell<Destinations>>>>);

impl FileWriters {
    pub fn flush(&self) {
        let Ok(writers) = self.0.try_borrow() else {
            return;
        };
        for files in writers.iter().filter_map(Weak::upgrade) {
            if let Ok(mut files) = files.try_borrow_mut() {
                files.flush();
            }
        }
    }
}

pub struct FileWriter {
    files: Rc<RefCell<Destinations>>,
    /// Whether there is one file. If not, each value is a list of a name and a text.
    has_one_file: bool,
    has_left_out: bool,
}

impl FileWriter {
    pub fn new(io: &Io, only_name: Option<&[u8]>) -> FileWriter {
        // A named pipe whose reader has gone is a failure to write, and must not end the program.
        // SAFETY: the call takes no pointers.
        unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
        let files = Rc::new(RefCell::new(Destinations::default()));
        let mut writers = io.file_writers.0.borrow_mut();
        writers.retain(|writer| writer.strong_count() > 0);
        writers.push(Rc::downgrade(&files));
        drop(writers);
        if let Some(name) = only_name {
            files.borrow_mut().find(name);
        }
        FileWriter {
            files,
            has_one_file: only_name.is_some(),
            has_left_out: false,
        }
    }

    fn write(&self, io: &Io, value: &Value) -> Result<(), Box<Fault>> {
        let limits = if io.shrunk { SHRUNK_LIMITS } else { LIMITS };
        let files = &mut *self.files.borrow_mut();
        if self.has_one_file {
            files.add(0, value, limits);
            return Ok(());
        }
        let mut items = value.as_list().into_iter().flatten();
        let (Some(name), Some(text), None) = (items.next(), items.next(), items.next()) else {
            return Err(Fault::about("a file needs a name and a text", value));
        };
        let name = (name.as_string())
            .ok_or_else(|| Fault::about("the name of a file must be a string", name))?;
        let number = files.find(name);
        files.add(number, text, limits);
        Ok(())
    }

    fn has_failed(&self) -> bool {
        let files = self.files.borrow();
        files.all.iter().any(|file| file.has_failed)
    }

    /// Writes all that `feed` gives, and is then whether all of it was written. It may be suspended.
    pub fn finish(&mut self, io: &Io, mut feed: impl FnMut() -> Value) -> Value {
        // One of the files may be the output itself.
        io.output.flush();
        while !(self.has_one_file && self.has_failed()) {
            let value = io.waits.with_blocking(false, &mut feed);
            if value.is_eod() {
                break;
            } else if value.tag() == tag::SUSPENDED {
                self.files.borrow_mut().flush();
                if !io.until_any(&[]) {
                    return value;
                }
            } else if let Some(fault) = value.as_fault() {
                self.leave_out(io, fault);
            } else if let Err(fault) = self.write(io, &value) {
                self.leave_out(io, &fault);
            }
        }
        self.files.borrow_mut().flush();
        Value::boolean(!self.has_left_out && !self.has_failed())
    }

    #[cold]
    fn leave_out(&mut self, io: &Io, fault: &Fault) {
        self.has_left_out = true;
        io.output.report_row(fault);
    }
}
