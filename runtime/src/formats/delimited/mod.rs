//! The reader of CSV, TSV and awk's fields.
//!
//! A vector scan finds every separator and line end in a batch. Then each row gives only the
//! cells that the program uses, as slices unless they hold an escape.
//!
//! | file | job |
//! |---|---|
//! | `header`, `start` | what the start of a file settles |
//! | `dialect` | how cells are spelled |
//! | `scan` | the separators and line ends of a batch |
//! | `usual`, `gather` | the cells of the usual rows, and of any |
//! | `cut` | where a block may end |

mod cut;
pub(super) mod dialect;
mod gather;
pub(super) mod header;
mod scan;
mod start;
mod usual;

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::doubts::{Doubt, Doubts};
use super::line_ends::Census;
use super::missing::Missing;
use super::sieve::Sieve;
use super::{Fork, Passed, Reader, Request, Rows, Splittable, Text, names};
use crate::value::Value;
pub(super) use dialect::{Dialect, Escapes};
use scan::{Grid, Watch};
use usual::Usual;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Csv,
    Tsv,
    Fields,
}

/// Where a cell comes from, in the present file.
enum Pick {
    /// The field after this many others.
    Field(usize),
    /// The field before this many others.
    FromEnd(usize),
    Text,
    Same(Value),
}

/// What is to be read next in the present file.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Header,
    FirstRow,
    Rows,
}

pub struct Delimited {
    request: Request,
    grid: Grid,
    sieve: Option<Sieve>,
    doubts: Doubts,
    /// With the cells that it applies to.
    missing: Option<(Missing, Vec<usize>)>,
    /// The cells that are one field each, and keep their spelling.
    spelled: Vec<usize>,
    file: Rc<str>,
    stage: Stage,
    /// There is one until it is known how the lines end.
    census: Option<Census>,
    dialect: Dialect,
    header: Option<Vec<Vec<u8>>>,
    /// Whether a row may end with one separator more than the header.
    may_trail: bool,
    layout: Option<i64>,
    picks: Vec<Pick>,
    /// A row with fewer fields lacks a column that the program uses.
    fewest: usize,
    /// Nothing, unless every field that is picked has a fixed position.
    usual: Option<Usual>,
    line: u64,
    /// Whether the last byte used was a CR that ended a line.
    follows_cr: bool,
    warnings: Vec<String>,
}

/// How far into `whole` a part of it begins.
#[inline(always)]
fn offset(part: &[u8], whole: &[u8]) -> usize {
    part.as_ptr().addr().wrapping_sub(whole.as_ptr().addr())
}

impl Delimited {
    pub fn new(syntax: Syntax, request: Request) -> Delimited {
        let (doubts, fields) = (Doubts::default(), request.places_of_fields());
        for (doubt, is_decided) in [
            (Doubt::Comment, request.comment.is_some()),
            (Doubt::Quotes, request.quotes.is_some()),
            (Doubt::Escapes, request.escapes.is_some()),
        ] {
            if is_decided {
                doubts.settle(doubt);
            }
        }
        let spelled = request.spelled.iter().copied();
        Delimited {
            grid: Grid::default(),
            sieve: Sieve::new(request.needles),
            doubts,
            spelled: spelled.filter(|place| fields.contains(place)).collect(),
            missing: (request.missing.as_ref()).map(|texts| (Missing::with_empty(texts), fields)),
            request,
            file: "".into(),
            stage: Stage::Header,
            census: None,
            dialect: Dialect::usual(syntax, b""),
            header: None,
            may_trail: false,
            layout: None,
            picks: Vec::new(),
            fewest: 0,
            usual: None,
            line: 1,
            follows_cr: false,
            warnings: Vec::new(),
        }
    }

    fn scan(&mut self, text: Text, last: bool) {
        let watch = Watch {
            comment: self.request.comment.as_deref(),
            quotes: self.doubts.is_open(Doubt::Quotes),
        };
        self.grid.scan(text, last, &self.dialect, watch);
    }

    /// Adds the rows of the lines that hold a needle, and gives how many bytes have been passed.
    /// Gives nothing if the lines are to be read one by one.
    fn read_sifted(&mut self, text: Text, rows: &mut Rows) -> Option<usize> {
        let sieve = (self.sieve.as_mut()).filter(|_| self.dialect.newline == b'\n')?;
        let (mut kept, most) = (Vec::new(), self.request.batch / 16 + 1);
        let keep = |range, before| kept.push((range, before));
        let (used, lines) = sieve.pays().then(|| sieve.sift(text.bytes(), most, keep))?;
        let first = self.line;
        for (Range { start, end }, before) in kept {
            let line = text.part(start..end + 1);
            self.scan(line, false);
            self.line = first + before;
            self.gather(line, rows);
        }
        self.line = first + lines;
        (used > 0).then_some(used)
    }

