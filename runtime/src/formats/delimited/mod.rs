//! The reader of CSV, TSV and awk's fields.
//!
//! A vector scan finds every separator and line end in a batch. Then each row gives only the
//! cells that the program uses, as slices unless they hold an escape.

pub(crate) mod cells;
mod cut;
mod header;
mod scan;
mod usual;

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::rows::fault_at;
use super::sieve::Sieve;
use super::{Column, Fork, Passed, Reader, Request, Rows, Splittable, Text, names, whole};
use crate::value::Value;
use header::{Header, Search};
use scan::Grid;
use usual::{Progress, Usual};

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

pub struct Delimited {
    syntax: Syntax,
    request: Request,
    grid: Grid,
    sieve: Option<Sieve>,
    file: Rc<str>,
    /// Whether the start of the file has settled the fields below.
    is_ready: bool,
    /// Empty for runs of blanks.
    separator: Vec<u8>,
    /// What ends a line of fields. In CSV and TSV both CR and LF do.
    newline: u8,
    header: Option<Vec<Vec<u8>>>,
    picks: Vec<Pick>,
    /// Nothing, unless every cell is a field at a fixed position.
    usual: Option<Usual>,
    line: u64,
    /// Whether the last byte used was a CR.
    follows_cr: bool,
    warnings: Vec<String>,
}

/// One row of a text, with the marks that the scan found in it.
struct Row<'a> {
    range: Range<usize>,
    marks: &'a [u32],
    count: usize,
}

impl Delimited {
    pub fn new(syntax: Syntax, request: Request) -> Delimited {
        Delimited {
            syntax,
            sieve: Sieve::new(request.needles),
            request,
            grid: Grid::default(),
            file: "".into(),
            is_ready: false,
            separator: Vec::new(),
            newline: b'\n',
            header: None,
            picks: Vec::new(),
            usual: None,
            line: 1,
            follows_cr: false,
            warnings: Vec::new(),
        }
    }

    fn wanted_names(&self) -> Vec<Vec<u8>> {
        let name = |column: &Column| match column {
            Column::Named(path) => Some(path.join(&b'.')),
            _ => None,
        };
        self.request.columns.iter().filter_map(name).collect()
    }

    /// Settles how the file is laid out, and gives how many bytes come before its rows. Gives
    /// nothing if that needs more of the text.
    fn start(&mut self, text: &[u8], last: bool) -> Result<Option<usize>, String> {
        let given = self.request.separator.clone();
        let first_end = memchr::memchr2(b'\n', b'\r', text);
        if self.syntax == Syntax::Fields {
            self.newline = match first_end.map(|end| &text[end..]) {
                None | Some(b"\r") if !last => return Ok(None),
                None | Some([b'\n', ..] | [_, b'\n', ..]) => b'\n',
                Some(_) => b'\r',
            };
            self.separator = given.filter(|given| given != b" ").unwrap_or_default();
            return self.choose_picks(None).map(|()| Some(0));
        } else if first_end.is_none() && !last {
            return Ok(None);
        }
        let given = given.map(|given| given[0]);
        let declared = header::declared_separator(text);
        let (skipped, known) = (
            declared.map_or(0, |line| line.1),
            given.or(declared.map(|line| line.0)),
        );
        let separators = header::separators(self.syntax, known, self.request.decimal_comma);
        let wanted = self.wanted_names();
        let header = match header::search(&text[skipped..], last, self.syntax, &separators, &wanted)
        {
            Search::NeedsMore => return Ok(None),
            Search::Empty => return Ok(Some(text.len())),
            Search::Found(header) | Search::Nearest(header) => header,
        };
        if !self.request.no_header {
            self.separator = vec![header.separator];
            let is_quoted = self.syntax == Syntax::Tsv && header.names[0].starts_with(b"\"");
            let advice = if is_quoted {
                "; TSV has no quotes, so read this with --csv -F '\\t'"
            } else {
                ""
            };
            self.choose_picks(Some(&header))
                .map_err(|problem| problem + advice)?;
            if header.names.len() > 2 && header.names[1..].iter().all(|name| name.starts_with(b" "))
            {
                let advice =
                    "has blanks after its separators, which cells keep; `trim` takes them off";
                self.warnings.push(format!("{} {advice}", self.file));
            }
            return Ok(Some(skipped + header.end));
        }
        // Without names to confirm it, another separator could as well be data.
        if header.separator != separators[0] {
            let other = char::from(header.separator).escape_default();
            self.warnings.push(format!(
                "{} has only one column; if `{other}` separates its columns, add -F '{other}'",
                self.file
            ));
        }
        self.separator = vec![separators[0]];
        self.choose_picks(None).map(|()| Some(skipped))
    }

