//! A record on its way to the output, for which no table is built.
//!
//! It is a list that starts with a mark. For a record of the input with some changes, there follow
//! its text, the steps of the change, and the values that those put in. For a table that is written
//! out, there follow the list of its keys and then its values. Only the compiler's pass `edits`
//! makes one, and only the output takes it.

use super::records::{filtered, overlay, rename};
use crate::formats::{copy, whole};
use crate::ops::{Outcome, rows, tables};
use crate::value::{Fault, LAST_HANDLE, Shared, Value};

/// An edit's mark has the number of the layout, above that of the cell which holds the text, above
/// a bit that says whether the text is plain.
const CELL_BITS: u32 = 16;
const OF_TABLE: usize = LAST_HANDLE;

struct Mark;

// SAFETY: the kinds of the joins are below this.
unsafe impl Shared for Mark {
    const KIND: u8 = 3;
}

/// The mark for the record in a cell of a row if its bytes can be copied, and otherwise `nil`.
#[inline(always)]
pub fn mark(row: &Value, cell: &Value) -> Outcome {
    let text = rows::cell(row, cell)?;
    let mark = || {
        let (layout, cell) = (
            row.as_row()?.last()?.as_int()?,
            u16::try_from(cell.as_int()?).ok()?,
        );
        let spelling = copy::spelling((layout, cell.into()))?;
        let is_plain = copy::is_plain(text, spelling);
        if !is_plain {
            copy::with_parts(text.as_string()?, spelling, |_| Some(()))?;
        }
        let source = (layout as usize) << CELL_BITS | usize::from(cell);
        Some(Value::handle(&Mark, source << 1 | usize::from(is_plain)))
    };
    Ok(mark().unwrap_or(Value::NIL))
}

pub fn mark_of_table() -> Outcome {
    Ok(Value::handle(&Mark, OF_TABLE))
}

/// The keys and the values, if these items stand for a table that is written out.
#[inline(always)]
pub fn as_table<'a>(items: &'a [&'a Value]) -> Option<(&'a Value, &'a [&'a Value])> {
    let ([mark, keys], values) = items.split_first_chunk()?;
    (mark.as_handle::<Mark>()?.1 == OF_TABLE).then_some((keys, values))
}

#[inline(always)]
pub fn is_mark(value: &Value) -> bool {
    value.as_handle::<Mark>().is_some()
}

pub struct Edit<'a> {
    pub source: copy::Source,
    pub text: &'a Value,
    pub is_plain: bool,
    /// Their number in the program, and then for each a list of a word and its keys.
    pub steps: &'a Value,
    pub values: &'a [&'a Value],
}

impl<'a> Edit<'a> {
    #[inline(always)]
    pub fn of(items: &'a [&'a Value]) -> Option<Edit<'a>> {
        let ([mark, text, steps], values) = items.split_first_chunk()?;
        let (_, number) = mark.as_handle::<Mark>()?;
        Some(Edit {
            source: (
                (number >> 1 >> CELL_BITS) as i64,
                (number >> 1) % (1 << CELL_BITS),
            ),
            text,
            is_plain: number & 1 == 1,
            steps,
            values,
        })
    }

    /// The record as it was read.
    pub fn record(&self) -> Outcome {
        let ((layout, cell), text) = (self.source, self.text.as_string().unwrap_or_default());
        whole::record_in(cell, text, &Value::int(layout))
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