    /// Reads as if the line ends were known.
    fn read_on(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String> {
        let length = text.bytes().len();
        if self.stage == Stage::Header {
            let used = self.read_header(text.bytes(), last)?.unwrap_or(0);
            if used > 0 || self.stage == Stage::Header {
                self.line += self.dialect.line_ends(&text.bytes()[..used]);
                return Ok(used);
            }
        }
        if self.stage == Stage::FirstRow && !self.read_first_row(text.bytes(), last)? {
            return Ok(0);
        } else if let Some(used) = self.read_sifted(text, rows) {
            return Ok(used);
        }
        let mut size = self.request.batch;
        let (batch, end) = loop {
            let batch = text.part(0..size.min(length));
            self.scan(batch, last && size >= length);
            match self.grid.ends.all().last() {
                Some(end) => break (batch, end.position as usize),
                None if size >= length => return Ok(0),
                None => size *= 4,
            }
        };
        self.line = self.gather(batch, rows);
        self.follows_cr = batch.bytes().get(end) == Some(&b'\r');
        Ok(length.min(end + 1))
    }
}

impl Splittable for Delimited {
    fn cut(&self, bytes: &[u8]) -> Option<usize> {
        match self.dialect.quotes {
            true => cut::last_record_end(bytes, self.dialect.separator[0]),
            false => memchr::memrchr(b'\n', bytes).map(|end| end + 1),
        }
    }

    fn is_at_cut(&self) -> bool {
        self.stage == Stage::Rows && self.census.is_none() && !self.follows_cr
    }

    fn fork(&self) -> Fork {
        let (request, file, doubts) = (
            self.request.clone(),
            self.file.to_string(),
            self.doubts.fork(),
        );
        let (dialect, header) = (self.dialect.clone(), self.header.clone());
        let (may_trail, layout) = (self.may_trail, self.layout);
        Arc::new(move || {
            let mut fork = Delimited {
                doubts: doubts.clone(),
                file: file[..].into(),
                dialect: dialect.clone(),
                header: header.clone(),
                may_trail,
                layout,
                ..Delimited::new(dialect.syntax, request.clone())
            };
            if fork.choose_picks().is_ok() {
                fork.stage = Stage::Rows;
            }
            Box::new(fork)
        })
    }

    fn restart(&mut self) {
        (self.line, self.follows_cr) = (1, false);
        self.sieve.iter_mut().for_each(Sieve::forget);
    }

    fn passed(&self) -> Passed {
        Passed {
            lines: self.line - 1,
            seen: Vec::new(),
        }
    }

    fn pass(&mut self, passed: &Passed) {
        self.line += passed.lines;
    }

    fn width(&self) -> usize {
        self.request.width()
    }
}

impl Reader for Delimited {
    fn begin_file(&mut self, name: &str) {
        let syntax = self.dialect.syntax;
        let has_quotes = syntax != Syntax::Fields && self.request.quotes != Some(false);
        (self.file, self.stage) = (name.into(), Stage::Header);
        (self.census, self.dialect) = (Some(Census::new(has_quotes)), Dialect::usual(syntax, b""));
        (self.may_trail, self.layout) = (false, None);
        self.restart();
    }

    fn read(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String> {
        if let Some(census) = &mut self.census {
            if census.count(text.bytes()) || last {
                self.decide();
            } else if census.must_wait() {
                return Ok(0);
            }
        }
        let used = self.read_on(text, last, rows)?;
        self.census.iter_mut().for_each(|census| census.pass(used));
        Ok(used)
    }

    fn is_hesitant(&self) -> bool {
        self.census.as_ref().is_some_and(Census::is_in_doubt)
    }

    fn decide(&mut self) {
        if let Some(census) = self.census.take() {
            self.dialect.newline = census.newline();
        }
    }

    fn header(&self) -> Option<Vec<Vec<u8>>> {
        self.header.as_deref().map(names::distinct)
    }

    fn length_of_first(&self, text: &[u8]) -> usize {
        super::through_line_end(text, self.dialect.record_length(text).unwrap_or(0))
    }

    fn line(&self) -> u64 {
        self.line
    }

    fn warnings(&mut self, _: bool) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}
