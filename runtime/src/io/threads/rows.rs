//! Rows that cross from a worker to the main thread.
//!
//! Counts are not atomic, so no counted value crosses. A string on the heap is copied to an arena
//! and becomes a slice of that. The main thread puts in its own `null`, and makes again each
//! string that was verbatim.

use std::sync::Arc;
use std::time::Duration;

use super::queue::{Job, Product};
use crate::formats::{PADDING, Rows, json, whole};
use crate::ops::Prepared;
use crate::ops::lanes::Block;
use crate::simd::claim_room;
use crate::value::{Value, tag};

#[derive(Default)]
pub struct PlainRows {
    count: usize,
    cells: Vec<Value>,
    /// The line of each row that does not follow the one before, from 1 at the block's start.
    lines: Vec<(usize, u64)>,
    prepared: Vec<Value>,
    arena: Vec<u8>,
    /// The cells that the main thread replaces.
    gaps: Vec<usize>,
}

// SAFETY: `fill` leaves no counted value here, and `LentRows` takes out those that it has put in
// before it lets go. Slices point into the arena and the job's bytes, which travel with the rows.
unsafe impl Send for PlainRows {}

fn is_counted(value: &Value) -> bool {
    value.tag() & tag::HEAP != 0
}

impl PlainRows {
    /// Empty buffers for cells and for prepared values.
    pub(super) fn take_buffers(&mut self) -> [Vec<Value>; 2] {
        self.arena.clear();
        self.gaps.clear();
        [&mut self.cells, &mut self.prepared].map(|values| {
            let used = values.len();
            // SAFETY: no value is counted, so none needs to be dropped.
            unsafe { values.set_len(0) };
            claim_room(values, used);
            std::mem::take(values)
        })
    }

    /// Takes over the rows and their prepared values, unless some cell cannot cross.
    pub(super) fn fill(&mut self, rows: &mut Rows, mut prepared: Vec<Value>) -> Option<()> {
        let mut strings = Vec::new();
        (self.count, self.lines) = (rows.count(), rows.lines().to_vec());
        let mut cells = rows.replace_cells(Vec::new());
        for (at, cell) in cells
            .iter_mut()
            .enumerate()
            .filter(|(_, cell)| is_counted(cell))
        {
            if cell.tag() == tag::STRING {
                self.gaps.extend(cell.is_verbatim().then_some(at));
                strings.push(cell);
            } else if cell.as_word() == Some(b"null") {
                self.gaps.push(at);
                *cell = Value::NIL;
            } else {
                return None;
            }
        }
        for value in prepared.iter_mut().filter(|value| is_counted(value)) {
            match value.tag() {
                tag::STRING if !value.is_verbatim() => strings.push(value),
                _ => *value = Value::NIL,
            }
        }
        for string in &strings {
            self.arena.extend_from_slice(string.as_string()?);
        }
        self.arena.extend([0; PADDING]);
        let mut rest = &self.arena[..];
        for string in strings {
            let text = rest.split_off(..string.as_string()?.len())?;
            // SAFETY: the arena is padded, and stays as it is for as long as these values do.
            *string = unsafe { Value::slice(text) };
        }
        (self.cells, self.prepared) = (cells, prepared);
        Some(())
    }
}

/// A block whose rows the main thread is working through.
pub struct LentRows {
    job: Arc<Job>,
    product: Product,
    /// How many rows have been handed on.
    pub lent: usize,
}

impl LentRows {
    pub(super) fn new(job: Arc<Job>, mut product: Product) -> LentRows {
        let (PlainRows { cells, gaps, .. }, null) = (&mut product.rows, json::null());
        for &at in &*gaps {
            cells[at] = cells[at]
                .as_string()
                .map_or_else(|| null.clone(), Value::verbatim);
        }
        LentRows {
            job,
            product,
            lent: 0,
        }
    }

    pub(super) fn release(mut self) -> (Arc<Job>, Product) {
        let PlainRows { cells, gaps, .. } = &mut self.product.rows;
        gaps.iter().for_each(|&at| cells[at] = Value::NIL);
        (self.job, self.product)
    }

    pub fn text(&self) -> &[u8] {
        self.job.text().expect("a worker has cut these rows")
    }

    pub fn lines(&self) -> &[(usize, u64)] {
        &self.product.rows.lines
    }

    pub fn has_more(&self) -> bool {
        self.lent < self.product.rows.count
    }

    /// Shows operators the prepared values. The first row is for `time`.
    ///
    /// # Safety
    /// The count of `prepared` must be reset before these rows are released.
    pub unsafe fn show(&self, prepared: &Prepared, time: i64) {
        let rows = &self.product.rows;
        let width = rows.prepared.len() / rows.count.max(1);
        prepared.first.set(time);
        prepared.count.set(if width == 0 { 0 } else { rows.count });
        prepared.width.set(width);
        prepared.values.set(rows.prepared.as_ptr());
    }

    /// The rows as lanes see them. The first is for `time`.
    pub(super) fn as_block(&self, time: i64, are_lines: bool, crew: (usize, Duration)) -> Block {
        let rows = &self.product.rows;
        Block {
            first: time,
            count: rows.count,
            cells: &rows.cells[..],
            prepared: &rows.prepared[..],
            are_lines,
            has_counts: !rows.gaps.is_empty(),
            threads: crew.0,
            patience: crew.1,
        }
    }

    /// Appends up to `most` more rows, or if they `are_lines`, their only cells.
    ///
    /// # Safety
    /// The values must be dropped or owned before these rows are released.
    pub unsafe fn lend(&mut self, values: &mut Vec<Value>, most: usize, are_lines: bool) {
        let PlainRows { count, cells, .. } = &self.product.rows;
        let (rows, width) = (
            self.lent..(*count).min(self.lent + most),
            cells.len() / count,
        );
        self.lent = rows.end;
        whole::note_new_rows();
        crate::formats::preview(&cells[rows.start * width..rows.end * width], width);
        match are_lines {
            true => values.extend_from_slice(&cells[rows]),
            // SAFETY: the caller lets go of the rows before the cells.
            false => {
                values.extend(rows.map(|row| unsafe { Value::row(&cells[row * width..][..width]) }))
            }
        }
    }
}
