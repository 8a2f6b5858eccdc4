//! A stretch of a file that has been passed over, for any thread to read later.
//!
//! The thread that works on a block reads it, so its bytes never cross from one core's cache to another's.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

#[derive(Clone)]
pub struct Gap {
    pub(super) file: Arc<File>,
    pub(super) offset: u64,
    /// Where the bytes belong in their block.
    pub(super) place: Range<usize>,
}

pub(super) fn shrunk() -> io::Error {
    io::Error::other("it has become shorter")
}

impl Gap {
    pub(super) fn fill(&self, block: &mut [u8]) -> io::Result<()> {
        let outcome = (self.file).read_exact_at(&mut block[self.place.clone()], self.offset);
        outcome.map_err(|problem| match problem.kind() {
            ErrorKind::UnexpectedEof => shrunk(),
            _ => problem,
        })
    }
}
