//! The reader of JSON: a sequence of values, or the items of an array.
//!
//! The rows of one line stand or fall together, so a line that is malformed anywhere is one bad
//! row. After a bad row, reading goes on at the first place that can begin a good one.

use std::sync::Arc;

use super::columns::Columns;
use super::cursor::{Cursor, Flaw, Manner};
use super::recovery::{pass_bad_item, pass_bad_value, pass_line};
use super::wrapper::{Step, Wrapper};
use crate::formats::doubts::{Doubt, Doubts};
use crate::formats::whole::{self, Shape};
use crate::formats::{Column, Fork, Passed, Reader, Request, Rows, Splittable, Text};

/// A line is judged as a whole only up to this length, so that memory stays flat.
const LONG_LINE: usize = 1 << 16;

/// What comes next in the file.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    Unknown,
    /// A value, or where arrays are streamed perhaps another array.
    Value,
    FirstItem,
    Item,
    CommaOrClose,
    /// Some of what is around the array of `--rows`.
    Wrapper,
}

pub struct Json {
    columns: Columns,
    request: Request,
    next: Next,
    /// Whether the items of an outermost array are the rows.
    streams_arrays: bool,
    wrapper: Option<Wrapper>,
    /// Whether some value of the present file has had the array of `--rows`.
    has_had_rows: bool,
    doubts: Doubts,
    layout: Option<i64>,
    line: u64,
    follows_cr: bool,
}

/// Whether the array that a file begins with is the whole of it, unless that needs more text. The
/// alternative is JSON Lines whose rows are arrays.
fn is_sole_array(start: &Cursor, last: bool) -> Option<bool> {
    let mut cursor = start.clone();
    cursor.manner.is_lenient = true;
    let is_cut = cursor.bytes.len() > start.at + LONG_LINE;
    cursor.bytes = &cursor.bytes[..cursor.bytes.len().min(start.at + LONG_LINE)];
    let skipped = cursor.skip(0);
    if cursor.line > start.line {
        return Some(true);
    }
    match skipped.and_then(|()| cursor.peek()) {
        Ok(_) => Some(false),
        Err(Flaw::End) => (last || is_cut).then_some(true),
        Err(_) => {
            // A malformed first line is one row of several if a line that opens an array follows.
            let rest = &cursor.bytes[cursor.at..];
            let next = memchr::memchr2(b'\n', b'\r', rest)
                .and_then(|end| rest[end..].iter().find(|byte| !byte.is_ascii_whitespace()));
            next.map(|&byte| byte != b'[')
                .or((last || is_cut).then_some(true))
        }
    }
}

impl Json {
    pub fn new(request: Request) -> Json {
        let is_whole = request.columns.contains(&Column::Whole);
        let layout = is_whole.then(|| whole::layout(Shape::Json, &request));
        Json::with_layout(request, layout)
    }

    fn with_layout(request: Request, layout: Option<i64>) -> Json {
        Json {
            columns: Columns::new(&request, layout),
            wrapper: request.rows.as_deref().and_then(Wrapper::new),
            has_had_rows: false,
            doubts: Doubts::default(),
            layout,
            request,
            next: Next::Unknown,
            streams_arrays: false,
            line: 1,
            follows_cr: false,
        }
    }

    fn next_at_cut(&self) -> Next {
        if self.streams_arrays {
            Next::Item
        } else {
            Next::Value
        }
    }

    #[inline(always)]
    fn is_at_comment(&self, cursor: &Cursor) -> bool {
        (self.request.comment.as_ref())
            .is_some_and(|start| cursor.bytes[cursor.at..].starts_with(start))
    }

    fn outside_rows(&self) -> Next {
        match self.wrapper {
            Some(_) => Next::Wrapper,
            None => Next::Value,
        }
    }

    /// What follows this byte, if it is a bracket or a comma of an array that is streamed.
    #[inline(always)]
    fn after_punctuation(&self, byte: u8) -> Option<Next> {
        match (self.next, byte) {
            (Next::Value, b'[') if self.streams_arrays => Some(Next::FirstItem),
            (Next::FirstItem | Next::CommaOrClose, b']') => Some(self.outside_rows()),
            (Next::CommaOrClose, b',') => Some(Next::Item),
            _ => None,
        }
    }

