//! A descriptor being read: its buffer, and the cutting of its bytes into values.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;

use super::{Decoder, Io, wait};
use crate::image::InputMode;
use crate::pop::{self, Item};
use crate::simd::positions_of;
use crate::stop::{cause, fatal};
use crate::value::{Fault, LONGEST_TEXT, Value};

const BLOCK: usize = 1 << 16;
/// Readable bytes after the end of the data, so that scans can use whole words.
const PADDING: usize = 128;

/// A place in the text, counted only when a report or a move of the buffer needs it.
#[derive(Default)]
struct Position {
    counted: usize,
    line: usize,
    column: usize,
}

pub struct Source {
    file: File,
    name: String,
    pub mode: InputMode,
    /// Whether a read may have to wait for a writer.
    may_block: bool,
    decoder: Decoder,
    buffer: Vec<u8>,
    /// The bytes from `at` to `end` are read but not yet cut into values.
    at: usize,
    end: usize,
    ended: bool,
    /// How many bytes after `at` are known to hold no newline.
    searched: usize,
    reader: pop::Reader,
    batch: Option<Box<pop::Batch>>,
    position: Position,
    /// The first bad item of the list being read.
    list_error: Option<Value>,
    too_deep: bool,
}

impl Source {
    pub fn new(file: File, name: String, mode: InputMode) -> Source {
        Source {
            may_block: !file.metadata().is_ok_and(|about| about.is_file()),
            file,
            name,
            mode,
            decoder: if mode == InputMode::Chars {
                Decoder::plain()
            } else {
                Decoder::default()
            },
            buffer: vec![0; PADDING],
            at: 0,
            end: 0,
            ended: false,
            searched: 0,
            reader: pop::Reader::default(),
            batch: None,
            position: Position::default(),
            list_error: None,
            too_deep: false,
        }
    }

    pub fn event(&self) -> wait::Event {
        wait::readable(self.file.as_raw_fd())
    }

    pub fn has_ended(&self) -> bool {
        self.ended
    }

    /// On a terminal the end of input ends one variable, and typing goes on for the others.
    pub fn reopen(&mut self) {
        self.ended = false;
    }

    /// Where the first unused byte is. Bytes before it stay only as long as [`Self::fill`] is told.
    pub fn unused(&self) -> *const u8 {
        self.buffer[self.at..].as_ptr()
    }

    /// Reads once more, keeping the bytes from `keep` on. Gives how far those have moved, or
    /// nothing if the demand must be suspended.
    pub fn fill(&mut self, io: &Io, keep: *const u8) -> Option<isize> {
        if self.may_block && io.waits.may_block() {
            io.output.flush();
        } else if self.may_block && !io.until_any(&[self.event()]) {
            return None;
        } else if self.may_block && !wait::poll(&mut [self.event()], false) {
            return Some(0);
        }
        let mut kept = keep.addr() - self.buffer.as_ptr().addr();
        if kept >= self.end - kept {
            self.count_to(kept);
            self.buffer.copy_within(kept..self.end, 0);
            (self.at, self.end) = (self.at - kept, self.end - kept);
            (self.position.counted, kept) = (0, 0);
        }
        let most = if io.shrunk { 7 } else { BLOCK };
        self.make_room(most);
        let mut length = self.read(most);
        self.ended = length == 0;
        if !self.decoder.is_plain() {
            let text = self
                .decoder
                .decode(&self.buffer[self.end..][..length], self.ended);
            length = text.len();
            self.make_room(length);
            self.buffer[self.end..][..length].copy_from_slice(&text);
        }
        self.end += length;
        Some(
            self.buffer[kept..]
                .as_ptr()
                .addr()
                .wrapping_sub(keep.addr()) as isize,
        )
    }

    fn make_room(&mut self, room: usize) {
        let size = self.buffer.len().max(self.end + room + PADDING);
        self.buffer.resize(size, 0);
    }

    fn read(&mut self, most: usize) -> usize {
        loop {
            match self.file.read(&mut self.buffer[self.end..][..most]) {
                Ok(length) => return length,
                Err(problem) => match problem.kind() {
                    ErrorKind::Interrupted => {}
                    ErrorKind::WouldBlock => drop(wait::poll(&mut [self.event()], true)),
                    _ => fatal(format_args!(
                        "cannot read {}: {}",
                        self.name,
                        cause(&problem)
                    )),
                },
            }
        }
    }

    fn count_to(&mut self, at: usize) {
        if self.mode != InputMode::Pop {
            return;
        }
        let position = &mut self.position;
        let passed = &self.buffer[position.counted..at];
        position.line += memchr::memchr_iter(b'\n', passed).count();
        position.column = match memchr::memrchr(b'\n', passed) {
            Some(newline) => passed.len() - newline - 1,
            None => position.column + passed.len(),
        };
        position.counted = at;
    }

    fn place(&mut self, at: usize) -> String {
        self.count_to(at);
        let Position { line, column, .. } = self.position;
        format!("{}, line {}, column {}", self.name, line + 1, column + 1)
    }

