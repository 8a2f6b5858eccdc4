//! The records of a loaded file, as plain bytes that every thread may read.
//!
//! A record is known by its *place*, where it starts. It holds the end of each cell, and then the
//! text of the cells, so that one miss of the cache mostly brings all of it.

use std::borrow::Cow;
use std::ops::Range;

use super::index::Index;
use super::request::Request;
use super::shelf::Shelf;
use crate::formats::{PADDING, json, whole};
use crate::ops::Outcome;
use crate::pop::{self, Style};
use crate::simd::prefetch;
use crate::value::{Fault, Literal, Shared, Value};

/// A cell's end has the kind of the cell above it.
const KIND_SHIFT: u32 = 30;
const END: usize = size_of::<u32>();
/// Places are below this.
pub const PLACES: usize = 1 << 40;

/// The place of one record in so many is noted, so that threads can each walk a stretch.
const MARKED: usize = 64;

const STRING: u32 = 0;
/// The text is that of any other value as JSON.
const JSON: u32 = 1;
const NULL: u32 = 2;
/// The text is the cause of an `error`.
const ERROR: u32 = 3;

pub struct Relation {
    pub request: Request,
    /// Padding follows the records, since cells are lent as slices.
    bytes: Vec<u8>,
    pub count: usize,
    marks: Vec<usize>,
    /// What whole records are taken apart by.
    layout: Option<Literal>,
    pub(super) indexes: Shelf<Index>,
}

// SAFETY: the kinds of `Index` and `Order` are 1 and 2.
unsafe impl Shared for Relation {
    const KIND: u8 = 0;
}

impl Relation {
    pub fn new(request: Request) -> Relation {
        Relation {
            request,
            bytes: Vec::new(),
            count: 0,
            marks: Vec::new(),
            layout: None,
            indexes: Shelf::new(),
        }
    }

    #[inline(always)]
    fn width(&self) -> usize {
        self.request.columns.len()
    }

    /// Adds a record from a row of a reader.
    #[inline]
    pub fn add(&mut self, row: &[Value]) -> Result<(), Box<Fault>> {
        let (place, width) = (self.bytes.len(), self.width());
        let start = place + END * width;
        self.bytes.resize(start, 0);
        for (column, cell) in row[..width].iter().enumerate() {
            let kind = self.append(cell);
            let end = (self.bytes.len() - start) as u32 | kind << KIND_SHIFT;
            self.bytes[place + END * column..][..END].copy_from_slice(&end.to_ne_bytes());
        }
        if self.bytes.len() - start >= 1 << KIND_SHIFT || self.bytes.len() >= PLACES {
            self.bytes.truncate(place);
            return Err(Fault::new("this record is too large to be loaded"));
        }
        if self.count == 0 && self.request.is_whole() {
            self.layout = row.last().and_then(Literal::of);
        }
        if self.count.is_multiple_of(MARKED) {
            self.marks.push(place);
        }
        self.count += 1;
        Ok(())
    }

    /// Appends the text of a cell, and gives its kind.
    #[inline(always)]
    fn append(&mut self, cell: &Value) -> u32 {
        if let Some((length, padded)) = cell.as_short_string() {
            let end = self.bytes.len() + length;
            self.bytes.extend_from_slice(padded);
            self.bytes.truncate(end);
        } else if let Some(text) = cell.as_string() {
            self.bytes.extend_from_slice(text);
        } else if let Some(fault) = cell.as_fault() {
            self.bytes.extend(pop::describe(fault).bytes());
            return ERROR;
        } else if cell.is_null() {
            return NULL;
        } else {
            json::write_exactly(&mut self.bytes, cell);
            return JSON;
        }
        STRING
    }

    /// Must follow the last record.
    pub(super) fn seal(&mut self) {
        self.bytes.extend([0; PADDING]);
        self.bytes.shrink_to_fit();
    }

    #[inline(always)]
    fn end(&self, place: usize, column: usize) -> (usize, u32) {
        let bytes = self.bytes[place + END * column..].first_chunk();
        let end = u32::from_ne_bytes(*bytes.unwrap_or(&[0; END]));
        (end as usize % (1 << KIND_SHIFT), end >> KIND_SHIFT)
    }

    /// Starts to load the first two cache lines of a record.
    #[inline(always)]
    pub fn fetch(&self, place: usize) {
        prefetch(self.bytes.as_ptr().addr() + place);
        prefetch(self.bytes.as_ptr().addr() + place + 64);
    }

    /// The places of the records with these numbers, in order.
    pub fn places(&self, numbers: Range<usize>) -> impl Iterator<Item = usize> {
        let after = |&place: &usize| match self.width() {
            0 => Some(place),
            width => Some(place + END * width + self.end(place, width - 1).0),
        };
        let marked = self.marks.get(numbers.start / MARKED).copied();
        let places = std::iter::successors(marked, after);
        places.skip(numbers.start % MARKED).take(numbers.len())
    }

    #[inline(always)]
    fn text(&self, place: usize, column: usize) -> (&[u8], u32) {
        let start = match column {
            0 => 0,
            _ => self.end(place, column - 1).0,
        };
        let ((end, kind), first) = (self.end(place, column), place + END * self.width());
        (&self.bytes[first + start..first + end], kind)
    }

    #[inline(always)]
    pub fn text_cell(&'static self, place: usize, column: usize) -> Option<Value> {
        let (text, kind) = self.text(place, column);
        // SAFETY: a relation is sealed, and so padded, before it is shared for good.
        (kind == STRING).then(|| unsafe { Value::slice(text) })
    }

    #[inline(always)]
    pub fn cell(&'static self, place: usize, column: usize) -> Outcome {
        let (text, kind) = self.text(place, column);
        (self.text_cell(place, column)).map_or_else(|| other_cell(text, kind), Ok)
    }

    /// The `text` of a cell, unless it is missing.
    #[inline(always)]
    pub fn key(&self, place: usize, column: usize) -> Option<Cow<'_, [u8]>> {
        match self.text(place, column) {
            (text, STRING) => Some(text.into()),
            (text, JSON) => other_key(text),
            _ => None,
        }
    }

    /// Makes tables of whole records.
    pub fn tables(&self) -> impl Fn(usize) -> Outcome {
        let layout = self.layout.as_ref().map_or(Value::NIL, Literal::value);
        move |place| whole::record(self.text(place, self.width() - 1).0, &layout)
    }
}

#[inline(never)]
fn other_cell(text: &[u8], kind: u32) -> Outcome {
    match kind {
        JSON => json::parse(text),
        NULL => Ok(Value::null()),
        _ => Err(Fault::new(String::from_utf8_lossy(text).into_owned())),
    }
}

#[inline(never)]
fn other_key(json: &[u8]) -> Option<Cow<'_, [u8]>> {
    if json.iter().all(u8::is_ascii_digit) {
        return Some(json.into());
    }
    let mut text = Vec::new();
    pop::write(&mut text, &json::parse(json).ok()?, Style::Lines);
    Some(text.into())
}
