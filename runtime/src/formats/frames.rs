//! The bytes that Parquet and Arrow are decoded to, and their reader.
//!
//! A *frame* holds a few rows of the columns that the program uses, typed and ready to be cells. So
//! the buffers and the threads that serve text serve these formats too. Frames never leave the
//! process, and their numbers are in its own byte order.
//!
//! | part | bytes |
//! |---|---|
//! | every frame | its length in 4, then [`NAMES`] or [`ROWS`] |
//! | names | those of the file's columns, by postcard |
//! | rows | how many were skipped before them in 8, and their count in 2. A flag, and if it is set, each one's distance from the first in 2 |
//! | then each column that is not fixed | its [`Class`]. A flag, and if it is set, a byte for each row that says whether it is null |
//! | its numbers | 8 for each row |
//! | or its texts | the end of each in 4, and then all of them |
//! | and after JSON | how many names of the column's path are still to be followed, in 4 |

use std::mem::MaybeUninit;
use std::rc::Rc;
use std::sync::Arc;

use super::missing::Missing;
use super::whole::{self, Shape};
use super::{Column, Fork, Passed, Reader, Remark, Request, Rows, Splittable, Text, json};
use crate::value::{FilePlace, Origin, Value};

pub const NAMES: u8 = 0;
pub const ROWS: u8 = 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Class {
    Boolean,
    Integer,
    Unsigned,
    Real,
    Text,
    /// A list or a table, as JSON.
    Json,
}

impl Class {
    const ALL: [Class; 6] = [
        Class::Boolean,
        Class::Integer,
        Class::Unsigned,
        Class::Real,
        Class::Text,
        Class::Json,
    ];
}

/// Begins a frame, and gives where.
pub fn begin(out: &mut Vec<u8>, tag: u8) -> usize {
    out.extend([0, 0, 0, 0, tag]);
    out.len() - 5
}

pub fn end(out: &mut [u8], start: usize) {
    let length = (out.len() - start) as u32;
    out[start..][..4].copy_from_slice(&length.to_ne_bytes());
}

/// The length of the frame that the bytes begin with, if it is all there.
fn length_of_frame(bytes: &[u8]) -> Option<usize> {
    Some(u32::from_ne_bytes(*bytes.first_chunk()?) as usize).filter(|&length| length <= bytes.len())
}

struct Cursor<'a> {
    text: Text<'a>,
    at: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn each<const N: usize>(&mut self, count: usize) -> &'a [[u8; N]] {
        self.at += N * count;
        self.text.bytes()[self.at - N * count..self.at]
            .as_chunks()
            .0
    }

    #[inline(always)]
    fn one<const N: usize>(&mut self) -> [u8; N] {
        self.each(1)[0]
    }

    /// An item for each row if a flag says so, and otherwise none.
    #[inline(always)]
    fn flagged<const N: usize>(&mut self, count: usize) -> &'a [[u8; N]] {
        let [flag] = self.one();
        self.each(count * usize::from(flag))
    }
}

/// One cell of each of some rows that are being made.
struct Cells<'a> {
    rows: &'a mut [MaybeUninit<Value>],
    width: usize,
    place: usize,
}

impl Cells<'_> {
    /// There must be an item for each row.
    #[inline(always)]
    fn set<T>(&mut self, items: &[T], mut cell: impl FnMut(&T) -> Value) {
        assert_eq!(items.len() * self.width, self.rows.len());
        for (row, item) in self.rows.chunks_exact_mut(self.width).zip(items) {
            row[self.place].write(cell(item));
        }
    }
}

pub struct Frames {
    request: Request,
    layout: Option<i64>,
    missing: Option<(Missing, Vec<usize>)>,
    file: Rc<str>,
    /// For each cell of a row, its value if the file does not give it.
    fixed: Vec<Option<Value>>,
    names: Option<Vec<Vec<u8>>>,
    /// The number of the next row.
    row: u64,
    is_fork: bool,
    has_warned: bool,
    warnings: Vec<String>,
}

