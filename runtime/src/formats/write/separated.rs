//! Writes CSV, TSV, and CSV for a spreadsheet, so that the readers give the same cells back.

use std::rc::Rc;

use super::{Header, Writer, write_other};
use crate::formats::copy::Spelling;
use crate::formats::delimited::dialect::is_windows_path;
use crate::formats::delimited::header::{USUAL_SEPARATORS, is_quoted, reads_as_comment};
use crate::formats::delimited::{Dialect, Syntax};
use crate::pop::{self, Style};
use crate::simd::positions_among;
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

#[derive(Clone, Copy)]
pub struct Options {
    pub escaping: Escaping,
    pub separator: u8,
    /// Whether `"null"` is an empty cell even under no header.
    pub null_is_empty: bool,
    /// Whether a spreadsheet's numbers have a decimal comma.
    pub decimal_comma: bool,
}

pub struct Separated {
    cells: Cells,
    header: Header,
    is_following: bool,
}

struct Cells {
    options: Options,
    /// For each byte, whether it needs an escape or quotes.
    is_special: [bool; 256],
    /// Whether no integer needs them.
    has_plain_integers: bool,
    /// Whether cells may be quoted. TSV's are only under a header that would be misread otherwise.
    quotes: bool,
    /// Whether the header starts with `#`, so that a row which does so too would be taken for it.
    guards_hash: bool,
    has_begun: bool,
}

