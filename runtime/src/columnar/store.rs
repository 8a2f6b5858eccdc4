//! A file that any thread can read at any offset, as a format whose index comes last needs.

use std::fs::File;
use std::io::{self, Error, ErrorKind, Read, Result, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};

use super::ensure;
use crate::stop::cause;

/// So much of a pipe is kept in memory. A longer one goes to a temporary file.
const HELD: u64 = 32 << 20;

pub struct Input {
    pub stream: Box<dyn Read>,
    /// If that is the whole of a plain file, the file.
    pub file: Option<File>,
}

pub enum Store {
    Memory(Vec<u8>),
    File(File, usize),
}

fn nameless_file() -> Result<File> {
    let (folder, mut options) = (std::env::temp_dir(), File::options());
    options.read(true).write(true).mode(0o600);
    let nameless = options.clone().custom_flags(libc::O_TMPFILE).open(&folder);
    // Some file systems have no such files.
    nameless.or_else(|_| {
        let path = folder.join(format!("lucid-{}.input", std::process::id()));
        let file = options.create_new(true).open(&path)?;
        std::fs::remove_file(path).map(|()| file)
    })
}

fn cannot_keep(problem: Error) -> Error {
    let (folder, cause) = (std::env::temp_dir(), cause(&problem));
    let folder = folder.display();
    Error::other(format!("a copy of it cannot be kept in {folder}: {cause}"))
}

impl Store {
    pub fn new(Input { mut stream, file }: Input, shrunk: bool) -> Result<Store> {
        if let Some(file) = file {
            let length = file.metadata()?.len() as usize;
            return Ok(Store::File(file, length));
        }
        let (mut bytes, held) = (Vec::new(), if shrunk { 64 } else { HELD });
        if (stream.by_ref().take(held).read_to_end(&mut bytes)? as u64) < held {
            return Ok(Store::Memory(bytes));
        }
        let (mut file, mut length) = (nameless_file().map_err(cannot_keep)?, 0);
        while !bytes.is_empty() {
            file.write_all(&bytes).map_err(cannot_keep)?;
            length += bytes.len();
            bytes.clear();
            stream.by_ref().take(1 << 20).read_to_end(&mut bytes)?;
        }
        Ok(Store::File(file, length))
    }

    pub fn length(&self) -> usize {
        match self {
            Store::Memory(bytes) => bytes.len(),
            Store::File(_, length) => *length,
        }
    }

    /// Appends so many bytes from an offset.
    pub fn append(&self, start: usize, length: usize, out: &mut Vec<u8>) -> Result<()> {
        let is_there = start.saturating_add(length) <= self.length();
        ensure(is_there, "a part lies past its end")?;
        let before = out.len();
        match self {
            Store::Memory(bytes) => out.extend_from_slice(&bytes[start..][..length]),
            Store::File(file, _) => {
                out.resize(before + length, 0);
                file.read_exact_at(&mut out[before..], start as u64)?
            }
        }
        Ok(())
    }

    pub fn bytes(&self, start: usize, length: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.append(start, length, &mut bytes).map(|()| bytes)
    }

    /// The index, which both formats follow with its length and then a mark.
    pub fn footer(&self, mark: &[u8]) -> Result<Vec<u8>> {
        let cut_short = || io::Error::from(ErrorKind::UnexpectedEof);
        let end = (self.length().checked_sub(4 + mark.len())).ok_or_else(cut_short)?;
        let tail = self.bytes(end, 4 + mark.len())?;
        let length = tail.first_chunk().filter(|_| tail.ends_with(mark));
        let length = u32::from_le_bytes(*length.ok_or_else(cut_short)?) as usize;
        ensure(length <= end, "its footer is longer than the file")?;
        self.bytes(end - length, length)
    }
}
