//! Cuts lines from an input's buffer, as slices.

use super::buffer::Buffer;
use super::sieve::Sieve;
use crate::simd::positions_of;
use crate::stop::{complain, fatal};
use crate::value::{LONGEST_TEXT, Value};

#[derive(Default)]
pub struct Lines {
    /// How many bytes after the buffer's `at` are known to hold no newline.
    searched: usize,
    pub sieve: Option<Sieve>,
}

#[inline(always)]
fn line(buffer: &Buffer, start: usize, newline: usize) -> Value {
    let line = &buffer.bytes[start..newline];
    let line = line
        .strip_suffix(b"\r")
        .filter(|_| newline < buffer.end)
        .unwrap_or(line);
    // SAFETY: the buffer is padded, and `Source::fill` says how far slices must follow it.
    unsafe { Value::slice(line) }
}

impl Lines {
    /// Cuts up to `most` whole lines that the sieve keeps, and tells `note` how many lines were
    /// passed before each. Gives how many were passed in all, or nothing if no sieve was used.
    pub fn take_sifted(
        &mut self,
        buffer: &mut Buffer,
        values: &mut Vec<Value>,
        most: usize,
        mut note: impl FnMut(u64),
    ) -> Option<u64> {
        let sieve = self.sieve.as_mut().filter(|_| self.searched == 0)?;
        let (at, text) = (buffer.at, &buffer.bytes[buffer.at..buffer.end]);
        let keep = |range: std::ops::Range<usize>, before| {
            values.push(line(buffer, at + range.start, at + range.end));
            note(before);
        };
        let (length, passed) = sieve.pays().then(|| sieve.sift(text, most, keep))?;
        buffer.at += length;
        Some(passed)
    }

    /// Cuts the lines that are whole, until there are about `limit` values.
    pub fn take(&mut self, buffer: &mut Buffer, values: &mut Vec<Value>, limit: usize) {
        // An unfinished line is left to `next`, which does not search it again.
        if self.searched > 0 {
            return;
        }
        let (mut start, mut block) = (buffer.at, buffer.at);
        while block < buffer.end && values.len() < limit {
            let Some(bytes) = buffer.bytes[block..].first_chunk() else {
                break;
            };
            let within = !(u128::MAX << (buffer.end - block).min(64)) as u64;
            let mut newlines = positions_of(bytes, [b'\n']) & within;
            while newlines != 0 {
                let newline = block + newlines.trailing_zeros() as usize;
                values.push(line(buffer, start, newline));
                start = newline + 1;
                newlines &= newlines - 1;
            }
            block += 64;
        }
        buffer.at = start;
    }

    /// The next line, or nothing if more must be read first.
    pub fn next(&mut self, buffer: &mut Buffer, is_first: bool) -> Option<Value> {
        let from = buffer.at + self.searched;
        let newline =
            memchr::memchr(b'\n', &buffer.bytes[from..buffer.end]).map(|found| from + found);
        let (end, name) = (newline.unwrap_or(buffer.end), &buffer.files.name);
        self.searched = end - buffer.at;
        if self.searched > LONGEST_TEXT {
            fatal(format_args!(
                "a line of {name} is longer than the limit of 4 GiB"
            ));
        } else if newline.is_none() && (!buffer.is_exhausted || self.searched == 0) {
            return None;
        } else if newline.is_none() && is_first && buffer.bytes[buffer.at..end].contains(&b'\r') {
            complain(format_args!(
                "warning: {name} has CR alone for line ends, so it is read as one line; convert it with `tr '\\r' '\\n'`"
            ));
        }
        let line = line(buffer, buffer.at, end);
        (buffer.at, self.searched) = (buffer.end.min(end + 1), 0);
        Some(line)
    }
}