    fn choose_picks(&mut self, header: Option<&Header>) -> Result<(), String> {
        let width = header.map(|header| header.names.len());
        let nothing = || Pick::Same(Value::string(b""));
        let pick = |column: &Column| {
            Ok(match *column {
                Column::Named(ref path) => {
                    let name = path.join(&b'.');
                    let unnamed = || {
                        format!(
                            "is read without a header, so it has no column {}",
                            names::shown(&name)
                        )
                    };
                    Pick::Field(header.ok_or_else(unnamed)?.position(&name)?)
                }
                Column::Text | Column::Whole | Column::Position(0) => Pick::Text,
                Column::Position(position) => match (position.unsigned_abs() as usize, width) {
                    (count, Some(width)) if count > width => nothing(),
                    (count, _) if position > 0 => Pick::Field(count - 1),
                    (count, Some(width)) => Pick::Field(width - count),
                    (count, None) => Pick::FromEnd(count - 1),
                },
                Column::File => Pick::Same(whole::file_name(&self.file)),
            })
        };
        let picks: Result<Vec<Pick>, String> = self.request.columns.iter().map(pick).collect();
        self.picks = picks.map_err(|problem| format!("{} {problem}", self.file))?;
        self.header = header.map(|header| header.names.clone());
        if self.request.width() > self.picks.len() {
            let layout = whole::layout(self.syntax, &self.separator, self.header.as_deref());
            self.picks.push(Pick::Same(layout));
        }
        self.usual = self.usual_rows(width);
        Ok(())
    }

    fn usual_rows(&self, width: Option<usize>) -> Option<Usual> {
        let field = |pick: &Pick| match *pick {
            Pick::Field(index) => Some(index),
            _ => None,
        };
        let fields: Vec<usize> = self.picks.iter().map(field).collect::<Option<_>>()?;
        let last = fields.iter().copied().max().unwrap_or(0);
        let (separator, fewest) = match self.separator[..] {
            [] => (b' ', last.checked_add(1)?.checked_mul(2)?),
            [byte] => (byte, last),
            _ => return None,
        };
        Some(Usual {
            fields,
            marks: [fewest, width.map_or(usize::MAX, |width| width - 1)],
            separator,
            has_quotes: self.syntax == Syntax::Csv,
            ends_at_cr: self.syntax != Syntax::Fields,
        })
    }

    #[inline(always)]
    fn field<const BLANKS: bool>(&self, text: Text, row: &Row, index: usize) -> Value {
        let Range { start, end } = row.range;
        let mark = |index: usize| row.marks.get(index).map_or(end, |&mark| mark as usize);
        if BLANKS {
            return text.cell(mark(2 * index)..mark(2 * index + 1).min(end));
        }
        let start = match index {
            0 => start,
            _ => mark(index - 1) + self.separator.len(),
        };
        let end = mark(index);
        let is_quoted = self.syntax == Syntax::Csv && text.padded()[start] == b'"' && start < end;
        if self.grid.has_escapes && (is_quoted || self.syntax == Syntax::Tsv) {
            return self.escaped_field(text, start..end);
        }
        text.cell(start + usize::from(is_quoted)..end - usize::from(is_quoted))
    }

    #[inline(never)]
    fn escaped_field(&self, text: Text, range: Range<usize>) -> Value {
        match cells::unescaped(&text.bytes()[range.clone()], self.syntax) {
            std::borrow::Cow::Owned(bytes) => Value::string(&bytes),
            same => {
                let quotes = (range.len() - same.len()) / 2;
                text.cell(range.start + quotes..range.end - quotes)
            }
        }
    }

