//! Makes rows of what the scan has found, and says what is wrong with those that cannot be read.

use std::borrow::Cow;
use std::ops::Range;

use super::header::reads_as_comment;
use super::usual::Progress;
use super::{Delimited, Dialect, Escapes, Pick, Syntax, offset};
use crate::formats::doubts::Doubt;
use crate::formats::rows::fault_at;
use crate::formats::{Column, Remark, Rows, Text, names};
use crate::value::{Value, tag};

/// One row of a text, with the marks that the scan found in it.
struct Row<'a> {
    range: Range<usize>,
    marks: &'a [u32],
    count: usize,
}

impl Delimited {
    #[inline(always)]
    fn field<const BLANKS: bool>(&self, text: Text, row: &Row, index: usize) -> Value {
        let Range { start, end } = row.range;
        let mark = |index: usize| row.marks.get(index).map_or(end, |&mark| mark as usize);
        if BLANKS {
            return text.cell(mark(2 * index)..mark(2 * index + 1).min(end));
        }
        let start = match index {
            0 => start,
            _ => mark(index - 1) + self.dialect.separator.len(),
        };
        let (end, dialect) = (mark(index), &self.dialect);
        let is_quoted = dialect.quotes && text.padded()[start] == b'"' && start < end;
        if self.grid.has_escapes
            && (is_quoted || dialect.escapes != Escapes::None || dialect.is_padded)
        {
            return self.escaped_field(text, start..end);
        }
        text.cell(start + usize::from(is_quoted)..end - usize::from(is_quoted))
    }

    #[inline(never)]
    fn escaped_field(&self, text: Text, range: Range<usize>) -> Value {
        match self.dialect.unescaped(&text.bytes()[range]) {
            Cow::Owned(bytes) => Value::string(&bytes),
            Cow::Borrowed(same) => {
                let start = offset(same, text.bytes());
                text.cell(start..start + same.len())
            }
        }
    }

    #[inline(always)]
    pub(super) fn is_comment(&self, line: &[u8]) -> bool {
        (self.request.comment.as_ref()).is_some_and(|start| line.starts_with(start))
    }

    /// `""` is how a row of one empty cell is written.
    pub(super) fn is_blank(&self, record: &[u8]) -> bool {
        let is_narrow = self.header.as_ref().is_none_or(|names| names.len() == 1);
        !(is_narrow && record == b"\"\"") && self.dialect.is_blank(record)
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

    /// Why a row that takes so many lines cannot be read, if it cannot.
    #[cold]
    fn flaw(&self, record: &[u8], count: usize, lines: u64, is_open: bool) -> Option<String> {
        let dialect = &self.dialect;
        if is_open || dialect.fields(record).any(|field| dialect.runs_on(field)) {
            return Some(match lines {
                1 => "a quote in this row is never closed".into(),
                _ => format!("a quote in this row is never closed, and takes in {lines} lines"),
            });
        }
        let separator = dialect.separator.escape_ascii();
        let width = self.header.as_ref()?.len();
        (count > width).then(|| format!(
            "this row has {count} columns, and the header has {width}; does a cell hold a `{separator}`?"
        ))
    }

    /// Whether a row could well be meant in another dialect, and the flags that say which.
    fn is_doubtful(&self, doubt: Doubt, record: &[u8], count: usize) -> Option<&'static str> {
        let dialect = &self.dialect;
        match doubt {
            Doubt::Comment => {
                let is_ragged = self.header.as_ref().is_some_and(|all| all.len() != count);
                (record.starts_with(b"#") && (is_ragged || reads_as_comment(record))).then_some(
                    "this row starts with `#`, and is read as data; if it is a comment, add --comment '#'",
                )
            }
            Doubt::Quotes => {
                let is_quoted = |field: &[u8]| match field {
                    [b'"', rest @ ..] => rest.ends_with(b"\"") || !rest.contains(&b'"'),
                    _ => false,
                };
                (!dialect.quotes && dialect.fields(record).any(is_quoted)).then_some(
                    "a cell starts with a quote, which is kept; add --quotes if quotes enclose cells, or else --no-quotes",
                )
            }
            _ => {
                memchr::memmem::find(record, b"\\\"").filter(|_| dialect.quotes)?;
                let escaped = Dialect {
                    escapes: Escapes::All,
                    ..dialect.clone()
                };
                let most = |names: &Vec<_>| names.len() + usize::from(self.may_trail);
                let width = self.header.as_ref().map_or(usize::MAX, most);
                let is_malformed = |dialect: &Dialect, record| {
                    let has_stray = |field: &[u8]| {
                        field.starts_with(b"\"") && dialect.after_quotes(field) != Some(b"")
                    };
                    dialect.fields(record).any(has_stray) || dialect.fields(record).count() > width
                };
                let first = &record[..escaped.record_length(record).unwrap_or(record.len())];
                (is_malformed(dialect, record) && !is_malformed(&escaped, first)).then_some(
                    "a backslash before a quote is kept; add --escapes if it escapes the quote, or else --no-escapes",
                )
            }
        }
    }