    /// The next value, owning its bytes, or nothing if more must be read first.
    #[inline]
    pub fn next(&mut self) -> Option<Value> {
        let value = match self.mode {
            InputMode::Chars => (self.at < self.end).then(|| {
                self.at += 1;
                Value::char(self.buffer[self.at - 1])
            }),
            InputMode::Lines => self.next_line().map(|line| line.owned()),
            InputMode::Pop => self.quick_number().or_else(|| self.next_constant()),
        };
        if value.is_none() && self.too_deep {
            let (place, limit) = (self.place(self.at), pop::DEEPEST_LIST);
            fatal(format_args!(
                "{place}: a list is nested deeper than the limit of {limit}"
            ));
        }
        value.or(self.ended.then_some(Value::EOD))
    }

    /// Hands over all the bytes that have been read.
    pub fn take_bytes(&mut self) -> usize {
        self.end - std::mem::replace(&mut self.at, self.end)
    }

    /// Cuts up to about `most` values from what has been read. Lines are slices of the buffer.
    /// Stops after `eod`.
    pub fn take_values(&mut self, values: &mut Vec<Value>, most: usize) {
        let (before, limit) = (values.len(), values.len() + most);
        if self.mode == InputMode::Lines {
            self.take_lines(values, limit);
        }
        while self.mode == InputMode::Pop && values.len() < limit {
            self.take_numbers(values, limit);
            let Some(value) = self.next_constant() else {
                break;
            };
            values.push(value);
            if values[values.len() - 1].is_eod() {
                return;
            }
        }
        if values.len() == before {
            values.extend(match self.mode {
                InputMode::Lines => self.next_line().or(self.ended.then_some(Value::EOD)),
                _ => self.next(),
            });
        }
    }

    #[inline(always)]
    fn line(&self, start: usize, newline: usize) -> Value {
        let line = &self.buffer[start..newline];
        let line = line
            .strip_suffix(b"\r")
            .filter(|_| newline < self.end)
            .unwrap_or(line);
        // SAFETY: the buffer is padded, and `fill` says how far slices must follow it.
        unsafe { Value::slice(line) }
    }

    fn take_lines(&mut self, values: &mut Vec<Value>, limit: usize) {
        // An unfinished line is left to `next_line`, which does not search it again.
        if self.searched > 0 {
            values.extend(self.next_line());
            if self.searched > 0 {
                return;
            }
        }
        let (mut start, mut block) = (self.at, self.at);
        while block < self.end && values.len() < limit {
            let Some(bytes) = self.buffer[block..].first_chunk() else {
                break;
            };
            let within = !(u128::MAX << (self.end - block).min(64)) as u64;
            let mut newlines = positions_of(bytes, [b'\n']) & within;
            while newlines != 0 {
                let newline = block + newlines.trailing_zeros() as usize;
                values.push(self.line(start, newline));
                start = newline + 1;
                newlines &= newlines - 1;
            }
            block += 64;
        }
        self.at = start;
    }

    fn next_line(&mut self) -> Option<Value> {
        let from = self.at + self.searched;
        let newline = memchr::memchr(b'\n', &self.buffer[from..self.end]).map(|found| from + found);
        let end = newline.unwrap_or(self.end);
        self.searched = end - self.at;
        if self.searched > LONGEST_TEXT {
            fatal(format_args!(
                "a line of {} is longer than the limit of 4 GiB",
                self.name
            ));
        } else if newline.is_none() && (!self.ended || self.searched == 0) {
            return None;
        }
        let line = self.line(self.at, end);
        (self.at, self.searched) = (self.end.min(end + 1), 0);
        Some(line)
    }

    #[inline]
    fn quick_number(&mut self) -> Option<Value> {
        let begins_item = self.reader.follows_space() || pop::is_space(self.buffer[self.at]);
        if !self.reader.is_between_items() || !begins_item {
            return None;
        }
        let (number, length) = pop::one_number(&self.buffer[self.at..], self.end - self.at)?;
        self.reader.passed_space();
        self.at += length;
        Some(number)
    }

    fn take_numbers(&mut self, values: &mut Vec<Value>, limit: usize) {
        while values.len() < limit {
            // A batch would be wasted on numbers that come a few at a time.
            for _ in 0..8 {
                let Some(number) = self.quick_number() else {
                    return;
                };
                values.push(number);
            }
            let (batch, mut goes_on) = (self.batch.get_or_insert_with(pop::Batch::new), true);
            while goes_on && values.len() < limit {
                let length;
                (length, goes_on) = batch.read(&self.buffer[self.at..], self.end - self.at, values);
                self.at += length;
            }
        }
    }

    fn next_constant(&mut self) -> Option<Value> {
        loop {
            match self
                .reader
                .read(&self.buffer[..self.end], &mut self.at, self.ended)
            {
                Item::Value(value) => return Some(value),
                Item::EndMark => return Some(Value::EOD),
                Item::Exhausted => return None,
                Item::TooDeep => {
                    self.too_deep = true;
                    return None;
                }
                Item::Bad { cause, at, more } => {
                    let earlier = self.list_error.take();
                    let error = earlier.unwrap_or_else(|| {
                        Fault::new(format!("{}: {cause}", self.place(at))).into()
                    });
                    if !more {
                        return Some(error);
                    }
                    self.list_error = Some(error);
                }
            }
        }
    }
}