    #[cold]
    fn missing_field(&self, line: u64, count: usize, index: usize) -> Value {
        let Some(names) = &self.header else {
            return Value::string(b"");
        };
        let (width, name) = (names.len(), names::shown(&names[index]));
        let cause =
            format!("this row has only {count} of the header's {width} columns, and lacks {name}");
        fault_at(&self.file, line, cause)
    }

    /// Why a row cannot be read, if it cannot.
    #[cold]
    fn flaw(&self, record: &[u8], count: usize, is_open: bool) -> Option<String> {
        let (lines, width) = (
            cells::line_ends(record.trim_ascii_end()) + 1,
            self.header.as_ref().map(Vec::len),
        );
        if is_open
            || cells::fields(record, self.syntax, &self.separator).any(cells::runs_on)
                && self.syntax == Syntax::Csv
        {
            return Some(match lines {
                1 => "a quote in this row is never closed".into(),
                _ => format!("a quote in this row is never closed, and takes in {lines} lines"),
            });
        }
        let separator = self.separator.escape_ascii();
        let width = width.filter(|&width| count > width)?;
        Some(format!(
            "this row has {count} columns, and the header has {width}; does a cell hold a `{separator}`?"
        ))
    }

    /// Adds the rows of the lines that hold a needle, and gives how many bytes have been passed.
    /// Gives nothing if the lines are to be read one by one.
    fn read_sifted(&mut self, text: Text, rows: &mut Rows) -> Option<usize> {
        let sieve = self.sieve.as_mut().filter(|_| self.newline == b'\n')?;
        let (mut kept, most) = (Vec::new(), self.request.batch / 16 + 1);
        let keep = |range, before| kept.push((range, before));
        let (used, lines) = sieve.pays().then(|| sieve.sift(text.bytes(), most, keep))?;
        let first = self.line;
        for (Range { start, end }, before) in kept {
            let line = text.part(start..end + 1);
            self.grid
                .scan(line, false, self.syntax, &self.separator, self.newline);
            self.line = first + before;
            self.gather_any(line, rows);
        }
        self.line = first + lines;
        (used > 0).then_some(used)
    }

    fn gather_any(&self, text: Text, rows: &mut Rows) -> u64 {
        match self.separator.is_empty() {
            true => self.gather::<true>(text, rows),
            false => self.gather::<false>(text, rows),
        }
    }

    /// Adds the rows that the scan has found, and gives the line after them.
    #[inline(never)]
    fn gather<const BLANKS: bool>(&self, text: Text, rows: &mut Rows) -> u64 {
        let (bytes, marks) = (text.bytes(), self.grid.marks.all());
        let is_fields = self.syntax == Syntax::Fields;
        let keeps_blanks = is_fields && self.request.columns.contains(&Column::Text);
        let width = self.header.as_ref().map_or(usize::MAX, Vec::len);
        let is_plain = !self.grid.has_escapes && !self.grid.spans_lines;
        let mut next = Progress {
            end: 0,
            line: self.line,
            start: 0,
            mark: 0,
        };
        loop {
            if let Some(usual) = self.usual.as_ref().filter(|_| is_plain) {
                usual.take::<BLANKS>(&self.grid, text, &mut next, rows);
            }
            let Some(end) = self.grid.ends.all().get(next.end) else {
                return next.line;
            };
            let (start, line, position) = (next.start, next.line, end.position as usize);
            let marks = &marks[next.mark..end.marks as usize];
            next = Progress {
                end: next.end + 1,
                line: line + 1,
                start: position + 1,
                mark: end.marks as usize,
            };
            let mut row = Row {
                range: start..position,
                marks,
                count: if BLANKS {
                    marks.len() / 2
                } else {
                    marks.len() + 1
                },
            };
            if start == position {
                let follows_cr = start
                    .checked_sub(1)
                    .map_or(self.follows_cr, |at| bytes[at] == b'\r');
                next.line -= u64::from(follows_cr && bytes[position] == b'\n');
                if !keeps_blanks {
                    continue;
                }
            } else if is_fields && bytes[position - 1] == b'\r' {
                row.range.end -= 1;
                row.count -=
                    usize::from(BLANKS && marks[marks.len() - 2] as usize == row.range.end);
            }
            let record = &bytes[row.range.clone()];
            let may_be_blank = match BLANKS {
                true => row.count == 0,
                false => {
                    row.count == 1
                        || record[0] <= b' '
                        || marks[0] as usize - start <= 2
                            && (record[0] == b'"' || marks[0] as usize == start)
                }
            };
            let is_open = self.grid.is_open && position == bytes.len();
            let spanned = if self.grid.spans_lines {
                cells::line_ends(record)
            } else {
                0
            };
            next.line += spanned;
            if may_be_blank
                && !keeps_blanks
                && !is_open
                && cells::is_blank(record, self.syntax, &self.separator)
            {
                continue;
            }
            if !BLANKS
                && (row.count > width || is_open || spanned > 0 && self.grid.has_escapes)
                && let Some(cause) = self.flaw(record, row.count, is_open)
            {
                rows.add_bad(&self.file, line, cause);
                continue;
            }
            for pick in &self.picks {
                rows.cells.push(match *pick {
                    Pick::Field(index) if index < row.count => {
                        self.field::<BLANKS>(text, &row, index)
                    }
                    Pick::FromEnd(back) if back < row.count => {
                        self.field::<BLANKS>(text, &row, row.count - 1 - back)
                    }
                    Pick::Field(index) | Pick::FromEnd(index) => {
                        self.missing_field(line, row.count, index)
                    }
                    Pick::Text => text.cell(row.range.clone()),
                    Pick::Same(ref value) => value.clone(),
                });
            }
            rows.end_row(line);
        }
    }
}

