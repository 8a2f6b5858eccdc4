//! Fetches into the cache what a batch of rows is about to look up in a large index.
//!
//! One lookup must wait for its slot and then for its record. Those of a whole batch can be on their
//! way together. This changes no result, and is done only while most rows do look something up.

use std::cell::RefCell;

use super::index::Index;
use crate::formats;
use crate::value::Value;

/// A join whose key is a column of the input.
struct Join {
    index: &'static Index,
    column: usize,
    /// How many lookups there have been since the last batch came.
    lookups: usize,
}

thread_local!(static JOINS: RefCell<Vec<Join>> = const { RefCell::new(Vec::new()) });

#[inline]
pub fn note_lookup(index: &'static Index, column: usize) {
    JOINS.with_borrow_mut(|joins| {
        let is_it = |join: &&mut Join| std::ptr::eq(join.index, index) && join.column == column;
        if let Some(join) = joins.iter_mut().find(is_it) {
            join.lookups += 1;
            return;
        }
        formats::set_preview(formats::Previewer::Joins, preview);
        joins.push(Join {
            index,
            column,
            lookups: 1,
        });
    })
}

fn preview(cells: &[Value], width: usize) {
    JOINS.with_borrow_mut(|joins| {
        joins.retain(|join| 4 * join.lookups * width > cells.len());
        for join in joins {
            let hash = |key: &Value| match key.as_string() {
                Some(text) => Some(join.index.hash(&[text])),
                None => Some(
                    join.index
                        .hash(&[itoa::Buffer::new().format(key.as_int()?).as_bytes()]),
                ),
            };
            let keys = cells.iter().skip(join.column).step_by(width);
            join.index.fetch(&Vec::from_iter(keys.filter_map(hash)));
            join.lookups = 0;
        }
    })
}
