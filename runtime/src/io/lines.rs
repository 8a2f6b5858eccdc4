//! Cuts lines from an input's buffer, as slices.

use std::ops::Range;
use std::sync::Arc;

use super::buffer::Buffer;
use super::sieve::Sieve;
use crate::formats::{Fork, Passed, Reader, Rows, Splittable, Text};
use crate::simd::positions_of;
use crate::stop::{complain, fatal};
use crate::value::{LONGEST_TEXT, Value};

/// How many lines a worker cuts at a time.
const BATCH: usize = 512;

#[derive(Default)]
pub struct Lines {
    /// How many bytes after the buffer's `at` are known to hold no newline.
    pub searched: usize,
    needles: &'static [Vec<u8>],
    sieve: Option<Sieve>,
    /// How many lines of its block a worker has passed.
    passed: u64,
}

#[inline(always)]
fn line(text: &[u8], has_newline: bool) -> Value {
    let line = (text.strip_suffix(b"\r").filter(|_| has_newline)).unwrap_or(text);
    // SAFETY: the buffer is padded, and `Source::fill` says how far slices must follow it.
    unsafe { Value::slice(line) }
}

impl Lines {
    /// Lines that hold none of the needles may be skipped, if there are any.
    pub fn new(needles: &'static [Vec<u8>]) -> Lines {
        Lines {
            needles,
            sieve: Sieve::new(needles),
            ..Lines::default()
        }
    }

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
        let text = &buffer.bytes[buffer.at..buffer.end];
        let keep = |range: Range<usize>, before| {
            values.push(line(&text[range], true));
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
        let (mut start, mut block, all) = (buffer.at, buffer.at, &buffer.bytes[..]);
        while block < buffer.end && values.len() < limit {
            let Some(bytes) = all[block..].first_chunk() else {
                break;
            };
            let within = !(u128::MAX << (buffer.end - block).min(64)) as u64;
            let mut newlines = positions_of(bytes, [b'\n']) & within;
            while newlines != 0 {
                let newline = block + newlines.trailing_zeros() as usize;
                values.push(line(&all[start..newline], true));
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
        let line = line(&buffer.bytes[buffer.at..end], newline.is_some());
        (buffer.at, self.searched) = (buffer.end.min(end + 1), 0);
        Some(line)
    }
}

impl Splittable for Lines {
    fn cut(&self, bytes: &[u8]) -> Option<usize> {
        memchr::memrchr(b'\n', bytes).map(|end| end + 1)
    }

    fn is_at_cut(&self) -> bool {
        true
    }

    fn fork(&self) -> Fork {
        let needles = self.needles;
        Arc::new(move || Box::new(Lines::new(needles)))
    }

    fn restart(&mut self) {
        self.passed = 0;
        self.sieve.iter_mut().for_each(Sieve::forget);
    }

    fn passed(&self) -> Passed {
        Passed {
            lines: self.passed,
            seen: Vec::new(),
        }
    }

    fn pass(&mut self, _: &Passed) {}

    fn width(&self) -> usize {
        1
    }
}

/// To a worker, a line is a row of one cell. Its block holds only whole lines.
impl Reader for Lines {
    fn begin_file(&mut self, _: &str) {}

    fn read(&mut self, text: Text, _: bool, rows: &mut Rows) -> Result<usize, String> {
        let (bytes, first) = (text.bytes(), self.line());
        let mut keep = std::convert::identity(
            #[inline(always)]
            |Range { start, end }, before| {
                let has_cr = end > start && bytes[end - 1] == b'\r';
                rows.add(text.cell(start..end - usize::from(has_cr)), first + before);
            },
        );
        let (mut used, mut count) = (0, 0);
        if let Some(sieve) = &mut self.sieve
            && sieve.pays()
        {
            (used, count) = sieve.sift(bytes, BATCH, keep);
        } else {
            let blocks = text.padded().as_chunks::<64>().0;
            for (block, at) in blocks.iter().zip((0..bytes.len()).step_by(64)) {
                let within = !(u128::MAX << (bytes.len() - at).min(64)) as u64;
                let mut newlines = positions_of(block, [b'\n']) & within;
                while newlines != 0 {
                    let newline = at + newlines.trailing_zeros() as usize;
                    keep(used..newline, count);
                    (used, count, newlines) = (newline + 1, count + 1, newlines & (newlines - 1));
                }
                if count >= BATCH as u64 {
                    break;
                }
            }
        }
        self.passed += count;
        Ok(used)
    }

    fn line(&self) -> u64 {
        self.passed + 1
    }

    fn warnings(&mut self, _: bool) -> Vec<String> {
        Vec::new()
    }
}
