//! Writes values as rows.
//!
//! A table is a row under a header, which comes from the first one. A list is a row with no
//! header, and anything else is a row of one cell. JSON writes any value as it is.

mod aligned;
mod bars;
mod header;
mod json_lines;
mod separated;
mod union;

pub use aligned::Aligned;
pub use bars::Bars;
use header::Header;
pub use json_lines::JsonLines;
pub use separated::{Escaping, Options, Separated};
pub use union::Union;

use std::rc::Rc;

use super::copy::Spelling;
use super::json;
use crate::pop::{self, Style};
use crate::value::{Fault, Value};

pub trait Writer {
    /// Appends a row with its line end, or holds it back.
    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]);

    /// Appends the row of any value that is no fault. After an error nothing has been appended.
    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>>;

    /// Appends the row of the table that has this list of keys and these values, and says so. The
    /// keys are distinct strings, and are mostly the very list that was given last time.
    fn table(&mut self, _out: &mut Vec<u8>, _keys: &Value, _cells: &[&Value]) -> bool {
        false
    }

    /// Gives the rows this header, unless they have one already or the format has none.
    fn head(&mut self, _out: &mut Vec<u8>, _keys: Vec<Value>) {}

    /// Whether its fields are spelled so, in a row of several.
    fn spells(&self, _spelling: Spelling) -> bool {
        false
    }

    /// The keys of the header, if fields that are spelled so may be copied into the next row.
    fn copies(&self, _spelling: Spelling) -> Option<&Rc<[Value]>> {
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

/// Appends the text of a cell that is no string. A list or a table in a cell is written as JSON.
fn write_other(out: &mut Vec<u8>, cell: &Value) {
    match cell.is_list() || cell.is_table() {
        true => _ = json::write(out, cell),
        false => pop::write(out, cell, Style::Lines),
    }
}
