//! Accounts for the rows that could not be read. Those that no report names are summed up at the end.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use crate::value::{FilePlace, Origin};

/// A report can still name this many of the latest rows. Earlier ones are only counted.
const MOST_KEPT: usize = 1 << 16;

struct Stretch {
    file: Rc<str>,
    line: u64,
    lines: u64,
    rows: u64,
}

thread_local! {
    /// In the order of reading. Only the first may stand for several rows, or for none.
    static UNNAMED: RefCell<VecDeque<Stretch>> = const { RefCell::new(VecDeque::new()) };
}

/// Notes a row that the program has come to.
pub fn note(file: &Rc<str>, line: u64, lines: u64) {
    UNNAMED.with_borrow_mut(|all| {
        if all.len() == MOST_KEPT
            && let Some(second) = all.remove(1)
        {
            all[0].lines += second.lines;
            all[0].rows += second.rows;
        }
        all.push_back(Stretch {
            file: file.clone(),
            line,
            lines,
            rows: 1,
        });
    });
}

/// Notes that a report has named this place.
pub fn note_report(origin: &Origin) {
    let is_it = |row: &Stretch| {
        row.rows == 1 && FilePlace::Line(row.line) == origin.place && row.file == origin.file
    };
    // Reports follow close behind the reader, or else come in order once it has finished.
    UNNAMED.with_borrow_mut(|all| {
        let mut from_both_ends = (0..all.len().div_ceil(2)).flat_map(|n| [n, all.len() - 1 - n]);
        if let Some(at) = from_both_ends.find(|&at| is_it(&all[at])) {
            all.remove(at);
        }
    });
}

/// The sentence about the rows that no report has named, if there are any.
pub fn summary() -> Option<String> {
    let all = UNNAMED.take();
    let Stretch { file, line, .. } = all.front()?;
    let rows: u64 = all.iter().map(|stretch| stretch.rows).sum();
    let lines = match all.iter().map(|stretch| stretch.lines).sum() {
        1u64 => "1 line".into(),
        lines => format!("{lines} lines"),
    };
    Some(match rows {
        1 => format!("{file}, line {line}: this row could not be read, and took in {lines}"),
        _ => format!(
            "{rows} rows could not be read, and took in {lines}; the first is in {file}, line {line}"
        ),
    })
}