    /// Adds the values from here to the end of a line.
    #[inline(always)]
    fn take_line(
        &mut self,
        text: Text,
        cursor: &mut Cursor,
        last: bool,
        rows: &mut Rows,
    ) -> Result<(), Flaw> {
        let start = cursor.at;
        loop {
            let line = cursor.line;
            self.columns.take(text, cursor, &mut rows.cells)?;
            rows.end_row(line);
            let (end, is_closed) = (
                cursor.at,
                matches!(cursor.bytes[cursor.at - 1], b'}' | b']' | b'"'),
            );
            while matches!(cursor.bytes.get(cursor.at), Some(b' ' | b'\t')) {
                cursor.at += 1;
            }
            match cursor.bytes.get(cursor.at) {
                Some(b'\n' | b'\r') => return Ok(()),
                None => return if last { Ok(()) } else { Err(Flaw::End) },
                Some(_) if !is_closed && cursor.at == end => return Err(Flaw::Trailing),
                Some(_) if cursor.at - start > LONG_LINE => return Ok(()),
                Some(_) => {}
            }
        }
    }

    #[inline(always)]
    fn take_item(
        &mut self,
        text: Text,
        cursor: &mut Cursor,
        last: bool,
        rows: &mut Rows,
    ) -> Result<(), Flaw> {
        let line = cursor.line;
        self.columns.take(text, cursor, &mut rows.cells)?;
        // A number may go on in the bytes that are still to come.
        if cursor.at == cursor.bytes.len() && cursor.bytes[cursor.at - 1].is_ascii_digit() && !last
        {
            return Err(Flaw::End);
        }
        rows.end_row(line);
        self.next = Next::CommaOrClose;
        Ok(())
    }

    /// Passes a part of the wrapper. Its outer error ends the program.
    #[cold]
    fn take_wrapper(
        &mut self,
        cursor: &mut Cursor,
        last: bool,
        rows: &mut Rows,
    ) -> Result<Result<(), Flaw>, String> {
        let (Some(wrapper), file) = (&mut self.wrapper, &self.columns.file) else {
            return Ok(Ok(()));
        };
        let mut lenient = cursor.clone();
        lenient.manner.is_lenient = true;
        let step = wrapper.step(&mut lenient, last);
        (cursor.at, cursor.line) = (lenient.at, lenient.line);
        match step {
            Err(flaw) => return Ok(Err(flaw)),
            Ok(Step::Within) => {}
            Ok(Step::Rows) => (self.next, self.has_had_rows) = (Next::FirstItem, true),
            Ok(Step::End(None)) => self.has_had_rows = true,
            Ok(Step::End(Some(lack))) if !self.has_had_rows => {
                return Err(format!("{file} {lack}"));
            }
            Ok(Step::End(Some(lack))) => {
                rows.add_bad(file, [cursor.line, 1], format!("this value {lack}"));
            }
        }
        Ok(Ok(()))
    }

    /// Adds the rows that begin at the cursor.
    #[inline(always)]
    fn take(
        &mut self,
        text: Text,
        cursor: &mut Cursor,
        last: bool,
        rows: &mut Rows,
    ) -> Result<(), Flaw> {
        match self.next {
            Next::Value => self.take_line(text, cursor, last, rows),
            _ => self.take_item(text, cursor, last, rows),
        }
    }

    /// The same, for the first rows that have `NaN` or `Infinity`.
    #[cold]
    #[inline(never)]
    fn take_leniently(
        &mut self,
        text: Text,
        cursor: &mut Cursor,
        last: bool,
        rows: &mut Rows,
    ) -> Result<(), Flaw> {
        let (mut lenient, row) = (cursor.clone(), rows.count());
        lenient.manner.is_lenient = true;
        let outcome = self.take(text, &mut lenient, last, rows);
        let warning = format!(
            "{}, line {}: NaN and Infinity are not JSON, and are read as null",
            self.columns.file, cursor.line
        );
        *cursor = lenient;
        cursor.manner.is_lenient = outcome.is_ok();
        outcome.map(|()| self.doubts.raise(Doubt::NotFinite, rows, row, warning))
    }

