//! The reader of logs. A line is a row, and a [`Format`] says where its parts are.
//!
//! Colour codes are dropped first, blank lines are skipped, and a line that does not fit is a bad row.

mod combined;
mod logfmt;
mod parser;
mod pattern;
mod syslog;
mod text;

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::line_ends::Census;
use super::missing::Missing;
use super::whole::{self, Shape};
use super::{Column, Fork, PADDING, Passed, Reader, Request, Rows, Splittable, Text, json, names};
use crate::value::Value;
pub(super) use parser::Parser;
pub use pattern::Pattern;

/// One column of a line.
#[derive(Clone)]
pub enum Part {
    Absent,
    Text(Range<usize>),
    /// Text with backslash escapes.
    Escaped(Range<usize>),
    /// The text `0`.
    Zero,
    Integer(i64),
    True,
}

pub trait Format: Send + Sync {
    /// The columns. With none, each line has its own, and its parts are keys and values by turns.
    fn names(&self) -> Vec<Vec<u8>>;

    /// Adds the parts of a line that is not blank, or says how it does not fit.
    fn parse(&mut self, line: Text, parts: &mut Vec<Part>) -> Result<(), &'static str>;

    fn fork(&self) -> Box<dyn Format>;
}

pub const NAMES: [&str; 3] = ["combined", "logfmt", "syslog"];

pub fn named(name: &[u8]) -> Option<Box<dyn Format>> {
    Some(match name {
        b"combined" => Box::<combined::Combined>::default(),
        b"logfmt" => Box::new(logfmt::Logfmt),
        b"syslog" => Box::new(syslog::Syslog),
        _ => return None,
    })
}

/// Where a cell comes from.
enum Pick {
    Part(usize),
    /// The value of a key of the line.
    Key(Vec<u8>),
    Position(i64),
    Text,
    Same(Value),
}

pub struct Log {
    request: Request,
    parser: Parser,
    missing: Option<(Missing, Vec<usize>)>,
    layout: Option<i64>,
    file: Rc<str>,
    /// The error is that a column is not there.
    picks: Result<Vec<Pick>, String>,
    line: u64,
    /// There is one until it is known whether CR alone ends the lines.
    census: Option<Census>,
    newline: u8,
    follows_cr: bool,
    /// For each column, whether some line has had it, and the keys of the first line.
    seen: Vec<bool>,
    sample: Option<Vec<Vec<u8>>>,
    /// A line without its colours, padded.
    plain: Vec<u8>,
    warnings: Vec<String>,
}

impl Log {
    pub fn new(format: Box<dyn Format>, request: Request) -> Log {
        let is_whole = request.columns.contains(&Column::Whole);
        let layout = is_whole.then(|| whole::layout(Shape::Log(format.fork()), &request));
        Log::with_layout(format, request, layout)
    }

    fn with_layout(format: Box<dyn Format>, request: Request, layout: Option<i64>) -> Log {
        let missing = |texts: &Vec<_>| (Missing::with_empty(texts), request.places_of_fields());
        Log {
            parser: Parser::new(format),
            missing: request.missing.as_ref().map(missing),
            layout,
            file: "".into(),
            picks: Ok(Vec::new()),
            line: 1,
            census: None,
            newline: b'\n',
            follows_cr: false,
            seen: vec![false; request.columns.len()],
            sample: None,
            plain: Vec::new(),
            warnings: Vec::new(),
            request,
        }
    }

    fn pick(&self, column: &Column) -> Result<Pick, String> {
        let names = &self.parser.names;
        Ok(match column {
            _ if let Some(value) = column.fixed(&self.file) => Pick::Same(value),
            Column::Named(path) if names.is_empty() => Pick::Key(path.join(&b'.')),
            Column::Named(path) => {
                let position = super::delimited::header::Header::position(names, &path.join(&b'.'));
                Pick::Part(position.map_err(|problem| format!("this log format {problem}"))?)
            }
            &Column::Position(position @ (..=-1 | 1..)) => Pick::Position(position),
            _ => Pick::Text,
        })
    }

    /// Adds the row of one line, whose cells borrow it.
    #[inline(always)]
    fn take(&mut self, line: Text, rows: &mut Rows) {
        let bytes = line.bytes();
        let is_comment = |start: &Vec<u8>| bytes.starts_with(start);
        if bytes.trim_ascii_start().is_empty()
            || self.request.comment.as_ref().is_some_and(is_comment)
        {
            return;
        } else if let Err(cause) = self.parser.parse(line) {
            return rows.add_bad(&self.file, [self.line, 1], cause);
        }
        let parser = &self.parser;
        for (place, pick) in self.picks.iter().flatten().enumerate() {
            rows.cells.push(match pick {
                &Pick::Part(index) => parser.cell(line, index),
                Pick::Key(key) => match parser.value_of(bytes, key) {
                    Some(index) => {
                        self.seen[place] = true;
                        parser.cell(line, index)
                    }
                    None => parser.null.clone(),
                },
                &Pick::Position(position) => {
                    let cells = json::items(&parser.table(line));
                    let index = json::index_of(position, cells.len());
                    index.map_or(Value::string(b""), |index| cells[index].clone())
                }
                Pick::Text => line.cell(0..bytes.len()),
                Pick::Same(value) => value.clone(),
            });
        }
        rows.end_row(self.line);
        if self.sample.is_none() {
            let keys = json::keys_of(&parser.table(line));
            self.warnings = self.request.hidden_columns(&keys);
            self.sample = Some(keys);
        }
    }

