//! Cuts lines from an input's buffer, as slices.

use std::ops::Range;
use std::sync::Arc;

use super::buffer::Buffer;
use crate::formats::sieve::Sieve;
use crate::formats::{Fork, Found, Passed, Reader, Rows, Splittable, Text};
use crate::simd::{Matcher, Scan, with_matcher};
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
    newlines: Found<u32>,
}

#[inline(always)]
fn line(text: &[u8], has_newline: bool) -> Value {
    let has_cr = has_newline && text.last() == Some(&b'\r');
    // SAFETY: the buffer is padded, and `Source::fill` says how far slices must follow it.
    unsafe { Value::slice(&text[..text.len() - usize::from(has_cr)]) }
}

/// Finds the newlines among the first `length` of some padded bytes, until there are about `most`.
struct Newlines<'a> {
    found: &'a mut Found<u32>,
    padded: &'a [u8],
    length: usize,
    most: usize,
}

impl Scan for Newlines<'_> {
    type Result = ();

    #[inline(always)]
    fn run(self, matcher: impl Matcher) {
        let (length, blocks) = (
            self.length.min(u32::MAX as usize),
            self.padded.as_chunks().0,
        );
        let (room, mut count) = (self.found.room(self.most.min(length) + 64), 0);
        for (block, first) in blocks.iter().zip((0..length).step_by(64)) {
            let Some(rest) = room[count..].first_chunk_mut() else {
                break;
            };
            let within = !(u128::MAX << (length - first).min(64)) as u64;
            let newlines = matcher.find(block, [b'\n']) & within;
            matcher.list::<4>(newlines, first as u32, rest);
            count += newlines.count_ones() as usize;
        }
        self.found.keep(count);
    }
}

#[inline(never)]
fn find_newlines(found: &mut Found<u32>, padded: &[u8], length: usize, most: usize) {
    found.clear();
    with_matcher(Newlines {
        found,
        padded,
        length,
        most,
    });
}

/// Appends the lines that end at these newlines, from the start of the bytes on.
#[inline(never)]
fn append_lines(values: &mut Vec<Value>, bytes: &[u8], newlines: &[u32]) {
    values.reserve(newlines.len());
    let mut start = 0;
    for (place, &newline) in values.spare_capacity_mut().iter_mut().zip(newlines) {
        place.write(line(&bytes[start..newline as usize], true));
        start = newline as usize + 1;
    }
    // SAFETY: a value has just been written for each newline.
    unsafe { values.set_len(values.len() + newlines.len()) };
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
        let (bytes, most) = (
            &buffer.bytes[buffer.at..],
            limit.saturating_sub(values.len()),
        );
        find_newlines(&mut self.newlines, bytes, buffer.end - buffer.at, most);
        append_lines(values, bytes, self.newlines.all());
        buffer.at += self.used();
    }

    /// How many bytes the lines that were found last take.
    fn used(&self) -> usize {
        (self.newlines.all().last()).map_or(0, |&last| last as usize + 1)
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
        let sieve = (self.sieve.as_mut()).and_then(|sieve| sieve.pays().then_some(sieve));
        let (used, count) = match sieve {
            Some(sieve) => sieve.sift(bytes, BATCH, |range: Range<usize>, before| {
                rows.add(line(&bytes[range], true), first + before)
            }),
            None => {
                find_newlines(&mut self.newlines, text.padded(), bytes.len(), BATCH);
                rows.add_all(first, |cells| {
                    append_lines(cells, bytes, self.newlines.all())
                });
                (self.used(), self.newlines.count() as u64)
            }
        };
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