    /// Adds a bad row for the value at `start`, and gives a cursor after it. Gives nothing if
    /// that needs more text.
    #[cold]
    fn recover<'a>(
        &mut self,
        start: &Cursor<'a>,
        flawed: &Cursor,
        flaw: Flaw,
        last: bool,
        rows: &mut Rows,
    ) -> Option<Cursor<'a>> {
        let mut cursor = start.clone();
        let is_item = !matches!(self.next, Next::Value | Next::Wrapper);
        let is_cut = |next: &Cursor| {
            let before = flawed.bytes.get(next.at..flawed.at);
            flaw == Flaw::Key
                && flawed.bytes[flawed.at] == b'{'
                && before.is_some_and(|before| before.trim_ascii().is_empty())
        };
        let has_end = if is_item {
            pass_bad_item(&mut cursor)
        } else {
            pass_bad_value(&mut cursor, is_cut, last)
        };
        let shown = &flawed.bytes[flawed.at..];
        let is_shown_whole = shown.len() > 20 || memchr::memchr2(b'\n', b'\r', shown).is_some();
        if !last && (flaw == Flaw::End || !has_end || !is_shown_whole) {
            return None;
        }
        let mut cause = format!("this is not JSON: {}", flawed.explain(flaw, start.line));
        if is_item && !has_end {
            cause += ", and the array is never closed";
        } else if let (false, b'#' | b'/') = (is_item, start.bytes[start.at]) {
            cause += "; --comment skips the lines that start with a given text";
        }
        let taken = cursor.bytes[start.at..cursor.at].trim_ascii_end();
        let lines = memchr::memchr_iter(b'\n', taken).count() as u64 + 1;
        rows.add_bad(&self.columns.file, [start.line, lines], cause);
        if is_item && has_end {
            self.next = Next::CommaOrClose;
        } else {
            self.wrapper.iter_mut().for_each(Wrapper::reset);
            self.next = self.outside_rows();
        }
        Some(cursor)
    }
}

impl Splittable for Json {
    /// A value begins at a line that is not indented, or at a `{` after a `}`. An item begins at a `{` after `},`.
    fn cut(&self, bytes: &[u8]) -> Option<usize> {
        if self.streams_arrays {
            let follows_item = |&at: &usize| {
                let before = bytes[..at].trim_ascii_end().strip_suffix(b",");
                before.is_some_and(|before| before.trim_ascii_end().ends_with(b"}"))
            };
            return memchr::memrchr_iter(b'{', bytes).find(follows_item);
        }
        let begins_value = |&at: &usize| {
            (bytes.get(at)).is_some_and(|byte| !b" \t\r\n}]".contains(byte))
                || bytes[at..].trim_ascii_start().starts_with(b"{")
                    && bytes[..at].trim_ascii_end().ends_with(b"}")
        };
        memchr::memrchr_iter(b'\n', bytes)
            .map(|end| end + 1)
            .find(begins_value)
    }

    fn is_at_cut(&self) -> bool {
        self.next == self.next_at_cut() && !self.follows_cr && self.columns.sample.is_some()
    }

    fn fork(&self) -> Fork {
        let (request, file, streams_arrays) = (
            self.request.clone(),
            self.columns.file.to_string(),
            self.streams_arrays,
        );
        let (doubts, layout) = (self.doubts.fork(), self.layout);
        Arc::new(move || {
            let mut fork = Json {
                streams_arrays,
                doubts: doubts.clone(),
                ..Json::with_layout(request.clone(), layout)
            };
            fork.columns.sample = Some(crate::value::Value::NIL);
            fork.columns.begin_file(&file);
            Box::new(fork)
        })
    }

    fn restart(&mut self) {
        (self.next, self.line, self.follows_cr) = (self.next_at_cut(), 1, false);
        self.columns.seen.fill(false);
    }

    fn passed(&self) -> Passed {
        Passed {
            lines: self.line - 1,
            seen: self.columns.seen.clone(),
        }
    }

    fn pass(&mut self, passed: &Passed) {
        self.line += passed.lines;
        (self.columns.seen.iter_mut().zip(&passed.seen)).for_each(|(own, seen)| *own |= seen);
    }

