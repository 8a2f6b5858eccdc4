//! Takes the cells of the usual rows: those that have every column wanted, and nothing odd.

use super::scan::{End, Grid};
use crate::formats::{Rows, Text};

/// How far the rows of a scan have been taken.
#[derive(Clone, Copy)]
pub struct Progress {
    /// The number of the next line end.
    pub end: usize,
    /// The next row's line, first byte and first mark.
    pub line: u64,
    pub start: usize,
    pub mark: usize,
}

/// What a row of the present file must be like, and what is taken from it.
pub struct Usual {
    /// For each cell, how many fields come before it.
    pub fields: Vec<usize>,
    /// The fewest and the most marks.
    pub marks: [usize; 2],
    pub separator: u8,
    pub has_quotes: bool,
    /// Whether CR ends a row by itself.
    pub ends_at_cr: bool,
}

impl Usual {
    /// Adds rows up to the first that is not usual. The scan must have found no escape, and no line
    /// end within quotes.
    #[inline(never)]
    pub fn take<const BLANKS: bool>(
        &self,
        grid: &Grid,
        text: Text,
        at: &mut Progress,
        rows: &mut Rows,
    ) {
        let (bytes, marks, [fewest, most]) = (text.bytes(), grid.marks.all(), self.marks);
        let Progress {
            mut end,
            mut line,
            mut start,
            mut mark,
        } = *at;
        let mut cells = rows.replace_cells(Vec::new());
        while let Some(&End {
            position,
            marks: last,
        }) = grid.ends.all().get(end)
        {
            let (position, row) = (position as usize, &marks[mark..last as usize]);
            let Some(&[first, .., before, _]) = bytes.get(start..=position) else {
                // The LF after a CR is no row and no line.
                if self.ends_at_cr && start > 0 && bytes.get(start - 1..=position) == Some(b"\r\n")
                {
                    (end, start) = (end + 1, position + 1);
                    continue;
                }
                break;
            };
            let may_be_blank = first <= b' '
                || first == self.separator
                || first == b'"' && row.first().is_none_or(|&mark| mark as usize <= start + 2);
            if !BLANKS && may_be_blank || before == b'\r' || !(fewest..=most).contains(&row.len()) {
                break;
            }
            cells.extend(self.fields.iter().map(|&index| {
                if BLANKS {
                    return text.cell(row[2 * index] as usize..row[2 * index + 1] as usize);
                }
                let from =
                    (row.get(index.wrapping_sub(1))).map_or(start, |&mark| mark as usize + 1);
                let to = row.get(index).map_or(position, |&mark| mark as usize);
                let quotes = usize::from(self.has_quotes && bytes[from] == b'"');
                text.cell(from + quotes..to - quotes)
            }));
            rows.end_row(line);
            (end, line, start, mark) = (end + 1, line + 1, position + 1, last as usize);
        }
        rows.replace_cells(cells);
        *at = Progress {
            end,
            line,
            start,
            mark,
        };
    }
}
