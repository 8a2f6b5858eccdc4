//! The values that another thread has computed for the rows of the present batch.

use std::cell::Cell;

use crate::value::{Value, tag};

/// `count` times from `first` on have `width` values each. Generated code reads these too.
#[derive(Default)]
#[repr(C)]
pub struct Prepared {
    pub first: Cell<i64>,
    pub count: Cell<usize>,
    pub width: Cell<usize>,
    pub values: Cell<*const Value>,
}

impl Prepared {
    /// Whether another thread may have left something for this time.
    #[inline]
    pub(super) fn covers(&self, time: &Value) -> bool {
        let row = |time: i64| time.wrapping_sub(self.first.get()) as usize;
        time.as_int()
            .is_some_and(|time| row(time) < self.count.get())
    }

    /// Value number `index`, from 0, of a time, or `nil` if none was prepared. It borrows only if
    /// the input's own value at that time does.
    #[inline]
    pub(super) fn get(&self, input: &Value, time: &Value, index: &Value) -> Value {
        let (Some(time), Some(index)) = (time.as_int(), index.as_int()) else {
            return Value::NIL;
        };
        let (row, width) = (
            time.wrapping_sub(self.first.get()) as usize,
            self.width.get(),
        );
        if row >= self.count.get() || index as usize >= width {
            return Value::NIL;
        }
        // SAFETY: whoever sets the count keeps that many rows of values in place until it is reset.
        let value = unsafe { &*self.values.get().add(row * width + index as usize) };
        match input.tag() {
            // The empty string is a slice even when it is owned.
            tag::SLICE | tag::ROW if input.as_string() != Some(b"") => value.clone(),
            _ => value.owned(),
        }
    }
}