    fn width(&self) -> usize {
        self.request.width()
    }
}

impl Reader for Json {
    fn begin_file(&mut self, name: &str) {
        self.columns.begin_file(name);
        (self.next, self.line, self.follows_cr) = (Next::Unknown, 1, false);
        self.wrapper.iter_mut().for_each(Wrapper::reset);
        if self.request.rows.is_some() {
            (self.next, self.streams_arrays, self.has_had_rows) =
                (self.outside_rows(), true, false);
        }
    }

    fn read(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String> {
        let mut cursor = Cursor {
            bytes: text.bytes(),
            at: 0,
            line: self.line,
            follows_cr: self.follows_cr,
            manner: Manner {
                is_lenient: !self.doubts.is_open(Doubt::NotFinite),
                keeps_spelling: false,
            },
        };
        // Blanks at the end go with the last row, since a block is offered only after all of its lead.
        while cursor.at < self.request.batch || cursor.clone().peek().is_err() {
            let Ok(first) = cursor.peek() else {
                let open = match self.next {
                    Next::Unknown | Next::Value => None,
                    Next::Wrapper => (self.wrapper.as_ref().is_some_and(Wrapper::is_open))
                        .then_some("the object is never closed"),
                    _ => Some("the array is never closed"),
                };
                if let Some(cause) = open.filter(|_| last) {
                    rows.add_bad(&self.columns.file, [cursor.line, 1], cause);
                    self.next = Next::Value;
                }
                break;
            };
            let (start, count) = (cursor.clone(), rows.count());
            let mut outcome = match (self.next, first) {
                (Next::Unknown | Next::Value, _) if self.is_at_comment(&cursor) => {
                    if !pass_line(&mut cursor) && !last {
                        cursor = start;
                        break;
                    }
                    continue;
                }
                (Next::Unknown, _) => {
                    // A program that names keys has no use for a row that is an array.
                    let is_sole = || {
                        self.columns
                            .has_names()
                            .then_some(true)
                            .or_else(|| is_sole_array(&cursor, last))
                    };
                    let Some(streams) = (if first == b'[' {
                        is_sole()
                    } else {
                        Some(false)
                    }) else {
                        break;
                    };
                    (self.streams_arrays, self.next) = (streams, Next::Value);
                    continue;
                }
                _ if let Some(next) = self.after_punctuation(first) => {
                    (self.next, cursor.at) = (next, cursor.at + 1);
                    continue;
                }
                (Next::CommaOrClose, _) => Err(Flaw::InArray),
                // A fork does not know what is around the array.
                (Next::Wrapper, _) if self.doubts.is_fork() => return Ok(0),
                // The rows so far come before any error that ends the program.
                (Next::Wrapper, _) if count > 0 => break,
                (Next::Wrapper, _) => self.take_wrapper(&mut cursor, last, rows)?,
                _ => self.take(text, &mut cursor, last, rows),
            };
            if outcome == Err(Flaw::NotFinite) {
                rows.truncate(count);
                cursor = start.clone();
                outcome = self.take_leniently(text, &mut cursor, last, rows);
            }
            if let Err(flaw) = outcome {
                rows.truncate(count);
                let Some(after) = self.recover(&start, &cursor, flaw, last, rows) else {
                    cursor = start;
                    break;
                };
                cursor = after;
            }
        }
        self.line = cursor.line;
        self.follows_cr = cursor.bytes[..cursor.at]
            .last()
            .map_or(self.follows_cr, |&byte| byte == b'\r');
        Ok(cursor.at)
    }

    fn length_of_first(&self, text: &[u8]) -> usize {
        let mut cursor = Cursor::in_manner(text, Manner::of_records(false));
        crate::formats::through_line_end(text, cursor.skip(0).map_or(0, |()| cursor.at))
    }

    fn line(&self) -> u64 {
        self.line
    }

    fn warnings(&mut self, ended: bool) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(sample) = &self.columns.sample
            && !self.request.built_in.is_empty()
        {
            warnings = self.request.hidden_columns(&super::keys_of(sample));
            self.request.built_in.clear();
        }
        if ended {
            warnings.extend(self.columns.unseen());
        }
        warnings
    }
}