impl Frames {
    pub fn new(request: Request) -> Frames {
        let is_whole = request.columns.contains(&Column::Whole);
        let layout = is_whole.then(|| whole::layout(Shape::Json, &request));
        Frames::with_layout(request, layout)
    }

    fn with_layout(request: Request, layout: Option<i64>) -> Frames {
        let missing = request.missing.as_deref().and_then(Missing::without_empty);
        Frames {
            missing: missing.map(|missing| (missing, request.places_of_fields())),
            request,
            layout,
            file: "".into(),
            fixed: Vec::new(),
            names: None,
            row: 1,
            is_fork: false,
            has_warned: false,
            warnings: Vec::new(),
        }
    }

    /// The value that some JSON holds at the end of a path.
    fn within(&self, text: &[u8], path: &[Vec<u8>], row: u64) -> Value {
        let member = |value: Value, name: &Vec<u8>| {
            json::member(&value, name).map(|found| found.unwrap_or_else(Value::null))
        };
        let found = json::parse(text).and_then(|value| path.iter().try_fold(value, member));
        found.unwrap_or_else(|mut fault| {
            fault.origin = Some(Origin {
                file: self.file.clone(),
                place: FilePlace::Row(row),
            });
            fault.into()
        })
    }

    /// Sets one cell of each row, and gives the first row that has a real which is not finite.
    fn take_column(
        &self,
        cursor: &mut Cursor,
        mut cells: Cells,
        number_of: &dyn Fn(usize) -> u64,
    ) -> Option<usize> {
        let (count, text) = (cells.rows.len() / cells.width, cursor.text);
        let class = Class::ALL[usize::from(cursor.one::<1>()[0])];
        let (nulls, mut odd) = (cursor.flagged::<1>(count), None);
        match class {
            Class::Boolean => cells.set(cursor.each(count), |word| Value::boolean(*word != [0; 8])),
            Class::Integer => cells.set(cursor.each(count), |word| {
                Value::int(i64::from_ne_bytes(*word))
            }),
            Class::Unsigned => cells.set(cursor.each(count), |word| {
                let n = u64::from_ne_bytes(*word);
                i64::try_from(n).map_or_else(|_| Value::big(n.into()), Value::int)
            }),
            Class::Real => {
                let (words, mut are_finite) = (cursor.each(count), true);
                cells.set(words, |word| match f64::from_ne_bytes(*word) {
                    real if real.is_finite() => Value::real(real),
                    _ => {
                        are_finite = false;
                        Value::null()
                    }
                });
                if !are_finite {
                    odd = (words.iter()).position(|word| !f64::from_ne_bytes(*word).is_finite());
                }
            }
            Class::Text | Class::Json => {
                let ends = cursor.each::<4>(count);
                let (first, mut start) = (cursor.at, cursor.at);
                cursor.at += ends.last().map_or(0, |end| u32::from_ne_bytes(*end)) as usize;
                let mut next = |end: &[u8; 4]| {
                    let end = first + u32::from_ne_bytes(*end) as usize;
                    std::mem::replace(&mut start, end)..end
                };
                if class == Class::Text {
                    cells.set(ends, |end| text.cell(next(end)));
                } else {
                    let (rest, mut row) = (u32::from_ne_bytes(cursor.one()) as usize, 0);
                    let path = match &self.request.columns[cells.place] {
                        Column::Named(path) => &path[path.len() - rest..],
                        _ => &[],
                    };
                    cells.set(ends, |end| {
                        row += 1;
                        self.within(&text.bytes()[next(end)], path, number_of(row - 1))
                    });
                }
            }
        }
        // The cell that a null replaces is a zero or an empty slice, which owns nothing.
        for (row, _) in nulls.iter().enumerate().filter(|null| *null.1 != [0]) {
            cells.rows[row * cells.width + cells.place].write(Value::null());
        }
        odd
    }

