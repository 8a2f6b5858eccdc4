//! The files of the main input and of `records` that have not been read to their end, and so must
//! not be written.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::fs::Metadata;
use std::io::Error;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

/// What tells one file from another, whatever their names.
pub type Identity = (u64, u64);

thread_local!(static UNREAD: RefCell<Vec<Identity>> = const { RefCell::new(Vec::new()) });

pub fn identity(about: &Metadata) -> Identity {
    (about.dev(), about.ino())
}

/// That of a descriptor, if it is an ordinary file.
fn identity_of_open(descriptor: RawFd) -> Option<Identity> {
    // SAFETY: zeros are a `stat`, and the call writes only that.
    let (status, about) = unsafe {
        let mut about: libc::stat = std::mem::zeroed();
        (libc::fstat(descriptor, &mut about), about)
    };
    (status == 0 && about.st_mode & libc::S_IFMT == libc::S_IFREG)
        .then_some((about.st_dev, about.st_ino))
}

/// Keeps a file from being written, until this is dropped.
pub struct Claim(Option<Identity>);

impl Claim {
    /// `-` is standard input. Only an ordinary file has anything to lose.
    pub fn of(path: &[u8]) -> Claim {
        let named = || std::fs::metadata(OsStr::from_bytes(path)).ok();
        let own = match path {
            b"-" => identity_of_open(0),
            _ => named().filter(Metadata::is_file).as_ref().map(identity),
        };
        UNREAD.with_borrow_mut(|unread| unread.extend(own));
        Claim(own)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        UNREAD.with_borrow_mut(|unread| {
            if let Some(at) = unread.iter().position(|&one| Some(one) == self.0) {
                unread.swap_remove(at);
            }
        });
    }
}

/// Fails if the file that a descriptor writes to is claimed.
pub fn check(descriptor: RawFd) -> Result<(), Error> {
    let is_claimed = |unread: &Vec<Identity>| {
        !unread.is_empty() && identity_of_open(descriptor).is_some_and(|own| unread.contains(&own))
    };
    match UNREAD.with_borrow(is_claimed) {
        true => Err(Error::other(
            "it is also an input, which has not been read to its end",
        )),
        false => Ok(()),
    }
}