impl Splittable for Delimited {
    fn cut(&self, bytes: &[u8]) -> Option<usize> {
        match self.syntax {
            Syntax::Csv => cut::last_record_end(bytes, self.separator[0]),
            _ => memchr::memrchr(self.newline, bytes).map(|end| end + 1),
        }
    }

    fn is_at_cut(&self) -> bool {
        self.is_ready && (!self.follows_cr || self.syntax == Syntax::Fields)
    }

    fn fork(&self) -> Fork {
        let (syntax, request, file) = (self.syntax, self.request.clone(), self.file.to_string());
        let (separator, newline, names) =
            (self.separator.clone(), self.newline, self.header.clone());
        Arc::new(move || {
            let mut fork = Delimited::new(syntax, request.clone());
            (fork.file, fork.separator, fork.newline) =
                (file[..].into(), separator.clone(), newline);
            let header = names.clone().map(|names| Header {
                separator: separator[0],
                names,
                end: 0,
            });
            fork.is_ready = fork.choose_picks(header.as_ref()).is_ok();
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

    fn layout(&self) -> Option<Value> {
        match self.picks.get(self.request.columns.len())? {
            Pick::Same(layout) => Some(layout.clone()),
            _ => None,
        }
    }
}

impl Reader for Delimited {
    fn begin_file(&mut self, name: &str) {
        (self.file, self.is_ready) = (name.into(), false);
        self.restart();
    }

    fn read(&mut self, text: Text, last: bool, rows: &mut Rows) -> Result<usize, String> {
        let length = text.bytes().len();
        if !self.is_ready {
            let Some(used) = self.start(text.bytes(), last)? else {
                return Ok(0);
            };
            self.is_ready = true;
            if used > 0 {
                self.line += cells::line_ends(&text.bytes()[..used]);
                return Ok(used);
            }
        }
        if let Some(used) = self.read_sifted(text, rows) {
            return Ok(used);
        }
        let mut size = self.request.batch;
        let (batch, end) = loop {
            let batch = text.part(0..size.min(length));
            (self.grid).scan(
                batch,
                last && size >= length,
                self.syntax,
                &self.separator,
                self.newline,
            );
            match self.grid.ends.all().last() {
                Some(end) => break (batch, end.position as usize),
                None if size >= length => return Ok(0),
                None => size *= 4,
            }
        };
        self.line = self.gather_any(batch, rows);
        self.follows_cr = batch.bytes().get(end) == Some(&b'\r');
        Ok(length.min(end + 1))
    }

    fn length_of_first(&self, text: &[u8]) -> usize {
        let length = self
            .separator
            .first()
            .and_then(|&separator| cells::record_length(text, self.syntax, separator));
        super::through_line_end(text, length.unwrap_or(0))
    }

    fn line(&self) -> u64 {
        self.line
    }

    fn warnings(&mut self, _: bool) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}
