//! Writes values as rows.
//!
//! A table is a row under a header, which comes from the first one. A list is a row with no
//! header, and anything else is a row of one cell. JSON writes any value as it is.

mod aligned;
mod bars;
mod header;
mod separated;
mod union;

pub use aligned::Aligned;
pub use bars::Bars;
use header::Header;
pub use separated::{Escaping, Options, Separated};
pub use union::Union;

use super::copy::Spelling;
use super::json;
use crate::pop::{self, Style};
use crate::stop::complain;
use crate::value::{Fault, Value};

pub trait Writer {
    /// Appends a row with its line end, or holds it back.
    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]);

    /// Appends the row of any value that is no fault. After an error nothing has been appended.
    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>>;

    /// Gives the rows this header, unless they have one already or the format has none.
    fn head(&mut self, _out: &mut Vec<u8>, _keys: Vec<Value>) {}

    /// The keys of the header, if fields that are spelled so may be copied into the next row.
    fn copies(&self, _spelling: Spelling) -> Option<&[Value]> {
        None
    }

    /// Appends one value among fields that are copied.
    fn cell(&mut self, _out: &mut Vec<u8>, _value: &Value) {}

    /// Appends the rows that have been held back.
    fn finish(&mut self, _out: &mut Vec<u8>) {}

    /// Gets ready to write rows that will follow those of another writer.
    fn follow(&mut self) {}

    /// What the rows since [`Self::follow`] have taken for granted about that other writer.
    fn premise(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Whether rows that were written on this premise are what this writer would write next.
    fn admits(&self, _premise: &[u8]) -> bool {
        false
    }
}

#[derive(Default)]
pub struct JsonLines {
    has_warned: bool,
    is_following: bool,
}

impl JsonLines {
    fn write(&mut self, out: &mut Vec<u8>, value: &Value) {
        if json::write_as_spelled(out, value)
            && !std::mem::replace(&mut self.has_warned, true)
            && !self.is_following
        {
            complain(
                "warning: JSON is UTF-8, so other bytes become U+FFFD; name the input's encoding, as in --encoding windows-1252",
            );
        }
    }
}

impl Writer for JsonLines {
    fn copies(&self, spelling: Spelling) -> Option<&[Value]> {
        (spelling == Spelling::Json).then_some(&[])
    }

    fn cell(&mut self, out: &mut Vec<u8>, value: &Value) {
        self.write(out, value);
    }

    fn follow(&mut self) {
        (self.has_warned, self.is_following) = (false, true);
    }

    fn premise(&self) -> Vec<u8> {
        vec![1; self.has_warned.into()]
    }

    fn admits(&self, premise: &[u8]) -> bool {
        premise.is_empty() || self.has_warned
    }

    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        out.push(b'[');
        for (position, cell) in cells.iter().enumerate() {
            out.extend((position > 0).then_some(b','));
            self.write(out, cell);
        }
        out.extend_from_slice(b"]\n");
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        self.write(out, value);
        out.push(b'\n');
        Ok(())
    }
}

/// Appends the text of a cell that is no string. A list or a table in a cell is written as JSON.
fn write_other(out: &mut Vec<u8>, cell: &Value) {
    match cell.is_list() || cell.is_table() {
        true => _ = json::write(out, cell),
        false => pop::write(out, cell, Style::Lines),
    }
}
