//! The one nameless file in `TMPDIR` that holds all that has spilled.

use std::cell::{Cell, OnceCell};
use std::fs::{File, OpenOptions};
use std::io::{Error, Result};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::stop;

/// An extent that is at least this long starts a block of the disk, so all of it can be given back.
const BLOCK: u64 = 4096;
const LEAST_ALIGNED: usize = 32 << 10;

thread_local! {
    static FILE: OnceCell<File> = const { OnceCell::new() };
    static END: Cell<u64> = const { Cell::new(0) };
}

fn folder() -> PathBuf {
    let named = std::env::var_os("TMPDIR").filter(|name| !name.is_empty());
    named.map_or_else(|| "/tmp".into(), PathBuf::from)
}

#[cold]
fn fail(problem: &Error) -> ! {
    stop::fatal(format_args!(
        "cannot spill to the folder {}: {}\nhint: name another folder in TMPDIR, or allow more with --memory",
        folder().display(),
        stop::cause(problem)
    ))
}

/// For a file system that has no nameless files.
fn create_and_unlink(folder: &Path) -> Result<File> {
    let mut name = [folder.as_os_str().as_bytes(), b"/lucid-XXXXXX\0"].concat();
    // SAFETY: the name ends with a NUL, and the descriptor is new.
    unsafe {
        match libc::mkostemp(name.as_mut_ptr().cast(), libc::O_CLOEXEC) {
            ..0 => Err(Error::last_os_error()),
            descriptor => {
                libc::unlink(name.as_ptr().cast());
                Ok(File::from_raw_fd(descriptor))
            }
        }
    }
}

#[cold]
fn create() -> File {
    // A limit on the size of files is then reported, like a full disk.
    // SAFETY: the call takes no pointers.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    let nameless = options.custom_flags(libc::O_TMPFILE).open(folder());
    (nameless.or_else(|_| create_and_unlink(&folder()))).unwrap_or_else(|problem| fail(&problem))
}

fn with_file(work: impl FnOnce(&File) -> Result<()>) {
    FILE.with(|file| work(file.get_or_init(create)).unwrap_or_else(|problem| fail(&problem)));
}

/// Some bytes in the file. Their room on the disk is given back when this is dropped.
pub struct Extent {
    start: u64,
    length: usize,
}

impl Extent {
    pub fn write(bytes: &[u8]) -> Extent {
        let (start, length) = match bytes.len() {
            length @ LEAST_ALIGNED.. => (END.get().next_multiple_of(BLOCK), length),
            length => (END.get(), length),
        };
        with_file(|file| file.write_all_at(bytes, start));
        END.set(start + length as u64);
        Extent { start, length }
    }

    /// Replaces what the buffer holds by a part of the bytes.
    pub fn read(&self, part: std::ops::Range<usize>, buffer: &mut Vec<u8>) {
        buffer.resize(part.len(), 0);
        with_file(|file| file.read_exact_at(buffer, self.start + part.start as u64));
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        let mode = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE;
        let (start, length) = (self.start as libc::off_t, self.length as libc::off_t);
        // Where holes cannot be made, the room is kept until the process ends.
        // SAFETY: the call takes no pointers.
        let punch = |file: &File| unsafe { libc::fallocate(file.as_raw_fd(), mode, start, length) };
        _ = FILE.try_with(|file| file.get().map(punch));
    }
}
