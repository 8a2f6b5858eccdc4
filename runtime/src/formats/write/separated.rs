//! Writes CSV, TSV, and CSV for a spreadsheet.

use super::{Header, Writer, write_other};
use crate::pop;
use crate::value::{Fault, Value};

#[derive(Clone, Copy, PartialEq)]
pub enum Escaping {
    /// Quotes, only where they must be.
    Csv,
    /// Backslashes.
    Tsv,
    /// As CSV, with a byte-order mark, CRLF, and no cell that would run as a formula.
    Sheet,
}

pub struct Separated {
    cells: Cells,
    header: Header,
    is_following: bool,
}

struct Cells {
    escaping: Escaping,
    separator: u8,
    /// For each byte, whether it needs an escape.
    is_special: [bool; 256],
    has_begun: bool,
}

/// Appends text with `\t`, `\n`, `\r` and `\\` for those bytes.
pub(super) fn write_escaped(out: &mut Vec<u8>, text: &[u8]) {
    for &byte in text {
        match byte {
            b'\t' => out.extend(b"\\t"),
            b'\n' => out.extend(b"\\n"),
            b'\r' => out.extend(b"\\r"),
            b'\\' => out.extend(b"\\\\"),
            _ => out.push(byte),
        }
    }
}

/// A number with a sign is safe, and is more use to a spreadsheet as a number.
fn is_formula(text: &[u8]) -> bool {
    let text = &text[text.iter().take_while(|&&byte| byte == b' ').count()..];
    matches!(
        text,
        [b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r' | b'\n', ..]
    ) && (text.contains(&b'~') || pop::loose_number(text).is_none())
}

impl Cells {
    #[inline]
    fn row(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        let is_sheet = self.escaping == Escaping::Sheet;
        if is_sheet && !std::mem::replace(&mut self.has_begun, true) {
            out.extend("\u{feff}".bytes());
        }
        for (position, cell) in cells.iter().enumerate() {
            if position > 0 {
                out.push(self.separator);
            }
            let start = out.len();
            match cell.as_string() {
                Some(text) => out.extend_from_slice(text),
                None => write_other(out, cell),
            }
            if is_sheet && is_formula(&out[start..]) {
                out.insert(start, b'\'');
            }
            let text = &out[start..];
            // Unquoted, a row of one empty cell would be a blank line.
            let is_lone = text.is_empty() && cells.len() == 1;
            if text.iter().fold(is_lone, |any, &byte| {
                any | self.is_special[usize::from(byte)]
            }) {
                self.escape(out, start);
            }
        }
        out.extend(is_sheet.then_some(b'\r'));
        out.push(b'\n');
    }

    /// Escapes the cell that has been appended from `start` on.
    #[inline(never)]
    fn escape(&self, out: &mut Vec<u8>, start: usize) {
        let text = out.split_off(start);
        if self.escaping == Escaping::Tsv {
            return write_escaped(out, &text);
        }
        out.push(b'"');
        for part in text.split_inclusive(|&byte| byte == b'"') {
            out.extend_from_slice(part);
            out.extend(part.ends_with(b"\"").then_some(b'"'));
        }
        out.push(b'"');
    }
}

impl Separated {
    pub fn new(escaping: Escaping, separator: u8) -> Separated {
        let escape = if escaping == Escaping::Tsv {
            b'\\'
        } else {
            b'"'
        };
        let is_special =
            std::array::from_fn(|byte| [separator, escape, b'\n', b'\r'].contains(&(byte as u8)));
        Separated {
            cells: Cells {
                escaping,
                separator,
                is_special,
                has_begun: false,
            },
            header: Header::default(),
            is_following: false,
        }
    }
}

impl Writer for Separated {
    fn follow(&mut self) {
        (self.header, self.cells.has_begun, self.is_following) = (Header::default(), true, true);
    }

    fn premise(&self) -> Vec<u8> {
        self.header.spelled()
    }

    fn admits(&self, premise: &[u8]) -> bool {
        let has_begun = self.cells.has_begun || self.cells.escaping != Escaping::Sheet;
        has_begun && (premise.is_empty() || premise == self.header.spelled())
    }

    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        self.cells.row(out, cells);
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        self.header.rows(value, |cells, is_header| {
            if !(is_header && self.is_following) {
                self.cells.row(out, cells);
            }
        })
    }
}
