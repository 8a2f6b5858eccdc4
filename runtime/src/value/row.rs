//! Rows: the values of record input. A row holds one cell for each column that the program uses.
//!
//! A fresh row borrows its cells from the batch that it was read in, and those borrow the input
//! buffer. Like a slice, it goes through [`Value::owned`] if it must outlive them. Programs never
//! see a row, only its cells.

use std::slice;

use super::{Value, tag};

const WIDTH_SHIFT: u32 = 32;

/// What a row that has been copied holds.
pub(super) type Cells = Box<[Value]>;

impl Value {
    /// A row that borrows `cells`.
    ///
    /// # Safety
    /// The value and its clones must go through [`Value::owned`] before the cells move or change.
    #[inline]
    pub(crate) unsafe fn row(cells: &[Value]) -> Value {
        let meta = u64::from(tag::ROW) | (cells.len() as u64) << WIDTH_SHIFT;
        Value::of_words(meta, cells.as_ptr() as u64)
    }

    #[inline]
    pub fn as_row(&self) -> Option<&[Value]> {
        self.assert_live();
        let width = (self.meta >> WIDTH_SHIFT) as usize;
        match self.tag() {
            // SAFETY: `Value::row` requires that the cells are still there.
            tag::ROW => Some(unsafe { slice::from_raw_parts(self.word as *const Value, width) }),
            // SAFETY: the tag says what the box holds, and cells never change.
            tag::OWNED_ROW => Some(unsafe { &*self.body::<Cells>() }),
            _ => None,
        }
    }

    #[inline(never)]
    pub(super) fn owned_row(&self) -> Value {
        let cells = self.as_row().unwrap_or_default().iter().map(Value::owned);
        Value::boxed(tag::OWNED_ROW.into(), cells.collect::<Cells>())
    }
}
