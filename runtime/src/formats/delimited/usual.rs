//! Takes the cells of the usual rows: those that have every column wanted, and nothing odd.

use super::Pick;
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
    /// For each cell that is a field, how many fields come before it.
    pub fields: Vec<usize>,
    /// The fewest and the most marks.
    pub marks: [usize; 2],
    /// For each byte, whether a row that starts with it may be blank or a comment.
    pub is_odd_start: [bool; 256],
    /// Whether that does not hold for a quote with something after it.
    pub quote_is_usual: bool,
    pub has_quotes: bool,
    /// Whether a row may end with a mark too many.
    pub may_trail: bool,
}

impl Usual {
    /// Adds rows up to the first that is not usual. The scan must have found no escape, and no line
    /// end within quotes. If the cells are `MIXED`, not all are fields, and `picks` says what each is.
    #[inline(never)]
    pub fn take<const BLANKS: bool, const MIXED: bool>(
        &self,
        grid: &Grid,
        text: Text,
        picks: &[Pick],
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
            let Some(&[first, ref middle @ .., before, _]) = bytes.get(start..=position) else {
                break;
            };
            let mut stop = position;
            if before == b'\r' {
                if BLANKS || middle.last().is_none_or(|&byte| byte == b'\r') {
                    break;
                }
                stop -= 1;
            }
            let first_end = || row.first().map_or(stop, |&mark| mark as usize);
            let may_be_blank = self.is_odd_start[usize::from(first)]
                && !(first == b'"' && self.quote_is_usual && first_end() > start + 2);
            let trails =
                || self.may_trail && row.len() - 1 == most && row[most] as usize + 1 == stop;
            if !BLANKS && may_be_blank || row.len() < fewest || row.len() > most && !trails() {
                break;
            }
            let field = |index: usize| {
                if BLANKS {
                    return text.cell(row[2 * index] as usize..row[2 * index + 1] as usize);
                }
                let from =
                    (row.get(index.wrapping_sub(1))).map_or(start, |&mark| mark as usize + 1);
                let to = row.get(index).map_or(stop, |&mark| mark as usize);
                let quotes = usize::from(self.has_quotes && bytes[from] == b'"');
                text.cell(from + quotes..to - quotes)
            };
            if MIXED {
                cells.extend(picks.iter().map(|pick| match *pick {
                    Pick::Field(index) => field(index),
                    Pick::Same(ref value) => value.clone(),
                    _ => text.cell(start..stop),
                }));
            } else {
                cells.extend(self.fields.iter().map(|&index| field(index)));
            }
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
