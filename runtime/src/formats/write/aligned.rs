//! Writes aligned columns, for people. Numbers stand to the right, and text to the left.
//!
//! The first rows are held back to find the widths. After them a column only widens when it must,
//! so memory does not grow with the output.

use unicode_width::UnicodeWidthStr;

use super::{Header, Writer, write_other};
use crate::pop;
use crate::value::{Fault, Value};

/// A cell wider than this sticks out, and does not widen its column.
const WIDEST: usize = 200;
const GAP: usize = 2;
const MOST_HELD_BYTES: usize = 16 << 20;

#[derive(Clone, Default)]
struct Column {
    width: usize,
    has_number: bool,
    has_text: bool,
}

pub struct Aligned {
    header: Header,
    grid: Grid,
}

struct Grid {
    columns: Vec<Column>,
    /// The text and the width of each cell of the rows that are held back.
    held: Vec<Vec<(Vec<u8>, usize)>>,
    held_bytes: usize,
    /// How many more rows may be held back.
    room: usize,
}

/// The text of a cell, with no control character that could move the cursor, and its width.
fn shown(cell: &Value) -> (Vec<u8>, usize) {
    let (mut other, mut text) = (Vec::new(), Vec::new());
    let bytes = cell.as_string().unwrap_or_else(|| {
        write_other(&mut other, cell);
        &other
    });
    for &byte in bytes {
        match byte.is_ascii_control() {
            true => text.extend(byte.escape_ascii()),
            false => text.push(byte),
        }
    }
    let width = String::from_utf8_lossy(&text).width();
    (text, width)
}

impl Grid {
    fn row(&mut self, out: &mut Vec<u8>, cells: &[&Value], is_header: bool) {
        let row: Vec<_> = cells.iter().map(|cell| shown(cell)).collect();
        self.columns
            .resize(self.columns.len().max(row.len()), Column::default());
        for (column, (text, width)) in self.columns.iter_mut().zip(&row) {
            column.width = column.width.max(if *width > WIDEST { 0 } else { *width });
            if !is_header && !text.is_empty() && text != b"null" {
                let is_number = pop::loose_number(text).is_some();
                column.has_number |= is_number;
                column.has_text |= !is_number;
            }
            self.held_bytes += text.len() + size_of::<(Vec<u8>, usize)>();
        }
        self.held.push(row);
        self.room = self.room.saturating_sub(usize::from(!is_header));
        if !is_header && (self.room == 0 || self.held_bytes > MOST_HELD_BYTES) {
            self.release(out);
        }
    }

    fn release(&mut self, out: &mut Vec<u8>) {
        for row in self.held.drain(..) {
            // Blanks are written only before text, so no line ends in them.
            let mut blanks = 0;
            for ((text, width), column) in row.iter().zip(&self.columns) {
                let padding = column.width.saturating_sub(*width);
                let before = if column.has_number && !column.has_text {
                    padding
                } else {
                    0
                };
                blanks += before;
                if !text.is_empty() {
                    out.resize(out.len() + std::mem::take(&mut blanks), b' ');
                    out.extend_from_slice(text);
                }
                blanks += padding - before + GAP;
            }
            out.push(b'\n');
        }
    }
}

impl Aligned {
    /// Up to `held` rows decide the first widths.
    pub fn new(held: usize) -> Aligned {
        Aligned {
            header: Header::default(),
            grid: Grid {
                columns: Vec::new(),
                held: Vec::new(),
                held_bytes: 0,
                room: held,
            },
        }
    }
}

impl Writer for Aligned {
    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        self.grid.row(out, cells, false);
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        self.header.rows(value, |cells, is_header| {
            self.grid.row(out, cells, is_header)
        })
    }

    fn head(&mut self, out: &mut Vec<u8>, keys: Vec<Value>) {
        (self.header).begin(keys, |cells| self.grid.row(out, cells, true));
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        self.grid.release(out);
    }
}
