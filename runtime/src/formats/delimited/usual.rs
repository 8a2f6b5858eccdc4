//! Takes the cells of the usual rows: those that have every column wanted, and nothing odd.
//!
//! One loop finds how many such rows come next, and then one for each column takes its cells.

use std::mem::MaybeUninit;

use super::Pick;
use super::scan::{End, Grid};
use crate::formats::{PADDING, Rows, Text};
use crate::value::Value;

/// How far the rows of a scan have been taken.
#[derive(Clone, Copy)]
pub struct Progress {
    /// The number of the next line end.
    pub end: usize,
    /// The next row's line, first byte and first mark.
    pub line: u64,
    pub start: usize,
    pub mark: usize,
}

/// What a row of the present file must be like, and what is taken from it.
pub struct Usual {
    /// The fewest and the most marks.
    pub marks: [usize; 2],
    /// For each byte, whether a row that starts with it may be blank or a comment.
    pub is_odd_start: [bool; 256],
    /// Whether that does not hold for a quote with something after it.
    pub quote_is_usual: bool,
    /// Whether a row may end with a mark too many.
    pub may_trail: bool,
}

/// Some usual rows that follow each other.
#[derive(Clone, Copy)]
struct Run<'a> {
    text: Text<'a>,
    marks: &'a [u32],
    ends: &'a [End],
    first: Progress,
}

/// One of them.
#[derive(Clone, Copy)]
struct Row<'a> {
    padded: &'a [u8],
    start: usize,
    /// The position of its line end.
    end: usize,
    marks: &'a [u32],
}

impl Row<'_> {
    #[inline(always)]
    fn byte(self, at: usize) -> u8 {
        debug_assert!(at <= self.end);
        // SAFETY: every position that a scan has found lies within the padded text.
        unsafe { *self.padded.get_unchecked(at) }
    }

    /// # Safety
    /// The row must have a mark with this number.
    #[inline(always)]
    unsafe fn mark(self, number: usize) -> usize {
        // SAFETY: the caller vouches for the number.
        unsafe { *self.marks.get_unchecked(number) as usize }
    }

    /// Where its text stops, before any CR. It must not be empty.
    #[inline(always)]
    fn stop(self) -> usize {
        self.end - usize::from(self.byte(self.end - 1) == b'\r')
    }
}

impl<'a> Run<'a> {
    #[inline(always)]
    fn rows(self) -> impl Iterator<Item = Row<'a>> {
        let (mut start, mut mark) = (self.first.start, self.first.mark);
        self.ends.iter().map(move |&End { position, marks }| {
            let row = Row {
                padded: self.text.padded(),
                start,
                end: position as usize,
                // SAFETY: each end counts the marks before it.
                marks: unsafe { self.marks.get_unchecked(mark..marks as usize) },
            };
            (start, mark) = (position as usize + 1, marks as usize);
            row
        })
    }

    /// Gives each row the cell between two of its positions, at every `width`th place.
    #[inline(always)]
    fn fill(
        self,
        (places, width): (&mut [MaybeUninit<Value>], usize),
        has_quotes: bool,
        bounds: impl Fn(Row) -> (usize, usize),
    ) {
        assert!(places.len() > (self.ends.len() - 1) * width);
        let mut place = places.as_mut_ptr();
        let mut write = |row: Row, from: usize, to: usize| {
            // SAFETY: each row has its place. Its positions are in order, and a cell that starts
            // with a quote ends with another, since the scan has found no escape.
            unsafe { (*place).write(Value::slice(row.padded.get_unchecked(from..to))) };
            place = place.wrapping_add(width);
        };
        if has_quotes {
            for row in self.rows() {
                let (from, to) = bounds(row);
                let quotes = usize::from(row.byte(from) == b'"');
                write(row, from + quotes, to - quotes);
            }
        } else {
            for row in self.rows() {
                let (from, to) = bounds(row);
                write(row, from, to);
            }
        }
    }
}

impl Usual {
    #[inline(always)]
    fn admits<const BLANKS: bool>(&self, row: Row) -> bool {
        let ([fewest, most], count) = (self.marks, row.marks.len());
        // The end of the file ends a row too, perhaps within quotes.
        if row.end == row.start || row.end + PADDING >= row.padded.len() {
            return false;
        }
        let (first, stop) = (row.byte(row.start), row.stop());
        if stop < row.end && (BLANKS || stop < row.start + 2 || row.byte(stop - 1) == b'\r') {
            return false;
        }
        let first_end = || row.marks.first().map_or(stop, |&mark| mark as usize);
        let may_be_blank = || {
            self.is_odd_start[usize::from(first)]
                && !(first == b'"' && self.quote_is_usual && first_end() > row.start + 2)
        };
        let trails = || self.may_trail && count - 1 == most && row.marks[most] as usize + 1 == stop;
        (BLANKS || !may_be_blank()) && count >= fewest && (count <= most || trails())
    }

    /// Adds rows up to the first that is not usual. The scan must have found no escape, and no line
    /// end within quotes.
    #[inline(never)]
    pub fn take<const BLANKS: bool>(
        &self,
        grid: &Grid,
        text: Text,
        picks: &[Pick],
        at: &mut Progress,
        rows: &mut Rows,
    ) {
        let mut run = Run {
            text,
            marks: grid.marks.all(),
            ends: &grid.ends.all()[at.end..],
            first: *at,
        };
        let count = run
            .rows()
            .take_while(|&row| self.admits::<BLANKS>(row))
            .count();
        run.ends = &run.ends[..count];
        let Some(last) = run.ends.last() else { return };
        let (cells, width, fewest) = (&mut rows.cells, picks.len(), self.marks[0]);
        cells.reserve(count * width);
        for (column, pick) in picks.iter().enumerate() {
            let places = (
                &mut cells.spare_capacity_mut()[column..count * width],
                width,
            );
            // SAFETY: a usual row has at least the fewest marks.
            let mark = |row: Row, number| unsafe { row.mark(number) };
            match *pick {
                Pick::Field(index) if BLANKS => {
                    assert!(2 * index + 1 < fewest);
                    run.fill(places, false, |row| {
                        (mark(row, 2 * index), mark(row, 2 * index + 1))
                    })
                }
                Pick::Field(index @ 1..) if index < fewest => {
                    run.fill(places, grid.has_quotes, |row| {
                        (mark(row, index - 1) + 1, mark(row, index))
                    })
                }
                Pick::Field(index) => {
                    assert!(index <= fewest);
                    run.fill(places, grid.has_quotes, |row| {
                        let from = index
                            .checked_sub(1)
                            .map_or(row.start, |before| mark(row, before) + 1);
                        (
                            from,
                            row.marks
                                .get(index)
                                .map_or_else(|| row.stop(), |&to| to as usize),
                        )
                    })
                }
                Pick::Same(ref value) => (places.0.iter_mut().step_by(width))
                    .for_each(|place| _ = place.write(value.clone())),
                _ => run.fill(places, false, |row| (row.start, row.stop())),
            }
        }
        // SAFETY: each column has just been written for each row.
        unsafe { cells.set_len(cells.len() + count * width) };
        rows.end_rows(at.line, count);
        *at = Progress {
            end: at.end + count,
            line: at.line + count as u64,
            start: last.position as usize + 1,
            mark: last.marks as usize,
        };
    }
}
