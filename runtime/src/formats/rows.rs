//! What a reader takes and gives: a block of text, and a batch of rows.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use crate::value::{Fault, FilePlace, Origin, Value};

/// How many readable bytes follow a text, so that scans can use whole vectors.
pub const PADDING: usize = 128;

/// Takes the cells of some rows, and how many each has.
type Preview = fn(&[Value], usize);

/// Who may look at the rows just before the program does.
pub(crate) enum Previewer {
    Groups,
    Joins,
}

thread_local!(static PREVIEWS: [Cell<Option<Preview>>; 2] = const { [const { Cell::new(None) }; _] });

pub(crate) fn set_preview(whose: Previewer, preview: Preview) {
    PREVIEWS.with(|all| all[whose as usize].set(Some(preview)));
}

#[inline]
pub(crate) fn preview(cells: &[Value], width: usize) {
    PREVIEWS.with(|all| {
        for preview in all.iter().filter_map(Cell::get).filter(|_| width > 0) {
            preview(cells, width);
        }
    });
}

/// Bytes whose parts may become slices.
#[derive(Clone, Copy)]
pub struct Text<'a> {
    padded: &'a [u8],
}

impl<'a> Text<'a> {
    /// The text is all of `padded` but the last [`PADDING`] bytes.
    ///
    /// # Safety
    /// Cells that are read from it must be dropped or go through [`Value::owned`] before the
    /// bytes move or change.
    pub unsafe fn new(padded: &'a [u8]) -> Text<'a> {
        assert!(padded.len() >= PADDING);
        Text { padded }
    }

    #[inline(always)]
    pub(crate) fn bytes(self) -> &'a [u8] {
        &self.padded[..self.padded.len() - PADDING]
    }

    #[inline(always)]
    pub(crate) fn padded(self) -> &'a [u8] {
        self.padded
    }

    pub(super) fn part(self, range: Range<usize>) -> Text<'a> {
        let padded = &self.padded[range.start..range.end + PADDING];
        Text { padded }
    }

    #[inline(always)]
    pub(crate) fn cell(self, range: Range<usize>) -> Value {
        // SAFETY: padding follows the bytes, and `Text::new` requires the rest.
        unsafe { Value::slice(&self.bytes()[range]) }
    }
}

/// What the user should hear of if the program comes to a row.
#[derive(Clone, Debug, PartialEq)]
pub enum Remark {
    /// The row, or a column that the program uses, could not be read.
    Unreadable {
        line: u64,
        lines: u64,
    },
    Warning(String),
}

pub struct Rows {
    width: usize,
    /// `width` cells for each row.
    pub(super) cells: Vec<Value>,
    count: usize,
    /// The rows that are `error` as a whole, in order.
    bad: Vec<(usize, Value)>,
    remarks: Vec<(usize, Remark)>,
    /// The line of each row that is not on the line after the row before it.
    lines: Vec<(usize, u64)>,
    next_line: u64,
}

/// An `error` that says where in the input it is from.
#[cold]
pub(super) fn fault_at(file: &Rc<str>, line: u64, cause: impl Into<Cow<'static, str>>) -> Value {
    let mut fault = Fault::new(cause);
    fault.origin = Some(Origin {
        file: file.clone(),
        place: FilePlace::Line(line),
    });
    fault.into()
}

impl Rows {
    pub fn new(width: usize) -> Rows {
        Rows {
            width,
            cells: Vec::new(),
            count: 0,
            bad: Vec::new(),
            remarks: Vec::new(),
            lines: Vec::new(),
            next_line: 0,
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn lines(&self) -> &[(usize, u64)] {
        &self.lines
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn cells(&self) -> &[Value] {
        &self.cells
    }

    pub(crate) fn replace_cells(&mut self, cells: Vec<Value>) -> Vec<Value> {
        std::mem::replace(&mut self.cells, cells)
    }

    /// Each with the number of its row, in order. Every bad row has one.
    pub fn remarks(&self) -> &[(usize, Remark)] {
        &self.remarks
    }

    pub(super) fn remark(&mut self, row: usize, remark: Remark) {
        self.remarks.push((row, remark));
    }

    /// Sets one cell of every row.
    pub(crate) fn fill_column(&mut self, place: usize, value: &Value) {
        let column = self.cells.iter_mut().skip(place).step_by(self.width);
        column.for_each(|cell| *cell = value.clone());
    }

    /// Adds a row that is not from the text.
    pub(crate) fn add_row(&mut self, cells: impl Iterator<Item = Value>, line: u64) {
        self.cells.extend(cells);
        self.end_row(line);
    }

    /// Adds a row of one cell.
    #[inline(always)]
    pub(crate) fn add(&mut self, cell: Value, line: u64) {
        self.cells.push(cell);
        self.end_row(line);
    }

    /// Adds rows of one cell, from one line on.
    #[inline(always)]
    pub(crate) fn add_all(&mut self, line: u64, append: impl FnOnce(&mut Vec<Value>)) {
        append(&mut self.cells);
        if let added @ 1.. = self.cells.len() - self.count {
            self.end_rows(line, added);
        }
    }

    /// Counts the rows whose cells have just been added, which are on this line and those after it.
    #[inline(always)]
    pub(super) fn end_rows(&mut self, line: u64, count: usize) {
        if line != self.next_line {
            self.lines.push((self.count, line));
        }
        (self.count, self.next_line) = (self.count + count, line + count as u64);
    }

    #[inline(always)]
    pub(super) fn end_row(&mut self, line: u64) {
        self.end_rows(line, 1);
    }

    #[cold]
    pub(super) fn add_bad(
        &mut self,
        file: &Rc<str>,
        [line, lines]: [u64; 2],
        cause: impl Into<Cow<'static, str>>,
    ) {
        self.remark(self.count, Remark::Unreadable { line, lines });
        self.cells
            .resize((self.count + 1) * self.width, Value::EMPTY);
        self.bad.push((self.count, fault_at(file, line, cause)));
        self.end_row(line);
    }

    pub fn clear(&mut self) {
        self.truncate(0);
        crate::checking::relocate(&mut self.cells);
    }

    /// Keeps the first `count` rows.
    pub fn truncate(&mut self, count: usize) {
        self.cells.truncate(count * self.width);
        self.bad.retain(|bad| bad.0 < count);
        self.remarks.retain(|remark| remark.0 < count);
        self.lines.retain(|line| line.0 < count);
        (self.count, self.next_line) = (count, 0);
    }

    /// Appends a value for each row from the `first` on.
    ///
    /// # Safety
    /// The values must be dropped or go through [`Value::owned`] before these rows change.
    pub unsafe fn lend(&self, first: usize, values: &mut Vec<Value>) {
        // SAFETY: the caller keeps the same contract.
        unsafe { self.lend_some(first..self.count, values) }
    }

    /// # Safety
    /// As for [`Self::lend`].
    pub(crate) unsafe fn lend_some(&self, rows: Range<usize>, values: &mut Vec<Value>) {
        let (before, width) = (values.len(), self.width);
        super::whole::note_new_rows();
        preview(&self.cells[rows.start * width..rows.end * width], width);
        // SAFETY: the caller keeps the cells in place.
        let row = |row: usize| unsafe { Value::row(&self.cells[row * width..][..width]) };
        values.extend(rows.clone().map(row));
        let bad = &self.bad[self.bad.partition_point(|bad| bad.0 < rows.start)..];
        for (row, error) in bad.iter().take_while(|bad| bad.0 < rows.end) {
            values[before + row - rows.start] = error.clone();
        }
    }
}
