//! A record with some changes, on its way to the output.
//!
//! It is a list: a mark, the text of the record, the steps of the change, and the values that those
//! put in. Only the compiler's pass `edits` makes one, and only the output takes it.

use super::records::{filtered, overlay, rename};
use crate::formats::{copy, whole};
use crate::ops::{Outcome, rows, tables};
use crate::value::{Fault, Shared, Value};

/// A mark's number is that of the layout, above that of the cell which holds the text.
const CELL_BITS: u32 = 16;

struct Mark;

// SAFETY: the kinds of the joins are below this.
unsafe impl Shared for Mark {
    const KIND: u8 = 3;
}

/// The mark for the record in a cell of a row if its bytes can be copied, and otherwise `nil`.
pub fn mark(row: &Value, cell: &Value) -> Outcome {
    let text = rows::cell(row, cell)?.as_string();
    let mark = || {
        let (layout, cell) = (
            row.as_row()?.last()?.as_int()?,
            u16::try_from(cell.as_int()?).ok()?,
        );
        let number = (layout as usize) << CELL_BITS | usize::from(cell);
        copy::with_parts(text?, (layout, cell.into()), |_, _| {
            Some(Value::handle(&Mark, number))
        })
    };
    Ok(mark().unwrap_or(Value::NIL))
}

#[inline(always)]
pub fn is_mark(value: &Value) -> bool {
    value.as_handle::<Mark>().is_some()
}

pub struct Edit<'a> {
    /// The numbers of the layout and of the cell.
    pub layout: (i64, usize),
    pub text: &'a [u8],
    /// Their number in the program, and then for each a list of a word and its keys.
    pub steps: &'a Value,
    pub values: &'a [&'a Value],
}

impl<'a> Edit<'a> {
    pub fn of(items: &'a [&'a Value]) -> Option<Edit<'a>> {
        let ([mark, text, steps], values) = items.split_first_chunk()?;
        let (_, number) = mark.as_handle::<Mark>()?;
        Some(Edit {
            layout: ((number >> CELL_BITS) as i64, number % (1 << CELL_BITS)),
            text: text.as_string()?,
            steps,
            values,
        })
    }

    /// The record as it was read.
    pub fn record(&self) -> Outcome {
        whole::record_in(self.layout.1, self.text, &Value::int(self.layout.0))
    }

    /// Takes a table through the steps, with these values.
    pub fn apply(&self, mut table: Value, mut values: impl Iterator<Item = Value>) -> Outcome {
        for step in self.steps.as_list().into_iter().flatten().skip(1) {
            let [word, keys, ref names @ ..] =
                Vec::from_iter(step.as_list().into_iter().flatten())[..]
            else {
                return Err(Fault::about("this is no step of an edit", step));
            };
            let mut given = || {
                let count = keys.as_list().map_or(0, |keys| keys.len());
                tables::of(
                    keys,
                    &Value::list(Vec::from_iter(values.by_ref().take(count))),
                )
            };
            table = match (word.as_word(), names) {
                (_, [names]) => rename(&table, &tables::of(keys, names)?),
                (Some(b"over"), _) => overlay(&table, &given()?),
                (Some(b"under"), _) => overlay(&given()?, &table),
                (word, _) => filtered(&table, keys, word == Some(b"only")),
            }?;
        }
        Ok(table)
    }
}