    #[cold]
    fn raise_doubts(&self, record: &[u8], count: usize, line: u64, rows: &mut Rows) {
        for doubt in [Doubt::Comment, Doubt::Quotes, Doubt::Escapes] {
            if self.doubts.is_open(doubt)
                && let Some(advice) = self.is_doubtful(doubt, record, count)
            {
                let warning = format!("{}, line {line}: {advice}", self.file);
                self.doubts.raise(doubt, rows, rows.count(), warning);
            }
        }
    }

    /// Adds the rows that the scan has found, and gives the line after them.
    pub(super) fn gather(&self, text: Text, rows: &mut Rows) -> u64 {
        let before = rows.cells.len();
        let line = match self.dialect.separator.is_empty() {
            true => self.gather_between::<true>(text, rows),
            false => self.gather_between::<false>(text, rows),
        };
        let (cells, width) = (&mut rows.cells[before..], self.picks.len());
        if let Some((missing, places)) = &self.missing {
            missing.mark_rows(cells, width, places);
        }
        if self.grid.has_escapes || self.grid.has_quotes {
            for &place in &self.spelled {
                let column = cells.iter_mut().skip(place).step_by(width);
                column.for_each(|cell| self.keep_spelling(text, cell));
            }
        }
        line
    }

    #[inline(always)]
    fn keep_spelling(&self, text: Text, cell: &mut Value) {
        if let (tag::SLICE, Some(bytes)) = (cell.tag(), cell.as_string()) {
            let next = || text.bytes().get(offset(bytes, text.bytes())).copied();
            if self.dialect.has_own_spelling(bytes, next) {
                *cell = Value::verbatim(bytes);
            }
        }
    }

    #[inline(never)]
    fn gather_between<const BLANKS: bool>(&self, text: Text, rows: &mut Rows) -> u64 {
        let (bytes, marks, grid) = (text.bytes(), self.grid.marks.all(), &self.grid);
        let is_fields = self.dialect.syntax == Syntax::Fields;
        let keeps_blanks = is_fields && self.request.columns.contains(&Column::Text);
        let width = self.header.as_ref().map_or(usize::MAX, Vec::len);
        let is_plain = !grid.has_escapes && !grid.spans_lines;
        let has_doubts = grid.has_escapes
            && match self.dialect.quotes {
                true => {
                    self.doubts.is_open(Doubt::Escapes) && memchr::memchr(b'\\', bytes).is_some()
                }
                false => {
                    self.doubts.is_open(Doubt::Quotes) && memchr::memchr(b'"', bytes).is_some()
                }
            };
        let mut next = Progress {
            end: 0,
            line: self.line,
            start: 0,
            mark: 0,
        };
        loop {
            if let Some(usual) = self.usual.as_ref().filter(|_| is_plain) {
                usual.take::<BLANKS>(grid, text, &self.picks, &mut next, rows);
            }
            let Some(end) = grid.ends.all().get(next.end) else {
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
                if follows_cr && bytes[position] == b'\n' {
                    next.line -= 1;
                    continue;
                }
            } else if bytes[position - 1] == b'\r' {
                row.range.end = start + self.dialect.trimmed(&bytes[start..position]).len();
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
            let is_open = grid.is_open && position == bytes.len();
            let spanned = match grid.spans_lines {
                true => self.dialect.line_ends(record),
                false => 0,
            };
            next.line += spanned;
            if may_be_blank && !keeps_blanks && !is_open && self.is_blank(record)
                || self.is_comment(record)
            {
                continue;
            }
            if !BLANKS && !is_fields {
                if self.may_trail && row.count == width + 1 {
                    row.count -= usize::from(marks[width - 1] as usize + 1 == row.range.end);
                }
                if has_doubts || is_open || record[0] == b'#' || row.count > width {
                    self.raise_doubts(record, row.count, line, rows);
                }
                let lines = || self.dialect.line_ends(record.trim_ascii_end()) + 1;
                if (row.count > width || is_open || spanned > 0 && grid.has_escapes)
                    && let Some(cause) = self.flaw(record, row.count, lines(), is_open)
                {
                    rows.add_bad(&self.file, [line, lines()], cause);
                    continue;
                } else if row.count < self.fewest {
                    let lines = lines();
                    rows.remark(rows.count(), Remark::Unreadable { line, lines });
                }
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