    #[cold]
    fn take_coloured(&mut self, line: &[u8], rows: &mut Rows) {
        let (mut plain, before) = (std::mem::take(&mut self.plain), rows.cells.len());
        plain.clear();
        text::drop_colours(line, &mut plain);
        plain.extend([0; PADDING]);
        // SAFETY: the cells are owned just below.
        self.take(unsafe { Text::new(&plain) }, rows);
        (rows.cells[before..].iter_mut()).for_each(|cell| *cell = cell.owned());
        self.plain = plain;
    }
}

impl Splittable for Log {
    fn cut(&self, bytes: &[u8]) -> Option<usize> {
        memchr::memrchr(b'\n', bytes).map(|end| end + 1)
    }

    fn is_at_cut(&self) -> bool {
        self.sample.is_some() && self.census.is_none() && self.newline == b'\n'
    }

    fn fork(&self) -> Fork {
        let (format, request) = (self.parser.format.fork(), self.request.clone());
        let (file, layout) = (self.file.to_string(), self.layout);
        Arc::new(move || {
            let mut fork = Log::with_layout(format.fork(), request.clone(), layout);
            fork.begin_file(&file);
            (fork.sample, fork.census) = (Some(Vec::new()), None);
            Box::new(fork)
        })
    }

    fn restart(&mut self) {
        self.line = 1;
        self.seen.fill(false);
    }

    fn passed(&self) -> Passed {
        Passed {
            lines: self.line - 1,
            seen: self.seen.clone(),
        }
    }

    fn pass(&mut self, passed: &Passed) {
        self.line += passed.lines;
        (self.seen.iter_mut().zip(&passed.seen)).for_each(|(own, seen)| *own |= seen);
    }

    fn width(&self) -> usize {
        self.request.width()
    }
}

impl Reader for Log {
    fn begin_file(&mut self, name: &str) {
        (self.file, self.line) = (name.into(), 1);
        (self.census, self.newline, self.follows_cr) = (Some(Census::new(false)), b'\n', false);
        let picks = self.request.columns.iter().map(|column| self.pick(column));
        let layout = self.layout.map(|number| Ok(Pick::Same(Value::int(number))));
        self.picks = picks.chain(layout).collect();
    }

    fn read(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String> {
        self.picks.as_ref().map_err(String::clone)?;
        if let Some(census) = &mut self.census {
            if census.count(text.bytes()) || last {
                self.decide();
            } else if census.must_wait() {
                return Ok(0);
            }
        }
        let (bytes, before, mut at) = (text.bytes(), rows.cells.len(), 0);
        while at < self.request.batch.min(bytes.len()) {
            if std::mem::take(&mut self.follows_cr) && bytes[at] == b'\n' {
                at += 1;
                continue;
            }
            let (rest, cr) = (&bytes[at..], self.newline);
            let first = memchr::memchr3(b'\n', cr, 0x1b, rest).map(|found| at + found);
            let is_coloured = first.is_some_and(|first| bytes[first] == 0x1b);
            let newline = match is_coloured {
                true => memchr::memchr2(b'\n', cr, rest).map(|found| at + found),
                false => first,
            };
            let Some(end) = newline.or(last.then_some(bytes.len())) else {
                break;
            };
            let line = text.part(at..end - usize::from(bytes[at..end].ends_with(b"\r")));
            match is_coloured {
                true => self.take_coloured(line.bytes(), rows),
                false => self.take(line, rows),
            }
            (at, self.line) = (bytes.len().min(end + 1), self.line + 1);
            self.follows_cr = bytes.get(end) == Some(&b'\r');
        }
        self.census.iter_mut().for_each(|census| census.pass(at));
        if let Some((missing, places)) = &self.missing {
            missing.mark_rows(&mut rows.cells[before..], self.request.width(), places);
        }
        Ok(at)
    }

    fn is_hesitant(&self) -> bool {
        self.census.as_ref().is_some_and(Census::is_in_doubt)
    }

    fn decide(&mut self) {
        if let Some(census) = self.census.take() {
            self.newline = census.newline();
        }
    }

    fn header(&self) -> Option<Vec<Vec<u8>>> {
        Some(self.parser.names.clone()).filter(|names| !names.is_empty())
    }

    fn line(&self) -> u64 {
        self.line
    }

    fn warnings(&mut self, ended: bool) -> Vec<String> {
        let picks = self.picks.iter().flatten().zip(&mut self.seen);
        for (pick, seen) in picks.filter(|_| ended) {
            if let (Pick::Key(key), false, Some(keys)) = (pick, *seen, &self.sample) {
                let (key, others) = (names::shown(key), names::alternatives(keys, key));
                (self.warnings).push(format!("no line has the key {key}{others}"));
                *seen = true;
            }
        }
        std::mem::take(&mut self.warnings)
    }
}