/// A number with a sign is safe, and is more use to a spreadsheet as a number.
fn is_formula(text: &[u8], decimal_comma: bool) -> bool {
    let text = &text[text.iter().take_while(|&&byte| byte == b' ').count()..];
    let is_wide = |sign: &&str| text.starts_with(sign.as_bytes());
    let is_number = || {
        let point = |&byte: &u8| {
            if byte == b',' && decimal_comma {
                b'.'
            } else {
                byte
            }
        };
        !text.contains(&b'~')
            && pop::loose_number(&Vec::from_iter(text.iter().map(point))).is_some()
    };
    match text {
        [b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r' | b'\n', ..] => !is_number(),
        _ => ["＝", "＋", "－", "＠"].iter().any(is_wide),
    }
}

/// Puts the cell that has been appended from `start` on in quotes.
fn quote(out: &mut Vec<u8>, start: usize) {
    let text = out.split_off(start);
    out.push(b'"');
    for part in text.split_inclusive(|&byte| byte == b'"') {
        out.extend_from_slice(part);
        out.extend(part.ends_with(b"\"").then_some(b'"'));
    }
    out.push(b'"');
}

impl Cells {
    fn new(options: Options) -> Cells {
        let special: &[u8] = match options.escaping {
            Escaping::Csv => b"\r\n\"",
            Escaping::Tsv => b"\r\n\\",
            // The spreadsheet may be set to any of these separators.
            Escaping::Sheet => b"\r\n\",;\t",
        };
        let is_special = |byte: u8| byte == options.separator || special.contains(&byte);
        Cells {
            options,
            is_special: std::array::from_fn(|byte| is_special(byte as u8)),
            has_plain_integers: !b"-0123456789".contains(&options.separator),
            quotes: options.escaping != Escaping::Tsv,
            guards_hash: false,
            has_begun: false,
        }
    }

    /// Appends an integer or a slice of the input that surely needs no escape, and says so.
    #[inline(always)]
    fn plain(&self, out: &mut Vec<u8>, cell: &Value) -> bool {
        if let Some(n) = cell.as_int().filter(|_| self.has_plain_integers) {
            pop::write_integer(out, n, Style::Lines);
            return true;
        }
        let special = [self.options.separator, b'\r', b'\n', b'"', b'\\'];
        pop::write_slice(out, cell, |chunk, left| {
            (positions_among(chunk, special) | 1 << 16).trailing_zeros() as usize >= left.min(16)
        })
    }

    /// The first `quoted` cells get quotes in any case.
    #[inline(always)]
    fn row(&mut self, out: &mut Vec<u8>, cells: &[&Value], quoted: usize) {
        self.row_with(out, cells, quoted, self.options.null_is_empty);
    }

    fn row_with(
        &mut self,
        out: &mut Vec<u8>,
        cells: &[&Value],
        quoted: usize,
        null_is_empty: bool,
    ) {
        let is_sheet = self.options.escaping == Escaping::Sheet;
        if is_sheet && !std::mem::replace(&mut self.has_begun, true) {
            out.extend("\u{feff}".bytes());
        }
        let is_tsv = self.options.escaping == Escaping::Tsv;
        let is_odd = is_sheet || quoted > 0 || self.guards_hash;
        for (position, cell) in cells.iter().enumerate() {
            if position > 0 {
                out.push(self.options.separator);
            }
            if !is_odd && cells.len() > 1 && self.plain(out, cell) {
                continue;
            }
            let start = out.len();
            match cell.as_string() {
                Some(text) => out.extend_from_slice(text),
                None if null_is_empty && cell.is_null() => {}
                None => write_other(out, cell),
            }
            let text = &out[start..];
            // Alone, a blank cell would be a blank line, and `\.` ends the data for PostgreSQL.
            let is_lone = cells.len() == 1 && (text.trim_ascii().is_empty() || text == b"\\.");
            let is_special = self.has_special(text);
            if is_odd | is_lone | is_special | cell.is_verbatim() {
                let is_quoted = position < quoted
                    || is_lone
                    || position == 0 && self.guards_hash && text.starts_with(b"#");
                self.protect(out, start, cell, is_quoted || is_special && !is_tsv);
            }
        }
        out.extend(is_sheet.then_some(b'\r'));
        out.push(b'\n');
    }

    #[inline(always)]
    fn has_special(&self, text: &[u8]) -> bool {
        (text.iter()).fold(false, |any, &byte| any | self.is_special[usize::from(byte)])
    }

    /// Escapes or quotes the cell that has been appended from `start` on, as far as it needs.
    #[inline(never)]
    fn protect(&self, out: &mut Vec<u8>, start: usize, cell: &Value, mut is_quoted: bool) {
        match self.options.escaping {
            Escaping::Tsv => {
                let hides_hash = is_quoted && !self.quotes && out[start..].starts_with(b"#");
                self.escape(out, start, cell.is_verbatim() && !hides_hash);
                if hides_hash {
                    out.insert(start, b'\\');
                }
                is_quoted |= out[start..].starts_with(b"\"");
            }
            Escaping::Sheet => {
                let is_point = |byte: &&mut u8| **byte == b'.' && cell.as_real().is_some();
                if self.options.decimal_comma {
                    (out[start..].iter_mut().filter(is_point)).for_each(|byte| *byte = b',');
                }
                if is_formula(&out[start..], self.options.decimal_comma) {
                    out.insert(start, b'\'');
                }
                is_quoted |= self.has_special(&out[start..]);
            }
            Escaping::Csv => is_quoted |= cell.is_verbatim() && out.len() == start,
        }
        if is_quoted && self.quotes {
            quote(out, start);
        }
    }

    fn escape(&self, out: &mut Vec<u8>, start: usize, is_verbatim: bool) {
        let (text, separator) = (&out[start..], self.options.separator);
        let is_safe = |&byte: &u8| byte == b'\\' || !self.is_special[usize::from(byte)];
        let would_shield = separator != b'\t' && text.ends_with(b"\\");
        if !self.has_special(text) || is_verbatim && !would_shield && text.iter().all(is_safe) {
            return;
        }
        for byte in out.split_off(start) {
            match byte {
                b'\t' => out.extend(b"\\t"),
                b'\n' => out.extend(b"\\n"),
                b'\r' => out.extend(b"\\r"),
                _ if byte == b'\\' || byte == separator => out.extend([b'\\', byte]),
                _ => out.push(byte),
            }
        }
        if is_windows_path(&out[start..]) {
            out.insert(start + 1, b'\\');
        }
    }

    /// Writes a header, in quotes if it would be taken for a comment or for another dialect.
    #[cold]
    fn header(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        let (mut line, has_begun) = (Vec::new(), std::mem::replace(&mut self.has_begun, true));
        self.row(&mut line, cells, 0);
        line.pop();
        self.has_begun = has_begun;
        let is_tsv = self.options.escaping == Escaping::Tsv;
        let would_split = cells.len() == 1
            && (line.starts_with(b"#") || line.iter().any(|byte| USUAL_SEPARATORS.contains(byte)));
        let dialect = Dialect::usual(Syntax::Tsv, &[self.options.separator]);
        let is_cut_up = line.starts_with(b"#") && line.iter().any(|byte| b"\r\n".contains(byte));
        let is_misread = is_cut_up
            || would_split
            || (cells.first().and_then(|first| first.as_string())).is_some_and(reads_as_comment)
            || is_tsv && is_quoted(&dialect, &line);
        if is_misread && is_tsv {
            (self.quotes, self.is_special[usize::from(b'"')]) = (true, true);
        }
        let quoted = if is_tsv { cells.len() } else { 1 };
        self.row(out, cells, usize::from(is_misread) * quoted);
        self.guards_hash = line.starts_with(b"#") && !is_misread;
    }

    fn is_as_new(&self) -> bool {
        !self.guards_hash && self.quotes == (self.options.escaping != Escaping::Tsv)
    }
}

impl Separated {
    pub fn new(mut options: Options) -> Separated {
        if options.escaping == Escaping::Tsv
            && Dialect::usual(Syntax::Tsv, &[options.separator]).quotes
        {
            options.escaping = Escaping::Csv;
        }
        Separated {
            cells: Cells::new(options),
            header: Header::default(),
            is_following: false,
        }
    }
}

impl Writer for Separated {
    fn spells(&self, spelling: Spelling) -> bool {
        let Options {
            escaping,
            separator,
            ..
        } = self.cells.options;
        let is_alike = match (spelling, escaping) {
            (Spelling::Separated(Syntax::Csv, theirs, _), Escaping::Csv)
            | (Spelling::Separated(Syntax::Tsv, theirs, _), Escaping::Tsv) => theirs == separator,
            _ => false,
        };
        is_alike && self.cells.is_as_new()
    }

    fn copies(&self, spelling: Spelling) -> Option<&Rc<[Value]>> {
        // A cell that is alone in its row has rules of its own.
        (self.header.keys()).filter(|keys| keys.len() > 1 && self.spells(spelling))
    }

    fn cell(&mut self, out: &mut Vec<u8>, value: &Value) {
        if self.cells.plain(out, value) {
            return;
        }
        let start = out.len();
        match value.as_string() {
            Some(text) => out.extend_from_slice(text),
            None if value.is_null() => {}
            None => write_other(out, value),
        }
        let is_special = self.cells.has_special(&out[start..]);
        if value.is_verbatim() | is_special {
            let is_quoted = is_special && self.cells.options.escaping != Escaping::Tsv;
            self.cells.protect(out, start, value, is_quoted);
        }
    }

    fn follow(&mut self) {
        *self = Separated::new(self.cells.options);
        (self.cells.has_begun, self.is_following) = (true, true);
    }

    fn premise(&self) -> Vec<u8> {
        self.header.spelled()
    }

    fn admits(&self, premise: &[u8]) -> bool {
        let has_begun = self.cells.has_begun || self.cells.options.escaping != Escaping::Sheet;
        has_begun
            && match premise {
                [] => self.cells.is_as_new(),
                _ => premise == self.header.spelled(),
            }
    }

    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        self.cells.row(out, cells, 0);
    }

    fn table(&mut self, out: &mut Vec<u8>, keys: &Value, cells: &[&Value]) -> bool {
        let fits = self.header.is(keys);
        if fits {
            self.cells.row_with(out, cells, 0, true);
        }
        fits
    }

    fn head(&mut self, out: &mut Vec<u8>, keys: Vec<Value>) {
        (self.header).begin(keys, |cells| self.cells.header(out, cells));
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        self.header.rows(value, |cells, is_header| match is_header {
            true if self.is_following => self.cells.header(&mut Vec::new(), cells),
            true => self.cells.header(out, cells),
            false => self.cells.row(out, cells, 0),
        })
    }
}
