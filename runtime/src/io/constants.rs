//! Cuts Pop constants from an input's buffer.

use super::buffer::Buffer;
use crate::pop::{self, Item};
use crate::stop::fatal;
use crate::value::{Fault, Value};

/// A place in the text, counted only when a report, a batch or a move of the buffer needs it.
#[derive(Default)]
struct Position {
    counted: usize,
    line: usize,
    column: usize,
}

#[derive(Default)]
pub struct Constants {
    reader: pop::Reader,
    batch: Option<Box<pop::Batch>>,
    position: Position,
    /// The first bad item of the list being read.
    list_error: Option<Value>,
    too_deep: bool,
}

/// Where each of the first `count` constants of `text` ends.
pub fn ends(text: &[u8], count: usize) -> Vec<usize> {
    let (mut reader, mut at, mut ends) = (pop::Reader::default(), 0, Vec::new());
    while ends.len() < count {
        match reader.read(text, &mut at, true) {
            Item::Bad { more: true, .. } => {}
            Item::Value(_) | Item::Bad { .. } | Item::EndMark => ends.push(at),
            Item::Exhausted | Item::TooDeep => break,
        }
    }
    ends
}

impl Constants {
    /// Gets ready for a file that begins at this position in the buffer.
    pub fn begin_file(&mut self, at: usize) {
        self.reader = pop::Reader::default();
        self.position = Position {
            counted: at,
            ..Position::default()
        };
    }

    /// Whether the next constant begins in bytes that have been used already.
    pub fn is_in_list(&self) -> bool {
        self.reader.is_in_list()
    }

    /// The line of the byte at `at`, which is no earlier than any that has been asked about.
    pub fn line_at(&mut self, buffer: &Buffer, at: usize) -> u64 {
        let position = &mut self.position;
        let passed = &buffer.bytes[position.counted..at.max(position.counted)];
        position.line += memchr::memchr_iter(b'\n', passed).count();
        position.column = match memchr::memrchr(b'\n', passed) {
            Some(newline) => passed.len() - newline - 1,
            None => position.column + passed.len(),
        };
        position.counted += passed.len();
        position.line as u64 + 1
    }

    /// Must be called before the first `count` bytes of the buffer are dropped.
    pub fn before_discarding(&mut self, buffer: &Buffer, count: usize) {
        self.line_at(buffer, count);
        self.position.counted -= count;
    }

    fn place(&mut self, buffer: &Buffer, at: usize) -> String {
        let line = self.line_at(buffer, at);
        format!(
            "{}, line {line}, column {}",
            buffer.files.name,
            self.position.column + 1
        )
    }

    /// The next constant, or nothing if more must be read first.
    #[inline]
    pub fn next(&mut self, buffer: &mut Buffer) -> Option<Value> {
        let value = self
            .quick_number(buffer)
            .or_else(|| self.next_constant(buffer));
        if value.is_none() && self.too_deep {
            let (place, limit) = (self.place(buffer, buffer.at), pop::DEEPEST_LIST);
            fatal(format_args!(
                "{place}: a list is nested deeper than the limit of {limit}"
            ));
        }
        value
    }

    /// Cuts constants until there are about `limit` values. Stops after `eod`.
    pub fn take(&mut self, buffer: &mut Buffer, values: &mut Vec<Value>, limit: usize) {
        while values.len() < limit {
            self.take_numbers(buffer, values, limit);
            let Some(value) = self.next_constant(buffer) else {
                break;
            };
            values.push(value);
            if values[values.len() - 1].is_eod() {
                return;
            }
        }
    }

    #[inline]
    fn quick_number(&mut self, buffer: &mut Buffer) -> Option<Value> {
        let begins_item = self.reader.follows_space() || pop::is_space(buffer.bytes[buffer.at]);
        if !self.reader.is_between_items() || !begins_item {
            return None;
        }
        let (number, length) = pop::one_number(&buffer.bytes[buffer.at..], buffer.end - buffer.at)?;
        self.reader.passed_space();
        buffer.at += length;
        Some(number)
    }

    fn take_numbers(&mut self, buffer: &mut Buffer, values: &mut Vec<Value>, limit: usize) {
        while values.len() < limit {
            // A batch would be wasted on numbers that come a few at a time.
            for _ in 0..8 {
                let Some(number) = self.quick_number(buffer) else {
                    return;
                };
                values.push(number);
            }
            let (batch, mut goes_on) = (self.batch.get_or_insert_with(pop::Batch::new), true);
            while goes_on && values.len() < limit {
                let length;
                (length, goes_on) =
                    batch.read(&buffer.bytes[buffer.at..], buffer.end - buffer.at, values);
                buffer.at += length;
            }
        }
    }

    fn next_constant(&mut self, buffer: &mut Buffer) -> Option<Value> {
        loop {
            match self.reader.read(
                &buffer.bytes[..buffer.end],
                &mut buffer.at,
                buffer.is_exhausted,
            ) {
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
                        Fault::new(format!("{}: {cause}", self.place(buffer, at))).into()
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