    fn take_rows(&mut self, mut cursor: Cursor, rows: &mut Rows) {
        self.row += u64::from_ne_bytes(cursor.one());
        let count = usize::from(u16::from_ne_bytes(cursor.one()));
        if count == 0 {
            return;
        }
        let (distances, first) = (cursor.flagged::<2>(count), self.row);
        let distance = |row| (distances.get(row)).map_or(row, |&d| u16::from_ne_bytes(d).into());
        let number_of = |row: usize| first + distance(row) as u64;
        let (width, before, mut odd) = (self.fixed.len(), rows.cells.len(), None);
        rows.cells.reserve(count * width);
        for (place, fixed) in self.fixed.iter().enumerate() {
            let rows = &mut rows.cells.spare_capacity_mut()[..count * width];
            let mut cells = Cells { rows, width, place };
            match fixed {
                Some(value) => cells.set(&vec![(); count], |()| value.clone()),
                None => {
                    let own = self.take_column(&mut cursor, cells, &number_of);
                    odd = odd.into_iter().chain(own).min();
                }
            }
        }
        // SAFETY: each place of each new row has been set above.
        unsafe { rows.cells.set_len(before + count * width) };
        if let Some((missing, places)) = &self.missing {
            for row in rows.cells[before..].chunks_exact_mut(width.max(1)) {
                (places.iter()).for_each(|&place| missing.mark_within(&mut row[place]));
            }
        }
        if let Some(row) = odd.filter(|_| !self.has_warned) {
            let (file, number) = (&self.file, number_of(row));
            let warning = format!("{file}, row {number}: NaN and Infinity are read as null");
            rows.remark(rows.count() + row, Remark::Warning(warning));
            // The main thread reads a block with a remark again, and then makes new forks.
            self.has_warned = !self.is_fork;
        }
        match distances {
            [] => rows.end_rows(first, count),
            _ => (0..count).for_each(|row| rows.end_row(number_of(row))),
        }
        self.row = number_of(count - 1) + 1;
    }
}

impl Splittable for Frames {
    /// Blocks are read in order from the end of a frame, so this is no guess.
    fn cut(&self, bytes: &[u8]) -> Option<usize> {
        let after = |&at: &usize| Some(at + length_of_frame(&bytes[at..])?);
        std::iter::successors(after(&0), after).last()
    }

    fn is_at_cut(&self) -> bool {
        self.is_fork || self.names.is_some()
    }

    fn fork(&self) -> Fork {
        let (request, file) = (self.request.clone(), self.file.to_string());
        let (layout, has_warned) = (self.layout, self.has_warned);
        Arc::new(move || {
            let mut fork = Frames::with_layout(request.clone(), layout);
            fork.begin_file(&file);
            (fork.is_fork, fork.has_warned) = (true, has_warned);
            Box::new(fork)
        })
    }

    fn restart(&mut self) {
        self.row = 1;
    }

    fn passed(&self) -> Passed {
        Passed {
            lines: self.row - 1,
            seen: Vec::new(),
        }
    }

    fn pass(&mut self, passed: &Passed) {
        self.row += passed.lines;
    }

    fn width(&self) -> usize {
        self.request.width()
    }
}

impl Reader for Frames {
    fn begin_file(&mut self, name: &str) {
        (self.file, self.row, self.names) = (name.into(), 1, None);
        let fixed = self.request.columns.iter().map(|column| column.fixed(name));
        let layout = self.layout.map(|number| Some(Value::int(number)));
        self.fixed = fixed.chain(layout).collect();
    }

    fn read(&mut self, text: Text, _last: bool, rows: &mut Rows) -> Result<usize, String> {
        let Some(length) = length_of_frame(text.bytes()) else {
            return Ok(0);
        };
        match text.bytes()[4] {
            ROWS => self.take_rows(Cursor { text, at: 5 }, rows),
            _ if self.is_fork => return Err("only the main thread notes a header".into()),
            _ => {
                let names: Vec<_> = postcard::from_bytes(&text.bytes()[5..]).unwrap_or_default();
                self.warnings = self.request.hidden_columns(&names);
                self.names = Some(names);
            }
        }
        Ok(length)
    }

    fn header(&self) -> Option<Vec<Vec<u8>>> {
        self.names.clone()
    }

    fn line(&self) -> u64 {
        self.row
    }

    fn warnings(&mut self, _ended: bool) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}
