//! The reader of JSON: a sequence of values, or the items of an array.
//!
//! The rows of one line stand or fall together, so a line that is malformed anywhere is one bad
//! row. After a bad row, reading goes on at the first place that can begin a good one.

use std::sync::Arc;

use super::columns::Columns;
use super::cursor::{Cursor, Flaw};
use crate::formats::{Fork, Passed, Reader, Request, Rows, Splittable, Text};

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
}

pub struct Json {
    columns: Columns,
    request: Request,
    next: Next,
    /// Whether the items of an outermost array are the rows.
    streams_arrays: bool,
    line: u64,
    follows_cr: bool,
}

/// Whether the array that a file begins with is the whole of it, unless that needs more text. The
/// alternative is JSON Lines whose rows are arrays.
fn is_sole_array(start: &Cursor, last: bool) -> Option<bool> {
    let mut cursor = start.clone();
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

/// Passes the rest of a line, and gives whether its end was there.
fn pass_line(cursor: &mut Cursor) -> bool {
    let rest = &cursor.bytes[cursor.at..];
    let end = memchr::memchr2(b'\n', b'\r', rest);
    cursor.at += end.unwrap_or(rest.len());
    end.inspect(|_| cursor.advance()).is_some()
}

/// Passes the line of a bad value. If that only opens a value that is spread over lines, it
/// passes those too, which it knows by their indentation. Gives whether the end was there.
fn pass_bad_value(cursor: &mut Cursor) -> bool {
    let start = cursor.at;
    if !pass_line(cursor) {
        return false;
    }
    let line = cursor.bytes[start..cursor.at].trim_ascii_end();
    if !matches!(line, [b'{' | b'[', .., b'{' | b'[' | b','] | b"{" | b"[") {
        return true;
    }
    loop {
        match cursor.bytes.get(cursor.at) {
            Some(b' ' | b'\t' | b'\n' | b'\r' | b'}' | b']') if pass_line(cursor) => {}
            next => return next.is_some() && cursor.at < cursor.bytes.len(),
        }
    }
}

/// Passes a bad item of an array by its brackets alone. Gives whether its end was there.
fn pass_bad_item(cursor: &mut Cursor) -> bool {
    let (mut depth, mut in_string, mut is_escaped) = (0usize, false, false);
    while let Some(&byte) = cursor.bytes.get(cursor.at) {
        match byte {
            b'\n' | b'\r' => in_string = false,
            b'"' if !is_escaped => in_string = !in_string,
            _ if in_string => {}
            b',' | b']' if depth == 0 => return true,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_escaped = in_string && byte == b'\\' && !is_escaped;
        cursor.advance();
    }
    false
}

impl Json {
    pub fn new(request: Request) -> Json {
        Json {
            columns: Columns::new(&request),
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

    /// What follows this byte, if it is a bracket or a comma of an array that is streamed.
    #[inline(always)]
    fn after_punctuation(&self, byte: u8) -> Option<Next> {
        match (self.next, byte) {
            (Next::Value, b'[') if self.streams_arrays => Some(Next::FirstItem),
            (Next::FirstItem | Next::CommaOrClose, b']') => Some(Next::Value),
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
        let is_item = self.next != Next::Value;
        let has_end = if is_item {
            pass_bad_item(&mut cursor)
        } else {
            pass_bad_value(&mut cursor)
        };
        let shown = &flawed.bytes[flawed.at..];
        let is_shown_whole = shown.len() > 20 || memchr::memchr2(b'\n', b'\r', shown).is_some();
        if !last && (flaw == Flaw::End || !has_end || !is_shown_whole) {
            return None;
        }
        let mut cause = format!("this is not JSON: {}", flawed.explain(flaw, start.line));
        if is_item && !has_end {
            cause += ", and the array is never closed";
        }
        rows.add_bad(&self.columns.file, start.line, cause);
        self.next = if is_item && has_end {
            Next::CommaOrClose
        } else {
            Next::Value
        };
        Some(cursor)
    }
}

impl Splittable for Json {
    /// A value begins at a line that is not indented. An item begins at a `{` after `},`.
    fn cut(&self, bytes: &[u8]) -> Option<usize> {
        if self.streams_arrays {
            let follows_item = |&at: &usize| {
                let before = bytes[..at].trim_ascii_end().strip_suffix(b",");
                before.is_some_and(|before| before.trim_ascii_end().ends_with(b"}"))
            };
            return memchr::memrchr_iter(b'{', bytes).find(follows_item);
        }
        let begins_value = |&at: &usize| {
            bytes
                .get(at)
                .is_some_and(|byte| !b" \t\r\n}]".contains(byte))
        };
        memchr::memrchr_iter(b'\n', bytes)
            .map(|end| end + 1)
            .find(begins_value)
    }

    fn is_at_cut(&self) -> bool {
        self.next == self.next_at_cut() && !self.follows_cr && self.columns.has_sample()
    }

    fn fork(&self) -> Fork {
        let (request, file, streams_arrays) = (
            self.request.clone(),
            self.columns.file.to_string(),
            self.streams_arrays,
        );
        Arc::new(move || {
            let mut fork = Json {
                streams_arrays,
                ..Json::new(request.clone())
            };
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
    }

    fn read(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String> {
        let mut cursor = Cursor {
            bytes: text.bytes(),
            at: 0,
            line: self.line,
            follows_cr: self.follows_cr,
        };
        while cursor.at < self.request.batch {
            let Ok(first) = cursor.peek() else {
                if last && !matches!(self.next, Next::Unknown | Next::Value) {
                    rows.add_bad(&self.columns.file, cursor.line, "the array is never closed");
                    self.next = Next::Value;
                }
                break;
            };
            let (start, count) = (cursor.clone(), rows.count());
            let outcome = match (self.next, first) {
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
                (Next::Value, _) => self.take_line(text, &mut cursor, last, rows),
                (Next::FirstItem | Next::Item, _) => self.take_item(text, &mut cursor, last, rows),
            };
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
        let mut cursor = Cursor::new(text);
        crate::formats::through_line_end(text, cursor.skip(0).map_or(0, |()| cursor.at))
    }

    fn line(&self) -> u64 {
        self.line
    }

    fn warnings(&mut self, ended: bool) -> Vec<String> {
        if ended {
            self.columns.unseen()
        } else {
            Vec::new()
        }
    }
}
